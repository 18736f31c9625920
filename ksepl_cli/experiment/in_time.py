"""A run of an estimator that follows the observations in time: from the source to the estimator to the history."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.attributes import Remarks, findings_of
from ksepl_cli.experiment.build import LISTENER_PREFIX, Parts
from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.history import History
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.experiment.sources.ahead import Ahead
from ksepl_cli.experiment.sources.base import BlowUp, Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.store.reader import Run, read_restart
from ksepl_cli.store.whole_file import WholeFile
from ksepl_cli.support import interrupts, threads
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.errors import WriteError

if TYPE_CHECKING:
    from ksepl_cli.inference.diagnosis import Diagnosis

RUNAWAY = 1e12  # times the observations' size: an error past this has blown up, though it may still be finite


@dataclass
class RunInTime:
    """A run that has been set up. Call ``advance``, and then ``finish`` or ``finish_with``.

    A signal may break into the computation anywhere, so the parts' own state is never stored directly. What is stored
    is ``restart``, which is always their state after a whole block of observations.
    """

    spec: Experiment
    parts: Parts
    history: History
    restart: Arrays = field(default_factory=dict)
    skipped: int = 0  # updates that the estimator had left out by then
    was_finished: bool = False  # whether it was resumed with nothing left to do
    status: str = "running"  # then complete, interrupted or diverged
    blow_up: str = ""  # the message of a run that diverged

    def advance(self, progress: Progress | None) -> None:
        """Take in all remaining observations, with a checkpoint now and then, and set ``status``."""
        source = self.parts.source
        self._mark_restart()
        try:
            with self._explaining_failed_writes(), interrupts.stoppable():
                while source.position < source.total:
                    if self.history.checkpoint_due:
                        with interrupts.deferred():
                            self.history.checkpoint(self.restart, self.skipped)
                    self._take_block()
                    if progress:
                        progress(source.position, source.total)
        except KeyboardInterrupt:
            self.status = "interrupted"
        except BlowUp as error:
            self.status, self.blow_up = "diverged", str(error)
        else:
            self.status = "complete"

    def finish(self) -> None:
        """Write the last checkpoint, with the verdict of the run's monitor."""
        monitor = self.parts.monitor
        with self._last_write():
            verdict = Verdict("unsettled", self.blow_up) if self.blow_up else monitor.verdict()
            self.history.checkpoint(
                self.restart, self.skipped, self.status, verdict, {"explained": monitor.explained()}
            )

    def finish_with(self, diagnosis: "Diagnosis") -> None:
        """Write the last checkpoint of a complete run, with the verdict and the standard errors of a diagnosis."""
        # The listener gathered the residuals for that diagnosis. They are large, and are not needed again.
        restart = {key: value for key, value in self.restart.items() if not key.startswith(LISTENER_PREFIX)}
        with self._last_write():
            self.history.checkpoint(
                restart, self.skipped, self.status, diagnosis.verdict, findings_of(diagnosis), final_std=diagnosis.std
            )

    def _take_block(self) -> None:
        """Hand the next observations to the estimator, and its report to all that keep track of it."""
        parts = self.parts
        seen = parts.source.read(parts.estimator.block_size)
        if len(seen.times) == 0:  # a simulated truth is still spinning up
            with interrupts.deferred():
                self._mark_restart()
            return
        report = assimilate(parts, seen)
        taken = len(report.estimate)
        with interrupts.deferred():
            parts.monitor.watch(seen.times[:taken], report)
            if parts.listener:
                parts.listener.watch(seen.values[:taken], report)
            self.history.add(seen, report, parts.observer)
            self._mark_restart()
        if taken < len(seen.times):
            raise BlowUp(_blow_up_message(self.spec, seen.times[taken]))

    def _mark_restart(self) -> None:
        """Note the parts' present state as the one to store."""
        self.restart = self.parts.save()
        self.skipped = self.parts.estimator.skipped

    @contextmanager
    def _last_write(self) -> Iterator[None]:
        """Shield the last checkpoint from signals. A second Ctrl-C asks for nothing more than the first."""
        try:
            with self._explaining_failed_writes(), interrupts.deferred():
                yield
        except KeyboardInterrupt:
            if self.status != "interrupted":
                raise

    @contextmanager
    def _explaining_failed_writes(self) -> Iterator[None]:
        """Add to the error of a failed write that the run can be resumed, if an earlier checkpoint was written."""
        try:
            yield
        except OSError as error:
            file = self.history.file
            if not (isinstance(file, WholeFile) and file.published):
                raise
            raise WriteError(
                f"{file.path}: cannot be written ({error.strerror or error}). It is whole up to the last "
                "checkpoint. Make room, then go on with --resume."
            ) from None


def start_run(
    spec: Experiment, parts: Parts, destination: Destination, remarks: Remarks, earlier: Run | None
) -> RunInTime:
    """Set up a run of freshly built ``parts``: from its start, or from where ``earlier`` stopped."""
    file = destination.open(keep_contents=earlier is not None)
    history = History(file, spec, parts.grid, remarks, destination.began)
    was_finished = False
    if earlier and earlier.path:
        restart = read_restart(earlier.path)
        history.restore(restart, earlier.seconds)
        parts.restore(restart)
        has_read_all = parts.source.position >= parts.source.total
        was_finished = earlier.status == "diverged" or (earlier.status == "complete" and has_read_all)
    if spec.truth and threads.available() > 1 and not was_finished:
        parts = replace(parts, source=Ahead(parts.source))  # simulates the truth on another thread
    return RunInTime(spec, parts, history, was_finished=was_finished)


def assimilate(parts: Parts, seen: Observations) -> Report:
    """Return the estimator's report on these observations, cut off where it blew up. It never sees their truth."""
    report = parts.estimator.assimilate(seen.times, seen.values)
    first_innovation = parts.monitor.first_innovation_norm(report)  # a size that stays, if the data decays to zero
    if np.all(report.observed_error <= RUNAWAY * first_innovation):  # which is cheap to test, and nearly always so
        return report
    observations = parts.observer.reduce(seen.values[: len(report.estimate)])
    sizes = np.maximum(np.linalg.norm(observations, axis=1), first_innovation)
    is_bounded = (report.observed_error <= RUNAWAY * sizes) | ~(sizes > 0)
    if is_bounded.all():
        return report
    return report.rows(slice(int(np.argmin(is_bounded))))


def _blow_up_message(spec: Experiment, time: float) -> str:
    """Say when the estimate blew up, and what to try."""
    if spec.data:
        cure = "better first guesses (--guess), a smaller step (--step), or --estimator smoother"
    elif spec.estimator.method not in ALGORITHM_1:
        cure = "better first guesses, a smaller solver.dt, or more observed modes"
    elif spec.stable_mu:
        cure = f"estimator.mu={spec.stable_mu:g}, since nudging is unstable from mu*dt = 2 on"
    else:
        cure = "a smaller estimator.alpha, more observed modes, better first guesses, or estimator.method=least_squares"
    return f"The estimate blew up at t = {time:g}. Try {cure}."
