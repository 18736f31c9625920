"""Lines of a table into cells, and cells into numbers, however they were spelled."""

import csv
import re
from datetime import UTC, datetime

DELIMITERS = ("\t", ";", ",", "|", " ")
MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--", "?", "."}
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
SPELLING = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "'": None, "\ufeff": None, "\x1a": None})
DIGIT_GAP = re.compile(r"(?<=\d)\s(?=\d{3}(\D|$))")


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


class NotANumber(ValueError):
    """Its argument is the cell."""


class Numbers:
    """Reads rows of cells. It remembers the decimal mark, for the rows where 1,234 could be read either way."""

    def __init__(self) -> None:
        self.mark = ""

    def __call__(self, cells: list[str]) -> list[float]:
        if self.mark == ".":
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        cells = [DIGIT_GAP.sub("", cell.translate(SPELLING).strip()) for cell in cells]
        mark = next(filter(None, map(_decimal_mark, cells)), self.mark)
        values = [_number(cell, mark) for cell in cells]
        self.mark = mark
        return values


def _decimal_mark(cell: str) -> str:
    """The decimal mark, if this cell leaves no doubt of it."""
    mark = max(".,", key=cell.rfind)
    return mark if mark in cell and ":" not in cell and cell != "." and not GROUPED[mark].fullmatch(cell) else ""


def _number(cell: str, mark: str) -> float:
    if cell.lower() in MISSING:
        return float("nan")
    text, grouping = cell, {".": ",", ",": "."}.get(mark)
    if grouping and GROUPED[grouping].fullmatch(cell.partition(mark)[0]):
        text = cell.replace(grouping, "")
    try:
        return float(text.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1.0D-3
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise NotANumber(cell) from None
