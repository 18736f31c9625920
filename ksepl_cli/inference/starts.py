"""First guesses from a weak form, for unknowns that may enter it nonlinearly."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ksepl_cli.support.arrays import Real

DECADES = np.concatenate([[0], np.repeat(np.arange(0.5, 10, 0.5), 2) * np.tile([1, -1], 19)])  # searched, nearest first
BETTER = 0.98  # a trial value must lower the residual to this share, or the plainer one stays
HALVINGS = 7  # of the step, around the best decade

Regress = Callable[[Real], tuple[Real, float]]  # fits the linear unknowns, given the others; and returns the residual


def searched(regress: Regress, start: Real, nonlinear: Sequence[int]) -> Real:
    """Each nonlinear unknown is tried over twenty decades and both signs, and then homed in on."""
    best, least = regress(start)

    def attempt(index: int, value: float, margin: float) -> None:
        nonlocal best, least
        trial, residual = regress(np.where(np.arange(len(best)) == index, value, best))
        if residual < margin * least or (np.isfinite(residual) and not np.isfinite(least)):
            best, least = trial, residual

    for index, sign, decade in itertools.product([*nonlinear] * min(len(nonlinear), 2), (1, -1), DECADES):
        attempt(index, sign * 10.0**decade, BETTER)
    for halving, _, index, direction in itertools.product(range(HALVINGS), range(2), nonlinear, (1, -1)):
        attempt(index, best[index] * 10.0 ** (direction / 4 / 2**halving), 1.0)
    return best
