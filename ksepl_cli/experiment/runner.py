"""Runs the experiment that a config describes, and stores the result."""

import math
from pathlib import Path
from typing import Any

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.attributes import Remarks
from ksepl_cli.experiment.destination import Changes, Destination, check_output, destination_at
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.spec.document import differences
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import load_records, snapshots_for
from ksepl_cli.spec.sections import BATCH_METHODS
from ksepl_cli.store.reader import Run
from ksepl_cli.support.threads import one_thread


def execute(
    spec: Experiment,
    output: Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    records: list[Record] | None = None,
) -> Run:
    """Run ``spec``, into ``output`` or else in memory. Divergence and interruption are told by the result's status.

    ``records`` saves reading the config's data again.
    """
    if output:
        check_output(output, spec.data.paths if spec.data else [], force, resume)
    with destination_at(output, force, resume) as destination:
        earlier = destination.run_to_resume(lambda run: _changes(run.config, spec.resolved()))
        if spec.data and not records:
            records = load_records(spec)
        run_experiment(spec, records, destination, earlier, progress)
        return destination.publish()


def run_experiment(
    spec: Experiment,
    records: list[Record] | None,
    destination: Destination,
    earlier: Run | None,
    progress: Progress | None,
) -> None:
    """Run ``spec`` into ``destination``, going on from ``earlier`` if that is given. A finished run is left alone."""
    with one_thread():
        if spec.estimator.method not in BATCH_METHODS:
            _run_in_time(spec, records, destination, earlier, progress)
        elif earlier is None or earlier.config != spec.resolved():
            _run_batch(spec, records, destination, progress)


def _run_in_time(
    spec: Experiment,
    records: list[Record] | None,
    destination: Destination,
    earlier: Run | None,
    progress: Progress | None,
) -> None:
    """Run an estimator in time. Its solver is imported only here, since it needs numba, which loads slowly."""
    from ksepl_cli.experiment.build import build
    from ksepl_cli.experiment.in_time import start_run

    remarks = Remarks(notes=earlier.notes if earlier else (), units=records[0].units if records else {})
    snapshots = snapshots_for(spec, records) if spec.data else None
    run = start_run(spec, build(spec, snapshots), destination, remarks, earlier)
    if not run.was_finished:
        run.advance(progress)
        run.finish()


def _run_batch(
    spec: Experiment, records: list[Record] | None, destination: Destination, progress: Progress | None
) -> None:
    """Run the smoother or shooting. Each is imported only here, since it needs sympy and scipy, which load slowly."""
    if spec.estimator.method == "shooting":
        from ksepl_cli.experiment.shooting import run_shooting

        run_shooting(spec, records, destination, progress)
    else:
        from ksepl_cli.experiment.batch import run_smoother

        run_smoother(spec, records, destination, progress)


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> Changes:
    """Return each difference between two configs, but for a later ``t_final``."""
    changed = differences(stored, wanted)
    if wanted.get("t_final", math.inf) >= stored.get("t_final", math.inf):
        changed.pop("t_final", None)
    return changed
