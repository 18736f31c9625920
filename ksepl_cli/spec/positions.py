"""Where the sensors are, as a user writes it: ``5,10,20``, ``10,20,30cm`` or ``0:99:1mm``."""

import math
import re
from dataclasses import dataclass
from typing import Any

from ksepl_cli.data.units import convert, length_symbol
from ksepl_cli.equation.expressions import number
from ksepl_cli.spec.fields import items
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

_LAST_WORD = re.compile(r"(?<![^\W\d_])[^\W\d_]+$")
ROUND_OFF = 1e-9  # of a step: a range that ends so near to a position includes it
DIGITS = 15  # that are kept of a position in a range, so that 3 steps of 0.1 are 0.3


@dataclass(frozen=True)
class Positions:
    values: tuple[float, ...]
    unit: str | None = None


def read_positions(given: Any) -> Positions:
    """Read a list or a text of numbers and ranges. A unit that is written once holds for them all."""
    entries = [_without_unit(entry) for entry in items(given)]
    if not entries:
        raise InputError("lists no positions. Give some, such as 5,10,20cm or 0:99:1mm.")
    units = [unit for _, unit in entries if unit]
    if len(set(units)) > 1 and len(units) < len(entries):
        raise InputError("has several units, and positions with none. Write one unit at the end, or one for each.")

    values: list[float] = []
    for text, unit in entries:
        for value in _values(text, room=limits.GRID_POINTS - len(values)):
            values.append(convert(value, unit, units[-1]) if unit else value)
    if len(set(values)) < len(values):
        raise InputError("has one position twice. Give each sensor its own.")
    return Positions(tuple(values), units[-1] if units else None)


def as_stored(given: Any) -> list[float] | str:
    """Check the positions, and return them as a config keeps them: as numbers, or as text with its unit and ranges."""
    positions = read_positions(given)
    text = ",".join(items(given))
    if positions.unit or ":" in text:
        return text
    return list(positions.values)


def _without_unit(entry: str) -> tuple[str, str | None]:
    """Split a unit of length off the end of an entry. Any other word there, such as pi, belongs to the number."""
    word = _LAST_WORD.search(entry)
    if not word or not word.start() or not length_symbol(word[0]):
        return entry, None
    return entry[: word.start()], length_symbol(word[0])


def _values(text: str, room: int) -> list[float]:
    """Return one number, or at most ``room`` of a range FIRST:LAST:STEP, which includes both its ends."""
    if ":" not in text:
        return [_number(text)]
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"{excerpt(text)} is no range. Write FIRST:LAST:STEP, such as 0:99:1mm.")
    first, last, step = map(_number, parts)
    if step == 0 or (last - first) / step < 1 - ROUND_OFF:
        raise InputError(
            f"the step of {excerpt(text)} does not lead from {first:g} to {last:g}. Write FIRST:LAST:STEP."
        )
    steps = (last - first) / step + ROUND_OFF
    if steps >= room:
        raise InputError(f"{excerpt(text)} is past the limit of {limits.GRID_POINTS} positions. Take a longer step.")
    decimals = DIGITS - math.ceil(math.log10(max(abs(first), abs(last))))
    return [round(first + index * step, decimals) for index in range(int(steps) + 1)]


def _number(text: str) -> float:
    try:
        return number(text)
    except InputError:
        raise InputError(
            f"{excerpt(text)} is no finite number. Write positions such as 5,10,2*pi or 0:99:1, and any unit of "
            "length, such as cm, last."
        ) from None
