"""Opening a table: reading as far as its first row, and giving each column its part."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.column import Clock
from ksepl_cli.data.clock.finer import CLOCK_PARTS, FinerColumn
from ksepl_cli.data.parts.columns import EXPECTED, Column, ColumnLayout, Kind
from ksepl_cli.data.parts.curves import curve_axis, lay_out_table
from ksepl_cli.data.parts.names import plain
from ksepl_cli.data.parts.time_columns import own_clocks, parts_of_the_stamp
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.cells import NumberReader
from ksepl_cli.data.tables.header import Header, find_header
from ksepl_cli.data.tables.lines import Lines, split, trimmed
from ksepl_cli.data.tables.row_units import row_units
from ksepl_cli.data.tables.rows import RowReader, TimeSource
from ksepl_cli.support.errors import InputError


class OpenTable(NamedTuple):
    header: Header
    layout: ColumnLayout
    is_bare: bool  # whether it is only numbers, of which the rows must show whether the first are times
    source_of_used: list[int]  # for each of the layout's used columns, which of the reader's sources has its times
    reader: RowReader
    finer: list[FinerColumn]  # which may complete the stamps. The reader has their values after the used columns'.


def open_table(batches: Iterable[list[str]], hints: Hints, live: bool) -> OpenTable:
    """Find a table's header and its columns' parts. If ``live``, only the lines needed for that are waited for."""
    lines = Lines(batches)
    header = find_header(lines, hints, live)
    columns = header.columns
    hints = replace(hints, dt=hints.dt or header.time_step)
    is_bare = all(column.is_numeric and not column.name for column in columns) and not curve_axis(columns, hints)
    is_time_settled = hints.t or hints.dt or hints.time_axis == 1
    clock_of = {} if is_time_settled else own_clocks(columns)
    if is_bare:
        sensors = list(range(1, len(columns)))
        layout = ColumnLayout(time=[0], series=sensors, across=np.arange(len(sensors), dtype=float), is_counted=True)
    elif clock_of:
        layout = _lay_out_with_own_clocks(columns, clock_of, hints)
    else:
        layout = lay_out_table(columns, hints)
    if not layout.used:
        raise InputError(f"has only one column of numbers. {EXPECTED}")
    _add_what_the_header_states(layout, header)

    times_of_used = [layout.time] * len(layout.used)
    if clock_of and layout.time:  # a profile has no use for its times
        times_of_used = [parts_of_the_stamp(columns, clock_of.get(index, layout.time[0])) for index in layout.used]
    distinct = list(dict.fromkeys(map(tuple, times_of_used)))
    sources = [_time_source(columns, list(parts), hints) for parts in distinct if parts]
    source_of_used = [distinct.index(tuple(parts)) for parts in times_of_used]

    fewest_cells = 1 if clock_of else _fewest_cells(header, layout, lines)  # runs differ in length
    finer = []
    if not live and len(sources) == 1 and sources[0].clock.is_text:
        finer = _finer_columns(columns, layout)
    to_read = layout.used + [column.column for column in finer]
    numbers = NumberReader(header.delimiter, hints.missing)
    reader = RowReader(lines, header, sources, to_read, fewest_cells, numbers, row_units(columns, layout))
    return OpenTable(header, layout, is_bare, source_of_used, reader, finer)


def _finer_columns(columns: Sequence[Column], layout: ColumnLayout) -> list[FinerColumn]:
    """Return the spare columns of numbers that are named as a part of a time, and follow the stamps directly."""
    finer = []
    for index in range(max(layout.time) + 1, len(columns)):
        column = columns[index]
        parts = [part for part in CLOCK_PARTS if part.names.fullmatch(plain(column.name))]
        if not parts or not column.is_numeric or index in layout.used:
            break
        finer.append(FinerColumn(index, column.name, parts[0]))
    return finer


def _lay_out_with_own_clocks(columns: Sequence[Column], clock_of: dict[int, int], hints: Hints) -> ColumnLayout:
    """Lay out a table that has several columns of times, with that of the first measured column as its time."""

    def with_only(clock: int) -> ColumnLayout:
        hidden = {index for other in set(clock_of.values()) for index in parts_of_the_stamp(columns, other)}
        hidden -= set(parts_of_the_stamp(columns, clock))
        shown = [Column("", kind=Kind.IGNORED) if index in hidden else column for index, column in enumerate(columns)]
        return lay_out_table(shown, replace(hints, t=columns[clock].name))

    first_clock = min(clock_of.values())
    first_measured = with_only(first_clock).measured[0]
    return with_only(clock_of.get(first_measured, first_clock))


def _add_what_the_header_states(layout: ColumnLayout, header: Header) -> None:
    if not header.has_names and layout.fields and not layout.along:
        layout.notes = ["The table has no header, so its columns are taken to be t, x and u."]
    if header.length_unit:
        layout.units |= dict.fromkeys(layout.space or "x", header.length_unit)


def _time_source(columns: Sequence[Column], parts: list[int], hints: Hints) -> TimeSource:
    first = columns[parts[0]]
    name = " ".join(columns[index].name for index in parts)
    unit = next((columns[index].unit for index in reversed(parts) if columns[index].unit), None)
    return TimeSource(Clock(name, unit, first.holds_stamps, hints), parts)


def _fewest_cells(header: Header, layout: ColumnLayout, lines: Lines) -> int:
    """Return how many cells a row needs: as many numbers as the first has. Remarks at the end may be left off."""
    needed = layout.used + layout.time
    if header.has_names:
        filled = len(trimmed(split(lines.at(header.first_row) or "", header.delimiter)))
        needed += [index for index, column in enumerate(header.columns[:filled]) if column.kind is not Kind.TEXT]
    return 1 + max(needed)
