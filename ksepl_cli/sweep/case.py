"""One case of a sweep, in whichever process gets it. The solver is imported late: the parent needs none."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from ksepl_cli.data.record import Record
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import snapshots_for
from ksepl_cli.spec.sections import BATCH_METHODS


class CaseJob(NamedTuple):
    spec: Experiment
    path: Path
    fresh: bool  # whether to start again, and not go on from what is at ``path``


_warm: set[tuple[str, str]] = set()


def _warm_up(spec: Experiment, records: list[Record] | None) -> None:
    """Take a first step while other workers wait, so that just one of them compiles."""
    from ksepl_cli.experiment.build import build
    from ksepl_cli.experiment.sources.base import BlowUp
    from ksepl_cli.pde.jit import compiling_alone

    if (kind := (spec.estimator.method, spec.observer.kind)) in _warm or kind[0] in BATCH_METHODS:
        return
    brief = spec.model_copy(update={"truth": spec.truth and spec.truth.model_copy(update={"spinup": 0.0})})
    with compiling_alone():
        parts = build(brief, snapshots_for(spec, records) if spec.data else None)
        try:
            for _ in range(2):
                seen = parts.source.read(1)
                parts.estimator.assimilate(seen.times, seen.values)
        except BlowUp:
            return
    _warm.add(kind)


def run_here(job: CaseJob, records: list[Record] | None = None) -> None:
    from ksepl_cli.experiment.runner import execute

    _warm_up(job.spec, records)
    execute(job.spec, job.path, force=job.fresh, resume=not job.fresh, records=records)


def run_remotely(spec: Experiment, records: list[Record] | None) -> bytes:
    """The stored run's bytes, for a worker that shares no files with the sweep."""
    with tempfile.TemporaryDirectory(prefix="ksepl-") as folder:
        run_here(job := CaseJob(spec, Path(folder) / "case.h5", fresh=True), records)
        return job.path.read_bytes()
