"""The regular axes of a prediction."""

import numpy as np

from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

POINTS = 101  # along an axis whose samples are not on a lattice

SPARSEST = 4  # a lattice with more places than this for each sample is no natural grid


def regular_axis(values: Real, period: float | None = None) -> Real:
    """The lattice that ``values`` lie on, with its holes filled; or else an even grid over their range."""
    levels = np.unique(values)
    lattice = fit_lattice(levels)
    spacing = (
        lattice.spacing if lattice and lattice.places[-1] < SPARSEST * len(levels) else np.ptp(levels) / (POINTS - 1)
    )
    if period:
        return np.linspace(levels[0], levels[0] + period, round(period / spacing), endpoint=False)
    return np.linspace(levels[0], levels[-1], round(np.ptp(levels) / spacing) + 1)


def output_times(observed: Real, until: float | None, across: int) -> Real:
    """About as far apart as the data's, from its start to ``until``."""
    times = regular_axis(observed)
    if until is not None and not until > times[0]:
        raise InputError(f"--until: the data starts at t = {times[0]:g}. Give a later time.")
    count = len(times) if until is None else max(1, round(min((until - times[0]) / (times[1] - times[0]), 1e18))) + 1
    if count * across > limits.ARRAY_VALUES:
        raise InputError(
            f"--until: {count * across:.3g} values are past the limit of {limits.ARRAY_VALUES}. Give an earlier time."
        )
    return np.linspace(times[0], times[-1] if until is None else until, count)
