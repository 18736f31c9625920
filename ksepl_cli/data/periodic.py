"""A record as snapshots around a period, which is how the spectral estimators want it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ksepl_cli.data.lattice import Lattice, fit_lattice, simplest
from ksepl_cli.data.period import joins_smoothly, repeats_end, seam_excess
from ksepl_cli.data.record import Record, component
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEWEST_POSITIONS = 3
FULL = 0.8  # a grid with a smaller share of its points is a set of sensors
SAME_LENGTH = 1e-6  # of the period: sensors that span it so nearly have a repeated end point


class NotPeriodic(InputError):
    """The positions and the field give no period."""


@dataclass(frozen=True)
class Snapshots:
    """``u (time, components, *positions)`` on rising axes, with NaN for a missing sample."""

    axes: tuple[Real, ...]
    t: Real
    u: Real
    components: tuple[tuple[str, int], ...]  # a field, and 0 or 1 for its real or imaginary part
    lengths: tuple[float, ...]  # the periods
    full_grid: bool  # whether the positions are evenly spaced around each whole period
    interval: float  # the usual time between snapshots
    columns: Index  # where each position along the last axis is in the record; -1 for a hole in a grid
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.u.shape[2:]

    @property
    def origins(self) -> list[float]:
        return [float(axis[0]) for axis in self.axes]

    def rows(self, start: int = 0, stop: int | None = None, every: int = 1) -> Self:
        """Return only these snapshots."""
        chosen = slice(start, stop, every)
        return replace(self, t=self.t[chosen], u=self.u[chosen], interval=self.interval * every)


class Space(NamedTuple):
    """The positions along one periodic axis."""

    x: Real
    columns: Index  # where each position is among the record's; -1 for a hole in a grid
    length: float
    full_grid: bool
    notes: tuple[str, ...] = ()


def periods(record: Record, length: Any) -> list[Space]:
    """Return the positions and the period of each space axis. ``length`` is one period, one for each axis, or None."""
    lengths = length or record.length
    if not isinstance(lengths, list | tuple):
        lengths = [lengths] * len(record.space)
    if len(lengths) != len(record.space):
        raise InputError(f"has {len(record.space)} space axes. Give --length one period, or one for each.")
    spaces = []
    for index, axis in enumerate(record.space):
        spaces.append(_space(record.axes[axis], _lines(record, axis), lengths[index], axis in record.counted))
    return spaces


def demonstrates_period(record: Record) -> bool:
    """Return whether a gridded record, whose period is not stated, shows that it is periodic along every space axis."""
    try:
        spaces = periods(record, None)
    except NotPeriodic:
        return False
    for axis, space in zip(record.space, spaces, strict=True):
        if not joins_smoothly(pick(_lines(record, axis), space.columns)):
            return False
    return True


def snapshots(record: Record, length: Any, complex_fields: bool = False) -> Snapshots:
    """Lay a record out around its periods, without the times at which nothing was measured."""
    from ksepl_cli.data.ordering import on_grid  # here, so that a run on a simulated truth does not load it

    if record.scattered:
        record = on_grid(record)
    spaces = periods(record, length)
    if not complex_fields and any(map(np.iscomplexobj, record.fields.values())):
        raise InputError("is truly complex, and the equation is real. Write it with i, as in u_t = i*a*u_xx.")

    parts = (0, 1) if complex_fields else (0,)
    components = tuple((name, part) for name in record.fields for part in parts)
    u = np.stack([component(record.fields[name], part) for name, part in components], axis=1)
    for axis, space in enumerate(spaces, start=2):
        u = np.moveaxis(pick(np.moveaxis(u, axis, -1), space.columns), -1, axis)
    is_measured = (~np.isnan(u)).reshape(len(u), -1).any(axis=1)
    if not is_measured.all():
        u = u[is_measured]

    notes = dict.fromkeys(note for space in spaces for note in space.notes)
    return Snapshots(
        axes=tuple(space.x for space in spaces),
        t=record.t[is_measured],
        u=np.ascontiguousarray(u),
        components=components,
        lengths=tuple(space.length for space in spaces),
        full_grid=all(space.full_grid for space in spaces),
        interval=_usual_interval(record.t),
        columns=spaces[-1].columns,
        notes=(*notes, _describe(spaces)),
    )


def pick(u: Real, columns: Index) -> Real:
    """Return these entries along the last axis, with NaN for -1."""
    if np.array_equal(columns, np.arange(u.shape[-1])):
        return u
    return np.where(columns < 0, np.nan, u[..., columns])


def _lines(record: Record, axis: str) -> Real:
    """Return the real and imaginary parts of all fields, as rows along one axis."""
    index = list(record.axes).index(axis)
    lines = []
    for values in record.fields.values():
        parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        lines += [np.moveaxis(part, index, -1).reshape(-1, part.shape[index]) for part in parts]
    return np.vstack(lines) if len(lines) > 1 else lines[0]


def _usual_interval(t: Real) -> float:
    """Return the median time between snapshots, which is a whole number of steps if the times lie on a lattice."""
    lattice = fit_lattice(t)
    if lattice is None:
        return float(np.median(np.diff(t)))
    return float(lattice.spacing * np.floor(np.median(np.diff(lattice.places))))


def _describe(spaces: list[Space]) -> str:
    counts = " x ".join(str(len(space.x)) for space in spaces)
    lengths = " x ".join(f"{space.length:.10g}" for space in spaces)
    kind = "an even grid" if all(space.full_grid for space in spaces) else "uneven sensors"
    return f"The boundaries are periodic, with {counts} positions ({kind}) over a period of {lengths} (--ends)."


def _space(x: Real, u: Real, length: float | None, is_counted: bool) -> Space:
    """Read the positions of ``u (rows, positions)`` as a grid around the period, or else as sensors within it."""
    grid = _as_grid(x, u, length, is_counted)
    if grid is not None:
        is_measured = (~np.isnan(pick(u, grid.columns))).any(axis=0)
        if is_measured.mean() >= FULL:
            return grid
        return _as_sensors(grid.x[is_measured], grid.columns[is_measured], grid.length)
    if not length:
        raise NotPeriodic("has unevenly spaced positions, which do not tell the period. Give it with --length.")
    columns = np.flatnonzero((~np.isnan(u)).any(axis=0))
    return _as_sensors(x[columns], columns, length)


def _as_grid(x: Real, u: Real, length: float | None, is_counted: bool) -> Space | None:
    """Return the even grid around the period, or None if the positions are uneven or cover only a part of it."""
    lattice = fit_lattice(x)
    if lattice is None or len(x) < FULL * (lattice.places[-1] + 1):
        return None
    columns: Index = np.full(lattice.places[-1] + 1, -1)
    columns[lattice.places] = np.arange(len(x))
    u = pick(u, columns)

    # Positions 0, 1, 2, ... may only number the columns, and then ``length`` need not agree with them.
    may_be_indices = is_counted or (lattice.spacing == 1 and x[0] in (0, 1) and seam_excess(u) <= 1)
    cells = _cells_in_period(lattice, length, may_be_indices)
    if length and cells is None and not may_be_indices:
        return None
    if cells is None or (may_be_indices and cells < len(columns)):
        is_repeated = _has_repeated_end(lattice, u)
    else:
        is_repeated = cells < len(columns)

    notes = []
    if is_repeated and len(columns) > FEWEST_POSITIONS:
        notes.append("The last position repeats the first, and is left out.")
        u, columns = u[:, :-1], columns[:-1]
    if seam_excess(u) > 1:
        raise NotPeriodic(
            "is not periodic: the field jumps or kinks between its last position and its first. "
            "If these positions are a part of a longer period, give that with --length."
        )

    count = len(columns)
    origin = lattice.origin
    period = simplest(lattice.spacing * count, lattice.uncertainty)
    if length and cells is None:  # the positions are indices
        origin, period = 0.0, length
    elif length and abs(length / period - 1) <= max(lattice.uncertainty, 1e-12):
        period = length
    elif length:
        notes.append(f"The positions give a period of {period:.10g}, which is used in place of {length:.10g}.")
    return Space(origin + period * np.arange(count) / count, columns, period, full_grid=True, notes=tuple(notes))


def _cells_in_period(lattice: Lattice, length: float | None, may_be_indices: bool) -> int | None:
    """Return how many of the grid's steps a stated period has, or None unless the grid spans just that period."""
    if not length:
        return None
    count = lattice.places[-1] + 1
    steps = length / lattice.spacing
    tolerance = 1e-9 if may_be_indices else 0.25  # a user may have rounded the period
    if round(steps) in (count - 1, count) and abs(steps - round(steps)) < tolerance:
        return round(steps)
    return None


def _has_repeated_end(lattice: Lattice, u: Real) -> bool:
    """Return whether the last position is the first again: by the values, or else if only that makes a round period."""
    is_repeated = repeats_end(u)
    if is_repeated is not None:
        return is_repeated

    def is_round(cells: int) -> bool:
        period = lattice.spacing * cells * (1 + 1e-14)  # so that a round one is changed by making it simplest
        return simplest(period, max(lattice.uncertainty, 1e-7)) != period

    count = u.shape[1]
    return is_round(count - 1) and not is_round(count)


def _as_sensors(x: Real, columns: Index, length: float) -> Space:
    """Return sensors within a period, without one that repeats the first."""
    span = x[-1] - x[0]
    if span > length * (1 + SAME_LENGTH):
        raise InputError(f"has positions that span {span:.8g}, more than the period {length:.8g}. Check --length.")
    if span > length * (1 - SAME_LENGTH):
        x, columns = x[:-1], columns[:-1]
    if not FEWEST_POSITIONS <= len(x) <= limits.SENSORS:
        raise InputError(f"has {len(x)} sensors. Give from {FEWEST_POSITIONS} up to the limit of {limits.SENSORS}.")
    return Space(x, columns, length, full_grid=False)
