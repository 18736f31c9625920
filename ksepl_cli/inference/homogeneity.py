"""Whether the parts of a record, or several runs, agree on an estimate: Cochran's Q test of homogeneity."""

import math
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.significance import SIGNIFICANT
from ksepl_cli.support.arrays import Real

PARTS = 4  # into which a record is divided
LEAST_SHARE = 1 / PARTS**2  # of the information. A part with less is left out, as its own estimate means little.


class Agreement(NamedTuple):
    """How well several estimates of one parameter agree."""

    spread: float  # their weighted RMS distance from their weighted mean
    estimate_count: int
    is_significant: bool  # whether they differ by more than their noise explains

    @property
    def variance_of_mean(self) -> float:
        """Return the variance of their mean, as their scatter alone gives it."""
        return self.spread**2 / max(self.estimate_count - 1, 1)


def compare_estimates(estimates: Real, shares: Real, variance: float) -> Agreement:
    """Test whether independent estimates agree.

    ``shares`` are their weights, which sum to 1, and ``variance`` is that of their weighted mean.
    """
    deviations = estimates - shares @ estimates / shares.sum()
    squared_spread = float(shares @ deviations**2)
    limit = _chi_squared_limit(max(len(estimates) - 1, 1))
    return Agreement(math.sqrt(squared_spread), len(estimates), is_significant=squared_spread > limit * variance)


def compare_parts(information: Real, contributions: Real, variance: float) -> Agreement:
    """Divide a record into consecutive parts of equal information, and test whether their estimates agree.

    For each time in turn, ``information`` is how much it says about the parameter, in any unit, and ``contributions``
    is how far it moves the estimate. ``variance`` is that of the whole record's estimate.
    """
    total = information.sum()
    if not total > 0:
        return Agreement(0.0, 1, is_significant=False)
    share_before = (np.cumsum(information) - information / 2) / total
    part = np.clip(share_before * PARTS, 0, PARTS - 1).astype(int)
    shares = np.bincount(part, information / total, PARTS).astype(float)
    moves = np.bincount(part, contributions, PARTS)
    used = shares > LEAST_SHARE
    return compare_estimates(moves[used] / shares[used], shares[used], variance)


def _chi_squared_limit(freedom: int) -> float:
    """Return the value that chi-squared passes as rarely as a normal variable passes ``SIGNIFICANT``.

    This is Wilson and Hilferty's approximation, which spares `ksepl run` the import of scipy.
    """
    cube_root_variance = 2 / (9 * freedom)
    return freedom * (1 - cube_root_variance + SIGNIFICANT * math.sqrt(cube_root_variance)) ** 3
