"""One pass of the nudged model with its parameters held, and the Gauss-Newton step that the pass calls for.

It needs no covariance of the state, so it serves for noisy data on grids that are too large for the filter. Passes are
repeated, each from the last one's estimates, until the step is small. Innovations of a nudged model are correlated, so
the standard errors are a sandwich over blocks of observations.
"""

import numpy as np

from ksepl_cli.estimators.base import Model
from ksepl_cli.estimators.sensitivity import SINGULAR, Sensitivity, Tuning
from ksepl_cli.support.arrays import Real

BLOCK = 3.0  # times the observations over which nudging forgets: noise in one block then hardly reaches the next
FEWEST_BLOCKS = 4


class Held(Sensitivity):
    kept = (*Sensitivity.kept, "pull", "block", "moments", "step")

    def __init__(self, model: Model, scale: Real, tuning: Tuning) -> None:
        super().__init__(model, scale, tuning)
        n = len(model.unknown)
        self.pull = np.zeros(n)  # the score, summed over the observations. Stored runs keep it under this name.
        self.step = np.zeros(n)
        self.block = np.zeros((n, n + 1))  # the normal equations of the present block
        self.moments = np.zeros((n, n + 1, n, n + 1))  # their squares, summed over the finished blocks

    @property
    def estimate(self) -> Real:
        return super().estimate + self.step * self.scale

    def _gauss_newton(self, response: Real, innovation: Real) -> tuple[Real, Real]:
        news = response @ np.column_stack([innovation, response.T])
        self.block, self.pull, self.information = (
            self.block + news,
            self.pull + news[:, 0],
            self.information + news[:, 1:],
        )
        blocks, begun = self._blocks(self.taken + 1)
        if not begun:
            self.moments, self.block = self.moments + np.multiply.outer(self.block, self.block), np.zeros_like(news)
        self.step = (inverse := self._inverse()) @ self.pull
        return 0 * self.step, np.sqrt(np.abs(np.diag(self._sandwich(inverse, blocks))))

    def _blocks(self, taken: int) -> tuple[int, int]:
        """The finished blocks, and the observations beyond them."""
        return divmod(taken - self.tuning.burn_in, round(BLOCK / self.tuning.gain))

    def _inverse(self) -> Real:
        return np.linalg.pinv(self.information, SINGULAR, hermitian=True)

    def _sandwich(self, inverse: Real, blocks: int) -> Real:
        if blocks < FEWEST_BLOCKS:
            return np.eye(len(self.step))
        after = np.append(1.0, -self.step)
        widening = blocks / (blocks - 3)  # the variance of Student's law
        return np.asarray(widening * inverse @ np.einsum("iajb,a,b->ij", self.moments, after, after) @ inverse)

    def centred_covariance(self, innovation_norm: float) -> Real:
        sandwich = self._sandwich(self._inverse(), self._blocks(self.taken)[0])
        return np.asarray(sandwich * np.outer(self.scale, self.scale))
