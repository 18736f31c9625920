"""``run`` and ``fit`` for Python programs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ksepl_cli.experiment.runner import execute
from ksepl_cli.fitting.fit_file import fit_file
from ksepl_cli.fitting.options import read_options
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.load import load_spec, warnings_for
from ksepl_cli.store.reader import Run
from ksepl_cli.support.errors import log

PathLike = str | os.PathLike[str]


def run(
    config: Experiment | PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    force: bool = False,
    resume: bool = False,
) -> Run:
    """Run an experiment: one from ``load_spec``, or anything that it loads. With no ``output``, nothing is written.

    A blow-up is told by ``status``. Ctrl-C raises KeyboardInterrupt, once the run has been stored.
    """
    spec = config if isinstance(config, Experiment) else load_spec(config)
    for warning in warnings_for(spec):
        log.warning(warning)
    return _unless_interrupted(execute(spec, None if output is None else Path(output), force=force, resume=resume))


def fit(
    data: PathLike,
    terms: str | Sequence[str] | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Run:
    """Fit a data file. ``options`` are the flags of `ksepl fit`: ``discover=True``, ``fix={"u*u_x": 1}`` and so on."""
    chosen = read_options({"terms": terms, **options})
    return _unless_interrupted(fit_file(Path(data), chosen, None if output is None else Path(output), force, resume))


def _unless_interrupted(result: Run) -> Run:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
