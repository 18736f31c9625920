"""A table's rows as numbers, a batch of lines at a time, so that a file and a live stream go the same way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.column import Clock
from ksepl_cli.data.tables.cells import UNCOMPUTED, NumberReader, is_missing
from ksepl_cli.data.tables.header import Header
from ksepl_cli.data.tables.lines import Lines, is_blank, is_comment, leading_cells, split, trimmed
from ksepl_cli.data.tables.row_units import RowUnits
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

FIRST_ROWS = 100  # are read on their own, so that the decimal mark is known before the bulk is


class TimeSource(NamedTuple):
    clock: Clock
    columns: list[int]  # whose cells, side by side, are a stamp


class TableRows(NamedTuple):
    stamps: Real  # (rows, time sources, 2), as each clock wants them
    values: Real  # (rows, used columns)


@dataclass
class RowReader:
    lines: Lines
    header: Header
    sources: list[TimeSource]
    used: list[int]  # the columns of values
    fewest_cells: int  # in a row
    numbers: NumberReader
    row_units: RowUnits | None
    notes: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[TableRows]:
        """Yield the rows. A line that is none is an error if rows follow it; at the end it is a footer or a stub."""
        fault = None
        has_rows = False
        for line_numbers, lines in self._numbered_batches():
            rows, faults = self._convert(lines)
            is_kept = self._is_sample(rows, lines)
            is_kept[list(faults)] = False

            first_below_fault = 0
            faulty = [row for row in sorted(faults) if not self._is_harmless(lines[row])]
            if faulty and not fault:
                first_below_fault = faulty[0]
                fault = f"line {line_numbers[faulty[0]]} has {faults[faulty[0]]}"
            if fault and is_kept[first_below_fault:].any():
                raise InputError(
                    f"{fault}. Correct it. A missing sample is an empty cell or NaN, or what --missing names."
                )

            if is_kept.all():
                yield rows
            elif is_kept.any():
                yield TableRows(rows.stamps[is_kept], rows.values[is_kept])
            has_rows = has_rows or bool(is_kept.any())
        self.notes += self.numbers.notes
        if self.row_units:
            self.notes += self.row_units.notes
        if fault and not has_rows:
            raise InputError(f"{fault}. Correct it.")
        if fault:
            self.notes.append(f"The end of the table is left out: {fault}.")

    def _numbered_batches(self) -> Iterator[tuple[Sequence[int], list[str]]]:
        """Yield the numbers of some lines, and those lines, without empty ones, which would spoil the quick way."""
        start = self.header.first_row + 1
        for batch in self.lines.batches_from(self.header.first_row, FIRST_ROWS):
            line_numbers: Sequence[int] = range(start, start + len(batch))
            start += len(batch)
            if "" in batch:
                line_numbers = [at for at, line in zip(line_numbers, batch, strict=True) if line]
                batch = list(filter(None, batch))
            if batch:
                yield line_numbers, batch

    def _convert(self, lines: list[str]) -> tuple[TableRows, dict[int, str]]:
        """Return the lines as rows, and by row what is wrong with a line."""
        delimiter = self.header.delimiter
        numeric_times = [source.columns[0] for source in self.sources if not source.clock.is_text]
        text_times = [index for source in self.sources if source.clock.is_text for index in source.columns]
        numeric = numeric_times + self.used

        cells: list[list[str]] = []
        wrong_widths: dict[int, str] = {}
        unreadable: dict[int, str] = {}
        widths = range(max(self.fewest_cells, 1 + max(numeric + text_times)), len(self.header.columns) + 1)
        values = self.numbers.read_regular(lines, delimiter, numeric, widths)
        if values is None:
            cells, wrong_widths = self._cells(lines)
            values, unreadable = self.numbers.read_cells({index: [row[index] for row in cells] for index in numeric})
        elif text_times:
            cells = leading_cells(lines, delimiter, max(text_times) + 1)

        stamps = np.zeros((len(lines), len(self.sources), 2))
        for slot, source in enumerate(self.sources):
            if source.clock.is_text:
                stamps[:, slot], not_times = source.clock.stamps(_joined(cells, source.columns))
                unreadable |= not_times
            else:
                stamps[:, slot, 1] = values[:, numeric.index(source.columns[0])]

        if any(UNCOMPUTED in cell for cell in unreadable.values()):
            raise InputError(
                "has formulas that were saved without their values. Open the workbook in a spreadsheet program, and "
                "save it again."
            )
        faults = {row: f"{excerpt(cell)} where a number should be" for row, cell in unreadable.items()}
        values = values[:, len(numeric_times) :]
        if self.row_units:
            cells, _ = self._cells(lines)
            self.row_units.apply([row[self.row_units.column] for row in cells], values)
        return TableRows(stamps, values), faults | wrong_widths

    def _cells(self, lines: list[str]) -> tuple[list[list[str]], dict[int, str]]:
        """Return each line's cells, and by row what is wrong with a line's width. Such a line gets empty cells."""
        width = len(self.header.columns)
        rows = [split(line, self.header.delimiter) for line in lines]
        faults = {}
        for row, cells in enumerate(rows):
            if len(cells) == width:
                continue
            if len(cells) < self.fewest_cells or len(trimmed(cells)) > width:
                faults[row] = f"{len(cells)} cells, not {width}"
                cells.clear()
            cells += [""] * (width - len(cells))
        return rows, faults

    def _is_sample(self, rows: TableRows, lines: list[str]) -> Mask:
        """Return which rows have a time or a value, and are not commented out."""
        is_sample = np.any(~np.isnan(rows.values), axis=1) | np.any(~np.isnan(rows.stamps[:, :, 1]), axis=1)
        reads_first_column = any(0 in source.columns for source in self.sources)
        if not reads_first_column and {"#", "%"} & {line[0] for line in lines}:  # or the mark would be a fault
            is_sample &= np.array([not is_comment(line) for line in lines])
        return np.asarray(is_sample)

    def _is_harmless(self, line: str) -> bool:
        """Return whether a line that is no row is one that may stand between rows."""
        is_header = line.strip("\ufeff ") in self.header.lines or self.header.dialect.settings.match(line)
        return bool(is_blank(line) or is_comment(line) or is_header)


def _joined(rows: list[list[str]], columns: list[int]) -> list[str]:
    """Return each row's whole stamp, which is empty if a part of it is missing."""
    parts = [[row[index] for row in rows] for index in columns]
    if len(parts) == 1:
        return parts[0]
    missing = {cell for part in parts for cell in set(part) if is_missing(cell)}
    return [" ".join(map(str.strip, cells)) if missing.isdisjoint(cells) else "" for cells in zip(*parts, strict=True)]
