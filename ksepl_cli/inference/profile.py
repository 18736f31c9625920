"""Practical identifiability by profile likelihood (Raue et al., Bioinformatics 25, 2009).

A parameter is held away from its estimate, and everything else is fitted again. It is identifiable if chi-squared then
rises past a threshold on both sides. The Jacobian alone cannot show that: the fitted state has followed the noise, and
on such a state terms look different that are the same on the true one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ksepl_cli.inference.significance import SIGNIFICANT
from ksepl_cli.support.errors import log

# A 95% interval ends where chi-squared has risen by this much (one degree of freedom).
PROFILE_THRESHOLD = 3.84
# The free values of the state can follow the noise better at one value of a parameter than at another. So a profile
# that is really flat, as for one noisy soliton, has a dip at the estimate. Such dips are under this deep for each free
# value, and have not been seen to pass 250 in all.
DIP_PER_FREE_VALUE = 4.0
DEEPEST_DIP = 400.0
# Where the parabola of the standard error does not rise past the dips within range, the profile must rise by this
# share of the parabola. A skewed but sound one does: that of a diffusivity keeps about two thirds on its wide side.
LEAST_SHARE = 1 / 3
STEP_FACTOR = 4.0  # by which the distance grows while the profile stays flat
MOST_POINTS = 4  # on each side

Rise = Callable[[float], float]  # of chi-squared, with the parameter held this far from its estimate


class Profile(NamedTuple):
    """What the profile likelihood of one parameter shows."""

    identifiable: bool
    widening: float = 1.0  # the factor by which it is wider than the parabola of the standard error; at least 1


def parabolic_profile(std: float, furthest: float) -> Profile:
    """Judge a profile that is taken to be the parabola of the standard error, with no refit."""
    return Profile(identifiable=bool((furthest / std) ** 2 > PROFILE_THRESHOLD))


def trace_profile(rise: Rise, std: float, furthest: float, free_values: float, terms_are_distinct: bool) -> Profile:
    """Trace a profile on both sides, at most ``furthest`` from an estimate whose standard error is ``std``.

    ``free_values`` is the number of the state's values that the fit chooses. A flat stretch ends the search, unless the
    terms are known to be distinct. Every flat profile rises in the end, where the model turns ill-posed or the mesh
    fails, so it takes such other evidence to go past one.
    """
    if not parabolic_profile(std, furthest).identifiable:
        return Profile(identifiable=False)
    conclusive = _conclusive_rise(free_values, terms_are_distinct)
    most_points = MOST_POINTS if terms_are_distinct else 1
    sides = []
    for direction in (1, -1):
        side = _trace_side(rise, direction, std, furthest, conclusive, most_points)
        if side is None:
            return Profile(identifiable=False)
        sides.append(side)

    # A skewed profile is wide on one side and narrow on the other, so the geometric mean of the two counts.
    above, below = sides
    profile_std = math.sqrt(above.std * below.std)
    # Whatever was found to be flat lies within the 95% interval.
    flat_std = max(above.flat_distance, below.flat_distance) / math.sqrt(PROFILE_THRESHOLD)
    return Profile(identifiable=True, widening=max(profile_std / std, flat_std / std, 1.0))


def _conclusive_rise(free_values: float, terms_are_distinct: bool) -> float:
    """Return the rise of chi-squared that no dip in a flat profile explains."""
    if free_values == 0:
        return PROFILE_THRESHOLD
    if terms_are_distinct:  # a dip is then only chance, as when a frequency with no amplitude finds a peak of the noise
        return SIGNIFICANT**2
    return min(SIGNIFICANT**2 + DIP_PER_FREE_VALUE * free_values, DEEPEST_DIP)


class _Side(NamedTuple):
    """One side of a profile that rises past the threshold."""

    std: float  # of the parabola through the first point that is past it
    flat_distance: float  # of the last point that is not; 0 if there is none


def _trace_side(
    rise: Rise, direction: int, std: float, furthest: float, conclusive: float, most_points: int
) -> _Side | None:
    """Step away from the estimate until the rise is ``conclusive``, or nearly the parabola's. Else return None."""
    distance = min(std * math.sqrt(conclusive / LEAST_SHARE), furthest)
    flat_distance = 0.0
    for _ in range(most_points):
        parabola = (distance / std) ** 2
        threshold = max(min(LEAST_SHARE * parabola, conclusive), PROFILE_THRESHOLD)
        found = rise(direction * distance)
        log.debug("profile at %+.3g standard errors: a rise of %.3g", direction * distance / std, found)
        if found >= threshold:
            # A refit that blows up gives an infinite rise, which must not hide how wide the other side is.
            return _Side(distance / math.sqrt(min(found, parabola / LEAST_SHARE)), flat_distance)
        if distance >= furthest:
            break
        flat_distance = distance
        distance = min(STEP_FACTOR * distance, furthest)
    return None
