"""Finding a table among the lines of a file: its delimiter, its first row, and what is said of its columns."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.parts.columns import EXPECTED, Column, Kind
from ksepl_cli.data.parts.curves import curve_axis
from ksepl_cli.data.parts.labels import FEWEST_SENSORS
from ksepl_cli.data.parts.names import DOUBTFUL_TIME, axis_of, leaf, plain, unit_in
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables import times
from ksepl_cli.data.tables.cells import cleaned, is_number, number
from ksepl_cli.data.tables.lines import DELIMITERS, is_blank, is_comment, split, trimmed
from ksepl_cli.data.units import symbol
from ksepl_cli.support.errors import InputError

PREAMBLE = 1000  # lines
HEADER_ROWS = 8  # that may stand between the names and the first numbers
LOOK_AHEAD = 30  # lines: numbers with no names above them are a part of a title, if names follow this soon
GLANCE = 40  # cells that tell what kind of line this is
GRID_WIDTH, CURVE_WIDTH = 3, 2  # the fewest numbers in a row: of samples over time and space, and of a curve
ODD_ROW = 5.0  # a first row that is this many times farther from the second than that is from the third is no sample
PERIOD = re.compile(r"\W*(?:length|period)\s*[:=]\s*([-+.\deE]+)\W*", re.IGNORECASE)
CORNER = re.compile(r"\\|(?<=^[tx])/(?=[tx]$)")  # t\x
SERIAL = {"d": (29_000, 66_000), "s": (1e9, 4e9), "ms": (1e12, 4e12)}  # of spreadsheets and of Unix, in our age
LENGTH_UNIT = re.compile(r"%\s*Length unit\W+(\w+)")  # COMSOL's


class Header(NamedTuple):
    delimiter: str
    columns: list[Column]
    first: int  # the index of the first line that is a row
    lines: frozenset[str]  # its own, which come again where files were joined
    length: float | None  # the period, if it is stated
    length_unit: str | None
    named: bool


Lines = Callable[[int], str | None]  # the line of an index, or None past the end


def _is_value(cell: str) -> bool:
    return is_number(cell) or times.parse(cell) is not None


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        cleaned(cell)
        for cell in split(line.lstrip("#%\ufeff ") if is_comment(line.lstrip("\ufeff")) else line, delimiter)
    ]


def _time_column(cells: list[str], hints: Hints) -> int | None:
    """Where a line of names has its time."""
    found = [index for index, cell in enumerate(cells) if cell == hints.t or axis_of(cell) == "t"]
    distinct = len({cells[index] for index in found}) == len(found)
    return min(found, key=lambda index: leaf(cells[index]) in DOUBTFUL_TIME) if found and distinct else None


def _row_delimiter(line: str, above: Sequence[str], hints: Hints, fewest: int) -> str | None:
    """The delimiter under which this line is a row of samples, with at least the ``fewest`` numbers."""
    if is_comment(line):
        return None
    for delimiter in DELIMITERS if fewest == CURVE_WIDTH else ():  # 0,5 1,2 has two numbers between its commas too
        cells = split(line, delimiter)
        if len(cells) == CURVE_WIDTH and all(map(is_number, cells)):
            return delimiter
    for delimiter in DELIMITERS:
        if len(cells := split(line, delimiter)) < fewest:
            continue
        glance = cells[:GLANCE]
        values = sum(number(cell) is not None or _is_value(cell) for cell in glance)
        if values < fewest or any(axis_of(cell) for cell in glance):
            continue
        if _is_value(cells[0]) and (delimiter != " " or 2 * values > len(glance)):
            return delimiter
        for names in (_cells(earlier, delimiter) for earlier in above):  # text may come before the time
            time = _time_column(names, hints) if len(trimmed(names)) <= len(cells) <= len(names) + 1 else None
            if time and time < len(cells) and _is_value(cells[time]):
                return delimiter
        dated = any(times.kind_of(cell) in ("moment", "day") for cell in glance) and sum(map(is_number, glance)) >= 3
        if dated and (not above or len(split(above[-1], delimiter)) == len(cells)):
            return delimiter
    return None


def find_header(line_at: Lines, hints: Hints, live: bool) -> Header:
    """Find the table, and never ask for a line past its first row if ``live``.

    Unless a curve is looked for, lines of two numbers are the table only if there is no wider one.
    """
    header = None
    if not hints.curves:
        header = _find_header(line_at, hints, live, GRID_WIDTH)
    if header is None and not live:
        header = _find_header(line_at, hints, live, CURVE_WIDTH)
    if header is None and hints.curves:
        raise InputError("has no rows of two or more numbers. Write the coordinate, and then the values.")
    if header is None:
        raise InputError(f"has no rows of three or more numbers. {EXPECTED}")
    return header


def _find_header(line_at: Lines, hints: Hints, live: bool, fewest: int) -> Header | None:
    """Find the first table whose rows have at least the ``fewest`` numbers."""
    above: dict[int, str] = {}
    for index in range(PREAMBLE):
        if (line := line_at(index)) is None:
            break
        if is_blank(line):
            continue
        recent = dict(list(above.items())[-HEADER_ROWS:])
        if delimiter := _row_delimiter(line, list(recent.values()), hints, fewest):
            ahead = (
                []
                if live
                else [text for n in range(LOOK_AHEAD) if (text := line_at(index + 1 + n)) and not is_blank(text)]
            )
            header = _named(recent, index, split(line, delimiter), delimiter, hints)
            if header or not any(_names_follow(text, hints, fewest) for text in ahead):
                header = header or _unnamed(
                    index, line, [text for text in ahead if not is_comment(text)], delimiter, hints
                )
                periods = [number(found[1]) for text in above.values() if (found := PERIOD.fullmatch(text))]
                units = [symbol(found[1]) for text in above.values() if (found := LENGTH_UNIT.match(text))]
                length = next((period for period in periods if period and 0 < period < np.inf), None)
                return header._replace(length=length, length_unit=next(iter(units), None))
        above[index] = line
    return None


def _names_follow(line: str, hints: Hints, fewest: int) -> bool:
    return any(
        len(cells := _cells(line, mark)) >= fewest and _time_column(cells, hints) is not None
        for mark in DELIMITERS[:-1]
    )


def _kind(cell: str, name: str) -> Kind:
    if number(cell) is not None:  # a column of times may also hold 202503011200
        compact = re.search("date|stamp", plain(name)) or (axis_of(name) == "t" and len(cell.strip()) > 10)
        return (times.kind_of(cell) if compact else None) or "number"
    return times.kind_of(cell) or "text"


def _serial_unit(cell: str, name: str) -> str | None:
    """The unit of a date that was saved as a number, which its size gives away."""
    if axis_of(name) != "t" or not is_number(cell):
        return None
    value, dated = number(cell) or 0.0, re.search("date|stamp", plain(name))
    return next((unit for unit, (low, high) in SERIAL.items() if low < value < high and (dated or unit != "d")), None)


def _header_rows(above: dict[int, str], width: int, delimiter: str) -> dict[int, list[str]]:
    """The cells of the lines above the first row. Among spaces, a name may have spaces of its own."""
    rows = {}
    for index, line in above.items():
        ways, text = [_cells(line, delimiter)], line.lstrip("#% ").strip()
        if delimiter == " ":
            ways += [re.split(r"\s{2,}", text), re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", text)]
            ways.append(re.split(r"\s*[,;]\s*", text))
        rows[index] = next((cells for cells in ways if len(cells) == width), ways[0])
    return rows


def _names_row(rows: dict[int, list[str]], row: list[str], hints: Hints) -> int | None:
    """Of the lines that are about as wide as the table, the nearest that names an axis and repeats itself least."""

    def merit(index: int) -> tuple[bool, float, int, int]:
        cells = trimmed(rows[index])
        axes = any((axis_of(cell) and leaf(cell) not in DOUBTFUL_TIME) or cell in (hints.t, hints.x) for cell in cells)
        return axes or "\\" in cells[0], len(set(cells)) / len(cells), -sum(map(is_number, cells[:GLANCE])), index

    widths = range(max(min(GRID_WIDTH, len(row)), len(trimmed(row)) - 1), len(row) + 2)
    fitting = [index for index, cells in rows.items() if len(trimmed(cells)) in widths and not _is_value(cells[0])]
    return max(fitting, key=merit, default=None)


def _moments(names: list[str], hints: Hints) -> dict[int, float]:
    """The names that are dates or durations, as seconds."""
    dated = [index for index, name in enumerate(names) if not is_number(name) and times.parse(name)]
    if len(dated) < FEWEST_SENSORS:
        return {}
    calendar = times.Calendar(hints.dates)
    return dict(zip(dated, calendar.seconds(calendar.read([names[i] for i in dated])[0]).tolist(), strict=True))


def _named(above: dict[int, str], first: int, row: list[str], delimiter: str, hints: Hints) -> Header | None:
    """The names, with what the lines beside them add: units, positions, or the name of the first column."""
    rows = _header_rows(above, width := len(trimmed(row)), delimiter)
    if any("***End_of_Header***" in line for line in above.values()):  # LabVIEW's X is time
        rows = {index: ["time (s)" if cell == "X_Value" else cell for cell in cells] for index, cells in rows.items()}
    if (chosen := _names_row(rows, row, hints)) is None:
        return None
    names = trimmed(rows.pop(chosen))
    names = [""] * (width > len(names)) + names  # R leaves the corner out
    names[0] = CORNER.split(names[0])[0].strip()
    units, places = [unit_in(name) for name in names], [""] * len(names)
    following = min((index for index in rows if index > chosen), default=None)
    for index, cells in rows.items():
        cells = (cells + [""] * len(names))[: len(names)]
        numbers, corner = sum(map(is_number, cells)), axis_of(cells[0])
        if index < chosen - 1 or (is_comment(above[index]) and not is_comment(above[chosen])):
            continue
        if corner and not any(cells[1:]) and index > chosen:  # as pandas writes it: the corner named the columns
            names[0], units[0] = cells[0], unit_in(cells[0])
        elif numbers >= FEWEST_SENSORS and corner not in (None, "t"):
            places = [f"{cell} {unit_in(cells[0]) or ''}" if is_number(cell) else "" for cell in cells]
        elif index > chosen and numbers >= max(2, len(names) // 2):
            first = min(first, index)  # a row after all, if a bad one
        elif index == following:
            units = [own or symbol(cell).strip("-") or None for own, cell in zip(units, cells, strict=True)]

    row, moments = row + [""] * len(names), _moments(names, hints)
    units = [unit or _serial_unit(cell, name) for unit, cell, name in zip(units, row, names, strict=False)]
    columns = [Column(name, units[i], _kind(row[i], name), places[i], moments.get(i)) for i, name in enumerate(names)]
    own = frozenset(line.strip("\ufeff ") for index, line in above.items() if index < first)
    return Header(delimiter, columns, first, own, None, None, named=True)


def _unnamed(first: int, line: str, ahead: list[str], delimiter: str, hints: Hints) -> Header:
    """Three columns are t, x and u. A first row of rising numbers that is unlike the next ones holds the positions."""
    cells = trimmed(split(line, delimiter))
    unnamed = [Column("", kind=_kind(cell, "")) for cell in cells]
    if len(cells) < GRID_WIDTH or curve_axis(unnamed, hints):
        return Header(delimiter, unnamed, first, frozenset(), None, None, named=False)
    names = ["t", "x", "u"] if len(cells) == 3 and not hints.positions else [""] * len(cells)
    rows = [[number(cell) for cell in split(text, delimiter)[1 : len(cells)]] for text in [line, *ahead[:2]]]
    values = np.array([row for row in rows if len(row) == len(cells) - 1], float)
    if not (names[0] or hints.positions) and np.all(values[0, 1:] > values[0, :-1]):
        steps = np.nansum(np.abs(np.diff(values, axis=0)), axis=1)
        if len(steps) < 2 or steps[0] > ODD_ROW * steps[1] or number(split(ahead[0], delimiter)[0]) == number(cells[0]):
            names, first = ["", *cells[1:]], first + 1
            cells = split(ahead[0], delimiter) + cells if ahead else cells
    columns = [Column(name, kind=_kind(cell, name)) for name, cell in zip(names, cells, strict=False)]
    return Header(delimiter, columns, first, frozenset(), None, None, named=False)
