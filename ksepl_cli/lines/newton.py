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


def factorise(system: DiscreteSystem, entries: Real) -> Callable[[Real], Real]:
    """Return the solver of linear systems with this Jacobian, by banded LU."""
    below, above = system.bandwidths
    size = system.layout.size
    height = 2 * below + above + 1
    places = system.columns * height + (below + above + system.rows - system.columns)
    band = np.bincount(places, entries, minlength=size * height).reshape(size, height).T
    factors, pivots, singular = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    if singular or not np.isfinite(factors).all():
        raise NotConverged
    return lambda right_side: lapack.dgbtrs(factors, below, above, right_side, pivots)[0]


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
