"""Sensors at points on a line, joined by a periodic spline."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ksepl_cli.observers.base import Observer, Projection
from ksepl_cli.observers.splines import cardinal_splines
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled
from ksepl_cli.support.arrays import Complex, Real


@kernel
def multiply(rows: Real, matrix: Real, out: Real) -> None:
    """``out = rows @ matrix``. Unlike BLAS, it rounds each row alike however many rows there are."""
    for row in range(len(rows)):
        out[row] = 0.0
        for i in range(len(matrix)):
            add_scaled(rows[row, i], matrix[i], out[row])


def _product(rows: Real, matrix: Real) -> Real:
    out = np.empty((len(rows), matrix.shape[1]))
    multiply(np.ascontiguousarray(rows), matrix, out)
    return out


class PointObserver(Observer):
    """Values are u at ``positions``. I_h is the spline through them, cut to the modes that the solver keeps."""

    def __init__(self, grid: Grid, positions: Real, interpolation: str, components: Sequence[int] = (0,)) -> None:
        self.grid, self.positions, self.components = grid, positions, list(components)
        self.size, self.band = len(components) * len(positions), min(grid.waves, (len(positions) + 1) // 2)
        self.noise_gain = np.sqrt(grid.volume / len(positions))
        waves = 2 * np.exp(-1j * np.outer(positions - grid.origins[0], grid.wavenumbers[0]))
        waves[:, 0] = 1
        chosen = np.eye(grid.components)[self.components]
        self._sampling = np.ascontiguousarray(np.kron(chosen, waves).view(float).T)  # (2*modes, values)
        self._splines = np.kron(chosen, cardinal_splines(grid, positions, interpolation))

    def measure(self, states: Complex) -> Real:
        return _product(np.ascontiguousarray(states).view(float), self._sampling)

    def respond(self, states: Complex, values: Real) -> Real:
        return np.ascontiguousarray(states).view(float) @ self._sampling * (self.noise_gain * ~np.isnan(values))

    def reduce(self, values: Real) -> Real:
        return np.where(np.isnan(values), 0.0, values) * self.noise_gain

    def lift(self, reduced: Real) -> Complex:
        return (reduced / self.noise_gain @ self._splines.view(float)).view(complex)

    @cached_property
    def _orthonormal(self) -> tuple[Real, Real]:
        """An orthonormal basis of the range of I_h, and the map from values to coordinates in it."""
        mixing, sizes, basis = np.linalg.svd(self.grid.coordinates(self._splines), full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-10 * sizes[0])
        return basis[:rank], np.ascontiguousarray(mixing[:, :rank] * sizes[:rank])

    def projection(self) -> Projection:
        basis, mixing = self._orthonormal
        back = np.ascontiguousarray(basis / self.grid.weights)
        back[:, 1 :: 2 * self.grid.waves] = 0
        return Projection(
            np.zeros((0, 2), np.int64), np.zeros((0, 2)), self._sampling @ mixing, back, len(basis), False
        )

    def projected(self, values: Real) -> Real:
        return _product(values, self._orthonormal[1])

    def as_samples(self, values: Real) -> tuple[list[Real], Real]:
        return [self.positions], values.reshape(len(values), -1, len(self.positions))
