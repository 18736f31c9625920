"""Practical identifiability by profile likelihood (Raue et al., Bioinformatics 25, 2009).

A parameter is held away from its estimate, and everything else is fitted again. It is identifiable if chi-squared then
rises past a threshold on both sides. The Jacobian alone cannot show that: the fitted state has followed the noise, and
on such a state terms look different that are the same on the true one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ksepl_cli.support.errors import log

# A 95% interval ends where chi-squared has risen by this much (one degree of freedom).
PROFILE_THRESHOLD = 3.84
# The free values of the state can follow the noise better at one value of a parameter than at another. That makes dips
# of some tens in a profile that is really flat, as with a single noisy wave. A rise of this much is beyond them.
CONCLUSIVE_RISE = 100.0
# The first point is where the parabola of the standard error has risen this many times as far as it needs to.
MARGIN = 4.0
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


def trace_profile(rise: Rise, std: float, furthest: float) -> Profile:
    """Trace a profile on both sides, at most ``furthest`` from an estimate whose standard error is ``std``."""
    if not parabolic_profile(std, furthest).identifiable:
        return Profile(identifiable=False)
    sides = []
    for direction in (1, -1):
        side = _trace_side(rise, direction, std, furthest)
        if side is None:
            return Profile(identifiable=False)
        sides.append(side)

    # A skewed profile is wide on one side and narrow on the other, so the geometric mean of the two counts.
    above, below = sides
    profile_std = math.sqrt(above.std * below.std)
    # Whatever was found to be flat lies within the 95% interval.
    flat_std = max(above.flat_distance, below.flat_distance) / math.sqrt(PROFILE_THRESHOLD)
    return Profile(identifiable=True, widening=max(profile_std / std, flat_std / std, 1.0))


class _Side(NamedTuple):
    """One side of a profile that rises past the threshold."""

    std: float  # of the parabola through the first point that is past it
    flat_distance: float  # of the last point that is not; 0 if there is none


def _trace_side(rise: Rise, direction: int, std: float, furthest: float) -> _Side | None:
    """Step away from the estimate until chi-squared has risen past the threshold. Return None if it never does."""
    distance = min(std * math.sqrt(MARGIN * CONCLUSIVE_RISE), furthest)
    flat_distance = 0.0
    for _ in range(MOST_POINTS):
        expected = (distance / std) ** 2
        threshold = max(min(expected / MARGIN, CONCLUSIVE_RISE), PROFILE_THRESHOLD)
        found = rise(direction * distance)
        log.debug("profile at %+.3g standard errors: a rise of %.3g", direction * distance / std, found)
        if found >= threshold:
            # A refit that blows up gives an infinite rise, which must not hide how wide the other side is.
            return _Side(distance / math.sqrt(min(found, MARGIN * expected)), flat_distance)
        if distance >= furthest:
            break
        flat_distance = distance
        distance = min(STEP_FACTOR * distance, furthest)
    return None
