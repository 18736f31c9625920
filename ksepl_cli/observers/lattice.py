"""A coarse, even grid of sensors in a box, joined by a tensor product of periodic splines.

The sensors see the sum of all the waves that are alike at them, and the spline gives each of those a share back. So I_h
has a few entries for each wave, where scattered sensors need a dense matrix.
"""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.observers.base import Observer, Projection, sparse_projection
from ksepl_cli.observers.splines import DEGREES
from ksepl_cli.pde.grid import Grid
from ksepl_cli.support.arrays import Complex, Real

ALIASES = np.arange(-200, 201)[:, None]  # enough for a quadratic spline's series; a linear one's sums to 1


class LatticeObserver(Observer):
    def __init__(self, grid: Grid, shape: Sequence[int], interpolation: str, components: Sequence[int] = (0,)) -> None:
        self.grid, self.shape, self.components = grid, tuple(shape), list(components)
        self.band, self.size = min(*grid.kept, (min(shape) + 1) // 2), len(components) * math.prod(shape)
        self.noise_gain = np.sqrt(grid.volume / math.prod(shape))
        power, turns = DEGREES[interpolation] + 1, grid.indices / np.array(shape)[:, None]
        totals = [np.sum(np.sinc(along + ALIASES) ** power, axis=0) if power > 2 else 1.0 for along in turns]
        self.shares = np.prod(
            [np.sinc(along) ** power / total for along, total in zip(turns, totals, strict=True)], axis=0
        )
        self.bins, self.opposites = (
            np.ravel_multi_index(tuple(sign * grid.indices), self.shape, mode="wrap") for sign in (1, -1)
        )
        squares = np.bincount(
            np.append(self.bins, self.opposites[1:]), np.append(self.shares, self.shares[1:]) ** 2, math.prod(shape)
        )
        self.norms = np.sqrt(grid.volume * squares)  # of the field that each entry of the sensors' transform stands for

    def _transform(self, values: Real) -> Complex:
        fields = values.reshape(*values.shape[:-1], len(self.components), *self.shape)
        waves = np.fft.fftn(fields, axes=tuple(range(-len(self.shape), 0)), norm="forward")
        return waves.reshape(*values.shape[:-1], len(self.components), len(self.norms))

    def measure(self, states: Complex) -> Real:
        return self.grid.evaluate(self.own(states), self.shape).reshape(*states.shape[:-1], self.size)

    def reduce(self, values: Real) -> Real:
        return np.where(np.isnan(values), 0.0, values) * self.noise_gain

    def lift(self, reduced: Real) -> Complex:
        waves = self._transform(reduced / self.noise_gain)[..., self.bins] * self.shares
        waves[..., 0] = waves[..., 0].real
        return self.whole(waves.reshape(*reduced.shape[:-1], len(self.components) * self.grid.waves))

    def projected(self, values: Real) -> Real:
        return np.ascontiguousarray(self._transform(values) * self.norms).view(float).reshape(len(values), -1)

    def projection(self) -> Projection:
        """Each wave adds to its own entry of the transform, and its conjugate to the opposite one."""
        waves, parts = np.arange(self.grid.waves), []
        back = np.divide(self.shares, self.norms[self.bins], out=np.zeros(len(waves)), where=self.norms[self.bins] > 0)
        for index, component in enumerate(self.components):
            for part, bins, sign in (
                (0, self.bins, 1),
                (1, self.bins, 1),
                (0, self.opposites, 1),
                (1, self.opposites, -1),
            ):
                used, own = waves[0 if part == 0 and bins is self.bins else 1 :], bins is self.bins
                coordinates, places = index * len(self.norms) + bins[used], component * len(waves) + used
                parts.append(
                    (2 * coordinates + part, 2 * places + part, sign * self.norms[bins[used]], own * back[used])
                )
        return sparse_projection(*map(np.concatenate, zip(*parts, strict=True)), idempotent=False, size=2 * self.size)

    def as_samples(self, values: Real) -> tuple[list[Real], Real]:
        return self.grid.axes(self.shape), values.reshape(len(values), -1, *self.shape)
