"""Columns of numbers that complete a stamp: an hour beside a date, or milliseconds beside a time of day."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.times import DAY, HOUR, REGULAR_SHARE, Times
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


class ClockPart(NamedTuple):
    names: re.Pattern[str]  # in lower case
    seconds: float  # in one of it
    largest: float


CLOCK_PARTS = [
    ClockPart(re.compile(r"hours?|hrs?|hh|hourofday"), HOUR, DAY / HOUR),
    ClockPart(re.compile(r"minutes?|mins?"), 60.0, 60),
    ClockPart(re.compile(r"seconds?|secs?"), 1.0, 60),
    ClockPart(re.compile(r"milliseconds?|millis|msecs?|ms"), 1e-3, 1000),
]


class FinerColumn(NamedTuple):
    column: int
    name: str
    part: ClockPart


def with_finer_parts(stamps: Times, finer: Sequence[FinerColumn], values: Real, places: Real) -> Times:
    """Return the stamps with the ``values (rows, finer)`` added, if those tell apart rows with one stamp and place.

    Raise InputError if the values may instead be an elapsed time: they are too large, or never start again.
    """
    rows = np.column_stack([stamps.values, places, values])
    rows = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)  # sorted by their stamps
    share_told_by_stamps = len(np.unique(rows[:, : -len(finer)], axis=0)) / max(len(rows), 1)
    if share_told_by_stamps in (0, 1):
        return stamps

    sizes = np.array([column.part.seconds for column in finer])
    known = rows[:, -len(finer) :]
    is_in_range = np.all((known >= 0) & (known <= [column.part.largest for column in finer]))
    by_time = np.unique(np.column_stack([rows[:, 0], known @ sizes]), axis=0)
    has_one_stamp = rows[0, 0] == rows[-1, 0]
    starts_again = np.any(np.diff(by_time[:, 1]) < 0)
    stays_before_the_next = np.all(np.diff(by_time.sum(axis=1)) >= 0)

    names = " and ".join(excerpt(column.name) for column in finer)
    if is_in_range and stays_before_the_next and (has_one_stamp or starts_again):
        return stamps.mended(stamps.values + values @ sizes, f"Added {names} to the stamps.")
    if share_told_by_stamps >= REGULAR_SHARE:  # the few repeats are slips, or a change of the clocks
        return stamps
    raise InputError(
        f"has rows with the same stamp, which only {names} tells apart. If that is the elapsed time, name it with "
        "--t-name. If not, write the whole time in one column, as 2025-03-01 13:00:00.250."
    )
