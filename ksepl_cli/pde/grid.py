"""The periodic box. A state holds each real component's Fourier coefficients c, one component after another.

A component is ``sum(c[m] exp(i k[m] . x))`` plus the conjugates. Of each pair of opposite waves only one is kept, and
the mean comes first.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ksepl_cli.support.arrays import Complex, Index, Real


def kept_modes(points: int, degree: int) -> int:
    """How many modes, counting the mean, can enter a product of ``degree`` factors without aliasing."""
    return (points - 1) // (degree + 1) + 1


def points_for(modes: int, degree: int) -> int:
    """The inverse of ``kept_modes``."""
    return modes * (degree + 1)


def per_axis(value: Any, dimensions: int) -> tuple[Any, ...]:
    """One value for all axes, or one for each."""
    return tuple(value) if np.ndim(value) else (value,) * dimensions


class Grid:
    """``points`` points on ``[origin, origin + length)`` per axis, dealiased for products of ``degree`` factors."""

    def __init__(self, length: Any, points: Any, degree: int, origin: Any = 0.0, components: int = 1) -> None:
        self.dimensions = max(np.size(length), np.size(points))
        self.lengths, self.shape, self.origins = (
            per_axis(value, self.dimensions) for value in (length, points, origin)
        )
        self.degree, self.components, self.volume = degree, components, math.prod(self.lengths)
        self.points = math.prod(self.shape)
        self.kept = tuple(kept_modes(count, degree) for count in self.shape)
        self.waves = (math.prod(2 * count - 1 for count in self.kept) + 1) // 2  # of one component
        self.modes = components * self.waves  # the length of a state

    def axes(self, shape: Sequence[int] | None = None) -> list[Real]:
        """The positions along each axis, of this grid or of another even one."""
        sides = zip(self.origins, self.lengths, shape or self.shape, strict=True)
        return [origin + length * np.arange(count) / count for origin, length, count in sides]

    @cached_property
    def indices(self) -> Index:
        """``(axes, waves)``, in the order in which a real transform stores them."""
        *others, last = self.kept
        ranges = [*(np.r_[0:count, 1 - count : 0] for count in others), np.arange(last)]
        indices = np.array(np.meshgrid(*ranges, indexing="ij")).reshape(self.dimensions, -1)
        direction = sum(np.sign(along) * 2**axis for axis, along in enumerate(indices))
        return indices[:, direction >= 0]

    @cached_property
    def wavenumbers(self) -> Real:
        """``(axes, waves)``."""
        return 2 * np.pi / np.array(self.lengths)[:, None] * self.indices

    @cached_property
    def shells(self) -> Index:
        """For each entry of a state, its largest index in size. ``modes: K`` means the shells below K."""
        return np.tile(np.abs(self.indices).max(axis=0), self.components)

    @cached_property
    def weights(self) -> Real:
        """Parseval's weights: the L2 norm of a state is the length of ``weights * state.view(float)``."""
        return np.repeat(np.sqrt(self.volume * np.where(self.shells == 0, 1.0, 2.0)), 2)

    def coordinates(self, states: Complex) -> Real:
        """States as real vectors ``(..., 2*modes)`` whose dot product is the L2 inner product."""
        return np.ascontiguousarray(states).view(float) * self.weights

    def states(self, coordinates: Real) -> Complex:
        """The inverse of ``coordinates``."""
        return np.ascontiguousarray(coordinates / self.weights).view(complex)

    def norm(self, states: Complex) -> Real:
        """The L2 norm over the domain of each state, summed over its components."""
        flat = np.ascontiguousarray(states).view(float)
        means = flat[..., :: 2 * self.waves]
        return np.sqrt(self.volume * (2 * np.einsum("...i,...i", flat, flat) - np.einsum("...i,...i", means, means)))

    def evaluate(self, states: Complex, shape: Sequence[int] | None = None) -> Real:
        """``(..., components, *shape)`` on even points, exactly, however few they are. Any whole components will do."""
        shape, axes = tuple(shape or self.shape), tuple(range(-self.dimensions, 0))
        factors = [-(-2 * kept // count) for kept, count in zip(self.kept, shape, strict=True)]
        fine = [count * factor for count, factor in zip(shape, factors, strict=True)]
        spectra = waves = states.reshape(*states.shape[:-1], states.shape[-1] // self.waves, self.waves)
        if self.dimensions > 1:
            spectra, edge = np.zeros((*waves.shape[:-1], *fine[:-1], self.kept[-1]), complex), self.indices[-1] == 0
            spectra[..., *-self.indices[:, edge]] = waves[..., edge].conj()
            spectra[..., *self.indices] = waves
        every: Any = (..., *(slice(None, None, factor) for factor in factors))
        return np.fft.irfftn(spectra, fine, axes, norm="forward")[every]

    def analyse(self, fields: Real) -> Complex:
        """The states of evenly sampled ``fields (..., components, *any shape)``; zero for waves they cannot hold."""
        shape = np.array(fields.shape[-self.dimensions :])
        spectra = np.fft.rfftn(fields, axes=tuple(range(-self.dimensions, 0)), norm="forward")
        held = np.all(2 * np.abs(self.indices) < shape[:, None], axis=0)
        states = np.zeros((*fields.shape[: -self.dimensions], self.waves), complex)
        states[..., held] = spectra[..., *self.indices[:, held]]
        return states.reshape(*states.shape[:-2], states.shape[-2] * self.waves)

    def carried(self, states: Complex, other: "Grid") -> Complex:
        """States of ``other`` on this grid, with the waves that the two share."""
        reach = np.minimum(self.kept, other.kept)[:, None]
        here, there = (np.tile(np.all(np.abs(grid.indices) < reach, axis=0), grid.components) for grid in (self, other))
        moved = np.zeros((*states.shape[:-1], self.modes), complex)
        moved[..., here] = states[..., there]
        return moved
