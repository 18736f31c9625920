"""Figures of merit, from histories that may be too long to load at once."""

import bisect
from typing import Any

import numpy as np

from ksepl_cli.support.arrays import Real

ROWS_AT_ONCE = 2**18


def mean_errors(time: Any, estimate: Any, truth: Real) -> Real:
    """The mean absolute error of each estimate over the last time unit."""
    first = bisect.bisect_left(time, time[-1] - 1 - 1e-9)
    starts = range(first, len(time), ROWS_AT_ONCE)
    total = sum(np.abs(estimate[start : start + ROWS_AT_ONCE] - truth).sum(axis=0) for start in starts)
    return np.asarray(total / (len(time) - first))


def convergence_rate(time: Any, error: Any) -> float | None:
    """The paper's beta: the mean rate of decay up to the first time that the error is as low as at the end."""
    initial, final = error[0], error[-1]
    if not 0 < final < initial:
        return None
    for start in range(0, len(time), ROWS_AT_ONCE):
        if len(reached := np.flatnonzero(error[start : start + ROWS_AT_ONCE] <= final)):
            row = start + reached[0]
            return float(np.log(initial / error[row]) / (time[row] - time[0]))
    return None
