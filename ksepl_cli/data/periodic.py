"""A record of one real field as snapshots around a period, which is how the spectral estimators want it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ksepl_cli.data.lattice import Lattice, fit_lattice, simplest
from ksepl_cli.data.period import repeats_end, seam_excess
from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import on_grid
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEWEST_POSITIONS = 4
FULL = 0.8  # a grid with a smaller share of its points is a set of sensors


class NotPeriodic(InputError):
    """The positions and the field give no period."""


@dataclass(frozen=True)
class Snapshots:
    """``u (time, space)`` on rising axes, with NaN for a missing sample."""

    x: Real
    t: Real
    u: Real
    length: float  # the period
    full_grid: bool  # whether x is evenly spaced around the whole period
    interval: float  # the usual time between snapshots
    columns: Index  # where each position is in the record; -1 for a hole in a grid
    notes: tuple[str, ...] = ()

    def rows(self, start: int = 0, stop: int | None = None, every: int = 1) -> Self:
        chosen = slice(start, stop, every)
        return replace(self, t=self.t[chosen], u=self.u[chosen], interval=self.interval * every)


class Space(NamedTuple):
    x: Real
    columns: Index  # where each position is among the columns; -1 for a hole in a grid
    length: float
    full_grid: bool


def snapshots(record: Record, length: float | None) -> Snapshots:
    """``length`` is the period, if the user gives it."""
    record = on_grid(record) if record.scattered else record
    (u, *others), notes = record.fields.values(), list[str]()
    if others or u.ndim != 2 or np.iscomplexobj(u):
        raise InputError(
            "is complex, or has several fields or space axes, and only one real field on a line is fitted."
        )
    space = _space(record.axes["x"], u, length or record.length, indices="x" in record.counted, notes=notes)
    u = pick(u, space.columns)
    filled = (~np.isnan(u)).any(axis=1)
    lattice = fit_lattice(record.t)
    interval = lattice.spacing * (np.median(np.diff(lattice.places)) // 1) if lattice else np.median(np.diff(record.t))
    where = "an even grid" if space.full_grid else "uneven sensors"
    notes.append(
        f"The ends are periodic, with {len(space.x)} positions ({where}) over a period of {space.length:.10g}."
    )
    return Snapshots(
        space.x,
        record.t[filled],
        u[filled],
        space.length,
        space.full_grid,
        float(interval),
        space.columns,
        tuple(notes),
    )


def pick(u: Real, columns: Index) -> Real:
    """These entries along the last axis, with NaN for -1."""
    if np.array_equal(columns, np.arange(u.shape[-1])):
        return u
    return np.where(columns < 0, np.nan, u[..., columns])


def _space(x: Real, u: Real, length: float | None, indices: bool, notes: list[str]) -> Space:
    lattice = fit_lattice(x)
    if lattice and len(x) >= FULL * (lattice.places[-1] + 1):
        columns: Index = np.full(lattice.places[-1] + 1, -1)
        columns[lattice.places] = np.arange(len(x))
        table = pick(u, columns)
        numbered = indices or (lattice.spacing == 1 and x[0] in (0, 1) and seam_excess(table) <= 1)
        if grid := _full_grid(lattice, table, length, numbered, notes):
            grid = grid._replace(columns=columns[grid.columns])
            alive = (~np.isnan(pick(u, grid.columns))).any(axis=0)
            return grid if alive.mean() >= FULL else _sensors(grid.x[alive], grid.columns[alive], grid.length)
    if not length:
        raise NotPeriodic("has unevenly spaced positions, which do not tell the period. Give it with --length.")
    columns = np.flatnonzero((~np.isnan(u)).any(axis=0))
    return _sensors(x[columns], columns, length)


def _full_grid(lattice: Lattice, u: Real, length: float | None, numbered: bool, notes: list[str]) -> Space | None:
    """None if ``length`` says that the grid covers only a part of the period."""
    count, spacing = u.shape[1], lattice.spacing
    cells = round(length / spacing) if length else 0
    agrees = length and cells in (count - 1, count) and abs(length / spacing - cells) < (1e-9 if numbered else 0.25)
    if length and not (agrees or numbered):
        return None
    repeated = cells < count if agrees and (not numbered or cells == count) else repeats_end(u)
    if repeated is None:  # then the reading with the rounder period is the likelier
        periods = [spacing * (count - 1) * (1 + 1e-14), spacing * count * (1 + 1e-14)]
        plain = [simplest(period, max(lattice.doubt, 1e-7)) != period for period in periods]
        repeated = plain[0] and not plain[1]
    if repeated:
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
    return Space(origin + period * np.arange(count) / count, np.arange(count), period, full_grid=True)


def _sensors(x: Real, columns: Index, length: float) -> Space:
    if (span := x[-1] - x[0]) > length * (1 + 1e-6):
        raise InputError(f"has positions that span {span:.8g}, more than the period {length:.8g}. Check --length.")
    if span > length * (1 - 1e-6):  # a repeated end point
        x, columns = x[:-1], columns[:-1]
    if not FEWEST_POSITIONS <= len(x) <= limits.SENSORS:
        raise InputError(f"has {len(x)} sensors. Give from {FEWEST_POSITIONS} up to the limit of {limits.SENSORS}.")
    return Space(x, columns, length, full_grid=False)
