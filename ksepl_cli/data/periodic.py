"""A record as snapshots around a period, which is how the spectral estimators want it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ksepl_cli.data.lattice import Lattice, fit_lattice, simplest
from ksepl_cli.data.period import joins_smoothly, repeats_end, seam_excess
from ksepl_cli.data.record import Record
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEWEST_POSITIONS = 3
FULL = 0.8  # a grid with a smaller share of its points is a set of sensors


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
        chosen = slice(start, stop, every)
        return replace(self, t=self.t[chosen], u=self.u[chosen], interval=self.interval * every)


class Space(NamedTuple):
    x: Real
    columns: Index  # where each position is among the columns; -1 for a hole in a grid
    length: float
    full_grid: bool
    notes: tuple[str, ...] = ()


def periods(record: Record, length: Any) -> list[Space]:
    """For each space axis. ``length`` is the period, or one for each axis, if the user gives it."""
    if isinstance(length := length or record.length, list | tuple) and len(length) != len(record.space):
        raise InputError(f"has {len(record.space)} space axes. Give --length one period, or one for each.")
    spaces = []
    for index, axis in enumerate(record.space, start=1):
        period = length[index - 1] if isinstance(length, list | tuple) else length
        spaces.append(_space(record.axes[axis], _lines(record, index), period, axis in record.counted))
    return spaces


def demonstrates_period(record: Record) -> bool:
    """Whether a gridded record, whose period is not stated, shows that it is periodic along every space axis."""
    try:
        spaces = periods(record, None)
    except NotPeriodic:
        return False
    for index, space in enumerate(spaces, start=1):
        if not joins_smoothly(pick(_lines(record, index), space.columns)):
            return False
    return True


def _lines(record: Record, index: int) -> Real:
    """The real and imaginary parts of all fields as rows along the axis ``index``, which counts time as 0."""
    lines = []
    for values in record.fields.values():
        parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        lines += [np.moveaxis(part, index, -1).reshape(-1, part.shape[index]) for part in parts]
    return np.vstack(lines) if len(lines) > 1 else lines[0]


def snapshots(record: Record, length: Any, complex_fields: bool = False) -> Snapshots:
    from ksepl_cli.data.tidy import on_grid  # here, so that a run on a simulated truth does not load it

    record = on_grid(record) if record.scattered else record
    spaces = periods(record, length)
    if not complex_fields and any(map(np.iscomplexobj, record.fields.values())):
        raise InputError("is truly complex, and the equation is real. Write it with i, as in u_t = i*a*u_xx.")
    components = [(name, part) for name in record.fields for part in range(1 + complex_fields)]
    u = np.stack(
        [
            np.where(np.isnan(values := record.fields[name]), np.nan, values.imag) if part else record.fields[name].real
            for name, part in components
        ],
        axis=1,
    )
    for axis, space in enumerate(spaces, start=2):
        u = np.moveaxis(pick(np.moveaxis(u, axis, -1), space.columns), -1, axis)
    filled = (~np.isnan(u)).reshape(len(u), -1).any(axis=1)
    lattice = fit_lattice(record.t)
    interval = lattice.spacing * (np.median(np.diff(lattice.places)) // 1) if lattice else np.median(np.diff(record.t))
    full = all(space.full_grid for space in spaces)
    note = (
        f"The boundaries are periodic, with {' x '.join(str(len(space.x)) for space in spaces)} positions "
        f"({'an even grid' if full else 'uneven sensors'}) over a period of "
        f"{' x '.join(f'{space.length:.10g}' for space in spaces)} (--ends)."
    )
    return Snapshots(
        axes=tuple(space.x for space in spaces),
        t=record.t[filled],
        u=np.ascontiguousarray(u if filled.all() else u[filled]),
        components=tuple(components),
        lengths=tuple(space.length for space in spaces),
        full_grid=full,
        interval=float(interval),
        columns=spaces[-1].columns,
        notes=(*dict.fromkeys(note for space in spaces for note in space.notes), note),
    )


def pick(u: Real, columns: Index) -> Real:
    """These entries along the last axis, with NaN for -1."""
    if np.array_equal(columns, np.arange(u.shape[-1])):
        return u
    return np.where(columns < 0, np.nan, u[..., columns])


def _space(x: Real, u: Real, length: float | None, indices: bool) -> Space:
    lattice = fit_lattice(x)
    if lattice and len(x) >= FULL * (lattice.places[-1] + 1):
        columns: Index = np.full(lattice.places[-1] + 1, -1)
        columns[lattice.places] = np.arange(len(x))
        table = pick(u, columns)
        numbered = indices or (lattice.spacing == 1 and x[0] in (0, 1) and seam_excess(table) <= 1)
        if grid := _full_grid(lattice, table, length, numbered):
            grid = grid._replace(columns=columns[grid.columns])
            alive = (~np.isnan(pick(u, grid.columns))).any(axis=0)
            return grid if alive.mean() >= FULL else _sensors(grid.x[alive], grid.columns[alive], grid.length)
    if not length:
        raise NotPeriodic("has unevenly spaced positions, which do not tell the period. Give it with --length.")
    columns = np.flatnonzero((~np.isnan(u)).any(axis=0))
    return _sensors(x[columns], columns, length)


def _full_grid(lattice: Lattice, u: Real, length: float | None, numbered: bool) -> Space | None:
    """None if ``length`` says that the grid covers only a part of the period."""
    count, spacing, notes = u.shape[1], lattice.spacing, []
    cells = round(length / spacing) if length else 0
    agrees = length and cells in (count - 1, count) and abs(length / spacing - cells) < (1e-9 if numbered else 0.25)
    if length and not (agrees or numbered):
        return None
    repeated = cells < count if agrees and (not numbered or cells == count) else repeats_end(u)
    if repeated is None:  # then the reading with the rounder period is the likelier
        periods = [spacing * (count - 1) * (1 + 1e-14), spacing * count * (1 + 1e-14)]
        plain = [simplest(period, max(lattice.doubt, 1e-7)) != period for period in periods]
        repeated = plain[0] and not plain[1]
    if repeated and count > FEWEST_POSITIONS:
        notes.append("The last position repeats the first, and is left out.")
        u = u[:, :-1]
    if seam_excess(u) > 1:
        raise NotPeriodic(
            "is not periodic: the field jumps or kinks between its last position and its first. "
            "If these positions are a part of a longer period, give that with --length."
        )

    count, origin = u.shape[1], lattice.origin
    period = simplest(spacing * count, lattice.doubt)
    if length and numbered and not agrees:
        period, origin = length, 0.0
    elif length and abs(length / period - 1) <= max(lattice.doubt, 1e-12):
        period = length
    elif length:
        notes.append(f"The positions give a period of {period:.10g}, which is used in place of {length:.10g}.")
    return Space(origin + period * np.arange(count) / count, np.arange(count), period, True, tuple(notes))


def _sensors(x: Real, columns: Index, length: float) -> Space:
    if (span := x[-1] - x[0]) > length * (1 + 1e-6):
        raise InputError(f"has positions that span {span:.8g}, more than the period {length:.8g}. Check --length.")
    if span > length * (1 - 1e-6):  # a repeated end point
        x, columns = x[:-1], columns[:-1]
    if not FEWEST_POSITIONS <= len(x) <= limits.SENSORS:
        raise InputError(f"has {len(x)} sensors. Give from {FEWEST_POSITIONS} up to the limit of {limits.SENSORS}.")
    return Space(x, columns, length, full_grid=False)
