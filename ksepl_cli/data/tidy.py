"""From what a file holds to a clean record: sorted, on exact axes, in the wanted units, with its gaps marked."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.clock.times import REGULAR_SHARE, usual_step
from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.data.missing import without_marks
from ksepl_cli.data.ordering import STEP_TOLERANCE, in_order, on_grid
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.selection import select
from ksepl_cli.data.units import SECONDS, time_factor
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

FEWEST = 3  # values along each axis
SPARSEST_GRID = 0.2  # samples that fill a smaller share of their grid are scattered
IMAGINARY = 1e-5  # of the real part: any less is round-off
LARGEST = 1e60


def tidy(record: Record, hints: Hints) -> Record:
    """Return the record as a fit needs it, or raise InputError if it lacks an axis or has too few samples.

    An axis is ``counted`` if the file lacks it, so that it only runs 0, 1, 2, ... until --dt or --length spaces it. A
    problem ``is_fully_specified`` if all its initial and boundary conditions are given. Then one sensor is enough, and
    repeated samples are kept as replicates.
    """
    dt = hints.dt
    if not dt and "t" in record.counted:
        dt = record.dt
    _require_axes(record, dt, hints)

    record = _with_clean_numbers(record, hints.missing)
    record = _sorted_curve(record) if record.is_curve else _arranged(record, hints)
    _require_enough(record, hints)
    if "t" in record.axes:
        record = _with_exact_times(record, dt)
        record = _in_wanted_time_unit(record, dt, hints)
    if hints.select:
        record = select(record, hints.select, hints.dates)
        _require_enough(record, hints)
    return record


def _require_axes(record: Record, dt: float | None, hints: Hints) -> None:
    lacks = []
    if "t" in record.counted and not dt:
        lacks.append("no times. Give the time between snapshots with --dt")
    if record.counted - {"t"} and not (hints.length or record.length):
        lacks.append("no positions. Give them with --positions, or the period of evenly spaced ones with --length")
    if lacks:
        raise InputError(f"has {'. It has '.join(lacks)}.")


# Numbers


def _with_clean_numbers(record: Record, missing: str | None) -> Record:
    """Return the record in floating point, with NaN for each missing sample, and real unless it is truly complex."""
    notes: list[str] = []

    def measured(name: str, values: NDArray[Any]) -> NDArray[Any]:
        values, notes_on_marks = without_marks(_as_floats(values), name, missing)
        notes.extend(notes_on_marks)
        size = _checked_size(name, values.real)
        if np.iscomplexobj(values) and np.nanmax(np.abs(values.imag), initial=0.0) <= IMAGINARY * size:
            return values.real
        return values

    fields = {name: measured(name, values) for name, values in record.fields.items()}
    inputs = {name: measured(name, values) for name, values in record.inputs.items()}
    axes = {name: _clean_axis(name, values) for name, values in record.axes.items()}
    return replace(record, fields=fields, inputs=inputs, axes=axes).noting(*notes)


def _clean_axis(name: str, values: NDArray[Any]) -> Real:
    values = _as_floats(values).real
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    _checked_size(name, values)
    return values


def _as_floats(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values, np.result_type(values, float))


def _checked_size(name: str, values: Real) -> float:
    """Return the largest magnitude, or raise InputError if its powers would overflow."""
    size = float(max(np.nanmax(values, initial=0.0), -np.nanmin(values, initial=0.0)))
    if size > LARGEST or 0 < size < 1 / LARGEST:
        raise InputError(f"{name} has a size of {size:g}. Write missing samples as NaN, and use units nearer to 1.")
    return size


# Order


def _sorted_curve(record: Record) -> Record:
    """Sort the samples of a curve or a profile. Replicates are kept."""
    ((axis, coordinates),) = record.axes.items()
    unplaced = np.count_nonzero(np.isnan(coordinates))
    if unplaced:
        record = record.noting(f"Left out {unplaced} rows with no {'time' if axis == 't' else 'position'}.")
    order = np.argsort(coordinates, kind="stable")  # which puts NaN last
    return record.take(axis, order[: len(order) - unplaced])


def _arranged(record: Record, hints: Hints) -> Record:
    """Put samples over time and space on a grid with rising axes, if they fill one. A single space axis is x."""
    if record.scattered:
        record = _without_unplaced_samples(record)
        record = _without_dependent_axes(record, hints.dimensions)
        fills_a_grid = len(record.t) >= SPARSEST_GRID * _grid_cells(record.axes)
        keeps_replicates = hints.is_fully_specified and _has_replicates(record)
        if fills_a_grid and not keeps_replicates:
            record = on_grid(record)
    if len(record.space) == 1:
        record = _with_space_named_x(record)
    if not record.scattered:
        for axis in record.axes:
            record = in_order(record, axis)
    return record


def _with_space_named_x(record: Record) -> Record:
    """Rename the one space axis to x, wherever the record speaks of it."""
    (axis,) = record.space
    units = {"x" if name == axis else name: unit for name, unit in record.units.items()}
    counted = frozenset("x" if name == axis else name for name in record.counted)
    return replace(record, axes={"t": record.t, "x": record.axes[axis]}, units=units, counted=counted)


def _without_unplaced_samples(record: Record) -> Record:
    is_unplaced = np.any([np.isnan(values) for values in record.axes.values()], axis=0)
    if not is_unplaced.any():
        return record
    note = f"Left out {np.count_nonzero(is_unplaced)} rows with no time or position."
    return record.take("t", ~is_unplaced).noting(note)


def _without_dependent_axes(record: Record, dimensions: int) -> Record:
    """Drop the columns that are named like axes but are constant, or only follow the others."""
    constant = [name for name, values in record.axes.items() if name != "t" and np.all(values == values[:1])]
    for name in dict.fromkeys([*constant, *reversed(record.space)]):
        others = {other: values for other, values in record.axes.items() if other != name}
        are_enough = len(others) > max(dimensions, 1)
        if are_enough and (name in constant or _place_each_sample(others)):
            units = {other: unit for other, unit in record.units.items() if other != name}
            record = replace(record, axes=others, units=units, counted=record.counted - {name})
            record = record.noting(f"Left out {name}, as the other axes place every sample.")
    return record


def _grid_cells(axes: Mapping[str, Real]) -> int:
    return math.prod(len(np.unique(values)) for values in axes.values())


def _place_each_sample(axes: Mapping[str, Real]) -> bool:
    """Return whether these axes alone put each sample in a place of its own, on a well-filled grid."""
    samples, cells = len(axes["t"]), _grid_cells(axes)
    if not SPARSEST_GRID * cells <= samples <= cells:
        return False
    return len(np.unique(np.column_stack(list(axes.values())), axis=0)) == samples


def _has_replicates(record: Record) -> bool:
    """Return whether a field of a scattered record was measured more than once at one place."""
    for values in record.fields.values():
        places, _ = record.samples(values)
        if np.unique(places, axis=1).shape[1] < places.shape[1]:
            return True
    return False


def _extent(record: Record) -> dict[str, int]:
    """Count the distinct values along each axis that have a sample."""
    is_present = np.any([~np.isnan(values) for values in record.fields.values()], axis=0)
    if record.scattered:
        return {name: len(np.unique(values[is_present])) for name, values in record.axes.items()}
    counts = {}
    for dimension, name in enumerate(record.axes):
        others = tuple(other for other in range(is_present.ndim) if other != dimension)
        counts[name] = int(is_present.any(axis=others).sum())
    return counts


def _require_enough(record: Record, hints: Hints) -> None:
    if record.is_curve or hints.is_fully_specified:
        count = sum(np.count_nonzero(~np.isnan(values)) for values in record.fields.values())
        if count < FEWEST:
            raise InputError(f"has {count} samples. A fit needs at least {FEWEST}.")
        return
    counts = _extent(record)
    if min(counts.values()) < FEWEST:
        positions = " x ".join(str(counts[axis]) for axis in record.space)
        raise InputError(
            f"has values at {counts['t']} times and {positions} positions. A fit needs at least {FEWEST} of each."
        )


# Times


def _with_exact_times(record: Record, dt: float | None) -> Record:
    """Put the times on multiples of ``dt``, if that is given, or on the even steps from which they were rounded."""
    if record.is_curve and not dt:  # its times are often few and chosen by hand, and some lattice would pass near all
        return record
    t, time_of_sample = np.unique(record.t, return_inverse=True)
    lattice = fit_lattice(t) if len(t) >= FEWEST else None
    if dt:
        places, notes = (lattice.places, []) if lattice else _places_of_uneven_times(t)
        units = {name: unit for name, unit in record.units.items() if name != "t"}
        record = record.with_axis("t", dt * places[time_of_sample].astype(float))
        return replace(record, units=units, epoch=None, counted=record.counted - {"t"}).noting(*notes)
    if not (lattice and lattice.rounded):
        return record
    exact = lattice.origin + lattice.spacing * lattice.places
    note = f"The times were rounded when saved, and are taken to be multiples of {lattice.spacing:.10g}."
    return record.with_axis("t", exact[time_of_sample]).noting(note)


def _places_of_uneven_times(t: Real) -> tuple[Index, list[str]]:
    """Return the multiple of --dt for each of some rising times that fit no lattice, and a note if they have gaps.

    Gaps stay open if every step is near a whole number of the usual one, as with a logger whose stamps jitter.
    """
    in_order_of_rows = np.arange(len(t))
    if len(t) < FEWEST:
        return in_order_of_rows, []
    steps = np.diff(t) / usual_step(t)
    whole_steps = np.round(steps)
    if np.all(whole_steps == 1):
        return in_order_of_rows, []

    is_single = whole_steps == 1
    steps /= steps[is_single].mean()  # which is more exact than the median, and so measures long gaps better
    whole_steps = np.where(is_single, 1, np.round(steps))
    is_near_whole = is_single | (np.abs(steps - whole_steps) <= STEP_TOLERANCE)
    if whole_steps.min() >= 1 and is_near_whole.all() and is_single.mean() >= REGULAR_SHARE:
        places = np.append(0, np.cumsum(whole_steps)).astype(np.int64)
        return places, [f"The file's own times show {places[-1] + 1 - len(t)} missing steps of --dt, which stay gaps."]
    return in_order_of_rows, [
        f"Warning: the file's own times are uneven, with steps from {np.diff(t).min():.6g} to {np.diff(t).max():.6g}, "
        "but --dt puts them all equally far apart. To keep them, leave out --dt."
    ]


def _in_wanted_time_unit(record: Record, dt: float | None, hints: Hints) -> Record:
    """Convert the times for --time-unit. Dates then count from the first, as they do for an equation with a time 0."""
    unit, wanted = record.units.get("t"), hints.time_unit
    if (wanted or hints.has_time_origin) and record.epoch is not None and unit in SECONDS:
        first = record.t.min()
        record = replace(record.with_axis("t", record.t - first), epoch=record.epoch + first * SECONDS[unit])
    if not wanted:
        return record
    if not (unit or dt):
        record = record.noting(f"The times have no unit of their own, and are taken to be in {wanted} already.")
    return replace(record.with_axis("t", record.t * time_factor(unit, wanted)), units={**record.units, "t": wanted})


def spread_evenly(record: Record, length: Any) -> Record:
    """Spread the columns of each axis that has no positions of its own evenly from 0 to ``length``."""
    lengths = np.broadcast_to(length or 0, len(record.space))
    for axis, axis_length in zip(record.space, lengths, strict=True):
        if axis in record.counted:
            record = record.with_axis(axis, axis_length * record.axes[axis] / record.axes[axis].max())
    return record


# For people


def describe(record: Record) -> list[str]:
    """Return the record's notes, and sentences on its samples, their values and their units."""
    samples = _describe_samples(record)
    missing = np.mean([np.isnan(values).mean() for values in record.fields.values()])
    if missing:
        samples += f", with {missing:.1%} of the samples missing"

    ranges = []
    for name, values in {**record.fields, **record.inputs}.items():
        if np.iscomplexobj(values):
            ranges.append(f"{name} is complex")
        elif not np.isnan(values).all():
            ranges.append(f"{name} is {np.nanmin(values):.4g} to {np.nanmax(values):.4g}")

    units = "The file gives no units."
    if record.units:
        units = f"Units: {', '.join(f'{name} in {unit}' for name, unit in record.units.items())}."
    return [*record.notes, f"{samples}; {', '.join(ranges)}.", units]


def _describe_samples(record: Record) -> str:
    spans = {name: f"{name} = {values.min():.6g} to {values.max():.6g}" for name, values in record.axes.items()}
    if record.is_curve:
        ((axis, coordinates),) = record.axes.items()
        return f"Read {len(coordinates)} rows from {spans[axis]}"
    where = ", ".join(spans[axis] for axis in record.space if axis not in record.counted)
    if record.scattered:
        return f"Read {len(record.t)} scattered samples from {spans['t']} and {where}"

    counts = _extent(record)
    text = f"Read {counts['t']} snapshots,"
    if len(record.t) > 1:
        text += f" {np.median(np.diff(record.t)):.6g} apart"
    text += f" from {spans['t']}, at {' x '.join(str(counts[axis]) for axis in record.space)} positions"
    return f"{text} from {where}" if where else text
