"""``--select``: only a part of a record."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.data.record import SPACE, Record
from ksepl_cli.data.tables.cells import is_number, number
from ksepl_cli.data.tables.times import Calendar, parse
from ksepl_cli.data.units import SECONDS
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

SLACK = 1e-9  # of an axis: a value this near to a bound is on it


class Range(NamedTuple):
    axis: str
    low: str
    high: str


def ranges(text: str) -> list[Range]:
    """From ``t=0:100,x=2:``. A bound of t may be a date, and the colon is then the one between two valid bounds."""
    found = []
    for part in text.split(","):
        axis, _, bounds = (piece.strip() for piece in part.partition("="))
        cuts = [(bounds[:at].strip(), bounds[at + 1 :].strip()) for at, char in enumerate(bounds) if char == ":"]
        valid = [cut for cut in cuts if all(not end or is_number(end) or (parse(end) or [""])[0] for end in cut)]
        if axis not in ("t", "r", *SPACE) or not valid:
            raise InputError(f"cannot read {excerpt(part)}. Write AXIS=FROM:TO, such as t=0:100,x=2:8.")
        found.append(Range(axis, *min(valid, key=lambda cut: abs(len(cut[0]) - len(cut[1])))))
    return found


def _bound(record: Record, axis: str, text: str, default: float) -> float:
    dated = axis == "t" and record.epoch is not None
    if not text:
        return default
    if is_number(text):  # seconds since 1970 are nobody's choice of a clock, so those count from the first
        return float(number(text) or 0) + (float(record.t.min()) if dated and record.epoch == 0 else 0.0)
    if not dated or record.epoch is None or record.units.get("t") not in SECONDS:
        raise InputError(f"has no dates along {axis}. Give --select numbers.")
    calendar = Calendar(None)
    seconds = calendar.seconds(calendar.read([text])[0])[0] + (calendar.epoch or 0.0)
    return float((seconds - record.epoch) / SECONDS[record.units["t"]])


def select(record: Record, text: str) -> Record:
    for name, *ends in ranges(text):
        axis = record.space[0] if name != "t" and len(record.space) == 1 else name
        if axis not in record.axes or axis in record.counted:
            raise InputError(f"has no values of {name} for --select. Select along another axis, or give --positions.")
        values = record.axes[axis]
        low, high = (_bound(record, axis, end, default) for end, default in zip(ends, (-np.inf, np.inf), strict=True))
        slack = SLACK * np.ptp(values)
        if not (chosen := (low - slack <= values) & (values <= high + slack)).any():
            raise InputError(
                f"has {name} from {values.min():g} to {values.max():g}, and none of it is selected. Check --select."
            )
        record = record.take(axis, chosen)
    return record.noting(f"Using only {text} (--select).")
