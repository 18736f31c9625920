"""Cells into numbers, however they were spelled."""

import io
import itertools
import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

UNCOMPUTED = "#FORMULA"  # stands for a workbook's formula that was saved without its value
MISSING = {
    *("", "nan", "na", "n/a", "<na>", "nat", "null", "none", "missing", "-", "--", "---", "?", "."),
    *("#n/a", "#value!", "#div/0!", "#num!", "#nv"),  # a spreadsheet's errors
    *("1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "-nan(ind)"),  # NaN, as Microsoft's C prints it
}
OUT_OF_RANGE = re.compile(r"[-+]?\s?(?:∞|1\.#inf|(?:over|under)(?: ?(?:range|flow|load))?|ovld|ovr)", re.IGNORECASE)

# By mark: a whole number with that mark between its thousands.
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# By mark: a line of one cell that leaves no doubt of its decimal mark. It has one last, and not as 1,234 has.
DECIMAL = {
    mark: re.compile(
        rf"^(?![^\S\n]*[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+[^\S\n]*$)[^\n:]*\{mark}\d[^\n.,:]*$", re.MULTILINE
    )
    for mark in ".,"
}
GROUPING_MARK = {".": ",", ",": "."}  # for each decimal mark
PLAIN_SPELLING = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys("'\u2019\u200b\ufeff\x1a\0"))
DIGIT_GAP = re.compile(r"(?<=\d)\s(?=\d{3}(\D|$))")
EXPONENT = re.compile(r"(?<=\d)(?=[⁺⁻]?[⁰¹²³⁴-⁹])")  # where it starts, in 10³
HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")
FORTRAN = re.compile(r"([-+]?\d*\.?\d+\.?)[dD]([-+]?\d+)|([-+]?\d*\.\d+)([-+]\d{3})")  # 1.0D-3, and 0.1-104


def cleaned(cell: str) -> str:
    """Return a cell with plain characters for typographic ones, and without padding or invisible characters."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", EXPONENT.sub("^", cell))  # or 10³ would become 103
    return cell.translate(PLAIN_SPELLING).strip()


def is_missing(cell: str) -> bool:
    return cleaned(cell).lower() in MISSING


def number(cell: str, mark: str = "") -> float | None:
    """Return a cell's number, NaN for a missing sample, or None for text.

    ``mark`` is the decimal mark to assume where the cell leaves it open, as 1,234 does.
    """
    if "," not in cell and "_" not in cell and mark != ",":
        try:
            return float(cell)
        except ValueError:
            pass
    text = DIGIT_GAP.sub("", cleaned(cell))
    if text.lower() in MISSING:
        return np.nan
    if OUT_OF_RANGE.fullmatch(text):
        return np.inf
    if "_" in text:  # which float would pass over
        return None

    text = _with_decimal_point(text, _decimal_mark(text) or mark)
    fortran = FORTRAN.fullmatch(text)
    if fortran:
        text = "e".join(filter(None, fortran.groups()))
    try:
        return float(text)
    except ValueError:
        return None


def _decimal_mark(cells: str) -> str:
    """Return the decimal mark that some of these cells, one to a line, leaves no doubt of; or nothing."""
    return next((mark for mark in ".," if mark in cells and DECIMAL[mark].search(cells)), "")


def _with_decimal_point(text: str, mark: str) -> str:
    grouping = GROUPING_MARK.get(mark)
    if grouping and GROUPED[grouping].fullmatch(text.partition(mark)[0]):
        text = text.replace(grouping, "")
    return text.replace(",", ".")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, and not text or a missing sample."""
    value = number(cell)
    return value is not None and not np.isnan(value)


@dataclass
class NumberReader:
    """Reads columns of cells. Where 1,234 could be read either way, its column decides, or else the others do."""

    delimiter: str
    missing: str | None = None  # what the user says marks a missing sample
    _marks: dict[int, str] = field(default_factory=dict)  # the decimal mark of each column that has shown one
    _with_hundreds: set[int] = field(default_factory=set)  # the columns that have shown a number such as 987
    _doubtful_cell: str = ""  # one such as 1,234, whose comma was taken as the decimal mark for lack of any sign

    @property
    def notes(self) -> list[str]:
        if not self._doubtful_cell or "," in self._marks.values():
            return []
        return [
            f"Took the comma in {excerpt(self._doubtful_cell)} as a decimal mark. If it separates thousands, save the "
            "numbers without it."
        ]

    @property
    def _missing_words(self) -> list[str]:
        if self.missing and not is_number(self.missing):
            return ["", "NA", self.missing]
        return ["", "NA"]

    def read_cells(self, columns: dict[int, list[str]]) -> tuple[Real, dict[int, str]]:
        """Return the values ``(rows, columns)``, and by row the first cell that is not a number."""
        for column, cells in columns.items():
            mark = self._marks.get(column) or _decimal_mark("\n".join(cells))
            if mark:
                self._marks[column] = mark
        marks = set(self._marks.values())
        shared_mark = marks.pop() if len(marks) == 1 else ""

        values = []
        unreadable: dict[int, str] = {}
        for column, cells in columns.items():
            if not self._marks:
                self._refuse_thousands(column, cells)
            value_of_cell = self._values(set(cells), self._marks.get(column, shared_mark))
            values.append(np.array([value_of_cell[cell] for cell in cells], float))  # None becomes NaN
            if None in value_of_cell.values():
                unreadable = {row: cell for row, cell in enumerate(cells) if value_of_cell[cell] is None} | unreadable
        return np.array(values).T, unreadable

    def _refuse_thousands(self, column: int, cells: list[str]) -> None:
        """Raise InputError if no cell has shown the decimal mark, and the mark in 1,234 may well separate thousands.

        The signs are a number such as 987 in the same column, or commas between the cells too. A point is in doubt
        only between semicolons: in 1.234, which is far from 987, and in 2.500, whose zeros would have been dropped.
        """
        texts = [cleaned(cell) for cell in dict.fromkeys(cells) if cell.strip() != self.missing]
        if any(map(HUNDREDS.fullmatch, texts)):
            self._with_hundreds.add(column)
        has_hundreds = column in self._with_hundreds

        for text in texts:
            if GROUPED[","].fullmatch(text):
                self._doubtful_cell = self._doubtful_cell or text
                is_suspect = has_hundreds or self.delimiter == ","
            else:
                is_out_of_place = GROUPED["."].fullmatch(text) and (text.index(".") == 1 or text.endswith("0"))
                is_suspect = has_hundreds and bool(is_out_of_place) and self.delimiter == ";"
            if is_suspect:
                raise InputError(
                    f"has numbers such as {excerpt(text)}, and nothing shows whether that mark separates thousands or "
                    "decimals. Save them with no separator of thousands, or with another number of decimals."
                )

    def _values(self, cells: set[str], mark: str) -> dict[str, float | None]:
        missing_words = self._missing_words
        return {cell: np.nan if cell.strip() in missing_words else number(cell, mark) for cell in cells}

    def read_regular(self, lines: list[str], delimiter: str, columns: list[int], widths: range) -> Real | None:
        """Return the values quickly, if the lines have one width and one decimal mark. Return None for any others."""
        if delimiter == " ":
            counts = set(map(len, map(str.split, lines)))
        else:
            counts = {1 + count for count in set(map(str.count, lines, itertools.repeat(delimiter)))}
        if len(counts) > 1 or counts.pop() not in widths:
            return None

        text = "\n".join(lines) + "\n"
        marks = set(self._marks.values())
        if delimiter == ";" and not marks and "." in text:  # the point may separate thousands
            return None
        if "," in marks or (delimiter != "," and "," in text):
            if marks != {","} or delimiter == ",":
                return None
            text = text.replace(".", "/").replace(",", ".")  # a point, as in 1.234, then spoils its cell
        if delimiter != " ":
            text = self._with_nan(text, delimiter)

        separator = None if delimiter == " " else delimiter
        try:
            values = np.loadtxt(
                io.StringIO(text), comments=None, delimiter=separator, quotechar='"', usecols=columns, ndmin=2
            )
        except ValueError:
            return None
        if len(values) != len(lines):
            return None
        if not marks:
            self._remember_hundreds(columns, values)
        return values

    def _remember_hundreds(self, columns: list[int], values: Real) -> None:
        """Note the columns whose last row is a number such as 987, since the next may be 1,234."""
        for column, value in zip(columns, values[-1].tolist(), strict=True):
            if 100 <= abs(value) < 1000 and value.is_integer():
                self._with_hundreds.add(column)

    def _with_nan(self, text: str, delimiter: str) -> str:
        """Spell the missing samples as numpy reads them. Neighbours share a delimiter, so that takes two passes."""
        for word in self._missing_words:
            for after in (delimiter, delimiter, "\n"):
                text = text.replace(delimiter + word + after, f"{delimiter}nan{after}")
        return text
