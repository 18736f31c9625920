"""Finding a table among the lines of a file: its first row of samples, and the delimiter between its cells."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ksepl_cli.data.clock.stamps import parse
from ksepl_cli.data.parts.names import DOUBTFUL_TIME, axis_of, leaf
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.cells import UNCOMPUTED, cleaned, is_number, number
from ksepl_cli.data.tables.dialects import PLAIN, Dialect, dialect_signed_by
from ksepl_cli.data.tables.lines import DELIMITERS, Lines, is_blank, is_comment, split, trimmed

PREAMBLE = 1000  # lines that may come before the first row
HEADER_ROWS = 8  # that may stand between the names and the first row
GLANCE = 40  # cells that tell what kind of line this is
GRID_WIDTH, CURVE_WIDTH = 3, 2  # the fewest numbers in a row: of samples over time and space, and of a curve


class FirstRow(NamedTuple):
    """A line that may be a table's first row."""

    line: int  # its index
    delimiter: str
    cells: list[str]
    above: dict[int, str]  # the lines before it that are not blank, by index
    dialect: Dialect

    @property
    def nearby(self) -> dict[int, str]:
        """Return the lines above that may belong to the header."""
        return dict(list(self.above.items())[-HEADER_ROWS:])


def is_value(cell: str) -> bool:
    """Return whether a cell is a number or a time."""
    return is_number(cell) or cell == UNCOMPUTED or parse(cell) is not None


def header_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line of the header, which may be written as a comment."""
    if is_comment(line.lstrip("\ufeff")):
        line = line.lstrip("#%\ufeff ")
    return [cleaned(cell) for cell in split(line, delimiter)]


def time_among(names: list[str], hints: Hints) -> int | None:
    """Return where a line of names has its time, if it has one, and no such name twice."""
    found = [index for index, name in enumerate(names) if name == hints.t or axis_of(name) == "t"]
    if not found or len({names[index] for index in found}) < len(found):
        return None
    return min(found, key=lambda index: leaf(names[index]) in DOUBTFUL_TIME)


def _count_values(cells: list[str]) -> int:
    """Count the numbers, times and missing samples among the first cells."""
    return sum(number(cell) is not None or is_value(cell) for cell in cells[:GLANCE])


def _starts_with_a_value(row: FirstRow, hints: Hints) -> bool:
    """Accept a line that starts with a number or a time. Between spaces, a title may too, so most cells must be."""
    if not is_value(row.cells[0]):
        return False
    return row.delimiter != " " or 2 * _count_values(row.cells) > len(row.cells[:GLANCE])


def _has_a_value_under_the_time(row: FirstRow, hints: Hints) -> bool:
    """Accept a line that starts with text, such as a site, if a line above names its time."""
    for line in row.nearby.values():
        names = header_cells(line, row.delimiter)
        if not len(trimmed(names)) <= len(row.cells) <= len(names) + 1:
            continue
        time = time_among(names, hints)
        if time and time < len(row.cells) and is_value(row.cells[time]):
            return True
    return False


def _has_a_date_among_numbers(row: FirstRow, hints: Hints) -> bool:
    """Accept a line that starts with text, if it has a date and several numbers, and is as wide as the one above."""
    glance = row.cells[:GLANCE]
    has_date = any(stamp and stamp.date for stamp in map(parse, glance))
    if not has_date or sum(map(is_number, glance)) < GRID_WIDTH:
        return False
    last_above = list(row.nearby.values())[-1:]
    return all(len(split(line, row.delimiter)) == len(row.cells) for line in last_above)


ROW_RULES: list[Callable[[FirstRow, Hints], bool]] = [
    _starts_with_a_value,
    _has_a_value_under_the_time,
    _has_a_date_among_numbers,
]


def _as_row(splits: list[FirstRow], hints: Hints, fewest: int) -> FirstRow | None:
    """Return that of a line's splits, one for each delimiter, which is a row with at least the ``fewest`` values."""
    if fewest == CURVE_WIDTH:  # "0,5 1,2" has numbers between its commas too, so two that fill the line come first
        for row in splits:
            cells = trimmed(row.cells)
            if len(cells) == CURVE_WIDTH and all(map(is_number, cells)):
                return row
    for row in splits:
        if _count_values(row.cells) < fewest or any(map(axis_of, row.cells[:GLANCE])):
            continue
        if any(rule(row, hints) for rule in ROW_RULES):
            return row
    return None


def _has_empty_cell_before_a_tab(line: str, previous: str) -> bool:
    """Return whether a tab at the start of a line is no indentation, since the line above has as many cells."""
    has_as_many_cells = line.count("\t") == previous.count("\t") > 1
    return line.startswith("\t") and not previous.startswith(("\t", "#", "%")) and has_as_many_cells


def possible_first_rows(lines: Lines, hints: Hints, fewest: int) -> Iterator[FirstRow]:
    """Yield each line that looks like a row with at least the ``fewest`` values. No line past it has been fetched."""
    above: dict[int, str] = {}
    dialect = PLAIN
    previous = ""
    for index in range(PREAMBLE):
        line = lines.at(index)
        if line is None:
            return
        if is_blank(line):
            continue

        names = dialect.names.match(previous)
        if names:
            delimiter = names[0][-1]
            yield FirstRow(index, delimiter, split(line, delimiter), above, dialect)
        elif not (is_comment(line) or dialect.settings.match(line) or dialect.units.match(line)):
            splits = [FirstRow(index, delimiter, split(line, delimiter), above, dialect) for delimiter in DELIMITERS]
            if _has_empty_cell_before_a_tab(line, previous):
                splits = [row for row in splits if row.delimiter != " "]
            row = _as_row(splits, hints, fewest)
            if row:
                yield row
        dialect = dialect_signed_by(line) or dialect
        above[index] = previous = line
