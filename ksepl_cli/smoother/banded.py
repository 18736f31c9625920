"""Least squares with sparse rows whose normal matrix is banded."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled
from ksepl_cli.smoother.splines import Basis, Mesh
from ksepl_cli.support.arrays import Index, Real

RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)  # of the diagonal: the first that lets round-off leave the matrix definite


@kernel
def accumulate(indices: Index, values: Real, order: Index, block: Real, band: Real) -> None:
    """Add the rows' outer products to ``band[j, i - j]``. Successive rows with one pattern are summed in ``block``."""
    width = values.shape[1]
    for step in range(len(order)):
        row, columns = values[order[step]], indices[order[step]]
        for a in range(width):
            add_scaled(row[a], row[a:], block[a, a:])
        same = step + 1 < len(order)
        for a in range(width if same else 0):
            same &= indices[order[step + 1], a] == columns[a]
        for a in range(0 if same else width):
            for b in range(a, width):
                band[columns[a], columns[b] - columns[a]] += block[a, b]
                block[a, b] = 0.0


def normal_matrix(mesh: Mesh, blocks: Sequence[Basis], start: Real | None = None) -> Real:
    band = np.zeros((mesh.size, min(mesh.bandwidth, mesh.size))) if start is None else start.copy()
    for indices, values in blocks:
        order = np.argsort(indices.sum(axis=1, dtype=np.int64), kind="stable")
        accumulate(indices, np.ascontiguousarray(values), order, np.zeros((values.shape[1],) * 2), band)
    return band


class LeastSquares:
    """``fixed`` rows come with their normal matrix, as they serve many times."""

    def __init__(self, mesh: Mesh, fixed: Sequence[Basis], fixed_normal: Real, rows: Sequence[Basis] = ()) -> None:
        self.matrices: list[sparse.csr_array] = [block.matrix(mesh.size) for block in (*fixed, *rows)]
        self.ends = np.cumsum([matrix.shape[0] for matrix in self.matrices])
        for ridge in RIDGES:
            band = normal_matrix(mesh, rows, fixed_normal)
            band[:, 0] += ridge * np.maximum(band[:, 0], ridge * band[:, 0].max())
            self.factor, failed = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
            if not failed and np.isfinite(self.factor[0]).all():
                return
        raise FloatingPointError

    def solve(self, targets: Real) -> Real:
        """The coefficients that bring the rows nearest to each column of ``targets``."""
        parts = zip(self.matrices, np.split(targets, self.ends[:-1]), strict=True)
        return np.asarray(lapack.dpbtrs(self.factor, sum(matrix.T @ part for matrix, part in parts), lower=True)[0])

    def times(self, coefficients: Real) -> Real:
        coefficients = np.ascontiguousarray(coefficients)
        return np.concatenate([matrix @ coefficients for matrix in self.matrices])

    def project(self, targets: Real) -> tuple[Real, Real]:
        """The coefficients, and what they leave of the targets. A second pass wins back digits that squaring loses."""
        left = targets - self.times(first := self.solve(targets))
        second = self.solve(left)
        return first + second, left - self.times(second)
