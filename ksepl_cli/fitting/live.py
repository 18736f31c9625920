"""Run `ksepl fit -`: fit a stream of samples, report after each, and store the history as it grows."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from ksepl_cli.data.tables.stream import Sample
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.attributes import Remarks
from ksepl_cli.experiment.build import Parts
from ksepl_cli.experiment.history import History
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.fitting.tracker import OBSERVATIONS_FOR_FIRST_PLAN, StreamFit, open_stream
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spectral.plan import Plan
from ksepl_cli.store.output import result_at
from ksepl_cli.store.whole_file import WholeFile
from ksepl_cli.support import interrupts
from ksepl_cli.support.errors import InputError, log

# Called after each sample with the time, estimates, standard errors, verdict and reason.
Emit = Callable[[dict[str, Any]], None]


class _Recorder:
    """A writer of a stream's history. Its checkpoints hold no restart state, since a stream cannot be resumed."""

    def __init__(self, file: WholeFile) -> None:
        """Hold the file. The history begins with the first plan, which settles its layout."""
        self._file = file
        self._history: History | None = None
        self._skipped = 0  # as counted by the latest estimator

    def record(self, plan: Plan, parts: Parts, observations: Observations, report: Report) -> None:
        """Add the new rows of an assimilated block to the history, and write a checkpoint if one is due."""
        with interrupts.deferred():
            remarks = Remarks(plan.notes)
            if self._history is None:
                self._history = History(self._file, plan.spec, parts.grid, remarks)
            else:
                # A new plan goes through earlier observations again. What was reported for them at the time stands.
                observations = Observations(observations.times[-1:], observations.values[-1:])
                report = report.rows(slice(-1, None))

            # The file describes the latest plan.
            self._history.spec = plan.spec
            self._history.remarks = remarks
            self._skipped = parts.estimator.skipped

            self._history.add(observations, report, parts.observer)
            if self._history.checkpoint_due:
                self._history.checkpoint({}, self._skipped)

    def finish(self, status: str, verdict: Verdict) -> None:
        """Write the last checkpoint, if anything was recorded."""
        if self._history is not None:
            with interrupts.deferred():
                self._history.checkpoint({}, self._skipped, status, verdict)


def follow(samples: Iterable[Sample], options: dict[str, Any], emit: Emit, output: Path | None, force: bool) -> None:
    """Fit the samples as they arrive, calling ``emit`` after each, and store the history at ``output`` if given."""
    if output is None:
        _fit_samples(samples, options, emit, recorder=None)
        return
    if options.get("discover"):
        raise InputError("the terms of a stream may change under --discover, which a file cannot hold. Leave out -o.")
    with result_at(output, force) as result, closing(WholeFile(result.working, existing=False)) as file:
        _fit_samples(samples, options, emit, _Recorder(file))
        if file.published:  # it is not if every plan blew up at once
            result.publish()


def _fit_samples(samples: Iterable[Sample], options: dict[str, Any], emit: Emit, recorder: _Recorder | None) -> None:
    """Feed the samples to a fit, and raise InputError if they end before its first plan.

    However the stream ends, the last plan's notes are logged and the history is finished.
    """
    stream = None
    status = "interrupted"
    try:
        for sample in samples:
            if stream is None:
                stream = _open_for(sample, options, recorder)
            emit(stream.update(sample.t, sample.u))
        status = "complete"
    finally:
        if stream and stream.plan:
            for note in stream.plan.notes:
                log.info(note)
        if stream and recorder:
            recorder.finish(status, stream.verdict)
    if stream is None or stream.plan is None:
        raise InputError(
            f"standard input: ended too soon. A fit needs at least {OBSERVATIONS_FOR_FIRST_PLAN} observations."
        )


def _open_for(first_sample: Sample, options: dict[str, Any], recorder: _Recorder | None) -> StreamFit:
    """Start a fit at the first sample's positions, and with its period unless the options give one."""
    length = options.get("length") or first_sample.length
    listener = recorder.record if recorder else None
    return open_stream(first_sample.x, options | {"length": length}, listener)
