"""What the lines above a table say of its columns: their names, units and positions."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.column import Clock
from ksepl_cli.data.clock.stamps import is_suffix, parse
from ksepl_cli.data.clock.times import STEADY
from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.data.parts.columns import EXPECTED, Column, Kind
from ksepl_cli.data.parts.curves import curve_axis
from ksepl_cli.data.parts.labels import FEWEST_SENSORS
from ksepl_cli.data.parts.names import DOUBTFUL_TIME, axis_of, implied_unit, leaf, plain, stated_unit, unit_in
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.cells import UNCOMPUTED, cleaned, is_number, number
from ksepl_cli.data.tables.dialects import Dialect
from ksepl_cli.data.tables.lines import DELIMITERS, Lines, is_blank, is_comment, split, trimmed
from ksepl_cli.data.tables.search import (
    CURVE_WIDTH,
    GLANCE,
    GRID_WIDTH,
    FirstRow,
    header_cells,
    is_value,
    possible_first_rows,
    time_among,
)
from ksepl_cli.data.units import symbol
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

LOOK_AHEAD = 30  # lines: numbers with no names above them are a part of a title, if names follow this soon
ODD_ROW = 5.0  # a first row that is this many times farther from the second than that is from the third is no sample
PERIOD = re.compile(r"\W*(?:length|period)\s*[:=]\s*([-+.\deE]+)\W*$", re.IGNORECASE)
# Of those lines, the ones that are written for this program. A logger's "Period: 10" is the time between its rows.
OWN_PERIOD = re.compile(r"\W*length = |\W*[#%]\W*(?:(?:length|period)\s*:|(?i:length|period)\s*=)")
CORNER = re.compile(r"\\|(?<=^[tx])/(?=[tx]$)")  # t\x
NAME_WITH_UNIT = re.compile(r"\S+(?:\s[(\[][^)\]]*[)\]])?")
SUFFIX_NAME = re.compile("ampm|meridiem|zone|offset|^tz$")


@dataclass(frozen=True)
class Header:
    delimiter: str
    columns: list[Column]
    first_row: int  # the index of its line
    dialect: Dialect
    has_names: bool
    lines: frozenset[str] = frozenset()  # its own, which come again where files were joined
    length: float | None = None  # the period, if it is stated
    length_unit: str | None = None
    time_step: float | None = None  # in seconds, if it is stated in place of the times
    warnings: tuple[str, ...] = ()  # on what may have been meant otherwise


def find_header(lines: Lines, hints: Hints, live: bool) -> Header:
    """Find the table. If ``live``, ask for no line past its first row, unless that row may be the positions.

    Unless a curve is looked for, lines of two numbers are the table only if there is no wider one.
    """
    header = None
    if not hints.curves:
        header = _first_table(lines, hints, live, GRID_WIDTH)
    if header is None and not live:
        header = _first_table(lines, hints, live, CURVE_WIDTH)
    if header is None and hints.curves:
        raise InputError("has no rows of two or more numbers. Write the coordinate, and then the values.")
    if header is None:
        raise InputError(f"has no rows of three or more numbers. {EXPECTED}")
    return header


def _first_table(lines: Lines, hints: Hints, live: bool, fewest: int) -> Header | None:
    """Find the first table whose rows have at least the ``fewest`` values."""
    for row in possible_first_rows(lines, hints, fewest):
        header = _header_with_names(row, hints)
        if header is None:
            below = [] if live else _lines_below(lines, row.line)
            if any(_has_names(line, hints, fewest) for line in below):
                continue
            header = _header_without_names(row, _rows_below(lines, row), hints)
        return _with_period(_with_settings(header, row), row, hints)
    return None


def _lines_below(lines: Lines, index: int) -> list[str]:
    below = [lines.at(index + 1 + count) for count in range(LOOK_AHEAD)]
    return [line for line in below if line and not is_blank(line)]


def _rows_below(lines: Lines, row: FirstRow) -> Iterator[list[str]]:
    """Yield the cells of the next rows. A stream is waited for only as far as they are asked for."""
    for index in range(row.line + 1, row.line + 1 + LOOK_AHEAD):
        line = lines.at(index)
        if line and not (is_blank(line) or is_comment(line)):
            yield split(line, row.delimiter)


def _has_names(line: str, hints: Hints, fewest: int) -> bool:
    splits = [header_cells(line, delimiter) for delimiter in DELIMITERS if delimiter != " "]
    return any(len(cells) >= fewest and time_among(cells, hints) is not None for cells in splits)


def _with_settings(header: Header, row: FirstRow) -> Header:
    """Add what the lines above state of the whole table."""

    def stated(pattern: re.Pattern[str]) -> list[str]:
        return [found[1] for found in map(pattern.match, row.above.values()) if found]

    header = replace(header, length_unit=next(map(symbol, stated(row.dialect.length_unit)), None))
    time_step = next(filter(None, map(_positive, stated(row.dialect.time_step))), None)
    if time_step and not row.cells[0].strip():
        return replace(header, columns=[Column("", kind=Kind.IGNORED), *header.columns[1:]], time_step=time_step)
    return header


def _positive(text: str) -> float | None:
    value = number(text)
    return value if value and 0 < value < np.inf else None


def _with_period(header: Header, row: FirstRow, hints: Hints) -> Header:
    """Add the period that a comment such as ``# length = 40`` states. Warn of a line that may mean something else."""
    warnings = []
    length = None
    for line in row.above.values():
        found = PERIOD.match(line)
        if not (found and _positive(found[1])):
            continue
        shown = excerpt(line.strip())
        if not OWN_PERIOD.match(line):
            warnings.append(f"Passed over the line {shown}. If that is the period of space, give it with --length.")
            continue
        length = _positive(found[1])
        warnings = []
        if "length" not in line:
            warnings = [f"Took the line {shown} as the period of space. If it is not, delete it."]
        break
    if hints.length or curve_axis(header.columns, hints):
        warnings = []
    return replace(header, length=length, warnings=(*header.warnings, *warnings))


# Kinds of column


def _kinds(cells: list[str], names: list[str]) -> list[Kind]:
    """Return the kind of each named column, from its cell in the first row."""
    kinds: list[Kind] = []
    for name, cell in zip(names, cells + [""] * len(names), strict=False):
        follows_a_time = bool(kinds) and kinds[-1] in (Kind.MOMENT, Kind.TIME_OF_DAY, Kind.SUFFIX)
        is_named_suffix = SUFFIX_NAME.search(re.sub(r"[\W_]", "", name.lower())) is not None
        is_word = cleaned(cell)[:1].isalpha()
        if is_suffix(cleaned(cell)) and (is_named_suffix or (follows_a_time and is_word)):
            kinds.append(Kind.SUFFIX)
        else:
            kinds.append(_kind(cell, name))
    return kinds


def _kind(cell: str, name: str) -> Kind:
    text = cell.strip()
    is_numeric = number(cell) is not None or cell == UNCOMPUTED
    if is_numeric:
        may_be_digits_of_a_date = re.search("date|stamp", plain(name)) or (len(text) > 10 and axis_of(name) == "t")
        if not may_be_digits_of_a_date:
            return Kind.NUMBER
    stamp = parse(cell)
    if stamp is None:
        return Kind.NUMBER if is_numeric else Kind.TEXT
    if not stamp.date:
        return Kind.TIME_OF_DAY
    if ":" in text or re.search(r"\d{8}[T_ ]?\d{4}", text):
        return Kind.MOMENT
    return Kind.DATE


# A header with names


def _split_like(line: str, row: FirstRow) -> list[str]:
    """Split a line above the row. Names may hold the delimiter, so a way that gives the row's width is sought."""
    text = line.lstrip("#% ").strip()
    ways = [header_cells(line, row.delimiter), row.dialect.one_name.findall(text)]
    if row.delimiter == " ":
        ways += [re.split(r"\s{2,}", text), NAME_WITH_UNIT.findall(text), re.split(r"\s*[,;]\s*", text)]
    width = len(trimmed(row.cells))
    cells = next((way for way in ways if len(way) == width), ways[0])
    usual_names = dict(row.dialect.renamed)
    return [usual_names.get(cell, cell) for cell in cells]


class _Merit(NamedTuple):
    """How much a line looks like the names. The fields count in this order."""

    is_known: bool  # as the line of names of the program that wrote the file
    names_an_axis: bool
    variety: float  # the share of its cells that differ: units and remarks repeat themselves
    lack_of_numbers: int
    nearness: int


def _line_of_names(cells_of_line: dict[int, list[str]], row: FirstRow, hints: Hints) -> int | None:
    """Return the index of the line that looks most like names, among those about as wide as the row."""
    narrowest = max(min(GRID_WIDTH, len(row.cells)), len(trimmed(row.cells)) - 1)
    merits = {}
    for index, all_cells in cells_of_line.items():
        cells = trimmed(all_cells)
        is_padded_curve = len(all_cells) == len(row.cells) and len(cells) == len(trimmed(row.cells)) == CURVE_WIDTH
        is_as_wide = narrowest <= len(cells) <= len(row.cells) + 1 or is_padded_curve
        if not is_as_wide or is_value(cells[0]):
            continue
        has_axis = any(axis_of(cell) and leaf(cell) not in DOUBTFUL_TIME for cell in cells)
        if row.delimiter == " " and len(cells) > len(row.cells) and not has_axis:  # the words of a title
            continue
        merits[index] = _Merit(
            is_known=row.dialect.names.match(row.above[index]) is not None,
            names_an_axis=has_axis or hints.t in cells or hints.x in cells or "\\" in cells[0],
            variety=len(set(cells)) / len(cells),
            lack_of_numbers=-sum(map(is_number, cells[:GLANCE])),
            nearness=index,
        )
    return max(merits, key=merits.__getitem__, default=None)


@dataclass
class _Draft:
    """A header, while the lines beside the names add to it."""

    names: list[str]
    line_of_names: int
    first_row: int
    units: list[str] = field(default_factory=list)  # from a line of them
    places: list[str] = field(default_factory=list)  # from a line of them


def _name_of_the_first_column(draft: _Draft, index: int, cells: list[str]) -> bool:
    """Take a lone axis below the names as the first column's name, as pandas writes it."""
    if index < draft.line_of_names or not axis_of(cells[0]) or any(cells[1:]):
        return False
    draft.names[0] = cells[0]
    return True


def _line_of_positions(draft: _Draft, index: int, cells: list[str]) -> bool:
    """Take the numbers of a line that starts with a name such as depth as the sensors' positions."""
    if axis_of(cells[0]) in (None, "t") or sum(map(is_number, cells)) < FEWEST_SENSORS:
        return False
    unit = unit_in(cells[0]) or ""
    draft.places = [f"{cell} {unit}" if is_number(cell) else "" for cell in cells]
    return True


def _faulty_row(draft: _Draft, index: int, cells: list[str]) -> bool:
    """Take a line of mostly numbers below the names as a row, so that its fault is reported and not passed over."""
    numbers = [cell for cell in cells if is_number(cell)]
    if index < draft.line_of_names or len(numbers) < len(cells) // 2 or numbers in ([], ["1"]):  # 1 is a unit too
        return False
    draft.first_row = min(draft.first_row, index)
    return True


def _short_names(draft: _Draft, index: int, cells: list[str]) -> bool:
    """Pass over a line that names the time again, as t below Time does."""
    return any(
        axis_of(name) == "t" and cell in ("t", "time", "Time") for name, cell in zip(draft.names, cells, strict=True)
    )


def _line_of_units(draft: _Draft, index: int, cells: list[str]) -> bool:
    """Take the first other line below the names as their units."""
    if index < draft.line_of_names or draft.units:
        return False
    draft.units = cells
    return True


# The first rule that returns True has dealt with a line beside the names.
SIDE_LINE_RULES: list[Callable[[_Draft, int, list[str]], bool]] = [
    _name_of_the_first_column,
    _line_of_positions,
    _faulty_row,
    _short_names,
    _line_of_units,
]


def _header_with_names(row: FirstRow, hints: Hints) -> Header | None:
    """Return the header, if some line above the row has the names."""
    cells_of_line = {index: _split_like(line, row) for index, line in row.nearby.items()}
    chosen = _line_of_names(cells_of_line, row, hints)
    if chosen is None:
        return None
    names = trimmed(cells_of_line.pop(chosen))
    if len(names) < len(trimmed(row.cells)):  # R leaves the corner out
        names.insert(0, "")
    names[0] = CORNER.split(names[0])[0].strip()

    draft = _Draft(names, chosen, row.line)
    for index, cells in cells_of_line.items():
        line = row.above[index]
        cells = (cells + [""] * len(names))[: len(names)]
        if row.dialect.units.match(line):
            draft.units = ["", *cells[1:]]
        elif index >= chosen - 1 and (is_comment(row.above[chosen]) or not is_comment(line)):
            any(rule(draft, index, cells) for rule in SIDE_LINE_RULES)

    own_lines = frozenset(line.strip("\ufeff ") for index, line in row.nearby.items() if index < draft.first_row)
    columns = _columns(draft, row, hints)
    return Header(row.delimiter, columns, draft.first_row, row.dialect, has_names=True, lines=own_lines)


def _columns(draft: _Draft, row: FirstRow, hints: Hints) -> list[Column]:
    blanks = [""] * len(draft.names)
    units, places = draft.units or blanks, draft.places or blanks
    kinds = _kinds(row.cells, draft.names)
    moments = _moments(draft.names, hints)
    columns = []
    for index, name in enumerate(draft.names):
        from_line = symbol(units[index]).strip("-") or None
        of_an_axis = unit_in(name) if axis_of(name) else None
        unit = of_an_axis or stated_unit(name) or from_line or implied_unit(name)  # Channel D is not in days
        columns.append(Column(name, unit, kinds[index], places[index], moments.get(index)))
    return columns


def _moments(names: list[str], hints: Hints) -> dict[int, float]:
    """Return the seconds of each name that is a date or a duration, if there are several."""
    dated = [index for index, name in enumerate(names) if not is_number(name) and parse(name)]
    if len(dated) < FEWEST_SENSORS:
        return {}
    clock = Clock("the header", unit=None, is_text=True, hints=hints)
    stamps, _ = clock.stamps([names[index] for index in dated])
    times = clock.running(clock.shown(stamps), may_repeat=False)
    return dict(zip(dated, times.values.tolist(), strict=True))


# A header without names


def _header_without_names(row: FirstRow, below: Iterator[list[str]], hints: Hints) -> Header:
    """Return the columns of a table of bare numbers. Three columns are t, x and u, unless they are a curve's."""
    cells = trimmed(row.cells)
    names = [""] * len(cells)
    first_row = row.line
    unnamed = [Column("", kind=kind) for kind in _kinds(cells, names)]
    warnings: tuple[str, ...] = ()
    may_have_positions = not curve_axis(unnamed, hints) and not hints.positions
    if may_have_positions and len(cells) == GRID_WIDTH:
        names = ["t", "x", "u"]
    elif may_have_positions and len(cells) > GRID_WIDTH and np.all(np.diff(_numbers(cells[1:])) > 0):
        next_rows = list(itertools.islice(below, 1))
        if not _repeats_the_corner(cells, next_rows):
            next_rows += itertools.islice(below, 1)
        if _holds_positions(cells, next_rows):
            warnings = _doubts_on_positions(cells, next_rows, hints)
            names = ["", *cells[1:]]
            first_row += 1
            cells = next(iter(next_rows), cells)
    columns = [Column(name, kind=kind) for name, kind in zip(names, _kinds(cells, names), strict=True)]
    return Header(row.delimiter, columns, first_row, row.dialect, has_names=False, warnings=warnings)


def _numbers(cells: list[str]) -> Real:
    """Return the cells as numbers, with NaN for text and for readings out of range."""
    values = np.array(list(map(number, cells)), float)
    return np.where(np.isfinite(values), values, np.nan)


def _whole_rows(cells: list[str], next_rows: list[list[str]]) -> Real:
    """Return the numbers ``(rows, columns)`` of a first row, and of those next rows that are as wide."""
    return np.array([_numbers(row[: len(cells)]) for row in [cells, *next_rows] if len(row) >= len(cells)])


def _repeats_the_corner(cells: list[str], next_rows: list[list[str]]) -> bool:
    """Return whether the second row starts with the same number as the first, which then is no time."""
    return bool(next_rows) and is_number(cells[0]) and number(cells[0]) == number(next_rows[0][0])


def _holds_positions(cells: list[str], next_rows: list[list[str]]) -> bool:
    """Return whether a first row that rises after its corner is the positions, because it is unlike the next rows."""
    values = _whole_rows(cells, next_rows)[:, 1:]
    if len(values) < 3 or _repeats_the_corner(cells, next_rows):
        return True
    first_change, second_change = np.nansum(np.abs(np.diff(values, axis=0)), axis=1)
    return bool(first_change > ODD_ROW * second_change)


def _doubts_on_positions(cells: list[str], next_rows: list[list[str]], hints: Hints) -> tuple[str, ...]:
    """Return a warning if a row of positions may instead be a snapshot before a fast change.

    It may if its corner fits among the times, or if the rows need no times. Then it must look like positions, by even
    steps or by fewer digits than the samples have. Otherwise this raises InputError.
    """
    values = _whole_rows(cells, next_rows)
    if len(values) < 3:
        return ()
    first_step, second_step = np.diff(values[:, 0])
    if not (hints.dt or 0 < first_step <= STEADY * second_step):
        return ()
    positions, samples = values[0, 1:], values[1, 1:]
    is_even = np.isfinite(positions).all() and fit_lattice(positions) is not None
    if is_even or _most_digits(positions) < _most_digits(samples):
        return ("Took the first row as the positions. If it is a snapshot, give the positions with --positions.",)
    raise InputError(
        "has a first row that may be the positions or a snapshot. If it is the positions, write t in its first cell. "
        "If it is a snapshot, give the positions with --positions."
    )


def _most_digits(values: Real) -> int:
    """Return the most significant digits that any of the values has."""
    return max(len(f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0")) for value in values)
