"""Whether the size of the noise differs between fields, or varies with the value, the place or the time."""

import math

import numpy as np
from scipy import special

from ksepl_cli.inference.significance import FALSE_ALARM, TINY
from ksepl_cli.support.arrays import Index, Real

GROUPS = 8  # into which the values, and each axis, are divided
MATERIAL_RATIO = 1.25  # of two variances. A smaller one changes a standard error by about a tenth at most.
PRIOR_SAMPLES = 2.0  # of the common variance, added to each group, so that a nearly empty one gets no extreme variance


def relative_noise_sizes(residuals: Real, freedom: Real, cells: Index, fitted: Real) -> Real:
    """Return each sample's standard deviation over the RMS of them all. All are 1 if the noise is homoscedastic.

    The variance is modelled as a product of factors: one for the field, one for the fitted value, and one for the place
    along each axis. They are found in turn. ``freedom`` is the share of each sample's noise that stays in its residual.
    """
    squares = residuals**2 + TINY
    variances = np.ones(len(residuals))
    for group in _groupings(cells, fitted):
        variances *= _variance_ratios(squares / variances, freedom, group)[group]
    return np.sqrt(variances / variances.mean())


def _groupings(cells: Index, fitted: Real) -> list[Index]:
    """Return each sample's group by field, then within its field by value, by each space axis, and by time."""
    field = cells[0]
    quantiles = np.quantile(fitted, np.arange(1, GROUPS) / GROUPS)
    groupings = [field, field * GROUPS + np.searchsorted(quantiles, fitted)]
    for index in reversed(cells[1:]):
        stretch = index * GROUPS // (index.max() + 1)
        groupings.append(field * GROUPS + stretch)
    return groupings


def _variance_ratios(squares: Real, freedom: Real, group: Index) -> Real:
    """Return each group's variance over the common one; or ones, if Bartlett's test finds no material difference."""
    group_squares = np.bincount(group, squares)
    group_freedom = np.bincount(group, freedom)
    common = group_squares.sum() / group_freedom.sum()
    ratios = (group_squares / common + PRIOR_SAMPLES) / (group_freedom + PRIOR_SAMPLES)

    used = group_freedom >= 1
    if used.sum() < 2:
        return np.ones(len(ratios))
    statistic = max(-float(group_freedom @ np.log(ratios)), 0.0)
    is_significant = special.chdtrc(used.sum() - 1, statistic) < FALSE_ALARM
    is_material = np.ptp(np.log(ratios[used])) > math.log(MATERIAL_RATIO)
    if is_significant and is_material:
        return np.asarray(ratios)
    return np.ones(len(ratios))
