"""Cells into numbers, however they were spelled."""

import io
import re
import unicodedata
from contextlib import suppress

import numpy as np

from ksepl_cli.support.arrays import Real

MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "missing", "-", "--", "---", "?", "."}
MISSING |= {"#value!", "#div/0!", "#num!", "#nv"}
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# A cell that leaves no doubt of its decimal mark: it has one last, and not as 1,234 has.
DECIMAL = {
    mark: re.compile(
        rf"^(?![^\S\n]*[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+[^\S\n]*$)[^\n:]*\{mark}\d[^\n.,:]*$", re.MULTILINE
    )
    for mark in ".,"
}
SPELLING = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\u200b": None} | dict.fromkeys("'\u2019\ufeff\x1a")
)
DIGIT_GAP = re.compile(r"(?<=\d)\s(?=\d{3}(\D|$))")
FORTRAN = re.compile(r"([-+]?\d*\.?\d+\.?)[dD]([-+]?\d+)|([-+]?\d*\.\d+)([-+]\d{3})")  # 1.0D-3, and 0.1-104


def cleaned(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(SPELLING).strip()


def number(cell: str, mark: str = "") -> float | None:
    """NaN for a missing sample, and None for text. ``mark`` is the decimal mark, for a cell such as 1,234."""
    if "," not in cell and "_" not in cell and mark != ",":
        with suppress(ValueError):
            return float(cell)
    text = DIGIT_GAP.sub("", cleaned(cell))
    if text.lower() in MISSING:
        return np.nan
    mark = next((own for own in ".," if DECIMAL[own].match(text)), mark)
    grouping = {".": ",", ",": "."}.get(mark)
    if grouping and GROUPED[grouping].fullmatch(text.partition(mark)[0]):
        text = text.replace(grouping, "")
    text = text.replace(",", ".")
    if fortran := FORTRAN.fullmatch(text):
        text = "e".join(filter(None, fortran.groups()))
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return (value := number(cell)) is not None and not np.isnan(value)


class Numbers:
    """Reads columns of cells. Where 1,234 could be read either way, its column decides, or else the others do."""

    def __init__(self, missing: str | None = None) -> None:
        self.marks: dict[int, str] = {}  # the decimal mark of each column that has shown one
        self.spelled = dict.fromkeys(["", "NA", *([missing] if missing and not is_number(missing) else ())], "nan")

    def __call__(self, columns: dict[int, list[str]]) -> tuple[Real, dict[int, str]]:
        """The values ``(rows, columns)``, and by row a cell that is not a number."""
        texts = {column: "\n".join(cells) for column, cells in columns.items()}
        for column, text in texts.items():
            for mark in ".,":
                if column not in self.marks and mark in text and DECIMAL[mark].search(text):
                    self.marks[column] = mark
        usual, bad = set(self.marks.values()), dict[int, str]()
        values = np.empty((len(columns), len(next(iter(columns.values())))))
        for out, (column, cells) in zip(values, columns.items(), strict=True):
            mark = self.marks.get(column) or (next(iter(usual)) if len(usual) == 1 else "")
            known = {cell: number(self.spelled.get(cell.strip(), cell), mark) for cell in set(cells)}
            out[:] = [np.nan if known[cell] is None else known[cell] for cell in cells]
            bad = {row: cell for row, cell in enumerate(cells) if known[cell] is None} | bad
        return values.T, bad

    def regular(self, lines: list[str], delimiter: str, columns: list[int], widths: range) -> Real | None:
        """The quick way, for lines that are all of one width, with one kind of mark. None for any others."""
        text, marks = "\n".join(lines), set(self.marks.values())
        counts = set(
            map(len, map(str.split, lines)) if delimiter == " " else (1 + line.count(delimiter) for line in lines)
        )
        if len(counts) > 1 or counts.pop() not in widths:
            return None
        if "," in marks or (delimiter != "," and "," in text):
            if marks != {","} or delimiter == ",":
                return None
            text = text.replace(".", "/").replace(",", ".")  # a point, as in 1.234, then spoils its cell
        text += "\n"
        for spelling in self.spelled if delimiter != " " else ():
            for after in (delimiter, delimiter, "\n"):
                text = text.replace(delimiter + spelling + after, f"{delimiter}nan{after}")
        try:
            separator = None if delimiter == " " else delimiter
            values = np.loadtxt(
                io.StringIO(text), comments=None, delimiter=separator, quotechar='"', usecols=columns, ndmin=2
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None
