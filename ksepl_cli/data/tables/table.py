"""A table's rows as numbers, a batch of lines at a time, so that a file and a live stream go the same way."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.data.parts.columns import ColumnLayout
from ksepl_cli.data.parts.curves import curve_axis, lay_out_table, notes_on_order
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.tables.cells import Numbers
from ksepl_cli.data.tables.header import find_header
from ksepl_cli.data.tables.lines import is_blank, is_comment, leading_cells, split, trimmed
from ksepl_cli.data.tables.times import Calendar, over_midnight
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

FIRST_ROWS = 100


class TableRows(NamedTuple):
    clock: Real  # (rows, 2): as ``Calendar.read`` gives it. Plain times are in the second column.
    values: Real  # (rows, used columns)


class Table:
    """Reads up to the first row of numbers when it is made."""

    def __init__(self, batches: Iterable[list[str]], hints: Hints, live: bool = False) -> None:
        self._batches, self._start = iter(batches), list[str]()
        self.header = header = find_header(self._line, hints, live)
        columns = header.columns
        is_labelled = any(column.name or column.kind != "number" for column in columns)
        self.bare = not is_labelled and not curve_axis(columns, hints)
        self.layout = self._matrix(len(columns)) if self.bare else lay_out_table(columns, hints)
        self.notes = list[str]()
        if not header.named and self.layout.fields and not self.layout.along:
            self.layout.notes = ["The table has no header, so its columns are taken to be t, x and u."]
        self.dated = [index for index in self.layout.time if columns[index].kind in ("moment", "day", "clock")]
        in_minutes = any((columns[index].unit or "").lower() in ("mm:ss", "min:s", "min:sec") for index in self.dated)
        self.calendar, self.numbers = Calendar(hints.dates, in_minutes), Numbers(hints.missing)
        self.layout.units |= {"t": "s"} if self.dated else {}
        self.layout.units |= dict.fromkeys(self.layout.space or "x", header.length_unit) if header.length_unit else {}
        self.width = len(columns)
        needed = self.layout.used + self.layout.time
        filled = len(trimmed(split(self._line(header.first) or "", header.delimiter))) if header.named else 0
        numeric = [index for index, column in enumerate(columns[:filled]) if column.kind != "text"]
        self.shortest = 1 + max(needed + numeric)  # remarks at the end of a row may be left off

    @staticmethod
    def _matrix(width: int) -> ColumnLayout:
        return ColumnLayout(time=[0], series=list(range(1, width)), across=np.arange(width - 1.0), counted=True)

    def _line(self, index: int) -> str | None:
        while index >= len(self._start) and (batch := next(self._batches, None)) is not None:
            self._start += batch
        return self._start[index] if index < len(self._start) else None

    def _cells(self, lines: list[str]) -> tuple[list[list[str]], dict[int, str]]:
        """Each line's cells, and by row what is wrong with a line. Such a line gets empty cells."""
        rows, wrong = [split(line, self.header.delimiter) for line in lines], {}
        for row, cells in enumerate(rows):
            if len(cells) != self.width and (len(cells) < self.shortest or len(trimmed(cells)) > self.width):
                wrong[row], rows[row] = f"{len(cells)} cells, not {self.width}", [""] * self.width
        return rows, wrong

    def _convert(self, lines: list[str]) -> tuple[TableRows, dict[int, str]]:
        delimiter, plain_time = self.header.delimiter, [index for index in self.layout.time if index not in self.dated]
        numeric, wrong, bad = [*plain_time, *self.layout.used], dict[int, str](), dict[int, str]()
        if (values := self.numbers.regular(lines, delimiter, numeric, range(self.shortest, self.width + 1))) is None:
            rows, wrong = self._cells(lines)
            values, bad = self.numbers({index: [cells[index] for cells in rows] for index in numeric})
        elif self.dated:
            rows = leading_cells(lines, delimiter, max(self.dated) + 1)
        clock = np.zeros((len(lines), 2))
        for index in self.dated:
            read, unread = self.calendar.read([cells[index] for cells in rows])
            clock, bad = clock + read, bad | unread
        if plain_time:
            clock[:, 1], values = values[:, 0], values[:, 1:]
        return TableRows(clock, values), {
            row: f"{excerpt(cell)} where a number should be" for row, cell in bad.items()
        } | wrong

    def _rest(self) -> Iterator[list[str]]:
        """The lines from the first row on. A few come first, from which the decimal mark is learned."""
        start = self._start[self.header.first :]
        return filter(None, itertools.chain([start[:FIRST_ROWS], start[FIRST_ROWS:]], self._batches))

    def rows(self) -> Iterator[TableRows]:
        """A line that is not a row is an error only if rows follow it: at the end it is a footer, or was cut short."""
        stray, count, number = None, 0, self.header.first + 1
        for batch in self._rest():
            numbers: Sequence[int] = range(number, number := number + len(batch))
            if "" in batch:  # which would spoil the quick way
                numbers = [at for at, line in zip(numbers, batch, strict=True) if line]
            if not (lines := list(filter(None, batch))):
                continue
            rows, wrong = self._convert(lines)
            kept = ~np.isnan(rows.values).all(axis=1) | (~np.isnan(rows.clock[:, 1]) & bool(self.layout.time))
            kept[list(wrong)] = False
            if (
                "#" in (joined := "".join(line[:1] for line in lines) if self.layout.time != [0] else "")
                or "%" in joined
            ):
                kept &= [not is_comment(line) for line in lines]  # the mark may be in a column that is not read
            strays = [row for row in sorted(wrong) if not self._harmless(lines[row])]
            if strays and not stray:
                stray = f"line {numbers[strays[0]]} has {wrong[strays[0]]}"
                kept_below = kept[strays[0] :]
            else:
                kept_below = kept
            if stray and kept_below.any():
                raise InputError(
                    f"{stray}. Correct it. A missing sample is an empty cell or NaN, or what --missing names."
                )
            count += int(kept.sum())
            if kept.any():
                yield rows if kept.all() else TableRows(rows.clock[kept], rows.values[kept])
        if stray and not count:
            raise InputError(f"{stray}. Correct it.")
        if stray:
            self.notes.append(f"The end of the table is left out: {stray}.")

    def _harmless(self, line: str) -> bool:
        return is_blank(line) or is_comment(line) or line.strip("\ufeff ") in self.header.lines


def read_table(batches: Iterable[list[str]], hints: Hints) -> Record:
    table, blocks, count = Table(batches, hints), [], 0
    layout = table.layout
    for rows in table.rows():
        blocks.append(rows)
        check_size("the table", (count := count + len(rows.values), len(layout.series) or 1))
    if not blocks:
        raise InputError("has no rows with samples in them. Check that it is the right file.")
    t = table.calendar.seconds(np.concatenate([block.clock for block in blocks]))
    values = np.concatenate([block.values for block in blocks])
    blocks.clear()
    by_time = bool(layout.series or layout.along) or 2 * np.count_nonzero(np.diff(t) == 0) > len(t)
    if table.dated and table.calendar.epoch is None and by_time:
        t = over_midnight(t)

    record = _bare(t, values, hints) if table.bare else layout.record(t if layout.time else None, values)
    if (epoch := table.calendar.epoch) is not None:
        record = replace(
            record.with_axis("t", record.t + (0.0 if hints.time_unit else epoch)),
            epoch=epoch if hints.time_unit else 0.0,
        )
    order_notes = notes_on_order(table.header.columns, layout, record)
    return replace(record, length=table.header.length).noting(*table.notes, *order_notes)


def _bare(first: Real, rest: Real, hints: Hints) -> Record:
    """Numbers with no names: a first column that rises is the time, unless the flags leave no room for one."""
    timed = len(hints.positions) == rest.shape[1] if hints.positions else not hints.dt and np.all(np.diff(first) > 0)
    u = rest if timed else np.column_stack([first, rest])
    u = u.T if hints.time_axis == 1 and not timed else u
    if hints.positions and len(hints.positions) != u.shape[1]:
        raise InputError(
            f"has {u.shape[1]} columns and {len(hints.positions)} positions. Give --positions one for each."
        )
    axes = {
        "t": first if timed else np.arange(len(u), dtype=float),
        "x": np.array(hints.positions or range(u.shape[1]), float),
    }
    counted = frozenset(["t"] * (not timed) + ["x"] * (not hints.positions))
    note = (
        f"The table has no header. Its first column is taken to be {'the time' if timed else 'a sensor like the rest'}."
    )
    return Record({(*hints.fields, "u")[0]: u}, axes, counted=counted, notes=(note,))
