"""``run``, ``fit`` and ``predict`` for Python programs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ksepl_cli.equation.expressions import number
from ksepl_cli.experiment.destination import check_output
from ksepl_cli.experiment.runner import execute
from ksepl_cli.fitting.pipeline import fit_file
from ksepl_cli.inference.verdict import TRUSTED
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.load import load_spec, warnings_for
from ksepl_cli.spec.options import read_options
from ksepl_cli.store.reader import Run, data_paths, open_run
from ksepl_cli.support.errors import InputError, log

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
    data: PathLike | Sequence[PathLike],
    terms: str | Sequence[str] | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Run:
    """Fit a data file, or several runs. ``options`` are the flags of `ksepl fit`: ``discover=True``, ``fix={"u*u_x":
    1}`` and so on.
    """
    paths = [Path(data)] if isinstance(data, str | os.PathLike) else list(map(Path, data))
    if not paths:
        raise InputError("there is no data. Give a file, or a list of them.")
    chosen = read_options({"terms": terms, **options})
    return _unless_interrupted(fit_file(paths, chosen, None if output is None else Path(output), force, resume))


def predict(
    fit: Run | PathLike,
    until: float | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    run: int = 1,
) -> dict[str, Any]:
    """The fitted fields on a regular grid that ends at ``until``, by name, with ``t``, ``x`` and any other axes.

    ``run`` counts from 1, among several that were fitted together. With ``output``, they are also written.
    """
    from ksepl_cli.experiment.export import write_blocks
    from ksepl_cli.experiment.prediction.fields import prediction

    stored = fit if isinstance(fit, Run) else open_run(fit)
    if output:
        check_output(Path(output), [stored.path or "", *data_paths(stored.config)], force, False)
    if stored.verdict not in TRUSTED:
        log.warning("This fit is %s, so its fields may be far from the truth.", stored.verdict)
    record = prediction(stored, None if until is None else number(until), run)
    if output:
        write_blocks([record], Path(output), force)
    return {**record.axes, **record.fields}


def _unless_interrupted(result: Run) -> Run:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
