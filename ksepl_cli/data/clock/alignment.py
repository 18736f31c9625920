"""Putting several sensors' times on one clock, after the jumps in each have been mended on their own.

Each sensor's mended times go on from its own first row. So one that starts after midnight, or after the clocks changed,
is a day or an hour off from one that ran through it.
"""

from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.times import HOUR, STEADY, usual_step
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

DECIMALS = 6  # of a correction. Further ones are round-off.


class SensorTimes(NamedTuple):
    shown: Real  # by the clock
    mended: Real  # without its jumps

    @property
    def corrections(self) -> Real:
        return np.round(self.mended - self.shown, DECIMALS)

    def without_missing(self) -> "SensorTimes":
        is_known = np.isfinite(self.shown)
        return SensorTimes(self.shown[is_known], self.mended[is_known])


def aligned(sensors: list[SensorTimes], has_dates: bool) -> list[Real]:
    """Return each sensor's mended times, as the clock of the sensor that starts first would have gone on."""
    known = {index: sensor.without_missing() for index, sensor in enumerate(sensors)}
    known = {index: sensor for index, sensor in known.items() if len(sensor.shown)}
    largest_correction = max((np.abs(sensor.corrections).max() for sensor in known.values()), default=0.0)
    if largest_correction == 0:
        return [sensor.mended for sensor in sensors]

    longest = max(known.values(), key=lambda sensor: np.ptp(sensor.mended))
    is_daylight_saving = has_dates and largest_correction <= HOUR
    find_shift = _shift_by_date if is_daylight_saving else _shift_by_overlap
    shifts = {index: find_shift(sensor, longest) for index, sensor in known.items()}
    earliest = min(known, key=lambda index: known[index].mended.min() + shifts[index])
    return [sensor.mended + (shifts.get(index, 0.0) - shifts[earliest]) for index, sensor in enumerate(sensors)]


def _shift_by_date(sensor: SensorTimes, reference: SensorTimes) -> float:
    """Return what gives a sensor the same corrections as the reference has on the same dates."""
    order = np.argsort(reference.shown)
    shown, corrections = reference.shown[order], reference.corrections[order]
    beside = np.minimum(np.searchsorted(shown, sensor.shown), len(shown) - 1)
    differences = corrections[beside] - sensor.corrections
    distances = np.abs(sensor.shown - np.clip(sensor.shown, shown[0], shown[-1]))  # 0 while both ran
    return float(np.quantile(differences[distances == distances.min()], 0.5, method="lower"))


def _shift_by_overlap(sensor: SensorTimes, reference: SensorTimes) -> float:
    """Return the whole turns of the clock that make a sensor run at the same time as the reference.

    If several do, it must start or end together with the reference. Otherwise this raises InputError.
    """
    differences = np.subtract.outer(np.unique(reference.corrections), np.unique(sensor.corrections))
    shifts = np.unique(np.round(differences, DECIMALS))
    starts, ends = sensor.mended.min() + shifts, sensor.mended.max() + shifts
    start, end = reference.mended.min(), reference.mended.max()
    tolerance = STEADY * np.fmax(usual_step(reference.mended), usual_step(sensor.mended))

    overlaps = np.minimum(ends, end) - np.maximum(starts, start)
    if overlaps.max() < -tolerance:  # they never ran together
        return 0.0
    is_possible = overlaps >= overlaps.max() - tolerance
    if np.count_nonzero(is_possible) > 1:
        is_possible &= (np.abs(starts - start) <= tolerance) | (np.abs(ends - end) <= tolerance)
    if np.count_nonzero(is_possible) != 1:
        raise InputError(
            "has a clock that starts again, and a sensor that ran for only a part of the time, so nothing shows when. "
            "Add the dates, or write the time elapsed since one start."
        )
    return float(shifts[is_possible][0])
