"""Where a lack of fit lies, if it is confined to a stretch of the record or to one sensor."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.fit import Fit
from ksepl_cli.inference.noise_model import NoiseModel
from ksepl_cli.inference.significance import MOSTLY, TINY
from ksepl_cli.support.arrays import Mask, Real

# A stretch stands out if its residuals' mean square is this many times the median over the record. Autocorrelated noise
# alone may come to a third of that.
STANDS_OUT = 12.0
BLOCKS = 50  # into which the rows are divided, so that a single noisy row does not stand out
LEAST_KEPT = 1 / 3  # of the rows: a selection that keeps fewer is not worth advising
MOST_NAMED = 3  # stretches
# With fewer sensors, the fit spreads one's fault over the others so evenly that any could be to blame.
FEWEST_SENSORS = 5


class Location(NamedTuple):
    """The part of the data that holds most of a lack of fit."""

    sentences: str  # for the user: where it is, and how to leave it out
    samples: Mask  # (samples,): those that hold it


def locate(fit: Fit, noise: NoiseModel) -> Location | None:
    """Return the stretch or the sensor that holds most of the residuals, or None if they are spread more widely."""
    if fit.places is None:
        return None
    return _in_time(fit.places[0], fit.residuals.values) or _at_sensor(fit.places, fit.residuals.values, noise)


def move_without(location: Location, fit: Fit) -> Real:
    """Return about how far each unknown would move if the located samples were left out, as in a jackknife."""
    influence, residuals = fit.residuals.influence, fit.residuals.values
    own = influence[location.samples]
    other_share = 1 - np.sum(own**2, axis=0) / (np.sum(influence**2, axis=0) + TINY)
    return np.asarray(np.abs(residuals[location.samples] @ own) / np.maximum(other_share, LEAST_KEPT))


def _in_time(times: Real, residuals: Real) -> Location | None:
    """Find the blocks of rows that stand out, and advise the longest stretch that is clear of them."""
    row_times, row = np.unique(times, return_inverse=True)
    block_of_row = np.arange(len(row_times)) * min(BLOCKS, len(row_times)) // len(row_times)
    block = block_of_row[row]
    squares = np.bincount(block, residuals**2)
    mean_squares = squares / np.bincount(block)
    stands_out = mean_squares > STANDS_OUT * np.median(mean_squares)
    if squares[stands_out].sum() <= squares.sum() / 2:
        return None

    # A fault reaches past the blocks in which it stands out, so their neighbours go too.
    is_suspect = np.convolve(stands_out, np.ones(3), "same") > 0
    if is_suspect.all():
        return None
    stretch = np.cumsum(is_suspect)  # the clear blocks between two suspect ones share a number
    longest = np.bincount(stretch[~is_suspect]).argmax()
    is_kept = ~is_suspect & (stretch == longest)
    if is_kept.mean() < LEAST_KEPT:
        return None

    is_edge = np.diff(is_suspect[block_of_row], prepend=False, append=False)
    edges = np.flatnonzero(is_edge).reshape(-1, 2)  # the first row of each suspect stretch, and the row after its last
    stretches = [f"from t = {row_times[start]:.8g} to {row_times[stop - 1]:.8g}" for start, stop in edges[:MOST_NAMED]]
    first, last = row_times[is_kept[block_of_row]][[0, -1]]
    cure = f"Empty the faulty cells, or keep only what is clear of them with --select t={first:.10g}:{last:.10g}."
    return Location(f"Most of that lies {', and '.join(stretches)}. {cure}", is_suspect[block])


def _at_sensor(places: Real, residuals: Real, noise: NoiseModel) -> Location | None:
    """Find the sensor on a line whose removal would take most of the lack of fit with it.

    A fit follows a part of each sensor's fault. So, as for deleted residuals in regression, a sensor's squares are
    divided by the share of its own noise that the fit leaves.
    """
    if len(places) != 2:
        return None
    positions, sensor = np.unique(places[1], return_inverse=True)
    if len(positions) < FEWEST_SENSORS:
        return None
    freedom = np.bincount(sensor, noise.sample_freedom)
    beyond_noise = np.bincount(sensor, residuals**2) - noise.independent_variance * freedom
    gains = beyond_noise * np.bincount(sensor) / (freedom + TINY)
    *_, runner_up, worst = np.argsort(gains)
    # Exactly one sensor must explain most of it.
    if not gains[worst] > MOSTLY * beyond_noise.sum() > gains[runner_up]:
        return None

    cure = "Check its position and its calibration, or leave it out with --columns."
    if worst == 0:
        cure = f"Leave it out with --select x={positions[1]:.10g}:."
    elif worst == len(positions) - 1:
        cure = f"Leave it out with --select x=:{positions[-2]:.10g}."
    return Location(f"Most of that comes from the sensor at x = {positions[worst]:.6g}. {cure}", sensor == worst)
