"""Choose the evenly spaced positions and times at which a prediction is given."""

import numpy as np

from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

# The points along an axis whose samples do not lie on a lattice.
DEFAULT_POINTS = 101

# A lattice with this many points for each sample, or more, is mostly holes, and is not taken for the data's grid.
MAX_LATTICE_POINTS_PER_SAMPLE = 4

# Keeps the count of times finite, so that an infinite --until is refused by the size limit and does not overflow.
MAX_INTERVALS = 1e18


def regular_axis(coordinates: Real, period: float | None = None) -> Real:
    """Return an even grid over the range of the samples' ``coordinates``, or over one period from the least of them.

    If they lie on a lattice, the grid is that lattice with its holes filled.
    """
    distinct = np.unique(coordinates)
    extent = float(np.ptp(distinct))
    lattice = fit_lattice(distinct)
    if lattice and lattice.places[-1] < MAX_LATTICE_POINTS_PER_SAMPLE * len(distinct):
        spacing = lattice.spacing
    else:
        spacing = extent / (DEFAULT_POINTS - 1)

    start = distinct[0]
    if period:
        return np.linspace(start, start + period, round(period / spacing), endpoint=False)
    return np.linspace(start, distinct[-1], round(extent / spacing) + 1)


def output_times(observed_times: Real, until: float | None, values_per_time: int) -> Real:
    """Return even times, about as far apart as the data's, from its start to ``until`` or else to its end.

    Raises InputError if ``until`` is not after the start, or if the prediction would be too large to hold.
    """
    data_times = regular_axis(observed_times)
    start = data_times[0]
    if until is None:
        end = data_times[-1]
        count = len(data_times)
    elif until > start:
        end = until
        spacing = data_times[1] - start
        intervals = round(min((end - start) / spacing, MAX_INTERVALS))
        count = max(1, intervals) + 1
    else:
        raise InputError(f"--until: the data starts at t = {start:g}. Give a later time.")

    size = count * values_per_time
    if size > limits.ARRAY_VALUES:
        raise InputError(
            f"--until: {size:.3g} values are past the limit of {limits.ARRAY_VALUES}. Give an earlier time."
        )
    return np.linspace(start, end, count)
