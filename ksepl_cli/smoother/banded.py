"""Linear least squares with sparse rows, by a banded Cholesky factorisation of the normal equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled
from ksepl_cli.smoother.splines import Basis, Mesh
from ksepl_cli.support.arrays import Index, Real

# Round-off can make a normal matrix indefinite. These shares of its diagonal are added in turn until it factorises.
RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)


@kernel
def accumulate(indices: Index, values: Real, order: Index, block: Real, band: Real) -> None:
    """Add the outer product of each sparse row to a banded matrix, whose entry ``(i, j)`` is ``band[j, i - j]``.

    ``indices`` and ``values`` are ``(rows, width)``, and the rows are visited in ``order``. Successive rows with the
    same columns are first summed in ``block (width, width)``, which must start at zero, and scattered only once.
    """
    width = values.shape[1]
    for step in range(len(order)):
        row = values[order[step]]
        columns = indices[order[step]]
        for a in range(width):
            add_scaled(row[a], row[a:], block[a, a:])

        if step + 1 < len(order):
            next_has_same_columns = True
            for a in range(width):
                next_has_same_columns &= indices[order[step + 1], a] == columns[a]
            if next_has_same_columns:
                continue

        for a in range(width):
            for b in range(a, width):
                band[columns[a], columns[b] - columns[a]] += block[a, b]
                block[a, b] = 0.0


def normal_matrix(mesh: Mesh, blocks: Sequence[Basis], start: Real | None = None) -> Real:
    """Return the lower band ``(mesh.size, bandwidth)`` of ``A.T @ A + start``, where ``A`` stacks the blocks."""
    shape = (mesh.size, min(mesh.bandwidth, mesh.size))
    band = np.zeros(shape) if start is None else start.copy()
    for block in blocks:
        # Rows with the same columns have the same sum of indices, so this order brings them together.
        order = np.argsort(block.indices.sum(axis=1, dtype=np.int64), kind="stable")
        width = block.values.shape[1]
        accumulate(block.indices, np.ascontiguousarray(block.values), order, np.zeros((width, width)), band)
    return band


class LinearSolution(NamedTuple):
    """The least-squares solution ``x`` of ``A @ x = b``, for each column of ``b``."""

    coefficients: Real  # (coefficients, columns): x
    residuals: Real  # (rows, columns): b - A @ x


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A sparse matrix ``A`` with the Cholesky factor of ``A.T @ A``. ``factorise`` makes one."""

    blocks: list[sparse.csr_array]  # stacked, they are A
    block_stops: Index  # the row of A after each block's last
    factor: Real  # in LAPACK's lower banded storage

    @property
    def row_count(self) -> int:
        """The number of rows of ``A``."""
        return int(self.block_stops[-1])

    @cached_property
    def _transposed(self) -> list[sparse.csc_array]:
        """The blocks' transposes, which share their memory but take a while to set up."""
        return [block.T for block in self.blocks]

    def solve(self, targets: Real) -> Real:
        """Return the ``x`` that minimises ``|A @ x - targets|``, for targets ``(rows,)`` or ``(rows, columns)``."""
        parts = np.split(targets, self.block_stops[:-1])
        right_side = sum(block @ part for block, part in zip(self._transposed, parts, strict=True))
        coefficients, _ = lapack.dpbtrs(self.factor, right_side, lower=True)
        return np.asarray(coefficients)

    def multiply(self, coefficients: Real) -> Real:
        """Return ``A @ coefficients``."""
        coefficients = np.ascontiguousarray(coefficients)
        return np.concatenate([block @ coefficients for block in self.blocks])

    def project(self, targets: Real) -> LinearSolution:
        """Solve for ``targets (rows, columns)``, and return the residuals too.

        One step of iterative refinement wins back digits that the normal equations lose.
        """
        coefficients = self.solve(targets)
        residuals = targets - self.multiply(coefficients)
        correction = self.solve(residuals)
        return LinearSolution(coefficients + correction, residuals - self.multiply(correction))


def factorise(
    mesh: Mesh, fixed_rows: Sequence[sparse.csr_array], fixed_normal: Real, other_rows: Sequence[Basis] = ()
) -> LeastSquares:
    """Factorise the normal equations of ``fixed_rows`` stacked above ``other_rows``.

    The fixed rows serve many factorisations, so they come with their normal matrix. Raises FloatingPointError if no
    ridge makes the matrix positive definite.
    """
    blocks = [*fixed_rows, *(rows.matrix(mesh.size) for rows in other_rows)]
    block_stops = np.cumsum([block.shape[0] for block in blocks])
    for ridge in RIDGES:
        band = normal_matrix(mesh, other_rows, fixed_normal)
        diagonal = band[:, 0]
        diagonal += ridge * np.maximum(diagonal, ridge * diagonal.max())
        factor, failed = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        if not failed and np.isfinite(factor[0]).all():
            return LeastSquares(blocks, block_stops, factor)
    raise FloatingPointError
