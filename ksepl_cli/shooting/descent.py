"""Bounded least squares from one start, by scipy's trust-region reflective method."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ksepl_cli.inference.least_squares import MIN_SINGULAR_VALUE
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.shooting.objective import Linearisation, Objective
from ksepl_cli.support.arrays import Mask, Real

FIRST_RADIUS = 2.0  # of the trust region, in coordinates: a factor of about 7 in a parameter
# No coordinate goes further than this. That is 26 decades beyond its knee, where a term has long ceased to matter.
FURTHEST = 60.0
SMALLEST_STEP = 1e-7  # in coordinates: below it a search has stalled, as on the solver's own noise


class Goal(NamedTuple):
    """When a descent stops."""

    standard_errors: float  # it has arrived when the Gauss-Newton step is no longer than this many
    accuracy: float  # or when that step changes the scaled predictions by no more than this RMS, the solver's own error
    evaluations: int  # it gives up after this many


class Descent(NamedTuple):
    """The best point of a descent."""

    at: Linearisation
    cost: float
    has_arrived: bool


class _Stop(Exception):
    """Ends scipy's iteration, whose own tests know nothing of the noise."""


def newton_step(objective: Objective, at: Linearisation, free: Mask | None = None) -> tuple[Real, float]:
    """Return the Gauss-Newton step within the bounds, and the cost after it. Only the ``free`` unknowns move."""
    problem = objective.problem(at)
    lengths = np.linalg.norm(problem.columns, axis=0)
    moves = lengths > 0 if free is None else free & (lengths > 0)
    step = np.zeros(len(lengths))
    if moves.any():
        # A slight ridge keeps combinations that the data cannot see from moving.
        ridge = MIN_SINGULAR_VALUE**0.5 * np.eye(moves.sum())
        columns = np.vstack([problem.columns[:, moves] / lengths[moves], ridge])
        target = np.pad(-problem.residual, (0, len(ridge)))
        room = (objective.unknowns.bounds - at.point)[:, moves] * lengths[moves]
        step[moves] = optimize.lsq_linear(columns, target, bounds=tuple(room), method="bvls").x / lengths[moves]
    return step, float(np.sum((problem.residual + problem.columns @ step) ** 2))


@dataclass
class _Trail:
    """The function that scipy minimises, in steps of the free unknowns from the start. It keeps the best point."""

    objective: Objective
    start: Real
    free: Mask
    goal: Goal
    latest: Linearisation
    best: Descent
    evaluations: int = 0

    def residuals(self, step: Real) -> Real:
        """Return the residuals after a step, or infinities if there is no solution there."""
        point = self.start.copy()
        point[self.free] += step
        if not np.allclose(point, self.latest.point, rtol=0, atol=SMALLEST_STEP):
            if self.evaluations >= self.goal.evaluations:
                raise _Stop
            self.evaluations += 1
            try:
                self.latest = self.objective.linearise(point)
            except SolveFailed:
                return np.full(len(self.objective.rows(self.latest)), np.inf)
        elif self.evaluations:
            raise _Stop
        cost = self.objective.cost(self.latest)
        if cost <= self.best.cost:
            self.best = Descent(self.latest, cost, self._has_arrived(cost))
        if self.best.has_arrived:
            raise _Stop
        return self.objective.rows(self.latest)[:, 0]

    def jacobian(self, _: Real) -> Real:
        """Return the Jacobian at the point that was evaluated last, which is the only one that scipy asks for."""
        return self.objective.rows(self.latest)[:, 1:][:, self.free]

    def _has_arrived(self, cost: float) -> bool:
        _, least_cost = newton_step(self.objective, self.latest, self.free)
        within_noise = self.goal.standard_errors**2 * self.objective.noise_variance(least_cost)
        within_accuracy = self.goal.accuracy**2 * len(self.objective.measurements)
        return cost - least_cost <= max(within_noise, within_accuracy)


def descend(objective: Objective, start: Linearisation, goal: Goal, free: Mask | None = None) -> Descent:
    """Minimise the cost from a start that has been solved. Only the ``free`` unknowns move; by default all do."""
    if free is None:
        free = np.ones(len(start.point), bool)
    best = Descent(start, objective.cost(start), has_arrived=not free.any())
    if best.has_arrived or best.cost == math.inf:
        return best
    trail = _Trail(objective, start.point, free, goal, start, best)
    furthest = np.maximum(FURTHEST, np.abs(start.point) + FIRST_RADIUS)
    low, high = (np.clip(objective.unknowns.bounds, -furthest, furthest) - start.point)[:, free]
    # scipy takes its first radius from the length of the start, which it moves slightly if that is on a bound.
    origin = np.full(len(low), FIRST_RADIUS / math.sqrt(len(low)))
    with contextlib.suppress(_Stop):
        optimize.least_squares(
            lambda shifted: trail.residuals(shifted - origin),
            origin,
            trail.jacobian,
            bounds=(origin + np.minimum(low, 0), origin + np.maximum(high, 0)),
            ftol=None,
            gtol=None,
            xtol=SMALLEST_STEP,
        )
    return trail.best
