"""Dates as text, and which of their numbers is the day, the month and the year."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.times import DAY, STEADY, days_since_1970
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

ORDERS = ("dmy", "mdy", "ymd")
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{1,4})\.?")
YEAR_FIRST = re.compile(r"((?:19|20)\d\d)(?:(\d\d)(\d\d)|-(\d\d))")  # 20250301, and the month 2025-03
MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
TWO_NUMBERS_AMONG_WORDS = re.compile(r"(?=\D*\d{1,4}\D+\d{1,4}\D*$)[\w\s,./-]{6,40}")
SHORT_NUMBERS_AROUND_A_WORD = re.compile(r"\d\d\W*[^\W\d]+\W*\d\d")  # 25-Mar-08


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, int]:
    """Return the days since 1970 under each order that makes the text a date. If it is no date, there are none."""
    numeric = NUMERIC_DATE.fullmatch(text)
    if numeric:
        return _numeric_readings([numeric[1], numeric[3], numeric[4]])
    year_first = YEAR_FIRST.fullmatch(text)
    if year_first:
        return _numeric_readings([year_first[1], year_first[2] or year_first[4], year_first[3] or "1"])
    if not (MONTH_NAME.search(text) and TWO_NUMBERS_AMONG_WORDS.fullmatch(text)):
        return {}

    day_first = _with_named_month(text, is_year_first=False)
    found = {"dmy": day_first, "mdy": day_first, "ymd": day_first}
    if SHORT_NUMBERS_AROUND_A_WORD.fullmatch(text):
        found["ymd"] = _with_named_month(text, is_year_first=True)
    return {order: days for order, days in found.items() if days is not None}


def _numeric_readings(parts: list[str]) -> dict[str, int]:
    found = {}
    for order in ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        try:
            found[order] = days_since_1970(date(_full_year(year), int(month), int(day)))
        except ValueError:
            continue
    if len(parts[0]) < 4:
        return found
    if "ymd" not in found:
        return {}
    return dict.fromkeys(ORDERS, found["ymd"])  # 2025-03-01 means the same whatever --dates says


def _full_year(digits: str) -> int:
    """Return the year that two or four digits spell, or raise ValueError."""
    if len(digits) == 4:
        return int(digits)
    return datetime.strptime(digits, "%y").year


def _with_named_month(text: str, is_year_first: bool) -> int | None:
    """Return the days since 1970 of a date such as 8 March 2025, or None if it lacks a part."""
    from dateutil import parser

    def parsed(default: datetime) -> date:
        return parser.parse(text, default=default, dayfirst=not is_year_first, yearfirst=is_year_first).date()

    try:
        one, other = parsed(datetime(1, 1, 1)), parsed(datetime(3, 3, 3))
    except (ValueError, OverflowError):
        return None
    if one != other:  # a part came from the default
        return None
    return days_since_1970(one)


class DatedRows(NamedTuple):
    """The rows of a table that have a date."""

    dates: Sequence[str]  # each spelling once
    date_of_row: Index
    seconds: Real  # of each row, since its midnight

    def days(self, order: str) -> Real:
        """Return the days since 1970 of each of the ``dates``."""
        return np.array([readings(text)[order] for text in self.dates], float)


def _same_steps(rows: DatedRows, orders: list[str]) -> list[str]:
    """Take any order if all give the same steps, since no rate then depends on it."""
    steps = [np.diff(rows.days(order)) for order in orders]
    if all(np.array_equal(steps[0], other) for other in steps):
        return orders[:1]
    return orders


def _runs_on_over_midnight(rows: DatedRows, orders: list[str]) -> list[str]:
    """Keep the orders under which the samples of some day run on into the next with no gap."""
    kept = []
    for order in orders:
        days = rows.days(order)[rows.date_of_row]
        times, first_rows = np.unique(days * DAY + rows.seconds, return_index=True)
        steps = np.diff(times)
        is_overnight = np.diff(days[first_rows]) != 0
        if is_overnight.all() or not is_overnight.any():
            continue
        if steps[is_overnight].min() <= STEADY * np.median(steps[~is_overnight]):
            kept.append(order)
    return kept or orders


def _day_first_by_custom(rows: DatedRows, orders: list[str]) -> list[str]:
    """Take 01.03.25 and 01-Mar-25 with the day first, as is the custom, unless that puts the samples years apart."""
    first = rows.dates[0]
    if "dmy" not in orders or not ("." in first or MONTH_NAME.search(first)):
        return orders
    if "ymd" in orders and np.ptp(rows.days("ymd")) < np.ptp(rows.days("dmy")):
        return ["dmy", "ymd"]
    return ["dmy"]


# Each rule narrows the orders that are still possible.
ORDER_RULES: list[Callable[[DatedRows, list[str]], list[str]]] = [
    _same_steps,
    _runs_on_over_midnight,
    _day_first_by_custom,
]


def choose_order(rows: DatedRows, given: str | None) -> str:
    """Return the order of day, month and year: the ``given`` one, or the only one that fits. Otherwise ask."""
    candidates = [given] if given else ORDERS
    orders = [order for order in candidates if all(order in readings(text) for text in rows.dates)]
    example = excerpt(rows.dates[0])
    if not orders:
        raise InputError(
            f"has dates, from {example} on, that no one order of day and month fits. Check them, and --dates."
        )
    for rule in ORDER_RULES:
        if len(orders) > 1:
            orders = rule(rows, orders)
    if len(orders) > 1:
        raise InputError(
            f"has dates such as {example}, which can be read in several ways. Give --dates {' or '.join(orders)}."
        )
    return orders[0]
