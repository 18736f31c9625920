"""Fitting as the observations arrive, in constant memory."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ksepl_cli.data.periodic import pick, snapshots
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.tidy import describe, tidy
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.runner import assimilate
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.options import read_options
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spectral.plan import Plan, plan_fit
from ksepl_cli.store.reader import strict
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread

FIRST_PLAN = 4  # observations; the next plans come each time that their number doubles
MEMORY = 128  # observations that a plan can look back on
LONGEST_WAIT = 1024  # observations between plans, while the verdict is not good


Keep = Callable[[Plan, Parts, Observations, Report], None]


class Tracker:
    """Estimates coefficients from one observation at a time.

    ``x`` holds the positions; without it they are evenly spaced over ``length``. The other keywords are those of
    ``fit``. The tracker makes its choices from the latest observations, and revisits them now and then, so an update
    occasionally takes a second or two. No estimate ever depends on a later observation.
    """

    def __init__(self, x: ArrayLike | None = None, terms: str | Sequence[str] | None = None, **options: Any) -> None:
        self._follower = Follower(x, {"terms": terms, **options})

    def update(self, t: float, u: ArrayLike) -> dict[str, Any]:
        """Take in ``u`` at time ``t``, with NaN for a missing sample. Returns time, estimates, std, verdict, reason."""
        return self._follower.update(t, u)


class Follower:
    """A tracker's workings. ``keep`` hears of all that is taken in; after a new plan, of earlier observations again."""

    def __init__(self, x: ArrayLike | None, options: Mapping[str, Any], keep: Keep | None = None) -> None:
        self._options, self._keep = read_options(options), keep
        given = self._options
        if given.select:
            raise InputError("--select: is for files. Send only the rows and columns that are wanted.")
        if given.conditions or given.initial or given.offsets or given.ends == "open" or given.estimator == "smoother":
            raise InputError("the smoother needs the whole record at once, so it cannot follow a stream. Fit a file.")
        if len(form_of(given.pde().with_inputs(()), "x").components) > 1:
            raise InputError("--equation: a stream has one real field, of first order in time. Fit a file.")
        if self._options.estimator in ALGORITHM_1:
            raise InputError("--estimator: a stream may have gaps, which Algorithm 1 cannot take. Use sensitivity.")
        if x is None and not self._options.length:
            raise InputError("there are no positions. Give them, or the period of an even grid with --length.")
        self._every, self._options.every = self._options.every or 1, 1
        self._x = None if x is None else _vector(x, "x")
        self._recent: deque[tuple[float, Real]] = deque(maxlen=MEMORY)
        self._offered, self._taken, self._next_plan, self._time = 0, 0, FIRST_PLAN, -np.inf
        self.plan: Plan | None = None
        self.parts: Parts | None = None
        self._columns: Index = np.zeros(0, int)
        self.verdict = Verdict("unsettled", "There are too few observations yet.")
        self._estimates = dict.fromkeys(self._options.unknown, 0.0) | self._options.guess
        self._std: dict[str, float] = {}

    def update(self, t: float, u: ArrayLike) -> dict[str, Any]:
        t, values = float(t), _vector(u, "u")
        expected = len(self._recent[0][1]) if self._recent else len(values if self._x is None else self._x)
        if len(values) != expected:
            raise InputError(f"at t = {t:g} there are {len(values)} values, not {expected}. Mark a gap with NaN.")
        if not self._time < t < np.inf:
            raise InputError(f"t = {t:g} does not come after t = {self._time:g}. Send observations in order of time.")
        self._time, self._offered = t, self._offered + 1
        if (self._offered - 1) % self._every == 0 and np.isfinite(values).any():
            self._recent.append((t, np.where(np.isfinite(values), values, np.nan)))
            self._taken += 1
            with one_thread():
                self._advance()
        answer = {"time": t, "estimates": self._estimates, "std": self._std}
        return strict(answer | {"verdict": self.verdict.name, "reason": self.verdict.reason})

    def _advance(self) -> None:
        due = self._taken >= self._next_plan
        if due:
            self._next_plan = self._taken + min(self._taken, LONGEST_WAIT)
        if due and (self._taken <= MEMORY or self.verdict.name != "converged"):
            self._replan()
        elif self.parts:
            time, values = self._recent[-1]
            if not np.isnan(row := pick(values, self._columns)).all():
                self._take(Observations(np.array([time]), row[None]))

    def _replan(self) -> None:
        times, values = (np.array(column) for column in zip(*self._recent, strict=True))
        x = np.arange(values.shape[1], dtype=float) if self._x is None else self._x
        found = Record(
            {self._options.pde().fields[0]: values}, {"t": times, "x": x}, counted=frozenset("x" * (self._x is None))
        )
        found = tidy(found, Hints(length=self._options.length, missing=self._options.missing))
        record = snapshots(found, self._options.length)
        self._columns = np.append(np.argsort(x, kind="stable")[np.searchsorted(np.sort(x), found.axes["x"])], -1)[
            record.columns
        ]
        self.plan = plan_fit(record, self._options)
        self.plan.notes[:0] = [*describe(found), *record.notes]
        self.parts = build(self.plan.spec, record)
        self._take(self.parts.source.read(len(times)))

    def _take(self, seen: Observations) -> None:
        assert self.parts and self.plan
        report = assimilate(self.parts, seen)
        if len(report.innovation_norm) < len(seen.times):
            self.verdict = Verdict("unsettled", "The model blew up. It starts again at the next plan.")
            self.parts, self._next_plan = None, min(self._next_plan, self._taken + MEMORY // 8)
            return
        self.parts.monitor.watch(seen.times, report)
        names, std = list(self.plan.spec.estimator.unknown), report.std
        assert std is not None
        self._estimates = dict(zip(names, report.estimate[-1].tolist(), strict=True))
        self._std = dict(zip(names, std[-1].tolist(), strict=True))
        self.verdict = self.parts.monitor.verdict().unless(self.plan.objection)
        if self._keep:
            self._keep(self.plan, self.parts, seen, report)


def _vector(given: ArrayLike, name: str) -> Real:
    try:
        values = np.squeeze(np.real_if_close(np.asarray(given), tol=1e-7))
        if values.ndim == 1 and not np.iscomplexobj(values):
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not a list of real numbers. Give one value for each position.")
