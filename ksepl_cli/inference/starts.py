"""First guesses from a weak form, for unknowns that may enter it nonlinearly."""

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ksepl_cli.support.arrays import Real

DECADES = np.arange(-9.5, 10, 0.5)
SIMILAR = 0.7  # the correlation of an unknown's terms at two values, between which no fit can hide
STEPS_A_SAMPLE, MOST_STEPS = 3, 200  # each turns a phase by under a radian, and samples follow up to pi of them
BETTER = 0.98  # a trial value must lower the residual to this share, or the plainer one stays
HALVINGS = 7  # of the step, around the best value

Regress = Callable[[Real], tuple[Real, float]]  # fits the linear unknowns, given the others; and returns the residual
Terms = Callable[[Real], Real]  # ``(rows, unknowns)``: the derivative of the equation by each unknown


def _decades(terms: Terms, start: Real, index: int, sign: int, samples: int) -> Real:
    """Half a decade apart, or closer where the term changes its shape, as that of a frequency does.

    They begin at the end where it does not, and stop before it outruns the samples. Beyond that, aliases fit as well.
    """

    @lru_cache(maxsize=16)
    def shape(decade: float) -> Real:
        term = terms(np.where(np.arange(len(start)) == index, sign * 10.0**decade, start))[:, index]
        return np.asarray(term / np.linalg.norm(term))

    def differ(one: float, other: float) -> bool:
        return bool(abs(np.vdot(shape(one), shape(other))) < SIMILAR)

    pending = DECADES[:: 1 if differ(*DECADES[:2]) else -1].tolist()
    found, steps = [pending.pop()], min(STEPS_A_SAMPLE * samples, MOST_STEPS)
    while pending and steps:
        if differ(found[-1], pending[-1]):
            pending.append((found[-1] + pending[-1]) / 2)
            steps -= 1
        else:
            found.append(pending.pop())
    return np.array(found)


def searched(regress: Regress, terms: Terms, start: Real, nonlinear: Sequence[int], samples: int) -> Real:
    """Each nonlinear unknown is tried over twenty decades and both signs, nearest to 1 first, and then homed in on."""
    (best, least), gaps = regress(start), dict.fromkeys(nonlinear, 0.5)

    def attempt(index: int, value: float, margin: float) -> bool:
        nonlocal best, least
        trial, residual = regress(np.where(np.arange(len(best)) == index, value, best))
        if better := residual < margin * least or (np.isfinite(residual) and not np.isfinite(least)):
            best, least = trial, residual
        return bool(better)

    for index, sign in itertools.product([*nonlinear] * min(len(nonlinear), 2), (1, -1)):
        decades = _decades(terms, best, index, sign, samples)
        spacing = np.abs(np.gradient(np.append(decades, decades[-1])))
        for place in np.lexsort((-decades, np.abs(decades))):
            if attempt(index, sign * 10.0 ** decades[place], BETTER):
                gaps[index] = spacing[place]
    for halving, _, index, direction in itertools.product(range(1, 1 + HALVINGS), range(2), nonlinear, (1, -1)):
        attempt(index, best[index] * 10.0 ** (direction * gaps[index] / 2**halving), 1.0)
    for index in nonlinear:  # where the sign makes no difference
        attempt(index, abs(best[index]), 1 / BETTER)
    return best
