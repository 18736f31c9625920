"""Find first guesses from a weak form, for unknowns that may enter it nonlinearly.

The method is variable projection with a derivative-free coordinate search. Unknowns that enter linearly are regressed
at every trial. Each of the others is scanned over a logarithmic grid, and then refined by a compass search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ksepl_cli.support.arrays import Real

# The coarse grid of the scan, as exponents of 10. It spans twenty decades, since the data's units are arbitrary.
EXPONENT_SPACING = 0.5
COARSE_EXPONENTS = np.arange(-9.5, 10, EXPONENT_SPACING)
# The grid is moved by these many decades in turn while the best value lies beyond it, as an electron's mass does in SI.
GRID_SHIFTS = (0, -19, 19, -38, 38)

# The grid is bisected until an unknown's term correlates this well between neighbouring values. Otherwise a narrow
# minimum, such as that of a frequency, could lie unseen between them.
MIN_NEIGHBOUR_CORRELATION = 0.7

# The scan stops after this many bisections for each sample in time. Each turns a phase by under a radian, and samples
# can follow up to pi radians each. Beyond that, an alias would fit as well as the true frequency.
BISECTIONS_PER_SAMPLE = 3
MAX_BISECTIONS = 200  # bounds the work on a long record

# In the scan, a value must lower the residual to this share. So where an unknown has hardly any effect, the value
# nearer to 1 stays.
REQUIRED_RESIDUAL_RATIO = 0.98

# How often the compass search halves its step, and how often it passes over the unknowns with each step.
STEP_HALVINGS = 7
PASSES_PER_STEP = 2

# From values of all ``(unknowns,)``: the same with the linear ones regressed, and the size of the residual then.
Regress = Callable[[Real], tuple[Real, float]]

# From values of all ``(unknowns,)``: the derivative of the equation by each unknown, as ``(rows, unknowns)``.
Terms = Callable[[Real], Real]


@dataclass
class _Search:
    """The best values found so far, and their residual."""

    regress: Regress
    values: Real  # (unknowns,)
    residual: float

    def try_value(self, index: int, value: float, required_ratio: float) -> bool:
        """Change one unknown if that brings the residual under ``required_ratio`` times the best, and say if it did."""
        values, residual = self.regress(_with_entry(self.values, index, value))
        is_lower = residual < required_ratio * self.residual
        is_first_finite = np.isfinite(residual) and not np.isfinite(self.residual)
        if not (is_lower or is_first_finite):
            return False
        self.values = values
        self.residual = residual
        return True


def search_nonlinear(regress: Regress, terms: Terms, start: Real, nonlinear: Sequence[int], samples: int) -> Real:
    """Return the values ``(unknowns,)`` with the least weak-form residual that a search from ``start`` finds.

    ``nonlinear`` holds the indices of the unknowns to search for. ``samples`` is the number of samples in time.
    """
    values, residual = regress(start)
    search = _Search(regress, values, residual)
    spacings = _scan(search, terms, nonlinear, samples)
    _refine(search, nonlinear, spacings)

    # Where the sign makes no difference, prefer the positive value.
    for index in nonlinear:
        search.try_value(index, abs(search.values[index]), 1 / REQUIRED_RESIDUAL_RATIO)
    return search.values


def _scan(search: _Search, terms: Terms, nonlinear: Sequence[int], samples: int) -> dict[int, float]:
    """Try each nonlinear unknown over its whole grid with both signs, beginning with the magnitudes nearest to 1.

    Returns, by the index of the unknown, the grid's spacing in decades around the best value.
    """
    spacings = dict.fromkeys(nonlinear, EXPONENT_SPACING)
    # With several unknowns, the first is scanned while the others are still far off, so all are scanned again.
    passes = 2 if len(nonlinear) > 1 else 1
    for index in list(nonlinear) * passes:
        for shift in GRID_SHIFTS:
            coarse = COARSE_EXPONENTS + shift
            grids = {sign: _exponent_grid(terms, search.values, index, sign, samples, coarse) for sign in (1, -1)}
            for sign, exponents in grids.items():
                spacings[index] = _try_grid(search, index, sign, exponents) or spacings[index]

            # A term that changes its shape has its scale within this grid. Far beyond that, it would only fit aliases.
            is_inside = 10.0 ** coarse[1] < abs(search.values[index]) < 10.0 ** coarse[-2]
            changes_shape = any(not np.array_equal(np.sort(grid), coarse) for grid in grids.values())
            if changes_shape or (is_inside and _has_effect(search, index)):
                break
    return spacings


def _try_grid(search: _Search, index: int, sign: int, exponents: Real) -> float | None:
    """Try one unknown at ``sign * 10**exponents``. If any improves the fit, return the spacing around the best."""
    padded = np.append(exponents, exponents[-1])  # the gradient needs two points, and the grid may have one
    local_spacing = np.abs(np.gradient(padded))
    nearest_to_one_first = np.lexsort((-exponents, np.abs(exponents)))  # in a tie, the larger magnitude
    spacing = None
    for point in nearest_to_one_first:
        if search.try_value(index, sign * 10.0 ** exponents[point], REQUIRED_RESIDUAL_RATIO):
            spacing = float(local_spacing[point])
    return spacing


def _has_effect(search: _Search, index: int) -> bool:
    """Return whether the fit gets worse if an unknown is ten times as large, or ten times as small."""
    for factor in (10.0, 0.1):
        _, residual = search.regress(_with_entry(search.values, index, factor * search.values[index]))
        if REQUIRED_RESIDUAL_RATIO * residual > search.residual:
            return True
    return False


def _refine(search: _Search, nonlinear: Sequence[int], spacings: dict[int, float]) -> None:
    """Improve the best values by a compass search in their logarithms, from steps of half the grid's spacing."""
    for halvings in range(1, STEP_HALVINGS + 1):
        for index in list(nonlinear) * PASSES_PER_STEP:
            step = spacings[index] / 2**halvings
            for direction in (1, -1):
                value = search.values[index] * 10.0 ** (direction * step)
                search.try_value(index, value, required_ratio=1.0)


def _exponent_grid(terms: Terms, values: Real, index: int, sign: int, samples: int, coarse: Real) -> Real:
    """Return the exponents e at which to try ``sign * 10**e`` for one unknown, with the others held at ``values``.

    The ``coarse`` grid is bisected wherever the unknown's term changes its shape, as that of a frequency does. The grid
    begins at the end where the shape is steady, and is cut short where the samples can no longer follow it.
    """

    @lru_cache(maxsize=16)
    def unit_term(exponent: float) -> Real:
        """Return the unknown's term ``(rows,)`` at this exponent, scaled to length 1."""
        term = terms(_with_entry(values, index, sign * 10.0**exponent))[:, index]
        return np.asarray(term / np.linalg.norm(term))

    def shape_changes(one: float, other: float) -> bool:
        """Say whether the term correlates poorly between two exponents."""
        correlation = abs(np.vdot(unit_term(one), unit_term(other)))
        return bool(correlation < MIN_NEIGHBOUR_CORRELATION)

    # A stack, whose last entry is the next exponent to visit.
    pending = coarse.tolist()
    is_steady_at_low_end = not shape_changes(coarse[0], coarse[1])
    if is_steady_at_low_end:
        pending.reverse()

    grid = [pending.pop()]
    bisections_left = min(BISECTIONS_PER_SAMPLE * samples, MAX_BISECTIONS)
    while pending and bisections_left > 0:
        if shape_changes(grid[-1], pending[-1]):
            midpoint = (grid[-1] + pending[-1]) / 2
            pending.append(midpoint)
            bisections_left -= 1
        else:
            grid.append(pending.pop())
    return np.array(grid)


def _with_entry(values: Real, index: int, value: float) -> Real:
    """Return a copy of a vector with one entry replaced."""
    changed = np.array(values, dtype=float)
    changed[index] = value
    return changed
