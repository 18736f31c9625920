"""From what a file holds to a clean record: sorted, real, on exact axes, with its period."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.lattice import Lattice, fit_lattice, simplest
from ksepl_cli.data.period import repeats_end, seam_excess
from ksepl_cli.data.record import Found, Hints, Record
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEWEST_POSITIONS, FEWEST_TIMES = 4, 3
FULL = 0.8  # a grid with a smaller share of its points is a set of sensors
IMAGINARY = 1e-5  # of the real part: any less is round-off
LARGEST = 1e60


class Space(NamedTuple):
    x: Real
    columns: Index  # where each position is among the columns; -1 for a hole in a grid
    length: float
    full_grid: bool


def tidy(found: Found, hints: Hints) -> Record:
    notes, length, dt = list(found.notes), hints.length or found.length, hints.dt
    if found.t is None:
        dt = dt or found.dt
    lacks = ["no times. Give the time between snapshots with --dt"] * (found.t is None and not dt)
    lacks += ["no positions. Give the period with --length"] * (found.x is None and not length)
    if lacks:
        raise InputError(f"has {'. It has '.join(lacks)}.")

    u = _real(found.u, "the field")
    t = np.arange(len(u), dtype=float) if found.t is None else _real(found.t, "the time axis")
    x = np.arange(u.shape[1], dtype=float) if found.x is None else _real(found.x, "the space axis")
    columns, rows = _in_order(x, u.T, "position"), _in_order(t, u, "time")
    x, t, u = x[columns], t[rows], u[np.ix_(rows, columns)]
    filled = (~np.isnan(u)).any(axis=1)
    positions = np.count_nonzero((~np.isnan(u)).any(axis=0))
    if positions < FEWEST_POSITIONS or np.count_nonzero(filled) < FEWEST_TIMES:
        raise InputError(
            f"has values at {np.count_nonzero(filled)} times and {positions} positions. "
            f"A fit needs at least {FEWEST_TIMES} and {FEWEST_POSITIONS}."
        )
    t, interval = _times(t, dt, notes)
    space = _space(x, u[filled], length, indices=found.x is None, notes=notes)
    u = pick(u, space.columns)
    filled = (~np.isnan(u)).any(axis=1)
    t, u = t[filled], np.ascontiguousarray(u[filled])

    where = "an even grid" if space.full_grid else "uneven sensors"
    gaps = f", with {np.isnan(u).mean():.1%} of the samples missing" if np.isnan(u).any() else ""
    notes.append(
        f"Read {len(t)} snapshots, {interval:.6g} apart from t = {t[0]:.6g} to {t[-1]:.6g}, at {len(space.x)} "
        f"positions ({where}) over a period of {space.length:.10g}{gaps}."
    )
    return Record(
        space.x, t, u, space.length, space.full_grid, interval, np.append(columns, -1)[space.columns], tuple(notes)
    )


def pick(u: Real, columns: Index) -> Real:
    """These entries along the last axis, with NaN for -1."""
    return np.where(columns < 0, np.nan, u[..., columns])


def _real(values: NDArray[Any], what: str) -> Real:
    real = np.where(np.isfinite(values), values.real, np.nan).astype(float)
    size = np.nanmax(np.abs(real), initial=0.0)
    if np.iscomplexobj(values) and np.max(np.abs(values.imag), initial=0.0, where=~np.isnan(real)) > IMAGINARY * size:
        raise InputError(f"{what} is truly complex, and only real equations are fitted. Save a real one.")
    if size > LARGEST or 0 < size < 1 / LARGEST:
        raise InputError(f"{what} has a size of {size:g}. Write missing samples as NaN, and use units nearer to 1.")
    return real


def _in_order(axis: Real, rows: Real, what: str) -> Index:
    """The rows in the order of ``axis``. One that was saved twice is kept once."""
    order = np.argsort(axis, kind="stable")[: np.count_nonzero(~np.isnan(axis))]
    fresh = np.append(True, np.diff(axis[order]) > 0)[: len(order)]
    for again in np.flatnonzero(~fresh):
        if not np.array_equal(rows[order[again]], rows[order[again - 1]], equal_nan=True):
            value = axis[order[again]]
            raise InputError(f"has the {what} {value:g} twice, with different values. Keep one, or write more digits.")
    return order[fresh]


def _times(t: Real, dt: float | None, notes: list[str]) -> tuple[Real, float]:
    lattice = fit_lattice(t)
    if dt:
        return dt * (lattice.places if lattice else np.arange(len(t))).astype(float), dt
    if lattice is None:
        return t, float(np.median(np.diff(t)))
    if lattice.rounded:
        notes.append(f"The times were rounded when saved, and are taken to be multiples of {lattice.spacing:.10g}.")
        t = lattice.origin + lattice.spacing * lattice.places
    return t, lattice.spacing * float(np.median(np.diff(lattice.places)) // 1)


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
        raise InputError("has unevenly spaced positions, which do not tell the period. Give it with --length.")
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
        raise InputError(
            "is not periodic: the field jumps or kinks between its last position and its first. Only periodic "
            "domains are fitted. If these positions are a part of a longer period, give that with --length."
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
