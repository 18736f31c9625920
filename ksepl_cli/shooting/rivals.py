"""Whether another optimum fits as well as the best, or better once both are polished."""

from collections.abc import Iterator, Sequence

import numpy as np

from ksepl_cli.inference.significance import SIGNIFICANT
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.shooting.descent import Descent, descend, newton_step
from ksepl_cli.shooting.refinement import LEAST_NOISE, Optimum, polishing_goal
from ksepl_cli.shooting.start import cost_margin
from ksepl_cli.support.arrays import Mask, Real

# Chi-squared within which another optimum fits as well. A wrong one is the lower of the two by more than this at most
# once in 740 fits, whatever their distance: the chance of three standard errors on one side.
AS_WELL = 9.0
LEAST_DISTANCE = 0.05  # in coordinates, between two optima. Coarse meshes alone can put one optimum this far apart.
MOST_RIVALS = 3  # that are polished


def differing(optimum: Optimum, point: Real) -> Mask:
    """Say of each scalar whether it is plainly different at another point. A sign or a phase alone does not count."""
    scalars = optimum.objective.unknowns.scalars
    own, other = optimum.at.point[: len(scalars)], point[: len(scalars)]
    is_size = np.array([scalar.is_size for scalar in scalars], bool)
    distances = np.abs(np.where(is_size, np.abs(other) - np.abs(own), other - own))
    is_phase = np.array([scalar.is_phase for scalar in scalars], bool)
    return np.asarray(~is_phase & (distances > np.maximum(SIGNIFICANT * optimum.std[: len(scalars)], LEAST_DISTANCE)))


def best_rival(optimum: Optimum, others: Sequence[Descent]) -> Descent | None:
    """Polish the other ends of the search, and return the lowest that stays distinct, if it fits at least as well."""
    objective = optimum.objective
    rivals = []
    for point in list(_contenders(optimum, others))[:MOST_RIVALS]:
        try:
            rival = descend(objective, objective.linearise(point), polishing_goal(optimum.last_change))
        except SolveFailed:
            continue
        if differing(optimum, rival.at.point).any() and rival.cost <= optimum.cost + margin_of(optimum):
            rivals.append(rival)
    return min(rivals, key=lambda rival: rival.cost, default=None)


def margin_of(optimum: Optimum) -> float:
    """Return the difference in cost that neither the noise nor the solver's error lets the data decide."""
    objective = optimum.objective
    noise_variance = max(objective.noise_variance(optimum.cost), LEAST_NOISE**2)
    return AS_WELL * noise_variance + len(objective.measurements) * optimum.last_change**2


def _contenders(optimum: Optimum, others: Sequence[Descent]) -> Iterator[Real]:
    """Yield one point for each distinct optimum of the search that polishing might bring level with this one."""
    objective = optimum.objective
    seen: list[Real] = []
    for other in others:
        point = other.at.point
        is_new = all(np.abs(point - earlier).max() > LEAST_DISTANCE for earlier in seen)
        if not (is_new and differing(optimum, point).any()):
            continue
        cost = objective.cost(other.at)
        if other.has_arrived:
            _, cost = newton_step(objective, other.at)
        if cost <= optimum.cost + cost_margin(objective, optimum.cost):
            seen.append(point)
            yield point
