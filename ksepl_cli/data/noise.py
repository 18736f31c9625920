"""The noise in gridded samples, estimated with no model."""

import math

import numpy as np

from ksepl_cli.support.arrays import Real

ORDERS = (2, 4, 6, 9, 13, 18)  # of differences. Higher ones cancel more of a smooth field, and need longer rows.
FEWEST = 20  # differences, for their mean square to count
GROUPS = 4
UNEVEN = 1.3  # a ratio of sizes that an error bar would notice
CHANCE = 6.0  # over the root of their number: what chance adds to that ratio, as neighbouring differences are alike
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


def is_uneven(u: Real) -> bool:
    """Whether the noise, as differences in time and space together show it, varies with the value, the place or the
    time.
    """
    rough, level = u, u
    for axis in range(u.ndim):
        order = min(ORDERS[1], u.shape[axis] // 4 * 2)
        rough, level = np.diff(rough, order, axis), level.take(range(order // 2, u.shape[axis] - order // 2), axis)
    present = ~np.isnan(rough)
    if present.sum() < FEWEST * GROUPS:
        return False
    for key in (level[present], *np.nonzero(present)):
        groups = np.array_split(rough[present][np.argsort(key, kind="stable")] ** 2, GROUPS)
        sizes = np.sqrt([group.mean() for group in groups])
        if sizes.max() > sizes.min() * (UNEVEN + CHANCE / math.sqrt(len(groups[0]))):
            return True
    return False
