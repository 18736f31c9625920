"""Numbers whose digits spell a date or a time of day, such as 20250301 and 93000, and so do not count evenly."""

import re
from datetime import date

import numpy as np

from ksepl_cli.data.clock.dates import readings
from ksepl_cli.data.clock.times import DAY, HOUR, Times, days_since_1970, usual_step
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

DIGITS_OF_A_DATE = re.compile(r"(?:day|month|year)s? as %Y(%m)?(%d)?(\.%f)?")  # the absolute time axis of CDO
FEWEST_DATES = 3  # fewer numbers may all be dates by chance
FEWEST_TIMES_OF_DAY = 6  # and fewer may be even on a clock by chance


def spelled_in_digits(values: Real, name: str, unit: str | None) -> Times | None:
    """Return the times that whole numbers spell, or None if they just count. Ask where they may spell several."""
    if unit not in (None, "d") and not re.fullmatch("[hms]{4,6}", unit or "", re.IGNORECASE):
        return None
    distinct = _distinct_whole_numbers(values)
    if len(distinct) < FEWEST_DATES:
        return None
    if all(readings(f"{number:.0f}") for number in distinct):
        return from_digits_of_dates(values, "day as %Y%m%d")
    if "date" in name.lower() and distinct[-1] > 1e5 and all(map(_may_be_short_date, distinct)):
        raise InputError(
            f"has dates such as {distinct[0]:06.0f} in {excerpt(name)}, which can be read in several ways. Write them "
            "as 2025-03-01."
        )
    if unit != "d" and _is_even_on_a_clock(distinct):
        return _from_digits_of_a_clock(values, name, unit)
    return None


def _distinct_whole_numbers(values: Real) -> Real:
    """Return the values in order, if all are whole numbers of up to eight digits. Otherwise return none."""
    distinct = np.unique(values[np.isfinite(values)])
    if np.all((distinct >= 0) & (distinct < 1e8) & (distinct % 1 == 0)):
        return distinct
    return distinct[:0]


def _from_digits_of_a_clock(values: Real, name: str, unit: str | None) -> Times:
    """Convert hhmmss or hhmm to seconds. Four digits may as well be mmss, so the header must say which."""
    if np.nanmax(values) >= 10_000:
        return Times(_seconds(values), "s", notes=(f"Took the times in {excerpt(name)} as the digits hhmmss.",))
    if "hhmm" in f"{name} {unit}".lower():
        return Times(60 * _seconds(values), "s", notes=(f"Took the times in {excerpt(name)} as the digits hhmm.",))
    raise InputError(
        f"has times in {excerpt(name)} that jump from 59 to 100 as a clock's digits do. If they are hours and "
        "minutes, write (hhmm) after the name. If they are plain numbers, write their unit there."
    )


def _may_be_short_date(number: float) -> bool:
    digits = f"{number:06.0f}"
    return len(digits) == 6 and bool(readings(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"))


def _seconds(digits: Real) -> Real:
    """Return the seconds that hhmmss or mmss spells."""
    return HOUR * (digits // 10_000) + 60 * (digits // 100 % 100) + digits % 100


def _is_even_on_a_clock(distinct: Real) -> bool:
    """Return whether rising numbers are valid as hhmmss, and more of their steps are the usual one if so read."""
    is_valid = distinct[-1] <= 240_000 and np.all(distinct % 100 < 60) and np.all(distinct // 100 % 100 < 60)
    if len(distinct) < FEWEST_TIMES_OF_DAY or not is_valid:
        return False
    on_a_clock, as_numbers = _unusual_steps(_seconds(distinct)), _unusual_steps(distinct)
    fewest_jumps = 1 if distinct[0] >= 100 else 2  # people choose times such as 0, 10, ..., 50, 100
    return as_numbers - on_a_clock >= fewest_jumps and on_a_clock <= 0.1 * len(distinct)


def _unusual_steps(values: Real) -> int:
    return int(np.count_nonzero(np.diff(values) != usual_step(values)))


def from_digits_of_dates(values: Real, unit: str) -> Times:
    """Convert numbers such as 20250301.5, whose digits spell a date, to days since the first."""
    has_month, has_day = "%m" in unit, "%d" in unit
    days = np.full(len(values), np.nan)
    for index in np.flatnonzero(np.isfinite(values)):
        digits, fraction = divmod(float(values[index]), 1)
        try:
            start, end = _span_of(int(digits), has_month, has_day)
        except (ValueError, OverflowError):
            raise InputError(
                f"has the time {values[index]:.10g}, which is no date in {excerpt(unit)}. Save the times as days "
                "since a date."
            ) from None
        days[index] = start + fraction * (end - start)
    first = float(np.floor(np.nanmin(days, initial=np.inf)))
    return Times(days - first, "d", first * DAY, (f"Took the times as the digits of dates ({unit}).",))


def _span_of(digits: int, has_month: bool, has_day: bool) -> tuple[int, int]:
    """Return the days since 1970 on which a day, month or year starts, and on which the next one does."""
    if has_day:
        start = days_since_1970(date(digits // 10_000, digits // 100 % 100, digits % 100))
        return start, start + 1
    if has_month:
        year, month = divmod(digits, 100)
        return days_since_1970(date(year, month, 1)), days_since_1970(date(year + month // 12, month % 12 + 1, 1))
    return days_since_1970(date(digits, 1, 1)), days_since_1970(date(digits + 1, 1, 1))
