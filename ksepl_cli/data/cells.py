"""Lines of a table into cells, and cells into numbers, however they were spelled."""

import csv
import re
import unicodedata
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
    """Reads rows of cells. Where 1,234 could be read either way, its column decides, or else the other columns do."""

    def __init__(self) -> None:
        self.marks: dict[int, str] = {}  # the decimal mark of each column that has shown one
        self.plain = False

    def __call__(self, cells: list[str]) -> list[float]:
        if self.plain:
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        cells = [DIGIT_GAP.sub("", unicodedata.normalize("NFKC", cell).translate(SPELLING).strip()) for cell in cells]
        marks = self.marks | {column: mark for column, cell in enumerate(cells) if (mark := _decimal_mark(cell))}
        usual = set(marks.values())
        values = [_number(cell, marks.get(column) or "".join(usual)) for column, cell in enumerate(cells)]
        self.marks, self.plain = marks, usual == {"."}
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
