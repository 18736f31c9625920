"""Newton's method on the discrete equations: for a steady problem, and for the steps that start an integration."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ksepl_cli.lines.system import DiscreteSystem
from ksepl_cli.support.arrays import Real

MAX_ITERATIONS = 60
MIN_DAMPING = 1e-6


class NotConverged(ArithmeticError):
    """The Jacobian is singular or not finite, or the iteration makes no progress."""


def row_factors(system: DiscreteSystem, entries: Real) -> Real:
    """Return the factor for each equation that makes the largest of its Jacobian's ``entries`` 1.

    In SI units, a boundary condition's row may be 1e30 times a conservation law's. Partial pivoting would then choose
    the wrong rows, and lose all digits.
    """
    largest = np.zeros(system.layout.size)
    np.fmax.at(largest, system.rows, np.abs(entries))
    return np.asarray(1 / np.where((largest > 0) & np.isfinite(largest), largest, 1.0))


def factorise(system: DiscreteSystem, entries: Real) -> Callable[[Real], Real]:
    """Return the solver of linear systems with this Jacobian, by banded LU."""
    below, above = system.bandwidths
    size = system.layout.size
    height = 2 * below + above + 1
    places = system.columns * height + (below + above + system.rows - system.columns)
    scaling = row_factors(system, entries)
    band = np.bincount(places, entries * scaling[system.rows], minlength=size * height).reshape(size, height).T
    factors, pivots, singular = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    if singular or not np.isfinite(factors).all():
        raise NotConverged
    return lambda right_side: lapack.dgbtrs(factors, below, above, scaling * right_side, pivots)[0]


def implicit_step(
    system: DiscreteSystem, elapsed: float, previous: Real, shift: float, error_norm: Callable[[Real, Real], float]
) -> Real:
    """Solve ``F(elapsed, y, shift*(y - previous)) = 0``: a backward Euler step, or with no shift the steady state.

    A step is damped until the next correction is smaller than its own (Deuflhard's natural monotonicity test). The
    iteration ends when ``error_norm(correction, state)`` is below 1.
    """
    state = previous
    residual = system.residual(elapsed, state, np.zeros_like(state))
    for _ in range(MAX_ITERATIONS):
        solve = factorise(system, system.jacobian(elapsed, state, shift * (state - previous), shift))
        step = -solve(residual)
        reference = np.maximum(np.abs(state), np.abs(state + step))
        step_size = error_norm(step, reference)
        damping = 1.0
        while True:
            trial = state + damping * step
            residual = system.residual(elapsed, trial, shift * (trial - previous))
            correction = -solve(residual)
            remaining = error_norm(correction, reference)
            if remaining < 1:
                return trial + correction
            if remaining < (1 - damping / 4) * step_size:
                break
            damping /= 2
            if damping < MIN_DAMPING:
                raise NotConverged
        state = trial
    raise NotConverged
