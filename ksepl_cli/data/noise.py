"""The noise in gridded samples, estimated with no model."""

import math

import numpy as np

from ksepl_cli.support.arrays import Real

ORDERS = (2, 4, 6, 9, 13, 18)  # of differences. Higher ones cancel more of a smooth field, and need longer rows.
FEWEST = 20  # differences, for their mean square to count
MOST = 200_000  # samples that are looked at


def white_noise(u: Real) -> float:
    """The least that high differences show along any axis: the independent noise, rounding included, or else more."""
    levels = []
    for axis, length in enumerate(u.shape):
        lines = np.moveaxis(u, axis, -1).reshape(-1, length)[:: -(-u.size // MOST)]
        for order in (order for order in ORDERS if order <= length // 2):
            differences = np.diff(lines, order)
            if len(whole := differences[~np.isnan(differences)]) >= FEWEST:
                level = math.sqrt(np.mean(whole**2) / math.comb(2 * order, order))
                levels.append(
                    (level * (1 + 2 * order**0.25 / math.sqrt(len(whole))), level)
                )  # lest chance pick the least
    return min(levels, default=(math.inf, math.inf))[1]
