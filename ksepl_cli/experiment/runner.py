"""Runs an experiment: observations from the source go to the estimator, and its reports to the history."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.history import History
from ksepl_cli.experiment.sources.base import BlowUp, Observations
from ksepl_cli.experiment.verdict import Verdict
from ksepl_cli.spec.document import differences
from ksepl_cli.spec.experiment import ALGORITHM_1, Experiment
from ksepl_cli.store.output import result_at, successor
from ksepl_cli.store.reader import Run, open_run, read_restart, read_run
from ksepl_cli.store.whole_file import MemoryFile, WholeFile
from ksepl_cli.support import interrupts
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.errors import InputError, WriteError

Progress = Callable[[int, int], None]  # observations taken, of how many
RUNAWAY = 1e12  # times the observations' size: an error past this has blown up, though it may still be finite
_thread_pools = cache(ThreadpoolController)  # finding them takes longer than taking in an observation


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, so threads only slow them, and would make their round-off depend on the machine."""
    with _thread_pools().limit(limits=1):
        yield


def execute(
    spec: Experiment,
    output: Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    record: Snapshots | None = None,
    notes: Sequence[str] = (),
) -> Run:
    """Run ``spec``, into ``output`` or else in memory. Divergence and interruption are told by the result's status."""
    if output is None:
        memory = MemoryFile()
        with one_thread():
            parts = build(spec, record)
            _drive(spec, parts, History(memory, spec, parts.grid, notes), progress)
        return read_run(memory.buffer)

    check_output(output, Path(spec.data.path) if spec.data else None, force, resume)
    with result_at(output, force, resume) as result, one_thread():
        earlier = _resumable(spec, result.target) if resume else None
        if earlier and earlier.path:
            result.working, notes = earlier.path, earlier.notes
        working = result.working
        parts = build(spec, record)
        with closing(WholeFile(working, existing=earlier is not None)) as file:
            history = History(file, spec, parts.grid, notes)
            if earlier:
                _restore(parts, history, read_restart(working), earlier.seconds)
            finished = parts.source.position >= parts.source.total
            if not (earlier and (earlier.status == "diverged" or (earlier.status == "complete" and finished))):
                try:
                    _drive(spec, parts, history, progress)
                except OSError as error:
                    if not file.published:
                        raise
                    raise WriteError(
                        f"{working}: cannot be written ({error.strerror or error}). It is whole up to the last "
                        "checkpoint. Make room, then go on with --resume."
                    ) from None
        if working != result.target and (run := open_run(working)).status == "interrupted":
            return run
        result.publish()
    return open_run(output)


def check_output(output: Path, source: Path | None, force: bool, resume: bool) -> None:
    """Refuse early what ``execute`` would refuse."""
    if force and resume:
        raise InputError("--force starts again, and --resume goes on. Give one of the two.")
    if source and source.exists() and output.exists() and output.samefile(source):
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
    source, estimator, judge = parts.source, parts.estimator, parts.judge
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
                        judge.watch(seen.times[: len(report.miss)], report)
                        history.add(seen, report, parts.observer)
                    restart, skipped = _save(parts), estimator.skipped
                if report is not None and len(report.miss) < len(seen.times):
                    raise BlowUp(blow_up_message(spec, seen.times[len(report.miss)]))
                if progress:
                    progress(source.position, source.total)
    except KeyboardInterrupt:
        status = "interrupted"
    except BlowUp as error:
        status, verdict = "diverged", Verdict("unsettled", str(error))
    try:
        with interrupts.deferred():
            history.checkpoint(restart, skipped, status, verdict or judge.verdict())
    except KeyboardInterrupt:  # a second Ctrl-C asks for nothing more than the first
        if status != "interrupted":
            raise


def assimilate(parts: Parts, seen: Observations) -> Report:
    """The estimator's report, which ends early if it blew up. Only times and values are handed over."""
    report = parts.estimator.assimilate(seen.times, seen.values)
    if np.all(report.observed_error <= RUNAWAY * (first := parts.judge.first_miss(report))):
        return report
    scale = np.maximum(np.linalg.norm(parts.observer.reduce(seen.values[: len(report.miss)]), axis=1), first)
    runaway = np.flatnonzero(~(report.observed_error <= RUNAWAY * scale) & (scale > 0))
    return report.rows(slice(runaway[0])) if len(runaway) else report


def blow_up_message(spec: Experiment, time: float) -> str:
    estimator, cure = spec.estimator, "better first guesses, a smaller solver.dt, or more observed modes"
    if estimator.method in ALGORITHM_1:
        cure = "a smaller estimator.alpha, more observed modes, better first guesses, or estimator.method=least_squares"
        if spec.stable_mu:
            cure = f"estimator.mu={spec.stable_mu:g}, since nudging is unstable from mu*dt = 2 on"
    return f"The estimate blew up at t = {time:g}. Try {cure}."
