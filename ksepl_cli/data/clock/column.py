"""A table's column of times, from its cells to times that run on evenly."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from ksepl_cli.data.clock.dates import DatedRows, choose_order, readings
from ksepl_cli.data.clock.serial import numeric_times
from ksepl_cli.data.clock.stamps import parse
from ksepl_cli.data.clock.times import DAY, HOUR, Times, days_since_1970
from ksepl_cli.data.clock.wraps import restore_afternoons, unwrap_counter, unwrap_time_of_day
from ksepl_cli.data.clock.zones import REGION, offsets_of, without_clock_changes
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.cells import is_missing
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

USUAL_STAMP = re.compile(r"^([\d./-]+)[ T](\d\d):([0-5]\d):([0-5]\d(?:\.\d+)?)$", re.MULTILINE | re.ASCII)
TWO_PARTS = re.compile(r"\s*[-+]?\d+:\d\d([.,]\d+)?\s*")
MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])m(?:m|in)?:s(?:s|ec)?\b", re.IGNORECASE)
# A spreadsheet shows a duration past 24 hours as a date, counted from one of these. It takes 1900 for a leap year.
SPREADSHEET_ORIGINS = [
    (days_since_1970(date(1904, 1, 1)), days_since_1970(date(1904, 1, 1))),
    (days_since_1970(date(1900, 3, 1)), days_since_1970(date(1899, 12, 30))),
    (days_since_1970(date(1899, 12, 30)), days_since_1970(date(1899, 12, 31))),
]  # each first date, and the origin that holds from then on
LAST_SPREADSHEET_DURATION = days_since_1970(date(1910, 1, 1))


@dataclass
class Clock:
    """Reads one column of times. Which of 01/02/2024 is the month may be clear only when all have been seen.

    So cells first become stamps, an array ``(rows, 2)``: the number of each row's date and zone, and its seconds. A
    column of plain numbers has them in place of the seconds.
    """

    name: str
    unit: str | None
    is_text: bool
    hints: Hints
    _numbers: dict[tuple[str, str], int] = field(default_factory=dict)  # of each date and zone that has been seen
    _has_hours: bool = True  # False once a cell has shown only minutes and seconds

    def stamps(self, cells: Sequence[str]) -> tuple[Real, dict[int, str]]:
        """Return the stamps of cells of text, and by row those cells that are neither a time nor missing."""
        usual = self._usual_stamps(cells)
        if usual is not None:
            return usual, {}

        is_in_minutes = MINUTES_AND_SECONDS.search(f"{self.name} {self.unit}") is not None
        stamp_of_cell: dict[str, tuple[int, float]] = {}
        unreadable = set()
        for cell in dict.fromkeys(cells):
            stamp = parse(cell)
            if stamp is None:
                stamp_of_cell[cell] = (0, np.nan)
                if not is_missing(cell):
                    unreadable.add(cell)
                continue
            seconds = stamp.seconds
            if not stamp.date and TWO_PARTS.fullmatch(cell):
                seconds = self._from_two_parts(cell, seconds, is_in_minutes)
            number = self._numbers.setdefault((stamp.date, stamp.zone), len(self._numbers))
            stamp_of_cell[cell] = (number, seconds)

        stamps = np.array([stamp_of_cell[cell] for cell in cells], float).reshape(-1, 2)
        if not unreadable:
            return stamps, {}
        return stamps, {row: cell for row, cell in enumerate(cells) if cell in unreadable}

    def _usual_stamps(self, cells: Sequence[str]) -> Real | None:
        """Return the stamps quickly, if every cell is a date and hh:mm:ss. Return None for any others."""
        found = USUAL_STAMP.findall("\n".join(cells))
        if len(found) != len(cells):
            return None
        dates, *clock = zip(*found, strict=True)
        distinct = dict.fromkeys(dates)
        if not all(map(readings, distinct)):
            return None
        numbers = {text: self._numbers.setdefault((text, ""), len(self._numbers)) for text in distinct}
        hours, minutes, seconds = (np.fromiter(map(float, part), float) for part in clock)
        return np.column_stack([[numbers[text] for text in dates], HOUR * hours + 60 * minutes + seconds])

    def _from_two_parts(self, cell: str, seconds: float, is_in_minutes: bool) -> float:
        """Return the seconds of a cell such as 12:30, which were counted as hours and minutes, or of 12:30.5."""
        if "." in cell or "," in cell:
            self._has_hours = False
            return seconds
        if is_in_minutes:
            self._has_hours = False
            return seconds / 60
        if self.unit in ("min", "s"):
            raise InputError(
                f"has times such as {excerpt(cell)} under {excerpt(self.name)}. Give their unit as (mm:ss) or (hh:mm)."
            )
        return seconds

    def shown(self, stamps: Real) -> Times:
        """Return the times as the clock showed them, with their unit. Dates count from the first one's midnight."""
        seconds = stamps[:, 1]
        if not self.is_text:
            return numeric_times(seconds, self.name, self.unit, self.hints)
        if not self._numbers:
            return Times(seconds, "s")

        numbers = stamps[:, 0].astype(int)
        dates = [text for text, _ in self._numbers]
        seconds = seconds - offsets_of([zone for _, zone in self._numbers])[numbers]
        if not any(dates):
            return Times(seconds, "s")

        days = self._days(dates, numbers, stamps[:, 1])
        if "" in dates and np.nanmax(days) < LAST_SPREADSHEET_DURATION:
            return Times(_as_days_elapsed(days)[numbers] * DAY + seconds, "s")
        first_day = days[~np.isnan(days)][0]
        return Times((days[numbers] - first_day) * DAY + seconds, "s", epoch=float(first_day * DAY))

    def _days(self, dates: list[str], numbers: Index, seconds: Real) -> Real:
        """Return the days since 1970 of each date that has been seen, with NaN for a stamp that has none."""
        has_date = np.array([bool(text) for text in dates])
        is_dated_row = has_date[numbers] & ~np.isnan(seconds)
        place_among_dated = np.cumsum(has_date) - 1
        dated = DatedRows(list(filter(None, dates)), place_among_dated[numbers[is_dated_row]], seconds[is_dated_row])
        days = np.full(len(dates), np.nan)
        days[has_date] = dated.days(choose_order(dated, self.hints.dates))
        return days

    def running(self, times: Times, may_repeat: bool) -> Times:
        """Return times, in the order of their rows, without the jumps of the clock that showed them.

        ``may_repeat`` says that the rows may instead be replicates, in any order.
        """
        rows = np.flatnonzero(np.isfinite(times.values))
        if len(rows) < 2:
            return times
        steps = np.diff(times.values[rows])
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # the newest row comes first
            rows = rows[::-1]
        mended = self._without_jumps(replace(times, values=times.values[rows]), may_repeat)
        values = times.values.copy()
        values[rows] = mended.values
        return replace(mended, values=values)

    def _without_jumps(self, times: Times, may_repeat: bool) -> Times:
        if not self.is_text:
            return unwrap_counter(times, may_repeat)

        zones = {zone for _, zone in self._numbers if zone}
        has_own_offsets = any(not REGION.fullmatch(zone) for zone in zones)
        if not has_own_offsets:
            times = restore_afternoons(times, may_repeat)
        if times.epoch is None:
            return unwrap_time_of_day(times, self._has_hours, may_repeat)
        if has_own_offsets:
            return times
        return without_clock_changes(times, " ".join([*zones, self.name, self.unit or ""]))


def _as_days_elapsed(days: Real) -> Real:
    """Convert the dates that a spreadsheet shows for durations back to whole days. No date is 0 days."""
    origins = np.select([days >= first for first, _ in SPREADSHEET_ORIGINS], [at for _, at in SPREADSHEET_ORIGINS])
    return np.nan_to_num(days - origins)
