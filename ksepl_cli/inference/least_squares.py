"""A linearised least-squares problem in a few unknowns, kept as a small triangle."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Real

SINGULAR = 1e-8  # of columns of length 1: a weaker combination is lost in the error of the derivatives


class Reduced(NamedTuple):
    """``|residual + columns @ step|^2`` is the cost after a step."""

    residual: Real
    columns: Real

    def _decomposed(self) -> tuple[Real, Real, Real]:
        sizes = np.linalg.norm(self.columns, axis=0)
        sizes[sizes == 0] = 1.0
        left, strengths, right = np.linalg.svd(self.columns / sizes, full_matrices=False)
        return left, strengths, right / sizes

    def step(self, damping: float = 0.0) -> tuple[Real, float]:
        """The best step, which leaves singular combinations alone, and the cost after it."""
        left, strengths, right = self._decomposed()
        gains = np.where(strengths > SINGULAR, strengths / np.maximum(strengths**2 + damping, SINGULAR**2), 0.0)
        step = -right.T @ (gains * (left.T @ self.residual))
        return step, float(np.sum((self.residual + self.columns @ step) ** 2))

    def covariance(self) -> Real:
        """Under independent noise of size 1. That of a singular combination is huge, but finite."""
        _, strengths, right = self._decomposed()
        root = right / np.maximum(strengths, SINGULAR**2)[:, None]
        return np.asarray(root.T @ root)

    def is_small(self, step: Real, count: int) -> bool:
        """Whether a step is within the error bars, for this many samples."""
        return bool(np.sum((self.columns @ step) ** 2) <= self.step()[1] / count)


def reduced(rows: Real) -> Reduced:
    """From rows that hold the residual, and then its derivative by each unknown."""
    triangle = np.asarray(np.linalg.qr(np.nan_to_num(rows), mode="r"))
    triangle = np.pad(triangle, ((0, rows.shape[1] - len(triangle)), (0, 0)))
    return Reduced(triangle[:, 0], triangle[:, 1:])
