"""Dates and times of day that were saved as plain numbers: Unix time, serial days, and seconds since midnight."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.digits import (
    DIGITS_OF_A_DATE,
    from_digits_of_dates,
    may_be_months,
    spelled_in_digits,
    stated_digits,
)
from ksepl_cli.data.clock.times import DAY, HOUR, QUARTER, Times, usual_step
from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import time_symbol
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

SMALLEST_STAMP = 1000  # a smaller first time is an elapsed time, whatever its name
LONGEST_MONTH = 31  # days. Serial days are seldom further apart.
FIVE_MINUTES = 300  # seconds. Stamps that are multiples of this apart may be seconds of the day, even from 0.
QUARTERS_IN_SIX_HOURS = 24
AMOUNT_IN_BRACKETS = re.compile(r"[(\[]\s*[\d.][\d.,/eE+-]*\s*([^\W\d]+)\s*[)\]]")  # time (0.1 s)

# The intervals, in seconds, to which people set a logger.
CUSTOMARY_STEPS = np.array(
    [
        *(digit * 10.0**power for digit in (1, 2, 2.5, 4, 5) for power in range(-4, 0)),
        *(1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30),
        *(60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
        *(HOUR * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 48, 168)),
    ]
)


class Count(NamedTuple):
    """A way to save a date as a number."""

    description: str
    unit: str
    low: float  # its values in our age
    high: float
    epoch: float  # the date of its 0, in seconds since 1970


UNIX_COUNTS = [
    Count("seconds since 1970", "s", 1e9, 4e9, 0.0),
    Count("milliseconds since 1970", "ms", 1e12, 4e12, 0.0),
    Count("microseconds since 1970", "us", 1e15, 4e15, 0.0),
    Count("nanoseconds since 1970", "ns", 1e18, 4e18, 0.0),
]
DAY_COUNTS = [
    Count("a spreadsheet's days", "d", 29_000, 66_000, -25_569 * DAY),
    Count("MATLAB's days", "d", 712_000, 760_000, -719_529 * DAY),
    Count("Julian days", "d", 2_433_000, 2_481_000, -2_440_587.5 * DAY),
]
SECONDS_OF_THE_DAY = Count("seconds since midnight", "s", 0, DAY, 0.0)


class _Numbers(NamedTuple):
    name: str  # in lower case
    first: float
    low: float
    high: float
    step: float

    def within(self, counts: list[Count]) -> Count | None:
        """Return the count whose range holds all the values."""
        return next((count for count in counts if count.low < self.low and self.high < count.high), None)

    def has_customary_step(self, seconds_per_unit: float) -> bool:
        return bool(np.isclose(self.step * seconds_per_unit, CUSTOMARY_STEPS, rtol=2e-3, atol=0).any())


def _unix_time(numbers: _Numbers) -> Count | None:
    """Recognise Unix time by its size: no experiment starts its own clock at a billion."""
    return numbers.within(UNIX_COUNTS)


def _days_by_name(numbers: _Numbers) -> Count | None:
    """Recognise serial days under a name such as Date or datenum, which no time of day has."""
    if re.search("date|datum|serial|julian", numbers.name):
        return numbers.within(DAY_COUNTS)
    return None


def _days_by_step(numbers: _Numbers) -> Count | None:
    """Recognise serial days by a step such as 0.041667, which is round only as a fraction of a day."""
    is_round = float(f"{numbers.step:.1e}") == float(f"{numbers.step:.4e}")
    may_be_simulated = (64 * numbers.step).is_integer() and "stamp" not in numbers.name  # such as 0.125
    if is_round or may_be_simulated or numbers.has_customary_step(1) or not numbers.has_customary_step(DAY):
        return None
    return numbers.within(DAY_COUNTS)


def _days_by_time_of_day(numbers: _Numbers) -> Count | None:
    """Recognise daily stamps such as 45729.4375, whose fraction is a whole quarter of an hour, and no round number."""
    quarters = numbers.first % 1 * DAY / QUARTER
    is_on_a_quarter = abs(quarters - round(quarters)) * QUARTER < 0.1
    is_round = round(quarters) % QUARTERS_IN_SIX_HOURS == 0  # .0, .25, .5 and .75 are usual in any unit
    if "stamp" in numbers.name and is_on_a_quarter and not is_round and numbers.has_customary_step(DAY):
        return numbers.within(DAY_COUNTS)
    return None


def _seconds_of_the_day(numbers: _Numbers) -> Count | None:
    """Recognise stamps that stay within 86400 and are whole minutes apart. As days they would be months apart."""
    is_stamp = re.search("stamp|clock|of.?day", numbers.name) and numbers.low >= 0 and numbers.high <= DAY
    if is_stamp and numbers.first >= SMALLEST_STAMP and numbers.step % 60 == 0:
        return SECONDS_OF_THE_DAY
    return None


COUNT_RULES: list[Callable[[_Numbers], Count | None]] = [
    _unix_time,
    _days_by_name,
    _days_by_step,
    _days_by_time_of_day,
    _seconds_of_the_day,
]


def numeric_times(values: Real, name: str, unit: str | None, hints: Hints) -> Times:
    """Return what the numbers of a time axis mean, given its name and the unit that the file states.

    Counts since some date keep their values, and get their unit. If they may be dates, and --time-unit would
    give a wrong rate if they are, this raises InputError.
    """
    if unit and DIGITS_OF_A_DATE.fullmatch(unit):
        return from_digits_of_dates(values, unit)
    known = values[np.isfinite(values)].real
    # With --dt, the times only show where rows are missing. So digits matter only if they jump.
    is_settled_by_dt = hints.dt and len(np.unique(np.diff(np.unique(known)))) <= 1
    if len(known) and (stated_digits(name, unit) or not is_settled_by_dt):
        spelled = spelled_in_digits(values, name, unit)
        if spelled:
            return spelled
    if unit or hints.dt or not len(known):
        return Times(values, unit)

    numbers = _Numbers(name.lower(), float(known[0]), float(known.min()), float(known.max()), usual_step(known))
    for rule in COUNT_RULES:
        count = rule(numbers)
        if count is None:
            continue
        times = Times(values, count.unit, notes=(f"Took the times in {excerpt(name)} as {count.description}.",))
        if hints.has_time_origin and count is not SECONDS_OF_THE_DAY:  # so that they count from the first
            return replace(times, epoch=count.epoch)
        return times
    if hints.time_unit:
        _refuse_other_units(known, name)
    _refuse_doubtful_conversion(numbers, name, hints.time_unit)
    return Times(values)


def _refuse_other_units(values: Real, name: str) -> None:
    """Raise InputError if times that --time-unit would take as they are may count months, or tenths of a second."""
    amount = AMOUNT_IN_BRACKETS.search(name)
    if amount and time_symbol(amount[1]):
        raise InputError(
            f"has times in {excerpt(name)}, where the brackets may hold their unit or their step. Leave out "
            "--time-unit, or write a unit such as (s) or (10^3 s)."
        )
    if may_be_months(values):
        raise InputError(
            f"has times from {values[0]:.0f} on in {excerpt(name)}, with no unit. If they are years and months, write "
            "(yyyymm) after the name. If not, write their unit there, or leave out --time-unit."
        )


def _refuse_doubtful_conversion(numbers: _Numbers, name: str, wanted: str | None) -> None:
    """Raise InputError if times with no unit may well be in another than the ``wanted`` one."""
    days = numbers.within(DAY_COUNTS)
    is_stamp = "stamp" in numbers.name and (numbers.first >= SMALLEST_STAMP or numbers.step % FIVE_MINUTES == 0)
    if days and (is_stamp or numbers.step <= LONGEST_MONTH):
        suspected = days
    elif is_stamp and numbers.high <= DAY:
        suspected = SECONDS_OF_THE_DAY
    else:
        return
    if wanted in (None, suspected.unit):
        return
    raise InputError(
        f"has times from {numbers.first:.10g} on in {excerpt(name)}, with no unit. They may be "
        f"{suspected.description}. If they are, give --time-unit {suspected.unit}. If not, leave out --time-unit, or "
        "put the unit in the name, as in time_s."
    )
