"""Sudden changes at a boundary, which fall between two rows of the record.

The smoother takes free boundary values to be smooth in time. A wall that steps, or a heater that is switched on, is
not, and a smooth stand-in for it biases the estimates. So the record is cut there. Each piece starts from an initial
condition of its own, and nothing is assumed of what happened between the two rows.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d, minimum_filter1d

from ksepl_cli.inference.significance import MEDIAN_OF_NORMAL
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.support.arrays import Mask, Real

OUTER_POSITIONS = 2  # at each boundary, whose readings are searched. The second shows the layer that follows a step.
FEWEST_ROWS = 4  # of a piece: a third difference needs that many, and a shorter piece says little
HANDLING_SHARE = 0.1  # of the rows, at either end of a record, in which a probe may have been put in or taken out

# An interval's surprise is its change, less what the slopes of the nearby intervals foretell. A jump has a surprise
# that is all of the following.
ABOVE_NOISE = 5.0  # standard deviations of the sensor's surprises, so that 100,000 rows hardly ever show one by chance
LEAST_SURPRISE = 0.05  # of the field's scale, so that the last digit of a sensor at rest makes no jump
SHARE_OF_CHANGE = 0.4  # of the largest change nearby. A wave that has seven samples in a period stays below this.
SHARE_OF_PEAK = 0.9  # of its neighbours' surprises, each of which is half that of a jump
ISOLATION = 3.0  # times the surprises some rows away, so that a burst of fast waves is not taken for many jumps
NEAR, FAR = 3, 6  # those rows


def cut_at_jumps(samples: Samples) -> Samples:
    """Return gridded samples with their ``restarts``, and without the rows that lie within a sudden change.

    If that would leave no rows, the samples are returned as they are.
    """
    times = samples.levels[0]
    by_sensor = _sudden_intervals(samples)
    is_sudden = by_sensor.any(axis=0)
    if not is_sudden.any():
        return samples
    piece_of_row = np.append(0, np.cumsum(is_sudden))
    is_kept = np.bincount(piece_of_row)[piece_of_row] >= FEWEST_ROWS
    is_kept &= ~_is_out_of_place(np.asarray(by_sensor.all(axis=0)))
    if not is_kept.any():
        return samples

    kept_times = times[is_kept]
    bounds = samples.bounds.copy()
    bounds[0] = np.where(is_kept[[0, -1]], bounds[0], kept_times[[0, -1]])
    follows_change = np.append(False, is_sudden)
    return replace(
        samples.only(np.isin(samples.places[0], kept_times)),
        bounds=bounds,
        levels=(kept_times, *samples.levels[1:]),
        restarts=tuple(times[is_kept & follows_change].tolist()),
        rows_left_out=int(np.sum(~is_kept)),
    )


def _is_out_of_place(all_jump: Mask) -> Mask:
    """Return the rows before a probe was put in, or after it was taken out, from the intervals where all sensors jump.

    That is all those that are searched, at both boundaries, which seldom change together. Near an end of the record,
    the likely cause is that the probe was moved. If it was something else, little is lost.
    """
    rows = len(all_jump) + 1
    is_out = np.zeros(rows, bool)
    for interval in np.flatnonzero(all_jump):
        if interval < HANDLING_SHARE * rows:
            is_out[: interval + 1] = True
        elif interval > (1 - HANDLING_SHARE) * rows:
            is_out[interval + 1 :] = True
    return is_out


def _sudden_intervals(samples: Samples) -> Mask:
    """Return whether each sensor near a boundary changes suddenly between each two rows: ``(sensors, rows - 1)``."""
    times = samples.levels[0]
    outer = samples.only(_is_near_boundary(samples))
    if len(outer) == 0:
        return np.zeros((0, len(times) - 1), bool)
    in_order = np.lexsort((outer.places[0], outer.sensors))
    by_sensor = np.split(in_order, np.flatnonzero(np.diff(outer.sensors[in_order])) + 1)
    is_sudden = np.zeros((len(by_sensor), len(times) - 1), bool)
    for sensor, readings in enumerate(by_sensor):
        at = outer.places[0, readings]
        for interval in np.flatnonzero(sudden_changes(at, outer.values[readings])):
            first, last = np.searchsorted(times, at[interval : interval + 2])  # further apart if readings are missing
            is_sudden[sensor, first:last] = True
    return is_sudden


def _is_near_boundary(samples: Samples) -> Mask:
    """Return which samples are at the outermost positions along an axis that is not periodic."""
    is_near = np.zeros(len(samples), bool)
    for axis in range(1, len(samples.levels)):
        if not samples.periodic[axis]:
            levels = samples.levels[axis]
            is_near |= np.isin(samples.places[axis], [*levels[:OUTER_POSITIONS], *levels[-OUTER_POSITIONS:]])
    return is_near


def sudden_changes(times: Real, values: Real) -> Mask:
    """Return, for each interval between one sensor's readings, whether it holds a change that they do not resolve.

    That is a jump, or one of the intervals right after it in which the readings are still settling as fast. The
    ``values`` are in units of the field's scale.
    """
    if len(times) <= FEWEST_ROWS:
        return np.zeros(len(times) - 1, bool)
    widths, changes = np.diff(times), np.diff(values)
    slopes = changes / widths
    surprises = _surprises(slopes) * widths
    # Across missing readings, the noise in the neighbours' slopes is carried further.
    noise_gains = (1 + widths / minimum_filter1d(widths, 3)) / 2
    noise = noise_gains * np.median(surprises / noise_gains) / MEDIAN_OF_NORMAL
    least = np.maximum(ABOVE_NOISE * noise, LEAST_SURPRISE)

    is_unresolved = surprises > np.maximum(least, SHARE_OF_CHANGE * maximum_filter1d(np.abs(changes), 3))
    is_peak = surprises >= SHARE_OF_PEAK * maximum_filter1d(surprises, 3)
    is_some_rows_away = np.abs(np.arange(-FAR, FAR + 1)) >= NEAR
    is_isolated = surprises > ISOLATION * maximum_filter(surprises, footprint=is_some_rows_away, mode="constant")
    is_sudden: Mask = is_unresolved & is_peak & is_isolated

    slowing = np.abs(np.diff(slopes)) * widths[:-1]
    is_settling = slowing > np.maximum(least, SHARE_OF_CHANGE * np.abs(changes))[:-1]
    for interval in np.flatnonzero(is_settling[1:]) + 1:
        is_sudden[interval] |= is_sudden[interval - 1]
    return is_sudden


def _surprises(slopes: Real) -> Real:
    """Return how far each slope is from the mean of its two neighbours.

    The first and the last have only one. They are compared with it, or with the line through the next two if that is
    nearer, as it is for a smooth curve.
    """
    surprises = np.empty_like(slopes)
    surprises[1:-1] = np.abs(np.diff(slopes, 2)) / 2
    for end, neighbour in ((0, 1), (-1, -2)):
        surprises[end] = min(abs(slopes[end] - slopes[neighbour]), 2 * surprises[neighbour])
    return surprises
