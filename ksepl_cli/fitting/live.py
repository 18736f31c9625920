"""A fit of a stream, with its history stored as it goes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ksepl_cli.data.tables.stream import Sample
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts
from ksepl_cli.experiment.history import History, Remarks
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.fitting.tracker import FIRST_PLAN, Follower
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spectral.plan import Plan
from ksepl_cli.store.output import result_at
from ksepl_cli.store.whole_file import WholeFile
from ksepl_cli.support import interrupts
from ksepl_cli.support.errors import InputError, log


class _Recorder:
    """Stores a stream's history as it goes."""

    def __init__(self, file: WholeFile) -> None:
        self.file, self.skipped = file, 0
        self.history: History | None = None

    def keep(self, plan: Plan, parts: Parts, seen: Observations, report: Report) -> None:
        with interrupts.deferred():
            if self.history:
                seen, report = Observations(seen.times[-1:], seen.values[-1:]), report.rows(slice(-1, None))
            else:
                self.history = History(self.file, plan.spec, parts.grid, Remarks(plan.notes))
            self.history.spec, self.history.remarks, self.skipped = (
                plan.spec,
                Remarks(plan.notes),
                parts.estimator.skipped,
            )
            self.history.add(seen, report, parts.observer)
            if self.history.checkpoint_due:
                self.history.checkpoint({}, self.skipped)

    def finish(self, status: str, verdict: Verdict) -> None:
        if self.history:
            with interrupts.deferred():
                self.history.checkpoint({}, self.skipped, status, verdict)


def follow(
    samples: Iterable[Sample],
    options: dict[str, Any],
    emit: Callable[[dict[str, Any]], None],
    output: Path | None,
    force: bool,
) -> None:
    """Call ``emit`` with the estimates after each sample."""
    if output and options.get("discover"):
        raise InputError("the terms of a stream may change under --discover, which a file cannot hold. Leave out -o.")
    with ExitStack() as stack:
        recorder, follower, status = None, None, "interrupted"
        if output:
            result = stack.enter_context(result_at(output, force))
            recorder = _Recorder(stack.enter_context(closing(WholeFile(result.working, existing=False))))
        try:
            for sample in samples:
                if not follower:
                    options = options | {"length": options.get("length") or sample.length}
                    follower = Follower(sample.x, options, recorder.keep if recorder else None)
                emit(follower.update(sample.t, sample.u))
            status = "complete"
        finally:
            for note in follower.plan.notes if follower and follower.plan else ():
                log.info(note)
            if follower and recorder:
                recorder.finish(status, follower.verdict)
        if not (follower and follower.plan):
            raise InputError(f"standard input: ended too soon. A fit needs at least {FIRST_PLAN} observations.")
        if recorder and recorder.file.published:
            result.publish()
