"""Gauss-Newton with a line search, over the splines of every run and the unknowns that they share.

The cost is the sum of the squared residuals of all rows. So ``cost / samples`` estimates the noise's variance, and a
step that lowers the cost by that much moves the unknowns by about one standard error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.smoother.system import Linearised, System
from ksepl_cli.support.arrays import Real

MAX_ITERATIONS = 25
MAX_BACKTRACKS = 8  # the number of step lengths tried: 1, 1/2, 1/4 and so on

# A heavily weighted equation punishes any curvature, so that a good step can raise the cost. The splines are therefore
# corrected up to this many times, with the old factors, before a step is judged.
MAX_CORRECTIONS = 4
CORRECTION_WORK = 0.05  # of an iteration

# Noise in the state adds curvature to the normal matrix that the cost does not have, and so shortens steps. A step
# that gains this share more than predicted is doubled, up to the longest length. Otherwise a solve on a mesh that is
# still too coarse for a shock stops short, and the next mesh is placed less well.
EXCESS_GAIN = 0.3
MAX_STEP_LENGTH = 16

# Of the noise's variance: a step that gains less moves nothing by over a seventh of its standard error.
NEGLIGIBLE_GAIN = 0.02
ROUND_OFF = 1e-24  # the mean square, of samples of size 1, below which nothing can be gained

WorkCounter = Callable[[float], bool]  # is told of work, in iterations, and returns whether more can be afforded


class Point(NamedTuple):
    """Values for everything that is fitted."""

    coefficients: list[Real]  # for each run, (mesh.size,)
    unknowns: Real  # the model's unknowns, and then the sensors' offsets


class SplineOptimum(NamedTuple):
    """Where a minimisation stopped, with the linearisation from before its last step."""

    point: Point
    cost: float
    linearised: list[Linearised]  # for each run; these hold the banded factors, which are large
    problem: Reduced  # all runs and the prior together, over the unknowns alone
    converged: bool


@dataclass(frozen=True, eq=False)
class _Objective:
    """The cost that is minimised, and the directions in which the unknowns may move."""

    systems: Sequence[System]
    prior: Real
    directions: Real
    count_work: WorkCounter

    @property
    def sample_count(self) -> int:
        """The number of samples in all runs."""
        return sum(system.sample_count for system in self.systems)

    def residuals(self, point: Point) -> list[Real]:
        """Return the residuals of each run."""
        runs = zip(self.systems, point.coefficients, strict=True)
        return [system.residuals(coefficients, point.unknowns) for system, coefficients in runs]

    def cost(self, residuals: Sequence[Real], unknowns: Real) -> float:
        """Return the sum of squares of the runs' residuals and the prior's, or infinity if that is not finite."""
        total = sum(float(part @ part) for part in (*residuals, self.prior @ unknowns))
        return total if math.isfinite(total) else math.inf


class _Step(NamedTuple):
    """A Gauss-Newton step, and the linearisation that it comes from."""

    origin: Point
    linearised: list[Linearised]
    problem: Reduced
    change: Real  # (directions,)
    predicted_cost: float  # after the full step, if the problem were linear
    tolerance: float  # a difference in cost that is negligible


class _Trial(NamedTuple):
    """A point that the line search has tried."""

    point: Point
    cost: float
    length: float  # in Gauss-Newton steps


def minimise(
    systems: Sequence[System],
    start: Point,
    prior: Real,
    directions: Real,
    count_work: WorkCounter,
    iterations: int = MAX_ITERATIONS,
) -> SplineOptimum:
    """Minimise the systems' squared residuals plus ``|prior @ unknowns|^2``, by Gauss-Newton from ``start``.

    ``prior`` is ``(rows, unknowns)``. The unknowns move along the columns of ``directions (unknowns, n)`` only. It
    stops at convergence, when no step lowers the cost, after ``iterations``, or when ``count_work`` returns False.
    """
    objective = _Objective(systems, prior, directions, count_work)
    sample_count = objective.sample_count
    point = start
    while True:
        iterations -= 1
        can_afford_more = count_work(1.0)
        step = _gauss_newton_step(objective, point)
        cost = objective.cost(objective.residuals(point), point.unknowns)
        predicted_gain = cost - step.predicted_cost
        negligible = predicted_gain <= step.tolerance + ROUND_OFF * sample_count

        trial = _backtrack(objective, step, cost, 1 if negligible else MAX_BACKTRACKS)
        if trial is None:
            return SplineOptimum(point, cost, step.linearised, step.problem, negligible)

        if negligible:
            converged = True
        elif _is_too_short(step, trial):
            trial = _lengthen(objective, step, trial)
            converged = False
        else:
            as_predicted = trial.length == 1 and trial.cost - step.predicted_cost <= step.tolerance
            converged = as_predicted and step.problem.is_small(step.change, sample_count)

        point = trial.point
        if converged or not can_afford_more or iterations <= 0:
            return SplineOptimum(point, trial.cost, step.linearised, step.problem, converged)
        del step  # which frees the old factors before there are new ones


def cost_after_one_step(systems: Sequence[System], start: Point, prior: Real, directions: Real) -> float:
    """Return the least cost of the problem linearised at ``start``. The arguments are those of ``minimise``."""
    objective = _Objective(systems, prior, directions, count_work=lambda _: True)
    return _gauss_newton_step(objective, start).predicted_cost


def _gauss_newton_step(objective: _Objective, point: Point) -> _Step:
    """Linearise every run, eliminate its splines, and solve the small problem that remains for the unknowns."""
    linearised = []
    for system, coefficients in zip(objective.systems, point.coefficients, strict=True):
        linearised.append(system.linearise(coefficients, point.unknowns, objective.directions))
    prior_rows = np.column_stack([objective.prior @ point.unknowns, objective.prior @ objective.directions])
    run_rows = [run.projected for run in linearised]
    problem = reduced(np.vstack([*run_rows, prior_rows]))
    change, predicted_cost = problem.step()
    tolerance = NEGLIGIBLE_GAIN * predicted_cost / objective.sample_count
    return _Step(point, linearised, problem, change, predicted_cost, tolerance)


def _backtrack(objective: _Objective, step: _Step, cost: float, attempts: int) -> _Trial | None:
    """Halve a step until it ends below ``cost``, or return None if no attempt does."""
    for halvings in range(attempts):
        trial = _try_length(objective, step, 0.5**halvings)
        if trial.cost < cost:
            return trial
    return None


def _is_too_short(step: _Step, trial: _Trial) -> bool:
    """Whether a full step gained so much more than predicted that a longer one is worth trying."""
    if not 1 <= trial.length < MAX_STEP_LENGTH:
        return False
    predicted_gain = step.problem.residual @ step.problem.residual - step.predicted_cost
    excess_gain = step.predicted_cost - trial.cost
    return bool(predicted_gain > 0 and excess_gain > EXCESS_GAIN * predicted_gain)


def _lengthen(objective: _Objective, step: _Step, trial: _Trial) -> _Trial:
    """Double a step that is too short, while the cost falls."""
    while _is_too_short(step, trial):
        longer = _try_length(objective, step, 2 * trial.length)
        if longer.cost >= trial.cost:
            break
        trial = longer
    return trial


def _try_length(objective: _Objective, step: _Step, length: float) -> _Trial:
    """Take a multiple of a step, and then correct the splines by the chord method while that lowers the cost."""
    unknowns = step.origin.unknowns + length * objective.directions @ step.change
    # The splines follow the unknowns all the way, but their step towards the present residual is never lengthened.
    multipliers = np.append(min(length, 1.0), length * step.change)
    coefficients = []
    for old, run in zip(step.origin.coefficients, step.linearised, strict=True):
        coefficients.append(old - run.absorbed @ multipliers)

    best = _Trial(step.origin, math.inf, length)
    for _ in range(1 + MAX_CORRECTIONS):
        objective.count_work(CORRECTION_WORK)
        point = Point(coefficients, unknowns)
        residuals = objective.residuals(point)
        cost = objective.cost(residuals, unknowns)
        if cost >= best.cost:
            break
        best = _Trial(point, cost, length)
        if length <= 1 and cost - step.predicted_cost <= step.tolerance:
            break
        coefficients = []
        for old, run, residual in zip(point.coefficients, step.linearised, residuals, strict=True):
            coefficients.append(old - run.solver.solve(residual))
    return best
