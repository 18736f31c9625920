"""The lowest Fourier modes: taken from a simulated state, or from fields sampled on a full grid."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.observers.base import Observer, Projection, sparse_projection
from ksepl_cli.pde.grid import Grid
from ksepl_cli.support.arrays import Complex, Real


class FourierObserver(Observer):
    """Values are the real and imaginary parts of the modes whose indices are all below ``modes`` in size."""

    def __init__(self, grid: Grid, modes: int, components: Sequence[int] = (0,), shape: Sequence[int] = ()) -> None:
        self.grid, self.band, self.components, self.shape = grid, modes, list(components), tuple(shape or grid.shape)
        held = np.tile(np.all(2 * np.abs(grid.indices) < np.array(self.shape)[:, None], axis=0), grid.components)
        self.chosen = np.flatnonzero(
            held & (grid.shells < modes) & np.isin(np.arange(grid.modes) // grid.waves, components)
        )
        self.places = (2 * self.chosen[:, None] + np.arange(2)).ravel()
        self.size, self.weights = len(self.places), grid.weights[self.places]
        self.noise_gain = np.sqrt(grid.volume / math.prod(self.shape))

    def _leading(self, states: Complex) -> Real:
        return states.take(self.chosen, axis=-1).view(float)

    def measure(self, states: Complex) -> Real:
        return self._leading(states)

    def reduce(self, values: Real) -> Real:
        return values * self.weights

    def lift(self, reduced: Real) -> Complex:
        states = np.zeros((*reduced.shape[:-1], self.grid.modes), complex)
        states.view(float)[..., self.places] = reduced / self.weights
        return states

    def projection(self) -> Projection:
        return sparse_projection(np.arange(self.size), self.places, self.weights, 1 / self.weights, idempotent=True)

    def degrees_of_freedom(self, values: Real) -> int:
        return self.size - len(self.components)  # a mean has no imaginary part

    def unit_noise(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Real:
        noise = generator.standard_normal(shape) * self.noise_gain / self.weights
        noise[..., 1 :: self.size // len(self.components)] = 0
        return noise

    def as_samples(self, values: Real) -> tuple[list[Real], Real]:
        return self.grid.axes(), self.grid.evaluate(self.own(self.lift(self.reduce(values))))


class SampledFourierObserver(FourierObserver):
    """Values are the fields on an even grid of this ``shape`` from the origin, of which the lowest modes are used.

    A missing sample is left out of the comparison, not guessed, so gaps do not bias a fit.
    """

    def __init__(self, grid: Grid, modes: int, shape: Sequence[int], components: Sequence[int] = (0,)) -> None:
        super().__init__(grid, modes, components, shape)
        self.samples = len(components) * math.prod(shape)
        self.aliased = any(kept + modes > count for kept, count in zip(grid.kept, shape, strict=True))

    def measure(self, states: Complex) -> Real:
        return self.grid.evaluate(self.own(states), self.shape).reshape(*states.shape[:-1], self.samples)

    def reduce(self, values: Real) -> Real:
        fields = np.where(np.isnan(values), 0.0, values).reshape(*values.shape[:-1], len(self.components), *self.shape)
        return super().reduce(self._leading(self.whole(self.grid.analyse(fields))))

    def respond(self, states: Complex, values: Real) -> Real:
        if self.aliased or np.isnan(values).any():
            return super().respond(states, values)
        return super().reduce(self._leading(states))

    def noise_scale(self, values: Real) -> float:
        return float(self.noise_gain * np.sqrt(np.mean(~np.isnan(values))))
