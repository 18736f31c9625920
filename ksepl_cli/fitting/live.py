"""A fit of a stream, with its history stored as it goes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ksepl_cli.data.stream import Sample
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts
from ksepl_cli.experiment.history import History
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.fitting.plan import Plan
from ksepl_cli.fitting.tracker import FIRST_PLAN, Tracker
from ksepl_cli.store.output import claim, refuse_overwrite, successor
from ksepl_cli.store.whole_file import WholeFile, replace
from ksepl_cli.support import interrupts
from ksepl_cli.support.errors import InputError, log


class _StoringTracker(Tracker):
    file: WholeFile | None = None
    history: History | None = None

    def _keep(self, plan: Plan, parts: Parts, seen: Observations, report: Report) -> None:
        if not self.file:
            return
        with interrupts.deferred():
            if self.history:
                seen, report = Observations(seen.times[-1:], seen.values[-1:]), report.rows(slice(-1, None))
            else:
                self.history = History(self.file, plan.spec, parts.grid, plan.notes)
            self.history.spec, self.history.notes = plan.spec, plan.notes
            self.history.add(seen, report, parts.observer)
            if self.history.checkpoint_due:
                self.history.checkpoint({}, parts.estimator.skipped)

    def finish(self, status: str) -> None:
        for note in self._plan.notes if self._plan else ():
            log.info(note)
        if self.history:
            with interrupts.deferred():
                self.history.checkpoint({}, self._parts.estimator.skipped if self._parts else 0, status, self._verdict)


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
        file, tracker, status = None, None, "interrupted"
        if output:
            target = stack.enter_context(claim(output))
            if not force:
                refuse_overwrite(target)
            file = stack.enter_context(closing(WholeFile(successor(target) if target.exists() else target, False)))
        try:
            for sample in samples:
                if not tracker:
                    options = options | {"length": options.get("length") or sample.length}
                    tracker = _StoringTracker(sample.x, **options)
                    tracker.file = file
                emit(tracker.update(sample.t, sample.u))
            status = "complete"
        finally:
            if tracker:
                tracker.finish(status)
        if not (tracker and tracker._plan):
            raise InputError(f"standard input: ended too soon. A fit needs at least {FIRST_PLAN} observations.")
        if file and file.published and file.path != target:
            replace(file.path, target)
