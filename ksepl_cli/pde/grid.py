"""The periodic domain. A state is its complex Fourier coefficients c, with u = sum(c[m] exp(i k[m] x)) + conjugates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ksepl_cli.support.arrays import Complex, Real


def kept_modes(points: int, degree: int) -> int:
    """How many modes, counting the mean, can enter a product of ``degree`` factors without aliasing."""
    return (points - 1) // (degree + 1) + 1


def points_for(modes: int, degree: int) -> int:
    """The inverse of ``kept_modes``."""
    return modes * (degree + 1)


def evaluate(states: Complex, points: int) -> Real:
    """States ``(..., modes)`` on ``points`` evenly spaced points, exactly, however few the points are."""
    refinement = -(-2 * states.shape[-1] // points)
    return np.fft.irfft(states, points * refinement, norm="forward")[..., ::refinement]


def analyse(fields: Real, modes: int) -> Complex:
    """The first ``modes`` coefficients of evenly sampled fields ``(..., points)``; zero where the samples end."""
    states = np.zeros((*fields.shape[:-1], modes), complex)
    shared = min(modes, kept_modes(fields.shape[-1], degree=1))
    states[..., :shared] = np.fft.rfft(fields, norm="forward")[..., :shared]
    return states


@dataclass(frozen=True)
class Grid:
    """``points`` points on ``[origin, origin + length)``, dealiased for products of up to ``degree`` factors."""

    length: float
    points: int
    degree: int
    origin: float = 0.0

    @property
    def modes(self) -> int:
        return kept_modes(self.points, self.degree)

    @cached_property
    def x(self) -> Real:
        return self.origin + self.length * np.arange(self.points) / self.points

    @cached_property
    def wavenumbers(self) -> Real:
        return 2 * np.pi / self.length * np.arange(self.modes)

    @cached_property
    def weights(self) -> Real:
        """Parseval's weights: the L2 norm of a state is the length of ``weights * state.view(float)``."""
        weights = np.full(2 * self.modes, np.sqrt(2 * self.length))
        weights[:2] = np.sqrt(self.length)
        return weights

    def coordinates(self, states: Complex) -> Real:
        """States as real vectors ``(..., 2*modes)`` whose dot product is the L2 inner product."""
        return np.ascontiguousarray(states).view(float) * self.weights

    def states(self, coordinates: Real) -> Complex:
        """The inverse of ``coordinates``."""
        return np.ascontiguousarray(coordinates / self.weights).view(complex)

    def norm(self, states: Complex) -> Real:
        """The L2 norm over the domain of each state."""
        flat = np.ascontiguousarray(states).view(float)
        return np.sqrt(self.length * (2 * np.einsum("...i,...i", flat, flat) - flat[..., 0] ** 2))
