"""One time stamp as text: a date, a time of day, both, or a duration. A stamp is read whole, or not at all."""

import re
from functools import lru_cache
from typing import NamedTuple

from ksepl_cli.data.clock.dates import readings
from ksepl_cli.data.clock.times import DAY, HOUR
from ksepl_cli.data.clock.zones import REGION, STANDARD_OFFSETS
from ksepl_cli.data.tables.cells import cleaned
from ksepl_cli.data.units import SECONDS, symbol

HALF_OF_THE_DAY = r"(?i:(?P<half>[ap])\.?\s?m\.?)"
OFFSET = r"(?P<east>[-+])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?"
CLOCK = re.compile(
    r"(?P<minus>-)?(?P<first>\d{1,9}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]?\d|60))?(?P<fraction>[.,]\d+|:\d{3})?"
    rf"\s*{HALF_OF_THE_DAY}?"
    rf"\s*(?P<zone>(?i:z|utc|gmt)|[A-Z]{{3,5}}|{REGION.pattern})?"
    rf"\s*(?:{OFFSET}(?:\s*\[[\w/+-]+\]|\s*\([\w ]+\)|\s[A-Z]{{3,5}})?)?"  # a name after an offset adds nothing
)
CLOCK_START = re.compile(r"(?:^|[\sT_,]\s*)\+?(?=-?\d+:\d\d)")
AMOUNT = re.compile(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*([^\W\d]+),?")  # 50 ms, or the start of "2 days, 1:00:00"
AMOUNTS = re.compile(
    r"(?:(\d{1,9})\s?d\s?)?(?:(\d{1,9})\s?h\s?)?(?:(\d{1,9})\s?m(?:in)?\s?)?(?:(\d{1,9}(?:\.\d+)?)\s?s)?"
)

# Other spellings, each with its translation into a date followed by a time of day.
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?Z?)?")  # 202503011200
YEAR_LAST = re.compile(r"([A-Za-z ]+\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]{3,5})?) (\d{4})")  # Sat Mar 8 20:00:00 EST 2025
DATE_LAST = re.compile(r"(\d\d?:[\d:.]+(?: ?[AaPp][Mm])?),? (\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4})")  # 20:00 08/03/2025


class Stamp(NamedTuple):
    date: str  # as it is spelled. A time of day and a duration have none.
    seconds: float  # since midnight, or of the duration
    zone: str = ""  # its name. An offset has been subtracted from the seconds already, which leaves UTC.


def parse(cell: str) -> Stamp | None:
    """Return the stamp in a cell, or None if the cell is anything else."""
    separator = "T" if cell[10:11] == "T" else " "
    date, _, rest = cell.partition(separator)
    if readings(date):  # the usual spelling, which needs no search
        clock = _time_of_day(rest)
        if clock:
            return Stamp(date, clock.seconds, clock.zone)

    text = _with_date_first(cleaned(cell))
    start = CLOCK_START.search(text)
    if not start:
        return Stamp(text, 0.0) if readings(text) else _duration(text)

    before = text[: start.start()].strip(", ")
    clock = _time_of_day(text[start.end() :])
    if not clock or not before:
        return clock
    if readings(before):
        return Stamp(before, clock.seconds, clock.zone)
    days = _duration(before)
    if days and days.seconds % DAY == 0:
        return Stamp("", days.seconds + clock.seconds)
    return None


def _with_date_first(text: str) -> str:
    compact = COMPACT.fullmatch(text)
    if compact:
        return "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    year_last = YEAR_LAST.fullmatch(text)
    if year_last:
        return year_last.expand(r"\1 \3 \2")
    date_last = DATE_LAST.fullmatch(text)
    if date_last:
        return date_last.expand(r"\2 \1")
    return text


@lru_cache(maxsize=2**17)
def _time_of_day(text: str) -> Stamp | None:
    """Read a time with colons, which may pass 24 hours. 12:30 is hours and minutes; 12:30.5 is minutes and seconds."""
    clock = CLOCK.fullmatch(text)
    if not clock:
        return None
    hours, minutes, seconds = int(clock["first"]), int(clock["second"]), int(clock["third"] or 0)
    if clock["fraction"] and not clock["third"]:
        hours, minutes, seconds = 0, hours, minutes

    half = (clock["half"] or "").lower()
    if half == "a" and hours > 12:
        return None
    if half == "a":
        hours %= 12
    elif half == "p":
        hours = hours % 12 + 12

    fraction = float("0." + (clock["fraction"] or "")[1:])
    total = HOUR * hours + 60 * minutes + seconds + fraction
    if clock["minus"]:
        return Stamp("", -total)
    if clock["east"]:
        offset = HOUR * int(clock["offset_hours"]) + 60 * int(clock["offset_minutes"] or 0)
        return Stamp("", total - offset if clock["east"] == "+" else total + offset, "UTC")
    zone = clock["zone"] or ""
    return Stamp("", total, zone if "/" in zone else zone.upper())


def _duration(text: str) -> Stamp | None:
    """Read a duration with units, such as 50 ms or 1h 30m."""
    amount = AMOUNT.fullmatch(text)
    if amount:
        unit = symbol(amount[2])
        return Stamp("", float(amount[1]) * SECONDS[unit]) if unit in SECONDS else None
    amounts = AMOUNTS.fullmatch(text)
    if not (text and amounts):
        return None
    days, hours, minutes, seconds = map(float, amounts.groups("0"))
    return Stamp("", DAY * days + HOUR * hours + 60 * minutes + seconds)


def is_suffix(cell: str) -> bool:
    """Return whether a cell is the end of a stamp that stands in a column of its own: AM, PM or a zone."""
    is_offset = ":" in cell and re.fullmatch(f"(?:UTC|GMT)?{OFFSET}", cell)
    return bool(re.fullmatch(HALF_OF_THE_DAY, cell) or cell in STANDARD_OFFSETS or REGION.fullmatch(cell) or is_offset)
