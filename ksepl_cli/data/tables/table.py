"""A whole table as a record."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ksepl_cli.data.clock.alignment import SensorTimes, aligned
from ksepl_cli.data.clock.column import Clock
from ksepl_cli.data.clock.finer import with_finer_parts
from ksepl_cli.data.clock.times import Times
from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.data.parts.columns import ColumnLayout
from ksepl_cli.data.parts.curves import notes_on_order
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.tables.opening import OpenTable, open_table
from ksepl_cli.data.tables.rows import TableRows
from ksepl_cli.data.units import SECONDS, time_factor
from ksepl_cli.support.arrays import Index, Mask, Real
from ksepl_cli.support.errors import InputError


def read_table(batches: Iterable[list[str]], hints: Hints) -> Record:
    """Return the record in some lines of text."""
    table = open_table(batches, hints, live=False)
    layout = table.layout
    stamps, numbers = _all_rows(table)
    values, finer_values = np.hsplit(numbers, [len(layout.used)])
    if table.is_bare:
        record = _from_bare_numbers(stamps[:, 0, 1], values, hints)
    elif table.header.time_step:
        layout.units["t"] = "s"
        record = layout.record(table.header.time_step * np.arange(len(values)), values)
    elif not layout.time:
        record = layout.record(None, values)
    else:
        record = _with_times(table, stamps, values, finer_values, hints)

    row_units = table.reader.row_units
    if row_units and row_units.first and row_units.converted:
        record = replace(record, units={**record.units, **dict.fromkeys(record.fields, row_units.first)})
    order_notes = notes_on_order(table.header.columns, layout, record)
    record = replace(record, length=table.header.length)
    return record.noting(*table.header.warnings, *table.reader.notes, *order_notes)


def _all_rows(table: OpenTable) -> TableRows:
    blocks = []
    count = 0
    for rows in table.reader.rows():
        blocks.append(rows)
        count += len(rows.values)
        check_size("the table", (count, len(table.layout.series) or 1))
    if not blocks:
        raise InputError("has no rows with samples in them. Check that it is the right file.")
    return TableRows(np.concatenate([rows.stamps for rows in blocks]), np.concatenate([rows.values for rows in blocks]))


def _with_times(table: OpenTable, stamps: Real, values: Real, finer_values: Real, hints: Hints) -> Record:
    """Return the record of a table that has one or several columns of times."""
    layout = table.layout
    places = values[:, : len(layout.space)]
    all_shown, all_times = [], []
    for slot, source in enumerate(table.reader.sources):
        shown = source.clock.shown(stamps[:, slot])
        if table.finer:
            shown = with_finer_parts(shown, table.finer, finer_values, places)
        all_shown.append(shown)
        if layout.space:
            all_times.append(_running_in_a_long_table(source.clock, shown, places))
        else:
            all_times.append(source.clock.running(shown, may_repeat=layout.along is not None))

    first = all_times[0]
    on_first_clock = [first.values]
    if len(all_times) > 1:
        sensors = [
            SensorTimes(_on_the_clock_of(first, shown), _on_the_clock_of(first, times))
            for shown, times in zip(all_shown, all_times, strict=True)
        ]
        on_first_clock = aligned(sensors, has_dates=first.epoch is not None)
    if all(np.array_equal(t, on_first_clock[0], equal_nan=True) for t in on_first_clock[1:]):
        record = layout.record(on_first_clock[0], values)
    else:
        record = _each_at_its_own_times(layout, on_first_clock, table.source_of_used, values)

    if first.unit:
        record = replace(record, units={**record.units, "t": first.unit})
    record = record.noting(*dict.fromkeys(note for times in all_times for note in times.notes))
    if first.epoch is None or hints.time_unit or first.unit != "s":
        return replace(record, epoch=first.epoch)
    # Dates become seconds since 1970, so that the times of any two files, and of a stored run, are on one scale. Under
    # --time-unit they count from the first row instead, which is left to tidy.
    return replace(record.with_axis("t", record.t + first.epoch), epoch=0.0)


def _running_in_a_long_table(clock: Clock, shown: Times, places: Real) -> Times:
    """Mend the clock of a table whose rows go snapshot by snapshot, or sensor by sensor. Other orders show nothing."""
    t = shown.values
    is_new_time = t[1:] != t[:-1]
    is_new_place = np.any(places[1:] != places[:-1], axis=1)
    most_rows_keep_the_time = 2 * np.count_nonzero(is_new_time) <= len(is_new_time)
    most_rows_keep_the_place = 2 * np.count_nonzero(is_new_place) < len(t)
    if most_rows_keep_the_time:
        is_first_place = np.all(places == places[0], axis=1)
        return _running_by_snapshot(clock, shown, np.append(True, is_new_time) | is_first_place)

    only_rises = np.all((t[1:] >= t[:-1]) | is_new_place)
    if not most_rows_keep_the_place or (only_rises and shown.epoch is None):
        return shown
    return _running_by_sensor(clock, shown, np.flatnonzero(is_new_place) + 1)


def _running_by_snapshot(clock: Clock, shown: Times, starts_a_snapshot: Mask) -> Times:
    mended = clock.running(replace(shown, values=shown.values[starts_a_snapshot]), clock.hints.is_fully_specified)
    if mended.notes == shown.notes:
        return shown
    return replace(mended, values=mended.values[np.cumsum(starts_a_snapshot) - 1])


def _running_by_sensor(clock: Clock, shown: Times, first_rows: Index) -> Times:
    """Mend each sensor's times on their own, and align them. Most sensors have the same, which are mended once."""
    parts = np.split(shown.values, first_rows)
    distinct = {part.tobytes(): part for part in parts}
    may_repeat = clock.hints.is_fully_specified
    mended = {key: clock.running(replace(shown, values=part), may_repeat) for key, part in distinct.items()}
    notes = dict.fromkeys(note for times in mended.values() for note in times.notes)
    sensors = [SensorTimes(part, mended[key].values) for key, part in distinct.items()]
    on_one_clock = dict(zip(distinct, aligned(sensors, has_dates=shown.epoch is not None), strict=True))
    values = np.concatenate([on_one_clock[part.tobytes()] for part in parts])
    return replace(shown, values=values, notes=tuple(notes))


def _on_the_clock_of(first: Times, other: Times) -> Real:
    """Return another column's times in the unit of the first, and from its origin."""
    if (first.epoch is None) != (other.epoch is None):
        raise InputError("has dates for some columns and elapsed times for others. Choose one with --t-name.")
    if other.unit == first.unit and other.epoch == first.epoch:
        return other.values
    values = other.values * time_factor(other.unit, first.unit)
    if first.epoch is None or other.epoch is None:
        return values
    return values + (other.epoch - first.epoch) / SECONDS[first.unit or "s"]


def _each_at_its_own_times(layout: ColumnLayout, times: list[Real], source_of_used: list[int], values: Real) -> Record:
    """Return scattered samples, each at the time in its own column of times."""
    if layout.space:
        raise InputError("has a column of times for each quantity, beside positions. Choose one with --t-name.")
    source_of_name = dict(zip([*layout.fields, *layout.inputs], source_of_used, strict=False))
    source_of_sensor = np.array(source_of_used[len(source_of_name) :])
    whole = layout.record(times[0], values)

    def at_source(source: int, arrays: Mapping[str, Real]) -> dict[str, Real]:
        """Return the arrays with NaN for what has other times."""
        return {
            name: np.where(source_of_name.get(name, source_of_sensor) == source, array, np.nan)
            for name, array in arrays.items()
        }

    parts = []
    for source, t in enumerate(times):
        part = replace(whole, fields=at_source(source, whole.fields), inputs=at_source(source, whole.inputs))
        parts.append(_present_samples(part.with_axis("t", t)))
    joined = replace(
        parts[0],
        fields={name: np.concatenate([part.fields[name] for part in parts]) for name in whole.fields},
        inputs={name: np.concatenate([part.inputs[name] for part in parts]) for name in whole.inputs},
        axes={name: np.concatenate([part.axes[name] for part in parts]) for name in whole.axes},
    )
    return joined.noting("Each column has been given the times that stand beside it.")


def _present_samples(record: Record) -> Record:
    """Return a record as scattered samples, without those at which nothing was measured."""
    if not record.scattered:
        t, x = np.meshgrid(record.t, record.axes["x"], indexing="ij")
        record = replace(record.mapped(np.ravel), axes={"t": t.ravel(), "x": x.ravel()}, scattered=True)
    return record.take("t", ~np.isnan(record.arrays).all(axis=0))


def _from_bare_numbers(first: Real, rest: Real, hints: Hints) -> Record:
    """Return the record of numbers with no names. A first column that rises is the time, unless flags rule that out."""
    if hints.positions:
        has_times = len(hints.positions) == rest.shape[1]
    else:
        has_times = not hints.dt and bool(np.all(np.diff(first) > 0))

    counted = set()
    if has_times:
        t, u, role = first, rest, "the time"
    else:
        u = np.column_stack([first, rest])
        if hints.time_axis == 1:
            u = u.T
        t, role = np.arange(len(u), dtype=float), "a sensor like the rest"
        counted.add("t")

    x = np.array(hints.positions or range(u.shape[1]), float)
    if len(x) != u.shape[1]:
        raise InputError(f"has {u.shape[1]} columns and {len(x)} positions. Give --positions one for each.")
    if not hints.positions:
        counted.add("x")
    note = f"The table has no header. Its first column is taken to be {role}."
    return Record({(*hints.fields, "u")[0]: u}, {"t": t, "x": x}, counted=frozenset(counted), notes=(note,))
