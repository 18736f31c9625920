"""The noise in gridded samples, estimated with no model."""

import math

import numpy as np

from ksepl_cli.support.arrays import Real

ORDERS = (2, 4, 6, 9, 13, 18)  # of differences. Higher ones cancel more of a smooth field, and need longer rows.
FEWEST_DIFFERENCES = 20  # for their mean square to count
MOST_SAMPLES = 200_000  # that are looked at


def white_noise(u: Real) -> float:
    """Estimate the standard deviation of the independent noise, rounding included. It errs high, and may be infinite.

    Differences of order n cancel a smooth field, and multiply the variance of white noise by (2n choose n). The
    estimate is the least that any order shows along any axis.
    """
    stride = math.ceil(u.size / MOST_SAMPLES)
    estimate = lowest_bound = math.inf
    for axis, length in enumerate(u.shape):
        lines = np.moveaxis(u, axis, -1).reshape(-1, length)[::stride]
        for order in ORDERS:
            if order > length // 2:
                break
            differences = np.diff(lines, order)
            differences = differences[~np.isnan(differences)]
            if len(differences) < FEWEST_DIFFERENCES:
                continue
            level = math.sqrt(np.mean(differences**2) / math.comb(2 * order, order))
            # Levels are compared by their upper bounds, so that one from few differences does not win by chance.
            upper_bound = level * (1 + 2 * order**0.25 / math.sqrt(len(differences)))
            if upper_bound < lowest_bound:
                estimate, lowest_bound = level, upper_bound
    return estimate
