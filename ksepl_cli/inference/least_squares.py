"""A linearised least-squares problem in a few unknowns, reduced by QR factorisation to a small triangle."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Real

# For columns of length 1: a combination with a smaller singular value is lost in the error of the derivatives.
MIN_SINGULAR_VALUE = 1e-8


class Reduced(NamedTuple):
    """A linear least-squares problem whose cost after a step is ``|residual + columns @ step|^2``."""

    residual: Real  # (rows,)
    columns: Real  # (rows, unknowns): the residual's derivative by each unknown

    def _scaled_svd(self) -> tuple[Real, Real, Real]:
        """Return the SVD ``u, s, vt`` of the columns scaled to length 1, with ``vt`` back in the unknowns' units.

        The scaling makes the singular values independent of those units.
        """
        norms = np.linalg.norm(self.columns, axis=0)
        norms[norms == 0] = 1.0
        u, singular_values, vt = np.linalg.svd(self.columns / norms, full_matrices=False)
        return u, singular_values, vt / norms

    def step(self) -> tuple[Real, float]:
        """Return the Gauss-Newton step, and the cost after it.

        The step is ``-V diag(1 / s) U.T residual``. It does not move singular combinations of the unknowns.
        """
        u, singular_values, vt = self._scaled_svd()
        squares = np.maximum(singular_values**2, MIN_SINGULAR_VALUE**2)
        gains = np.where(singular_values > MIN_SINGULAR_VALUE, singular_values / squares, 0.0)
        step = -vt.T @ (gains * (u.T @ self.residual))
        cost = float(np.sum((self.residual + self.columns @ step) ** 2))
        return step, cost

    def covariance(self) -> Real:
        """Return the unknowns' covariance ``inv(columns.T @ columns)``, under independent noise of variance 1.

        The variance of a singular combination is huge, but finite.
        """
        _, singular_values, vt = self._scaled_svd()
        root = vt / np.maximum(singular_values, MIN_SINGULAR_VALUE**2)[:, None]
        return np.asarray(root.T @ root)

    def pseudo_inverse(self) -> Real:
        """Return ``covariance`` without its singular combinations, whose huge variances would magnify round-off."""
        _, singular_values, vt = self._scaled_svd()
        is_regular = singular_values > MIN_SINGULAR_VALUE
        root = vt[is_regular] / singular_values[is_regular, None]
        return np.asarray(root.T @ root)

    def is_small(self, step: Real, count: int) -> bool:
        """Whether a step is within one standard error, with the noise estimated from ``count`` samples."""
        _, least_cost = self.step()
        noise_variance = least_cost / count
        return bool(np.sum((self.columns @ step) ** 2) <= noise_variance)


def reduced(rows: Real) -> Reduced:
    """Reduce ``rows (n, 1 + unknowns)`` by QR factorisation to a problem of ``1 + unknowns`` rows with the same cost.

    Each row holds a residual, and then its derivative by each unknown. NaN counts as zero.
    """
    triangle = np.asarray(np.linalg.qr(np.nan_to_num(rows), mode="r"))
    missing_rows = rows.shape[1] - len(triangle)
    triangle = np.pad(triangle, ((0, missing_rows), (0, 0)))
    return Reduced(residual=triangle[:, 0], columns=triangle[:, 1:])
