"""Dates, times of day and durations, in the spellings that loggers and spreadsheets use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from ksepl_cli.data.parts.columns import Kind
from ksepl_cli.data.tables.cells import MISSING, cleaned
from ksepl_cli.data.units import SECONDS, SYMBOLS
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

DAY = SECONDS["d"]
DAY_OF_1970 = date(1970, 1, 1).toordinal()
CLOCK = re.compile(
    r"(?P<sign>-)?(?P<first>\d+):(?P<second>\d\d)(?::(?P<third>\d+))?(?P<fraction>[.,]\d+)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
CLOCK_START = re.compile(r"(?:^|[\sT_,]\s*)\+?(?=-?\d+:\d\d)")
DAYS = re.compile(r"(-?\d+) days?,?")  # as pandas and Python print a duration
AMOUNT = re.compile(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*([^\W\d]+)")  # 50 ms
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{1,4})\.?")
NAMED_DATE = re.compile(
    r"(?=.*(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))(?=\D*\d{1,4}\D+\d{1,4}\D*$)[\w\s,./-]{6,40}"
)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)?Z?)?")  # 202503011200
STEADY = 1.5  # times the usual step: a step over midnight that is no longer than this continues the record


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, int]:
    """The days since 1970 under each order of day, month and year that makes this a date."""
    found = {}
    if numeric := NUMERIC_DATE.fullmatch(text):
        parts = [numeric[1], numeric[3], numeric[4]]
        for order in ("dmy", "mdy", "ymd"):
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            with suppress(ValueError):
                if len(year) in (2, 4):
                    full = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
                    found[order] = date(full, int(month), int(day)).toordinal() - DAY_OF_1970
        return dict.fromkeys(("dmy", "mdy", "ymd"), found["ymd"]) if len(parts[0]) == 4 and found else found
    if NAMED_DATE.fullmatch(text):
        from dateutil import parser

        with suppress(ValueError, OverflowError):  # two defaults show whether anything was left to them
            days = {parser.parse(text, default=datetime(n, n, n), dayfirst=True).toordinal() for n in (1, 3)}
            found = dict.fromkeys(("dmy", "mdy", "ymd"), days.pop() - DAY_OF_1970) if len(days) == 1 else {}
    return found


@lru_cache(maxsize=2**17)
def _seconds(text: str) -> float | None:
    """12:30 is hours and minutes, and 12:30.5 is minutes and seconds."""
    if not (clock := CLOCK.fullmatch(text)):
        amount = AMOUNT.fullmatch(text)
        unit = SYMBOLS.get(amount[2].lower()) if amount else None
        return float(amount[1]) * SECONDS[unit] if amount and unit in SECONDS else None
    parts = [int(clock["first"]), int(clock["second"]), int(clock["third"] or 0)]
    hours, minutes, seconds = [0, *parts[:2]] if clock["fraction"] and not clock["third"] else parts
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    total = 3600 * hours + 60 * minutes + seconds + float((clock["fraction"] or "0").replace(",", "."))
    zone = 3600 * int(clock["zone"] or 0) + 60 * int((clock["zone"] or "+")[0] + (clock["minutes"] or "0"))
    return -total if clock["sign"] else total - zone


def parse(cell: str) -> tuple[str, float] | None:
    """A cell's date as text, which is empty for a duration, and its seconds. None if it is neither."""
    day, _, clock = cell.partition("T" if cell[10:11] == "T" else " ")
    if not (_days(day) and (seconds := _seconds(clock)) is not None):  # then it is not of the usual kind
        if not (text := cleaned(cell)):
            return None
        if compact := COMPACT.fullmatch(text):
            text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
        start = CLOCK_START.search(text)
        day, clock = (text[: start.start()].strip(", "), text[start.end() :]) if start else (text, "0:00")
        if (seconds := _seconds(clock)) is None:
            return None
        if day and not _days(day):
            days = DAYS.fullmatch(day)
            longer = int(days[1]) * DAY if days else None if start else _seconds(day)
            return None if longer is None else ("", longer + seconds)
    return day, seconds


def kind_of(cell: str) -> Kind | None:
    if not (parsed := parse(cell)):
        return None
    return (
        "clock"
        if not parsed[0]
        else "moment"
        if ":" in cell or (len(cell.strip()) > 8 and cell.strip().isdigit())
        else "day"
    )


class Calendar:
    """Reads the times of a table. Which of 01/02/2024 is the month may become clear only when all have been seen."""

    def __init__(self, order: str | None, in_minutes: bool = False) -> None:
        self.order, self.in_minutes = order, in_minutes
        self.dates: dict[str, int] = {"": 0}  # each spelling that has been seen, with its number
        self.epoch: float | None = None  # the midnight before the first date

    def read(self, cells: Sequence[str]) -> tuple[Real, dict[int, str]]:
        """``(rows, 2)``: the number of each cell's date, and its seconds. And by row, the cells that are no times."""
        known: dict[str, tuple[float, float]] = {}
        bad = set()
        for cell in dict.fromkeys(cells):
            if parsed := parse(cell):
                short = self.in_minutes and cell.count(":") == 1 and "." not in cell
                known[cell] = self.dates.setdefault(parsed[0], len(self.dates)), parsed[1] / (60 if short else 1)
            else:
                known[cell] = 0, np.nan
                bad |= set() if cleaned(cell).lower() in MISSING else {cell}
        rows = {row: cell for row, cell in enumerate(cells) if cell in bad} if bad else {}
        return np.array([known[cell] for cell in cells], float).reshape(-1, 2), rows

    def seconds(self, read: Real, whole: bool = True) -> Real:
        """Since ``epoch``, if there are dates. Unless these are the ``whole`` table's, no order is inferred."""
        dates, which, clock = list(self.dates)[1:], read[:, 0].astype(int), read[:, 1]
        if not dates:
            return clock
        orders = [
            order
            for order in ([self.order] if self.order else _days(dates[0]))
            if all(order in _days(d) for d in dates)
        ]
        if not orders:
            raise InputError(
                f"has dates, from {excerpt(dates[0])} on, that no one order of day and month fits. Check them, and "
                "--dates."
            )
        readings = {order: np.array([np.nan, *(_days(text)[order] for text in dates)]) for order in orders}
        if any(np.any(np.diff(days[1:]) != np.diff(readings[orders[0]][1:])) for days in readings.values()):
            steady = [order for order in orders if whole and _runs_on(readings[order][which], clock)]
            orders = steady or (["dmy"] if "." in dates[0] and "dmy" in orders else orders)  # 01.02.2024 is European
            if len(orders) > 1:
                raise InputError(
                    f"has dates such as {excerpt(dates[0])}, which can be read in several ways. Give --dates "
                    f"{' or '.join(orders)}."
                )
        days = readings[orders[0]]
        self.epoch = float(days[1] * DAY)
        return np.asarray((days[which] - days[1]) * DAY + clock)


def _runs_on(days: Real, clock: Real) -> bool:
    """Whether, under this reading, the samples of some day run on into the next without a gap."""
    times = np.unique((days * DAY + clock)[~np.isnan(days + clock)])
    steps, overnight = np.diff(times), np.diff(times // DAY) > 0
    return bool(
        overnight.any() and not overnight.all() and steps[overnight].min() <= STEADY * np.median(steps[~overnight])
    )


def over_midnight(clock: Real) -> Real:
    """Times of day, in the order of their rows, with a day added each time that they pass midnight."""
    known = ~np.isnan(clock)
    steps = np.abs(np.diff(unwrapped := np.unwrap(clock[known], period=DAY)))
    wraps = np.abs(np.diff(clock[known])) > DAY / 2
    if not wraps.any() or np.ptp(clock[known]) >= DAY or steps[wraps].max() > STEADY * steps[~wraps].max(initial=0):
        return clock
    clock = clock.copy()
    clock[known] = unwrapped
    return clock
