"""Polish an optimum, and refine the solver until no estimate moves by a twentieth of its standard error."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.lines.refinement import finer, resolve
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.shooting.descent import Descent, Goal, descend, newton_step
from ksepl_cli.shooting.functions import with_smoothness
from ksepl_cli.shooting.objective import Linearisation, Objective
from ksepl_cli.shooting.weighting import with_noise_levels
from ksepl_cli.support.arrays import Real, rms
from ksepl_cli.support.errors import log

NEGLIGIBLE = 1 / 20  # of a standard error
WITHIN_NOISE = 1 / 2  # of the noise: the most that a finer solve may change the predictions by
LOOSEST, TIGHTEST = 1e-3, 1e-6  # tolerances of the solver, as shares of each quantity's range
TIGHTENING = 10.0
TOLERANCE_PER_NOISE = 0.01  # the first tolerance, over the noise that the start leaves
POLISH_EVALUATIONS = 40
# Of the data's size. With less noise than this, the estimates are settled once they are as good as for this much.
LEAST_NOISE = 1e-4
LINEAR_RANGE = 0.1  # in coordinates: the longest step whose effect on the predictions is taken to be linear
MOST_REWEIGHTINGS = 8
SETTLED = 0.2  # of a standard error: with a step no longer than this, weights and penalties are not chosen again


class Optimum(NamedTuple):
    """A polished optimum."""

    objective: Objective  # with the final weights, penalties and resolutions
    at: Linearisation
    has_converged: bool
    is_resolved: bool  # whether the last refinement was negligible
    last_move: Real  # (unknowns,): of the coordinates, at the last refinement
    last_change: float  # the RMS change of the scaled predictions then

    @property
    def cost(self) -> float:
        """The sum of squares, with the penalties."""
        return self.objective.cost(self.at)

    @property
    def std(self) -> Real:
        """The standard error of each coordinate, under independent noise."""
        variances = np.diag(self.objective.problem(self.at).covariance())
        return np.asarray(np.sqrt(variances * _noise_variance(self.objective, self.cost)))


def refine(objective: Objective, point: Real, noise: float, has_own_levels: bool) -> Optimum:
    """Return the optimum near a point, or raise SolveFailed. ``noise`` is what the start leaves of the scaled data.

    With ``has_own_levels``, the noise level of each quantity is estimated too.
    """
    tolerance = float(np.clip(TOLERANCE_PER_NOISE * noise, TIGHTEST, LOOSEST))
    optimum = _optimum_at(objective, point, tolerance, has_own_levels, is_first=True)
    while not optimum.is_resolved and tolerance > TIGHTEST:
        noise = math.sqrt(optimum.objective.noise_variance(optimum.cost))
        tolerance = max(min(tolerance / TIGHTENING, TOLERANCE_PER_NOISE * noise), TIGHTEST)
        try:
            optimum = _optimum_at(optimum.objective, optimum.at.point, tolerance, has_own_levels, is_first=False)
        except SolveFailed:
            break
    return optimum


def polishing_goal(accuracy: float) -> Goal:
    """Return when to stop a descent whose scaled predictions have this RMS error."""
    return Goal(NEGLIGIBLE, accuracy, POLISH_EVALUATIONS)


def _noise_variance(objective: Objective, cost: float) -> float:
    return max(objective.noise_variance(cost), LEAST_NOISE**2)


def _optimum_at(objective: Objective, point: Real, tolerance: float, has_own_levels: bool, is_first: bool) -> Optimum:
    """Adapt the solver to a tolerance and polish. Then solve more finely still, and follow that by one linear step."""
    resolutions = []
    for number, run in enumerate(objective.runs):
        start = None if is_first else objective.resolutions[number]
        resolutions.append(resolve(objective.model, run.setting, objective.values(point, number), tolerance, start))
    objective = replace(objective, resolutions=resolutions, correction=0.0)
    objective, descent = _polish(objective, point, polishing_goal(tolerance / TIGHTENING), has_own_levels)

    at = descent.at
    fine = replace(objective, resolutions=[finer(resolution) for resolution in resolutions]).predict(at.point)
    corrected = at._replace(predictions=fine)
    coarse_step, _ = newton_step(objective, at)
    step, cost = newton_step(objective, corrected)
    change = rms(objective.residuals(fine) - objective.residuals(at.predictions))
    move = step - coarse_step  # both include what the descent left undone, so this is the solver's doing alone

    noise_variance = _noise_variance(objective, cost)
    variances = noise_variance * np.diag(objective.problem(at).covariance())
    estimates_stay = bool(np.all(move**2 <= NEGLIGIBLE**2 * variances))
    is_resolved = estimates_stay and change**2 <= WITHIN_NOISE**2 * noise_variance
    log.debug("at a tolerance of %.1e, a finer solve moves %s standard errors", tolerance, move / np.sqrt(variances))
    objective = replace(objective, correction=fine - at.predictions)  # so that later coarse solves match the fine one
    # A descent may stall just short of its goal, where the solver's own error hides the last gain.
    has_converged = descent.has_arrived or bool(np.all(coarse_step**2 <= SETTLED**2 * variances))
    if has_converged and np.abs(step).max(initial=0.0) <= LINEAR_RANGE:
        corrected = corrected.moved(step)
    return Optimum(objective, corrected, has_converged, is_resolved, move, change)


def _polish(objective: Objective, point: Real, goal: Goal, has_own_levels: bool) -> tuple[Objective, Descent]:
    """Descend, and choose the noise levels and the smoothness of the functions afresh, until the two agree."""
    at = objective.linearise(point)
    if not has_own_levels and not objective.unknowns.curves:
        return objective, descend(objective, at, goal)
    for _ in range(MOST_REWEIGHTINGS):
        objective = _reweighted(objective, at, has_own_levels)
        before = at
        at = descend(objective, at, goal._replace(standard_errors=SETTLED, evaluations=4)).at
        if at is before:  # the descent needed no step
            break
    return objective, descend(objective, at, goal)


def _reweighted(objective: Objective, at: Linearisation, has_own_levels: bool) -> Objective:
    """Return the objective with the noise levels and the penalties that suit the linearised fit at a point."""
    if objective.unknowns.curves:
        objective = with_smoothness(objective, at)
    if not has_own_levels:
        return objective
    for _ in range(MOST_REWEIGHTINGS):
        jacobian = objective.jacobian(at)
        leverage = np.clip(np.sum((jacobian @ objective.problem(at).covariance()) * jacobian, axis=1), 0.0, 1.0)
        step, _ = newton_step(objective, at)
        residuals = objective.residuals(at.moved(step).predictions)
        weighting = with_noise_levels(objective.weighting, objective.measurements, residuals, leverage)
        objective = replace(objective, weighting=weighting)
        if objective.unknowns.curves:
            objective = with_smoothness(objective, at)
    return objective
