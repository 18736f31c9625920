"""Numbers whose digits spell a date or a time of day, such as 20250301 and 93000, and so do not count evenly."""

import re
from datetime import date

import numpy as np

from ksepl_cli.data.clock.dates import readings
from ksepl_cli.data.clock.times import DAY, HOUR, Times, days_since_1970, usual_step
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

DIGITS_OF_A_DATE = re.compile(r"(?:day|month|year)s? as %Y(%m)?(%d)?(\.%f)?")  # the absolute time axis of CDO
STATED_DIGITS = re.compile(r"(?<![a-z])(?:yyyymm(?:dd(?:hh(?:mm(?:ss)?)?)?)?|hhmm(?:ss)?|mmss)(?![a-z])")
LONGEST_DATE = "yyyymmddhhmmss"
FEWEST_DATES = 3  # fewer numbers may all be dates by chance
FEWEST_TIMES_OF_DAY = 6  # and fewer may be even on a clock by chance


def stated_digits(name: str, unit: str | None) -> str | None:
    """Return the form, such as hhmmss or yyyymm, that a header gives for the digits of its times."""
    found = STATED_DIGITS.search(f"{name} {unit}".lower())
    return found[0] if found else None


def spelled_in_digits(values: Real, name: str, unit: str | None) -> Times | None:
    """Return the times that numbers spell, or None if they just count. Ask where they may spell several."""
    form = stated_digits(name, unit) or _evident_digits(_distinct_whole_numbers(values), name, unit)
    if form is None:
        return None
    if form == "yyyymm":
        return from_digits_of_dates(values, "month as %Y%m")
    if form == "yyyymmdd":
        return from_digits_of_dates(values, "day as %Y%m%d")

    note = f"Took the times in {excerpt(name)} as the digits {form}."
    if not form.startswith("yyyy"):
        return Times(_clock_seconds(values, form), "s", notes=(note,))
    clock_form = form.removeprefix("yyyymmdd")
    dates, clock = np.divmod(values, 10 ** len(clock_form))
    days = from_digits_of_dates(dates, "day as %Y%m%d")
    return Times(DAY * days.values + _clock_seconds(clock, clock_form), "s", days.epoch, (note,))


def _evident_digits(distinct: Real, name: str, unit: str | None) -> str | None:
    """Return the form of the digits that rising whole numbers show by themselves, if any."""
    allows_digits = unit in (None, "d", "h") or re.fullmatch("[hms]{4,6}", unit or "", re.IGNORECASE)
    if not allows_digits or len(distinct) < FEWEST_DATES:
        return None
    form = _form_of_dates(distinct)
    if unit == "h":  # which fits only dates that end in their hour
        return form if form == "yyyymmddhh" else None
    if form:
        return form
    if _are_months_past_a_new_year(distinct):
        return "yyyymm"
    if "date" in name.lower() and distinct[-1] > 1e5 and all(map(_may_be_short_date, distinct)):
        raise InputError(
            f"has dates such as {distinct[0]:06.0f} in {excerpt(name)}, which can be read in several ways. Write them "
            "as 2025-03-01. If they are years and months, write (yyyymm) after the name."
        )
    if unit == "d" or not _is_even_on_a_clock(distinct):
        return None
    if distinct[-1] >= 10_000:
        return "hhmmss"
    raise InputError(  # four digits may as well be mmss
        f"has times in {excerpt(name)} that jump from 59 to 100 as a clock's digits do. If they are hours and "
        "minutes, write (hhmm) after the name. If they are plain numbers, write their unit there."
    )


def _distinct_whole_numbers(values: Real) -> Real:
    """Return the values in order, if all are whole numbers no longer than a date. Otherwise return none."""
    distinct = np.unique(values[np.isfinite(values)])
    if np.all((distinct >= 0) & (distinct < 10.0 ** len(LONGEST_DATE)) & (distinct % 1 == 0)):
        return distinct
    return distinct[:0]


def _form_of_dates(distinct: Real) -> str | None:
    """Return yyyymmdd, or that with hours, minutes and seconds, if every number is valid in that form."""
    width = len(f"{distinct[0]:.0f}")
    if width not in (8, 10, 12, 14):
        return None
    dates, clock = np.divmod(distinct, 10 ** (width - 8))
    hhmmss = clock * 10 ** (len(LONGEST_DATE) - width)
    if _is_on_a_clock(hhmmss).all() and all(readings(f"{number:.0f}") for number in np.unique(dates)):
        return LONGEST_DATE[:width]
    return None


def may_be_months(values: Real) -> bool:
    """Return whether all the numbers are valid as yyyymm."""
    years, months = np.divmod(values, 100)
    return bool(np.all((years >= 1900) & (years < 2100) & np.isin(months, range(1, 13))))


def _are_months_past_a_new_year(distinct: Real) -> bool:
    """Return whether numbers are yyyymm, with several to a year, and jump as 202412 does to 202501."""
    years, months = np.divmod(distinct, 100)
    return may_be_months(distinct) and years[0] < years[-1] and usual_step(12 * years + months) <= 6


def _is_on_a_clock(hhmmss: Real) -> Mask:
    """Return which numbers are valid as a time of day."""
    return (hhmmss <= 240_000) & (hhmmss % 100 < 60) & (hhmmss // 100 % 100 < 60)


def _clock_seconds(values: Real, form: str) -> Real:
    """Convert digits in the form hh, hhmm, hhmmss or mmss to seconds, or raise InputError if some do not fit it."""
    if form == "hh":
        return HOUR * values
    is_wrong = (values < 0) | (values % 100 >= 60)
    if form == "hhmmss":
        is_wrong |= values // 100 % 100 >= 60
    if is_wrong.any():
        raise InputError(f"has the time {values[is_wrong][0]:.10g}, which is not {form}. Correct it, or the header.")
    if form == "hhmmss":
        return _seconds(values)
    in_last_unit = 60 * (values // 100) + values % 100
    return in_last_unit if form == "mmss" else 60 * in_last_unit


def _may_be_short_date(number: float) -> bool:
    digits = f"{number:06.0f}"
    return len(digits) == 6 and bool(readings(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"))


def _seconds(digits: Real) -> Real:
    """Return the seconds that hhmmss spells."""
    return HOUR * (digits // 10_000) + 60 * (digits // 100 % 100) + digits % 100


def _is_even_on_a_clock(distinct: Real) -> bool:
    """Return whether rising numbers are valid as hhmmss, and more of their steps are the usual one if so read."""
    if len(distinct) < FEWEST_TIMES_OF_DAY or not _is_on_a_clock(distinct).all():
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
