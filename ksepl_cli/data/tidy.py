"""From what a file holds to a clean record: sorted, on exact axes, in the wanted units, with its gaps marked."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.data.missing import marks_in
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.selection import select
from ksepl_cli.data.units import SECONDS, time_factor
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

FEWEST = 3  # values along each axis
SPARSEST_GRID = 0.2  # samples that fill a smaller share of their grid are scattered
IMAGINARY = 1e-5  # of the real part: any less is round-off
LARGEST = 1e60


def tidy(record: Record, hints: Hints) -> Record:
    dt = hints.dt or (record.dt if "t" in record.counted else None)
    lacks = ["no times. Give the time between snapshots with --dt"] * ("t" in record.counted and not dt)
    if record.counted - {"t"} and not (hints.length or record.length):
        lacks.append("no positions. Give them with --positions, or the period of evenly spaced ones with --length")
    if lacks:
        raise InputError(f"has {'. It has '.join(lacks)}.")

    record = _numbers(record, hints.missing)
    if record.is_curve:
        return _tidy_curve(record, dt, hints)
    if record.scattered:
        record = _placed(record, hints.dimensions)
        sizes = [len(np.unique(values)) for values in record.axes.values()]
        keeps_replicates = hints.is_fully_specified and _has_replicates(record)
        if len(record.t) >= SPARSEST_GRID * math.prod(sizes) and not keeps_replicates:
            record = on_grid(record)
    if len(record.space) == 1:
        units = {"x" if name == record.space[0] else name: unit for name, unit in record.units.items()}
        record = replace(record, axes=dict(zip("tx", record.axes.values(), strict=True)), units=units)
    for axis in record.axes if not record.scattered else ():
        record = _in_order(record, axis)
    _require_enough(record, hints)
    record = _timed(record, dt, hints)
    if hints.select:
        _require_enough(record := select(record, hints.select), hints)
    return record


def _tidy_curve(record: Record, dt: float | None, hints: Hints) -> Record:
    """Sort the samples of a curve or a profile, and convert its times. Replicates are kept."""
    ((axis, coordinates),) = record.axes.items()
    unplaced = np.count_nonzero(np.isnan(coordinates))
    if unplaced:
        record = record.noting(f"Left out {unplaced} rows with no {'time' if axis == 't' else 'position'}.")
    order = np.argsort(coordinates, kind="stable")  # which puts NaN last
    record = record.take(axis, order[: len(order) - unplaced])
    _require_enough(record, hints)
    if axis == "t":
        record = _timed(record, dt, hints)
    if hints.select:
        record = select(record, hints.select)
        _require_enough(record, hints)
    return record


def _has_replicates(record: Record) -> bool:
    """Return whether a field of a scattered record was measured more than once at one place."""
    for values in record.fields.values():
        places, _ = record.samples(values)
        if np.unique(places, axis=1).shape[1] < places.shape[1]:
            return True
    return False


def _numbers(record: Record, missing: str | None) -> Record:
    notes: list[str] = []

    def cleaned(name: str, values: NDArray[Any], measured: bool) -> NDArray[Any]:
        values = np.asarray(values, np.result_type(values, float))
        marks = marks_in(values, missing) if measured else []
        if (lost := np.isinf(values) | np.isin(values.real, marks)).any():
            notes.extend(
                f"Took {mark:g} in {name} to mark a missing sample, {np.sum(values == mark)} times." for mark in marks
            )
            values = np.where(lost, np.nan, values)
        size = max(np.nanmax(values.real, initial=0.0), -np.nanmin(values.real, initial=0.0))
        if np.iscomplexobj(values) and (
            not measured or np.nanmax(np.abs(values.imag), initial=0.0) <= IMAGINARY * size
        ):
            values = values.real
        if size > LARGEST or 0 < size < 1 / LARGEST:
            raise InputError(f"{name} has a size of {size:g}. Write missing samples as NaN, and use units nearer to 1.")
        return values

    fields, inputs, axes = (
        {name: cleaned(name, values, group is not record.axes) for name, values in group.items()}
        for group in (record.fields, record.inputs, record.axes)
    )
    return replace(record, fields=fields, inputs=inputs, axes=axes).noting(*notes)


def _placed(record: Record, dimensions: int) -> Record:
    """Without the samples that have no place, and without columns named like axes that only follow the others."""
    placed = ~np.any([np.isnan(values) for values in record.axes.values()], axis=0)
    if not placed.all():
        record = record.take("t", placed).noting(f"Left out {np.count_nonzero(~placed)} rows with no time or position.")

    def is_grid(axes: dict[str, Real]) -> bool:
        """Whether these axes alone put each sample in a place of its own, on a well-filled grid."""
        cells = math.prod(len(np.unique(values)) for values in axes.values())
        dense = SPARSEST_GRID * cells <= len(record.t) <= cells
        return dense and len(np.unique(np.column_stack(list(axes.values())), axis=0)) == len(record.t)

    axes = dict(record.axes)
    constant = [name for name in record.space if np.all(axes[name] == axes[name][:1])]
    for name in dict.fromkeys([*constant, *reversed(record.space)]):
        rest = {other: values for other, values in axes.items() if other != name}
        if len(rest) > max(dimensions, 1) and (name in constant or is_grid(rest)):
            axes, record = rest, record.noting(f"Left out {name}, as the other axes place every sample.")
    return replace(record, axes=axes)


def on_grid(record: Record) -> Record:
    """Scattered samples as a table over all the values that their axes take."""
    axes = {name: np.unique(values) for name, values in record.axes.items()}
    check_size("the table of times by positions", shape := tuple(map(len, axes.values())))
    flat = np.zeros(len(record.t), np.int64)
    for name, values in axes.items():
        flat *= len(values)
        flat += np.searchsorted(values, record.axes[name])

    def table(values: NDArray[Any]) -> NDArray[Any]:
        measured = ~np.isnan(values)
        filled, at = np.full(math.prod(shape), np.nan, values.dtype), flat if measured.all() else flat[measured]
        filled[at] = values if measured.all() else values[measured]
        if len(clashes := np.flatnonzero((filled[flat] != values) & measured)):
            place = ", ".join(f"{name} = {axis[clashes[0]]:g}" for name, axis in record.axes.items())
            raise InputError(f"has two different values at {place}. Keep one, or write more digits.")
        return filled.reshape(shape)

    return replace(record.mapped(table), axes=axes, scattered=False)


def _in_order(record: Record, axis: str) -> Record:
    """Rising along ``axis``. What was saved twice is kept once."""
    values = record.axes[axis]
    if np.all(np.diff(values) > 0) and not np.isnan(values).any():
        return record
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    fresh = np.append(True, np.diff(values[order]) > 0)[: len(order)]
    again = np.flatnonzero(~fresh)
    for later, earlier in zip(*(record.take(axis, order[at]).arrays for at in (again, again - 1)), strict=True):
        differs = np.nonzero((later != earlier) & ~(np.isnan(later) & np.isnan(earlier)))[list(record.axes).index(axis)]
        if len(differs):
            what, value = "time" if axis == "t" else "position", values[order[again[differs[0]]]]
            raise InputError(f"has the {what} {value:g} twice, with different values. Keep one, or write more digits.")
    if lost := len(values) - len(order):
        record = record.noting(f"Left out {lost} {'rows with no time' if axis == 't' else 'columns with no position'}.")
    return record.take(axis, order[fresh])


def extent(record: Record) -> dict[str, int]:
    """How many distinct values along each axis have a sample."""
    present = np.any([~np.isnan(values) for values in record.fields.values()], axis=0)
    if record.scattered:
        return {name: len(np.unique(values[present])) for name, values in record.axes.items()}
    others = [tuple(axis for axis in range(present.ndim) if axis != kept) for kept in range(present.ndim)]
    return {name: int(present.any(axis=axes).sum()) for name, axes in zip(record.axes, others, strict=True)}


def _require_enough(record: Record, hints: Hints) -> None:
    if record.is_curve or hints.is_fully_specified:
        count = sum(np.count_nonzero(~np.isnan(values)) for values in record.fields.values())
        if count < FEWEST:
            raise InputError(f"has {count} samples. A fit needs at least {FEWEST}.")
    elif min((counts := extent(record)).values()) < FEWEST:
        positions = " x ".join(str(counts[axis]) for axis in record.space)
        raise InputError(
            f"has values at {counts['t']} times and {positions} positions. A fit needs at least {FEWEST} of each."
        )


def _timed(record: Record, dt: float | None, hints: Hints) -> Record:
    t, which = np.unique(record.t, return_inverse=True)
    unit, epoch, wanted = record.units.get("t"), record.epoch, hints.time_unit
    # A curve's times are often few and chosen by hand, and some lattice would pass near them all.
    lattice = fit_lattice(t) if len(t) >= FEWEST and (dt or not record.is_curve) else None
    if dt:
        t, unit, epoch = dt * (lattice.places if lattice else np.arange(len(t))).astype(float), None, None
    elif lattice and lattice.rounded:
        t = lattice.origin + lattice.spacing * lattice.places
        record = record.noting(
            f"The times were rounded when saved, and are taken to be multiples of {lattice.spacing:.10g}."
        )
    if wanted and not (unit or dt):
        record = record.noting(f"The times have no unit of their own, and are taken to be in {wanted} already.")
    if (wanted or hints.has_time_origin) and epoch is not None and unit in SECONDS:  # dates then count from the first
        t, epoch = t - t[0], epoch + t[0] * SECONDS[unit]
    units = {name: known for name, known in {**record.units, "t": wanted or unit}.items() if known}
    record = record.with_axis("t", (t * time_factor(unit, wanted))[which])
    return replace(record, units=units, epoch=epoch, counted=record.counted - {"t"})


def spread_evenly(record: Record, length: Any) -> Record:
    """Spread the columns of each axis that has no positions of its own evenly from 0 to ``length``."""
    lengths = np.broadcast_to(length or 0, len(record.space))
    for axis, axis_length in zip(record.space, lengths, strict=True):
        if axis in record.counted:
            record = record.with_axis(axis, axis_length * record.axes[axis] / record.axes[axis].max())
    return record


def describe(record: Record) -> list[str]:
    """What was read, for people."""
    counts, missing = extent(record), np.mean([np.isnan(values).mean() for values in record.fields.values()])
    spans = {name: f"{name} = {values.min():.6g} to {values.max():.6g}" for name, values in record.axes.items()}
    where = ", ".join(spans[axis] for axis in record.space if axis not in record.counted)
    if record.is_curve:
        ((axis, coordinates),) = record.axes.items()
        text = f"Read {len(coordinates)} rows from {spans[axis]}"
    elif record.scattered:
        text = f"Read {len(record.t)} scattered samples from {spans['t']} and {where}"
    else:
        apart = f" {np.median(np.diff(record.t)):.6g} apart" if len(record.t) > 1 else ""
        text = f"Read {counts['t']} snapshots,{apart} from {spans['t']}, at "
        text += f"{' x '.join(str(counts[axis]) for axis in record.space)} positions{f' from {where}' if where else ''}"
    ranges = [
        f"{name} is complex"
        if np.iscomplexobj(values)
        else f"{name} is {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        for name, values in {**record.fields, **record.inputs}.items()
        if not np.isnan(values).all()
    ]
    units = ", ".join(f"{name} in {unit}" for name, unit in record.units.items())
    return [
        *record.notes,
        f"{text}{f', with {missing:.1%} of the samples missing' if missing else ''}; {', '.join(ranges)}.",
        f"Units: {units}." if units else "The file gives no units.",
    ]
