"""Clocks and counters that start again: at midnight, at noon, or when their bits run out."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.times import DAY, HOUR, STEADY, Times, usual_step
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEW_FALLS = 0.25  # rows whose time falls more often than this are in no order, and tell nothing of a wrap
SHORT_PERIOD = 2**16  # a fall by less than this may be chance, so the step across it must be exactly the usual one


class Counter(NamedTuple):
    period: float
    units: tuple[str | None, ...]  # that it may be labelled with
    description: str


COUNTERS = [
    Counter(DAY, ("s", None), "at midnight"),
    Counter(1000 * DAY, ("ms", None), "at midnight"),
    Counter(24 * 60, ("min",), "at midnight"),
    Counter(24, ("h",), "at midnight"),
    Counter(7 * DAY, ("s", None), "each week"),
    Counter(365, ("d", None), "at the new year"),
    Counter(366, ("d", None), "at the new year"),
    *(Counter(2**bits, ("s", "ms", "us", "ns", None), f"after {bits} bits") for bits in (16, 24, 31, 32)),
    Counter(2**32 / 1e3, ("s", "ms", None), "after 32 bits"),
    Counter(2**32 / 1e6, ("s", None), "after 32 bits"),
]


def _unwrapped(values: Real, period: float) -> Real | None:
    """Return the values with whole periods added, if that makes them rise with no unusual step."""
    turns = -np.round(np.diff(values) / period)
    is_wrap = turns != 0
    if is_wrap.all() or not is_wrap.any():
        return None
    unwrapped = values + period * np.append(0, np.cumsum(turns))
    steps = np.diff(unwrapped)
    if steps[is_wrap].min() <= 0 or np.mean(steps < 0) > FEW_FALLS:
        return None
    if steps[is_wrap].max() > STEADY * steps[~is_wrap].max():
        return None
    return unwrapped


def _falls(values: Real) -> Index:
    """Return the rows after which the time falls, if it otherwise rises."""
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls) > FEW_FALLS * len(values):
        return falls[:0]
    return falls


def _is_restart(values: Real, falls: Index) -> bool:
    """Return whether the first fall leads back to the first time, as that to a second run or a second copy does."""
    return len(falls) > 0 and values[falls[0] + 1] == values[0]


def _falls_to_new_times(values: Real) -> Index:
    """Return the falls that do not lead back to an earlier row's time, as those between overlapping files do."""
    falls = _falls(values)
    if not len(falls):
        return falls
    _, first_rows = np.unique(values, return_index=True)
    return falls[np.isin(falls + 1, first_rows)]


def unwrap_counter(times: Times, may_repeat: bool) -> Times:
    """Return plain numbers, in the order of their rows, counted on past the end of a known counter.

    ``may_repeat`` says that the rows may be replicates, in any order.
    """
    values = times.values
    falls = _falls(values)
    if not len(falls):
        return times
    for counter in COUNTERS:
        if times.unit not in counter.units or np.ptp(values) >= counter.period:
            continue
        # A fall to the very first time starts a second run. Only the seconds of a day come round to it by themselves,
        # as they do in a log that starts at midnight.
        if _is_restart(values, falls) and (may_repeat or counter.period != DAY):
            continue
        unwrapped = _unwrapped(values, counter.period)
        if unwrapped is None:
            continue
        is_exact = np.allclose(np.diff(unwrapped)[falls], usual_step(unwrapped), rtol=0.05, atol=0)
        if counter.period >= SHORT_PERIOD or (is_exact and not may_repeat):
            return times.mended(unwrapped, f"The times start again {counter.description}, and have been counted on.")

    falls = _falls_to_new_times(values)
    if may_repeat or not len(falls):
        return times
    before, after = values[falls[0]], values[falls[0] + 1]
    note = (
        f"The time falls from {before:.10g} to {after:.10g}, and the rows were sorted. Check that no clock was reset."
    )
    return times.mended(values, note)


def restore_afternoons(times: Times, may_repeat: bool) -> Times:
    """Return stamps, in the order of their rows, with the PM put back that a 12-hour clock has dropped."""
    values = times.values
    hours = values % DAY / HOUR
    falls = _falls(values)
    passes_one_o_clock = (hours[falls] - hours[falls + 1] > 6).any()
    if not passes_one_o_clock or hours.min() < 1 or hours.max() >= 13 or _is_restart(values, falls):
        return times

    unwrapped = _unwrapped(values, DAY / 2)
    if unwrapped is not None:
        for shift in (0, DAY / 2, -DAY / 2):  # the dates show which half of its day the first row was in
            if times.epoch is None or np.array_equal((unwrapped + shift) // DAY, values // DAY):
                note = "The times are on a 12-hour clock with no AM or PM, and have been counted on."
                return times.mended(unwrapped + shift, note)
    if may_repeat or not len(_falls_to_new_times(values)):
        return times
    raise InputError("has times that seem to be on a 12-hour clock. Add AM and PM to them, or sort the rows.")


def unwrap_time_of_day(times: Times, has_hours: bool, may_repeat: bool) -> Times:
    """Return times with no date, in the order of their rows, counted on past midnight, or past the hour."""
    values = times.values
    period, place = (DAY, "at midnight") if has_hours else (HOUR, "each hour")
    are_replicates = may_repeat and _is_restart(values, _falls(values))
    if np.ptp(values) < period and not are_replicates:
        unwrapped = _unwrapped(values, period)
        if unwrapped is not None:
            return times.mended(unwrapped, f"The times start again {place}, and have been counted on.")

    falls = _falls_to_new_times(values)
    is_far = values[falls] - values[falls + 1] > np.ptp(values) / 2
    if is_far.any() and not may_repeat:
        raise InputError(
            "has times with no date that start again after a gap, so the days cannot be counted. Add the dates, or "
            "sort the rows. If they are minutes and seconds, write (mm:ss) after the column's name."
        )
    return times
