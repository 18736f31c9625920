"""Text tables, read a line at a time, so that a file and a live stream go the same way.

Wide: a time column, then one column for each position, with the positions in the header. Long: columns t, x and u.
"""

import itertools
import math
import re
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from unicodedata import normalize

import numpy as np

from ksepl_cli.data.cells import DELIMITERS, NotANumber, Numbers, split
from ksepl_cli.data.choose import from_long
from ksepl_cli.data.containers import check_size
from ksepl_cli.data.names import is_space, is_time
from ksepl_cli.data.record import Found, Hints
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

PREAMBLE = 1000  # lines
LABELLED = re.compile(r"([^\d+\-.,\N{MINUS SIGN}]*)(.*\d)[^\d]*")  # x=0.5, u(0.5) or 0.5 m
PERIOD = re.compile(r"\W*(?:length|period)\s*[:=]\s*([-+.\deE]+)\W*", re.IGNORECASE)
EXPECTED = "Write a header of t and the positions, then a row for each time; or three columns t, x and u."
Line = tuple[int, str]  # with its number


class Table:
    """Reads up to the first row of numbers when it is made. ``rows`` gives (t, x, u) if ``long``, else (t, u...)."""

    def __init__(self, lines: Iterable[str], hints: Hints) -> None:
        self.hints, self.notes, self.numbers = hints, list[str](), Numbers()
        self.lines: Iterator[Line] = (
            (number, line.rstrip("\r\n")) for number, line in enumerate(lines, 1) if line.strip(' \t\r\n,;|"\ufeff\x1a')
        )
        self.length: float | None = None
        self.positions: Real | None = None
        self.long = self.transposed = False
        self.header: list[str] = []
        above, first = self._find_numbers()
        self.width = len(cells := split(first[1], self.delimiter))
        self.columns = list(range(len(_trimmed(cells))))
        below = [first]
        for number, line in reversed(above):
            candidate = split(line.lstrip("#% "), self.delimiter)
            if len(candidate) == self.width and _is_number(candidate[0]) and not line.startswith(("#", "%")):
                below.insert(0, (number, line))  # a row after all, if a bad one
            elif self._read_header(_trimmed(candidate), cells):  # else it may be a row of units
                break
            elif sum(map(_is_number, candidate)) >= self.width - 1:
                below.insert(0, (number, line))
        else:
            below = [] if self._read_without_header(above, cells) else [first]
        self.lines = itertools.chain(below, self.lines)

    def _find_numbers(self) -> tuple[deque[Line], Line]:
        above: deque[Line] = deque(maxlen=8)
        for number, line in itertools.islice(self.lines, PREAMBLE):
            if stated := PERIOD.fullmatch(line):
                self.length = next((v for v in _numbers_or_none([stated[1]]) or () if 0 < v < math.inf), None)
            for delimiter in DELIMITERS:
                cells = split(line, delimiter)
                if len(cells) >= 3 and _looks_like_data(cells):
                    self.delimiter = delimiter
                    return above, (number, line)
            above.append((number, line))
        raise InputError(f"has no rows of three or more numbers. {EXPECTED}")

    def _read_header(self, cells: list[str], first_row: list[str]) -> bool:
        if not len(self.columns) <= len(cells) + 1 or len(cells) > self.width or len(cells) < 3:
            return False
        names = [""] * (len(self.columns) > len(cells)) + [cell.strip() for cell in cells]  # R leaves the corner out
        time = next((i for i, name in enumerate(names[:2]) if name == self.hints.t or is_time(name)), 0)
        labels = [LABELLED.fullmatch(normalize("NFKC", name)) for name in names[time + 1 :]]
        positions = _numbers_or_none([label[2] if label else "no" for label in labels])
        if positions and len(positions) > 2:
            counted = positions[0] in (0, 1) and set(np.diff(positions)) == {1}
            unplaced = counted and labels[0] and re.fullmatch(r"[^\W\d]+[ _]?", labels[0][1])  # u0, u1, ...
            self.positions = None if unplaced else np.array(positions)
            self.transposed = self.hints.time_axis == 1 or is_space(re.split(r"[\\/]", names[0])[0])
            self.columns = list(range(time, len(names)))
        elif is_time(names[time]) and sum(map(bool, labels)) > max(3, len(labels) // 2):
            bad = next((name for name in names[time + 1 :] if not _is_number(name)), "")
            raise InputError(f"has {excerpt(bad)} in its header, where a position should be. Correct it.")
        elif any(is_time(name) or is_space(name) or name in (self.hints.t, self.hints.x) for name in names):
            self.long, self.columns = True, self._long_columns(names, first_row)
        else:
            return False
        self.header, self.width = cells, len(names)
        return True

    def _long_columns(self, names: list[str], first_row: list[str]) -> list[int]:
        def find(wanted: str | None, flag: str, fits: Callable[[str], bool], among: list[int]) -> int:
            matches = [i for i in among if (names[i] == wanted if wanted else fits(names[i]))]
            if len(matches) == 1:
                return matches[0]
            if wanted:
                raise InputError(f"has no one column {excerpt(wanted)} for {flag}. {suggest(wanted, names)}")
            listed = ", ".join(excerpt(name, 20) for name in names[:12])
            raise InputError(f"has the columns {listed}. Say which one is meant with {flag}. {EXPECTED}")

        named = [i for i, name in enumerate(names) if name and name.lower() not in ("index", "id", "unnamed: 0")]
        t = find(self.hints.t, "--t-name", is_time, named)
        x = find(self.hints.x, "--x-name", is_space, named)
        rest = [i for i in named if i not in (t, x)]
        numeric = [] if self.hints.field else [i for i in rest if _is_number(first_row[i])]  # and not remarks
        return [t, x, find(self.hints.field, "--field", bool, numeric or rest)]

    def _read_without_header(self, above: deque[Line], cells: list[str]) -> bool:
        """True if the first row of numbers turns out to be the header."""
        self.width = len(self.columns)
        if self.width == 3:
            if above and len(names := _trimmed(split(above[-1][1], self.delimiter))) == 3:
                self._long_columns([name.strip() for name in names], cells)  # which refuses them, naming the flags
            self.long = True
            self.notes.append("The table has no header, so its columns are taken to be t, x and u.")
            return False
        values = np.array(_numbers_or_none(cells[1 : self.width]) or ())
        if len(values) and np.all(values[1:] > values[:-1]):
            self.positions, self.transposed = values, self.hints.time_axis == 1
        return self.positions is not None

    def rows(self) -> Iterator[list[float]]:
        """A line that is not a row is an error only if rows follow it: at the end it is a footer, or was cut short."""
        stray, count, everything = None, 0, self.columns == list(range(self.width))
        for number, line in self.lines:
            if line.lstrip().startswith(("#", "%")):
                continue
            cells = split(line, self.delimiter)
            try:
                if len(cells) != self.width and not len(_trimmed(cells)) <= self.width <= len(cells):
                    stray = stray or f"line {number} has {len(cells)} cells, not {self.width}"
                    continue
                values = self.numbers(
                    cells if everything and len(cells) == self.width else [cells[i] for i in self.columns]
                )
            except NotANumber as error:
                if _trimmed(cells) != self.header:
                    stray = stray or f"line {number} has {excerpt(error.args[0])} where a number should be"
                continue
            if stray:
                raise InputError(f"{stray}. Correct it; a missing sample is an empty cell or NaN.")
            count += 1
            yield values
        if stray and not count:
            raise InputError(f"{stray}. Correct it.")
        if stray:
            self.notes.append(f"The end of the table is left out: {stray}.")


def _trimmed(cells: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell.strip(), reversed(cells)))[::-1]


def _numbers_or_none(cells: list[str]) -> list[float] | None:
    try:
        return Numbers()(cells)
    except NotANumber:
        return None


def _is_number(cell: str) -> bool:
    return not math.isnan((_numbers_or_none([cell]) or [math.nan])[0])


def _looks_like_data(cells: list[str]) -> bool:
    """It starts with a number, or with a label before a few of them, and has little text."""
    readable = sum(_numbers_or_none([cell]) is not None for cell in cells[:8])
    labelled = 3 < len(cells) < 8 and readable < len(cells) - 1 and sum(map(_is_number, cells)) >= 3
    return readable >= 3 and (_is_number(cells[0]) or labelled)


def read_table(lines: Iterable[str], hints: Hints) -> Found:
    table, values = Table(lines, hints), array("d")
    for row in table.rows():
        values.extend(row)
        if len(values) > 3 * limits.ARRAY_VALUES:
            check_size("the table", (len(values) // len(row), len(row)))
    numbers = np.frombuffer(values).reshape(-1, len(table.columns))
    if table.long:
        found = from_long(*numbers.T)
    elif table.transposed:
        found = Found(numbers[:, 1:].T, x=numbers[:, 0], t=table.positions)
    elif table.header or table.positions is not None or (not hints.dt and np.all(np.diff(numbers[:, 0]) > 0)):
        found = Found(numbers[:, 1:], x=table.positions, t=numbers[:, 0])
    else:  # a bare matrix
        found = Found(numbers.T if hints.time_axis == 1 else numbers)
    found.length, found.notes = table.length, [*table.notes, *found.notes]
    return found
