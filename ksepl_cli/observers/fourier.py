"""The lowest Fourier modes: taken from a simulated state, or from a field sampled on a full grid."""

import numpy as np

from ksepl_cli.observers.base import Observer, Projection
from ksepl_cli.pde.grid import Grid, analyse, evaluate
from ksepl_cli.support.arrays import Complex, Real


class FourierObserver(Observer):
    """Values are the real and imaginary parts of modes 0 to ``modes - 1``."""

    def __init__(self, grid: Grid, modes: int) -> None:
        self.grid, self.band, self.size = grid, modes, 2 * modes
        self.weights = grid.weights[: self.size]
        self.noise_gain = np.sqrt(grid.length / grid.points)

    def _leading(self, states: Complex) -> Real:
        return np.ascontiguousarray(states[..., : self.band]).view(float)

    def measure(self, states: Complex) -> Real:
        return self._leading(states)

    def reduce(self, values: Real) -> Real:
        return values * self.weights

    def lift(self, reduced: Real) -> Complex:
        states = np.zeros((*reduced.shape[:-1], self.grid.modes), complex)
        states.view(float)[..., : self.size] = reduced / self.weights
        return states

    def projection(self) -> Projection:
        return Projection(self.weights, np.zeros((0, 0)), np.zeros((0, 0)))

    def degrees_of_freedom(self, values: Real) -> int:
        return self.size - 1  # the mean has no imaginary part

    def unit_noise(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Real:
        noise = generator.standard_normal(shape) * self.noise_gain / self.weights
        noise[..., 1] = 0
        return noise

    def as_samples(self, values: Real) -> tuple[Real, Real]:
        return self.grid.x, evaluate(self.lift(self.reduce(values)), self.grid.points)


class SampledFourierObserver(FourierObserver):
    """Values are u at ``samples`` evenly spaced points from the grid's origin, of which the lowest modes are used.

    A missing sample is left out of the comparison, not guessed, so gaps do not bias a fit.
    """

    def __init__(self, grid: Grid, modes: int, samples: int) -> None:
        super().__init__(grid, modes)
        self.samples = samples
        self.noise_gain = np.sqrt(grid.length / samples)

    def measure(self, states: Complex) -> Real:
        return evaluate(states, self.samples)

    def reduce(self, values: Real) -> Real:
        return super().reduce(self._leading(analyse(np.where(np.isnan(values), 0.0, values), self.band)))

    def respond(self, states: Complex, values: Real) -> Real:
        aliased = self.grid.modes + self.band > self.samples
        if aliased or np.isnan(values).any():
            return super().respond(states, values)
        return super().reduce(self._leading(states))

    def noise_scale(self, values: Real) -> float:
        return float(self.noise_gain * np.sqrt(np.mean(~np.isnan(values))))
