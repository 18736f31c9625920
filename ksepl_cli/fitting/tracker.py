"""Fitting as the observations arrive, in constant memory."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ksepl_cli.data.record import Found
from ksepl_cli.data.tidy import pick, tidy
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.runner import assimilate, one_thread
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.experiment.verdict import Verdict
from ksepl_cli.fitting.options import read_options
from ksepl_cli.fitting.plan import Plan, plan_fit
from ksepl_cli.spec.experiment import ALGORITHM_1
from ksepl_cli.store.reader import strict
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FIRST_PLAN = 4  # observations; the next plans come each time that their number doubles
MEMORY = 128  # observations that a plan can look back on
LONGEST_WAIT = 1024  # observations between plans, while the verdict is not good


class Tracker:
    """Estimates coefficients from one observation at a time.

    ``x`` holds the positions; without it they are evenly spaced over ``length``. The other keywords are those of
    ``fit``. The tracker makes its choices from the latest observations, and revisits them now and then, so an update
    occasionally takes a second or two. No estimate ever depends on a later observation.
    """

    def __init__(self, x: ArrayLike | None = None, terms: str | Sequence[str] | None = None, **options: Any) -> None:
        self._options = read_options({"terms": terms, **options})
        if self._options.estimator in ALGORITHM_1:
            raise InputError("--estimator: a stream may have gaps, which Algorithm 1 cannot take. Use sensitivity.")
        if x is None and not self._options.length:
            raise InputError("there are no positions. Give them, or the period of an even grid with --length.")
        self._every, self._options.every = self._options.every or 1, 1
        self._x = None if x is None else _vector(x, "x")
        self._recent: deque[tuple[float, Real]] = deque(maxlen=MEMORY)
        self._offered, self._taken, self._next_plan, self._time = 0, 0, FIRST_PLAN, -np.inf
        self._plan: Plan | None = None
        self._parts: Parts | None = None
        self._columns: Index = np.zeros(0, int)
        self._verdict = Verdict("unsettled", "There are too few observations yet.")
        self._estimates = dict.fromkeys(self._options.unknown, 0.0) | self._options.guess
        self._std: dict[str, float] = {}

    def update(self, t: float, u: ArrayLike) -> dict[str, Any]:
        """Take in ``u`` at time ``t``, with NaN for a missing sample. Returns time, estimates, std, verdict, reason."""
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
        return strict(answer | {"verdict": self._verdict.name, "reason": self._verdict.reason})

    def _advance(self) -> None:
        due = self._taken >= self._next_plan
        if due:
            self._next_plan = self._taken + min(self._taken, LONGEST_WAIT)
        if due and (self._taken <= MEMORY or self._verdict.name != "converged"):
            self._replan()
        elif self._parts:
            time, values = self._recent[-1]
            if not np.isnan(row := pick(values, self._columns)).all():
                self._take(Observations(np.array([time]), row[None]))

    def _replan(self) -> None:
        times, values = (np.array(column) for column in zip(*self._recent, strict=True))
        record = tidy(Found(values, self._x, times), replace(self._options.hints, dt=None))
        self._columns = record.columns
        self._plan = plan_fit(record, self._options)
        self._plan.notes[:0] = record.notes
        self._parts = build(self._plan.spec, record)
        self._take(self._parts.source.read(len(times)))

    def _take(self, seen: Observations) -> None:
        assert self._parts and self._plan
        report = assimilate(self._parts, seen)
        if len(report.miss) < len(seen.times):
            self._verdict = Verdict("unsettled", "The model blew up. It starts again at the next plan.")
            self._parts, self._next_plan = None, min(self._next_plan, self._taken + MEMORY // 8)
            return
        self._parts.judge.watch(seen.times, report)
        names, std = list(self._plan.spec.estimator.unknown), report.std
        assert std is not None
        self._estimates = dict(zip(names, report.estimate[-1].tolist(), strict=True))
        self._std = dict(zip(names, std[-1].tolist(), strict=True))
        self._verdict = self._parts.judge.verdict()
        self._keep(self._plan, self._parts, seen, report)

    def _keep(self, plan: Plan, parts: Parts, seen: Observations, report: Report) -> None:
        """For a subclass that stores the history. After a new plan, ``seen`` has earlier observations again."""


def _vector(given: ArrayLike, name: str) -> Real:
    try:
        values = np.squeeze(np.real_if_close(np.asarray(given), tol=1e-7))
        if values.ndim == 1 and not np.iscomplexobj(values):
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not a list of real numbers. Give one value for each position.")
