"""Whole sensors or snapshots that are bad, in a field along one line."""

import math

import numpy as np

from ksepl_cli.data.screening.neighbours import EACH_SIDE, FAR, MOST, NEGLIGIBLE, WINDOW, neighbours_in, predict
from ksepl_cli.support.arrays import Index, Mask, Real

MOST_ROWS = 128  # that are looked at
LASTING = 0.2  # of the record: a fault that lasts so long is the sensor's, and no spike
FEWEST_ROWS = 8  # that must show such a fault
MOVING = 0.05  # of the field's size: neighbours with a larger standard deviation are moving


def stray_columns(u: Real, x: Real, size: float, may_wrap: bool) -> Mask:
    """Return which columns of ``u (rows, places)`` miss the curve through their neighbours all along.

    An end is judged only if the axis ``may_wrap``: across the seam, where the curve is smooth only for a period.
    """
    is_stray = np.zeros(len(x), bool)
    measured = np.flatnonzero(~np.isnan(u).all(axis=0))
    if len(measured) <= WINDOW:
        return is_stray
    series = u[:: math.ceil(len(u) / MOST_ROWS), measured].T
    period = float(np.ptp(x) + np.median(np.diff(x)))

    rank = np.arange(len(measured))
    within_line = np.clip(rank - EACH_SIDE, 0, len(measured) - WINDOW)
    found = _miss_their_curves(series, x[measured], period, within_line, size)
    found[[0, -1]] = False
    if may_wrap:
        found |= _miss_their_curves(series, x[measured], period, rank - EACH_SIDE, size)
    if found.sum() <= max(1, MOST * len(measured)):
        is_stray[measured] = found
    return is_stray


def _miss_their_curves(series: Real, x: Real, period: float, first: Index, size: float) -> Mask:
    """Judge each of ``series (places, rows)`` in the window that starts at ``first``, which may run over the seam."""
    turns, others = np.divmod(neighbours_in(first, np.arange(len(x))), len(x))
    prediction = predict(x[others] + turns * period - x[:, None], series[others], series)
    usable = ~np.isnan(prediction.residuals)
    count = usable.sum(axis=1)

    def rms(values: Real) -> Real:
        return np.sqrt(np.where(usable, values**2, 0).sum(axis=1) / np.maximum(count, 1))

    residual = rms(prediction.residuals)
    standard_error = rms(prediction.scatter) * prediction.inflation
    usual = max(NEGLIGIBLE * size, FAR / 2 * float(np.quantile(residual, 0.75)))
    is_far = residual > np.maximum(FAR * standard_error, usual)
    is_lasting = np.sum(np.abs(prediction.residuals) > residual[:, None] / 3, axis=1) > LASTING * count
    return np.asarray(is_far & is_lasting & (count >= FEWEST_ROWS))


def stuck_samples(u: Real, size: float) -> Mask:
    """Return the samples of each inner sensor that shows one value for long, while its two neighbours move together."""
    is_stuck = np.zeros(u.shape, bool)
    share_repeated = np.mean(np.diff(u[:, 1:-1], axis=0) == 0, axis=0)
    for column in np.flatnonzero(share_repeated >= LASTING / 2) + 1:
        rows = np.flatnonzero(~np.isnan(u[:, column]))
        changes = np.flatnonzero(np.diff(u[rows, column])) + 1
        longest_run = max(np.split(rows, changes), key=len)
        beside = u[longest_run][:, [column - 1, column + 1]]
        beside = beside[~np.isnan(beside).any(axis=1)]
        if len(beside) < max(LASTING * len(rows), FEWEST_ROWS):
            continue
        least_movement = min(*np.std(beside, axis=0), np.std(beside.mean(axis=1)))
        is_stuck[longest_run, column] = least_movement > MOVING * size and np.cov(beside.T)[0, 1] > 0
    return is_stuck
