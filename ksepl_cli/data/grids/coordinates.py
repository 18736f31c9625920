"""What the numbers of a coordinate mean: dates that were saved as numbers, and angles that wrap."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.clock.digits import DIGITS_OF_A_DATE
from ksepl_cli.data.clock.serial import numeric_times
from ksepl_cli.data.clock.wraps import unwrap_counter
from ksepl_cli.data.formats.variable import Variable
from ksepl_cli.data.grids.roles import geographic_axis, unit_of
from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import length_symbol, time_symbol
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

REAL_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
FULL_TURNS = {"deg": 360.0, "degree": 360.0, "degrees": 360.0, "°": 360.0}
FULL_TURNS |= dict.fromkeys(("rad", "radian", "radians"), 2 * np.pi)
# A gap must be this many times as wide as any other to be the outside of a region, and not a few lost columns.
OUTSIDE = 4


class Coordinate(NamedTuple):
    values: Real
    unit: str | None = None
    epoch: float | None = None  # of dates: that of the value 0, in seconds since 1970
    notes: tuple[str, ...] = ()


def read_times(source: Variable, stored: NDArray[Any], hints: Hints, may_repeat: bool = False) -> Coordinate:
    """Interpret the values that ``source`` holds as times. Those of a table's rows ``may_repeat``, in any order."""
    unit = unit_of(source)
    if unit:
        unit = time_symbol(unit) or unit
    calendar = source.attributes.calendar
    if unit and DIGITS_OF_A_DATE.fullmatch(unit) and calendar not in REAL_CALENDARS:
        raise InputError(f"has {source.name} as dates in a model's calendar. Save it as days since a date.")
    times = numeric_times(stored.real.astype(float), source.label, unit, hints)
    if np.isfinite(times.values).all():
        times = unwrap_counter(times, may_repeat)
    epoch = source.attributes.epoch if times.epoch is None else times.epoch
    return Coordinate(times.values, times.unit, epoch, times.notes)


def read_positions(source: Variable, stored: NDArray[Any]) -> Coordinate:
    """Interpret the values that ``source`` holds as positions. An angle runs on past the place where it wraps."""
    values, unit = stored.real.astype(float), unit_of(source)
    if unit:
        unit = length_symbol(unit) or unit
    turn = _full_turn(source, values, unit)
    start = _start_of_region(values, turn) if turn else None
    if turn is None or start is None:
        return Coordinate(values, unit)
    unwrapped = np.where(values < start, values + turn, values)
    note = f"{source.name} wraps around, and is taken to run on from {start:.6g} to {np.nanmax(unwrapped):.6g}."
    return Coordinate(unwrapped, unit, notes=(note,))


def _full_turn(source: Variable, values: Real, unit: str | None) -> float | None:
    """Return the period of a coordinate that is an angle: by its unit, as a longitude, or by its values."""
    if unit and unit.lower() in FULL_TURNS:
        return FULL_TURNS[unit.lower()]
    if geographic_axis(source) == "x" and not length_symbol(unit or ""):
        return 360.0
    if unit or len(values) < 4:
        return None
    for turn in (360.0, 2 * np.pi):  # even steps, but for one that is off by just a turn
        steps = np.diff(np.unwrap(values, period=turn))
        is_monotonic = len(np.unique(np.sign(np.diff(values)))) == 1
        if not is_monotonic and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            return turn
    return None


def _start_of_region(values: Real, turn: float) -> float | None:
    """Return where a region starts that spans the wrap: after the widest gap on the circle. None if it spans none."""
    places = np.unique(values[np.isfinite(values)])
    if len(places) < 3 or np.ptp(places) > turn:
        return None
    gaps = np.diff(places)
    widest = int(np.argmax(gaps))
    across_wrap = turn - np.ptp(places)
    if gaps[widest] < OUTSIDE * max(across_wrap, np.delete(gaps, widest).max()):
        return None
    return float(places[widest + 1])
