"""``--select``: only a part of a record."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.dates import readings
from ksepl_cli.data.clock.stamps import parse
from ksepl_cli.data.clock.times import DAY
from ksepl_cli.data.clock.zones import offsets_of
from ksepl_cli.data.record import SPACE, Record
from ksepl_cli.data.tables.cells import is_number, number
from ksepl_cli.data.units import SECONDS
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

SLACK = 1e-9  # of an axis: a value this near to a bound is on it


class Range(NamedTuple):
    """Each bound is a number, a date, or empty."""

    axis: str
    low: str
    high: str


def ranges(text: str) -> list[Range]:
    """Read text such as ``t=0:100,x=2:``."""
    return [_range(part) for part in text.split(",")]


def _range(text: str) -> Range:
    """Read one range. A date may have colons of its own, so the cut is the most even one between two valid bounds."""
    axis, _, bounds = (piece.strip() for piece in text.partition("="))
    colons = [at for at, character in enumerate(bounds) if character == ":"]
    cuts = [Range(axis, bounds[:at].strip(), bounds[at + 1 :].strip()) for at in colons]
    valid = [cut for cut in cuts if _is_bound(cut.low) and _is_bound(cut.high)]
    if axis not in ("t", "r", *SPACE) or not valid:
        raise InputError(f"cannot read {excerpt(text)}. Write AXIS=FROM:TO, such as t=0:100,x=2:8.")
    return min(valid, key=lambda cut: abs(len(cut.low) - len(cut.high)))


def _is_bound(text: str) -> bool:
    if not text or is_number(text):
        return True
    stamp = parse(text)
    return stamp is not None and bool(stamp.date)


def _bound(record: Record, axis: str, text: str, order: str | None) -> float:
    """Return a bound as a value of the record's axis."""
    value = number(text)
    if value is None:
        return _time_of_date(record, axis, text, order)
    if axis == "t" and record.epoch == 0:  # seconds since 1970 are nobody's choice of a clock
        return value + float(record.t.min())
    return value


def _time_of_date(record: Record, axis: str, text: str, order: str | None) -> float:
    """Return the record's time at a date. Of a date's several readings, the one within the record counts."""
    stamp = parse(text)
    unit = record.units.get("t", "")
    if axis != "t" or stamp is None or record.epoch is None or unit not in SECONDS:
        raise InputError(f"has no dates along {axis}. Give --select numbers.")

    days = readings(stamp.date)
    possible = {days[order]} if order in days else set(days.values())
    seconds = stamp.seconds - offsets_of([stamp.zone])[0] - record.epoch
    times = [float(day * DAY + seconds) / SECONDS[unit] for day in possible]
    if len(times) > 1:
        margin = DAY / SECONDS[unit]
        times = [time for time in times if record.t.min() - margin <= time <= record.t.max() + margin]
    if len(times) != 1:
        raise InputError(
            f"cannot tell the day from the month in {excerpt(text)}. Write --select's dates as 2025-03-01."
        )
    return times[0]


def select(record: Record, text: str, order: str | None) -> Record:
    """Return the part of a record that --select asks for. ``order`` is that of --dates."""
    for wanted in ranges(text):
        axis = wanted.axis
        if axis != "t" and len(record.space) == 1:
            axis = record.space[0]
        if axis not in record.axes or axis in record.counted:
            raise InputError(
                f"has no values of {wanted.axis} for --select. Select along another axis, or give --positions."
            )

        values = record.axes[axis]
        slack = SLACK * np.ptp(values)
        is_chosen = np.ones(len(values), bool)
        if wanted.low:
            is_chosen &= values >= _bound(record, axis, wanted.low, order) - slack
        if wanted.high:
            is_chosen &= values <= _bound(record, axis, wanted.high, order) + slack
        if not is_chosen.any():
            raise InputError(
                f"has {wanted.axis} from {values.min():g} to {values.max():g}, and none of it is selected. "
                "Check --select."
            )
        record = record.take(axis, is_chosen)
    return record.noting(f"Using only {text} (--select).")
