"""Runs an experiment: observations from the source go to the estimator, and its reports to the history."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.history import History, Remarks
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.experiment.sources.ahead import Ahead
from ksepl_cli.experiment.sources.base import BlowUp, Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.document import differences
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import load_records, snapshots_for
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.store.output import result_at, successor
from ksepl_cli.store.reader import Run, open_run, read_restart, read_run
from ksepl_cli.store.whole_file import MemoryFile, WholeFile
from ksepl_cli.support import interrupts, threads
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.errors import InputError, WriteError
from ksepl_cli.support.threads import one_thread

if TYPE_CHECKING:
    from ksepl_cli.experiment.batch import Smoothed

RUNAWAY = 1e12  # times the observations' size: an error past this has blown up, though it may still be finite


def execute(
    spec: Experiment,
    output: Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    records: list[Record] | None = None,
    notes: Sequence[str] = (),
    objection: Verdict | None = None,
    smoothed: "Smoothed | None" = None,
) -> Run:
    """Run ``spec``, into ``output`` or else in memory. Divergence and interruption are told by the result's status.

    ``records`` saves reading the config's data again, and ``smoothed`` fitting it again.
    An ``objection`` takes the place of a verdict that trusts the run.
    """
    if output:
        check_output(output, spec.data.paths if spec.data else [], force, resume)
    with ExitStack() as stack:
        result = stack.enter_context(result_at(output, force, resume)) if output else None
        earlier = _resumable(spec, result.target) if result and resume else None
        if result and earlier and earlier.path:
            result.working, notes = earlier.path, earlier.notes
        smoothing = spec.estimator.method == "smoother"  # which is done at once, and so never goes on
        file = (
            stack.enter_context(closing(WholeFile(result.working, bool(earlier) and not smoothing)))
            if result
            else MemoryFile()
        )
        stack.enter_context(one_thread())
        records = records or (load_records(spec) if spec.data else None)
        if not smoothing:
            _run_in_time(
                spec, file, records, Remarks(notes, objection, records[0].units if records else {}), earlier, progress
            )
        elif not (earlier and earlier.config == spec.resolved()):
            from ksepl_cli.experiment.batch import smooth_run

            file.commit((smoothed or smooth_run(spec, records, progress)).checkpoint(notes))
        if not result:
            assert isinstance(file, MemoryFile)
            return read_run(file.buffer)
        if result.working != result.target and (run := open_run(result.working)).status == "interrupted":
            return run
        result.publish()
    return open_run(output or "")


def _run_in_time(
    spec: Experiment,
    file: WholeFile | MemoryFile,
    records: list[Record] | None,
    remarks: Remarks,
    earlier: Run | None,
    progress: Progress | None,
) -> None:
    parts = build(spec, snapshots_for(spec, records) if spec.data else None)
    history = History(file, spec, parts.grid, remarks)
    if earlier and earlier.path:
        _restore(parts, history, read_restart(earlier.path), earlier.seconds)
        if earlier.status == "diverged" or (
            earlier.status == "complete" and parts.source.position >= parts.source.total
        ):
            return
    if spec.truth and threads.available() > 1:
        parts = replace(parts, source=Ahead(parts.source))
    try:
        _drive(spec, parts, history, progress)
    except OSError as error:
        if not (isinstance(file, WholeFile) and file.published):
            raise
        raise WriteError(
            f"{file.path}: cannot be written ({error.strerror or error}). It is whole up to the last "
            "checkpoint. Make room, then go on with --resume."
        ) from None


def check_output(output: Path, sources: Sequence[str | Path], force: bool, resume: bool) -> None:
    """Refuse early what ``execute`` would refuse."""
    if force and resume:
        raise InputError("--force starts again, and --resume goes on. Give one of the two.")
    if output.exists() and any(Path(source).exists() and output.samefile(source) for source in sources):
        raise InputError(f"{output}: is the input itself. Choose another output with -o.")


def _resumable(spec: Experiment, target: Path) -> Run | None:
    """The stored run that ``spec`` continues: an unfinished forced one if it matches, else the result itself."""
    problem = None
    for path in (successor(target), target):
        if path.exists():
            run = open_run(path)
            if not (problem := _changes(run.config, spec.resolved())):
                return run
    if problem:
        raise InputError(f"{target}: cannot be resumed, as {problem}. Undo that, or start again with --force.")
    return None


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    changed = differences(stored, wanted)
    if wanted.get("t_final", math.inf) >= stored.get("t_final", math.inf):
        changed.pop("t_final", None)
    return ", and ".join(f"{key} was {old} and is now {new}" for key, (old, new) in list(changed.items())[:3])


def _save(parts: Parts) -> Arrays:
    return {f"{part}.{name}": value for part, owner in parts.stateful() for name, value in owner.save().items()}


def _restore(parts: Parts, history: History, saved: Arrays, seconds: float) -> None:
    history.restore(saved, seconds)
    for part, owner in parts.stateful():
        owner.restore({key.partition(".")[2]: value for key, value in saved.items() if key.startswith(f"{part}.")})


def _drive(spec: Experiment, parts: Parts, history: History, progress: Progress | None) -> None:
    """A signal may break into the computation anywhere. What is stored is always the state after a whole block."""
    source, estimator, monitor = parts.source, parts.estimator, parts.monitor
    restart, skipped = _save(parts), estimator.skipped
    status, verdict = "complete", None
    try:
        with interrupts.stoppable():
            while source.position < source.total:
                if history.checkpoint_due:
                    with interrupts.deferred():
                        history.checkpoint(restart, skipped)
                seen = source.read(estimator.block_size)
                report = assimilate(parts, seen) if len(seen.times) else None
                with interrupts.deferred():
                    if report is not None:
                        monitor.watch(seen.times[: len(report.innovation_norm)], report)
                        history.add(seen, report, parts.observer)
                    restart, skipped = _save(parts), estimator.skipped
                if report is not None and len(report.innovation_norm) < len(seen.times):
                    raise BlowUp(blow_up_message(spec, seen.times[len(report.innovation_norm)]))
                if progress:
                    progress(source.position, source.total)
    except KeyboardInterrupt:
        status = "interrupted"
    except BlowUp as error:
        status, verdict = "diverged", Verdict("unsettled", str(error))
    try:
        with interrupts.deferred():
            history.checkpoint(restart, skipped, status, verdict or monitor.verdict(), monitor.explained())
    except KeyboardInterrupt:  # a second Ctrl-C asks for nothing more than the first
        if status != "interrupted":
            raise


def assimilate(parts: Parts, seen: Observations) -> Report:
    """The estimator's report, which ends early if it blew up. Only times and values are handed over."""
    report = parts.estimator.assimilate(seen.times, seen.values)
    if np.all(report.observed_error <= RUNAWAY * (first := parts.monitor.first_innovation_norm(report))):
        return report
    scale = np.maximum(np.linalg.norm(parts.observer.reduce(seen.values[: len(report.innovation_norm)]), axis=1), first)
    runaway = np.flatnonzero(~(report.observed_error <= RUNAWAY * scale) & (scale > 0))
    return report.rows(slice(runaway[0])) if len(runaway) else report


def blow_up_message(spec: Experiment, time: float) -> str:
    estimator, cure = spec.estimator, "better first guesses, a smaller solver.dt, or more observed modes"
    if spec.data:
        cure = "better first guesses (--guess), a smaller step (--step), or --estimator smoother"
    elif estimator.method in ALGORITHM_1:
        cure = "a smaller estimator.alpha, more observed modes, better first guesses, or estimator.method=least_squares"
        if spec.stable_mu:
            cure = f"estimator.mu={spec.stable_mu:g}, since nudging is unstable from mu*dt = 2 on"
    return f"The estimate blew up at t = {time:g}. Try {cure}."
