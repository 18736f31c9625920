"""Excel and OpenDocument workbooks. A sheet becomes lines of text, and is then read like any other table."""

import datetime
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.data.parts.labels import FEWEST_SENSORS
from ksepl_cli.data.tables.cells import GROUPED
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PIECE = 2**22
CELL = re.compile(rb"<(?:\w+:)?c\s[^>]*?\br=[\"']([A-Z]{1,3})(\d+)[\"'][^>]*(?<!/)>")  # that is not empty
REPEATS = re.compile(rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^>]*)>")
REPEATED = re.compile(rb"number-(?:rows|columns)-repeated=[\"'](\d{1,18})")
FEWEST_ROWS = 3  # of numbers, for a sheet to hold data and not just notes


def is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK"):
        return head.startswith(OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Each ends between two tags."""
    rest = b""
    with archive.open(member) as file:
        while piece := file.read(PIECE):
            whole, mark, rest = (rest[-PIECE:] + piece).rpartition(b">")
            yield whole + mark


def _excel_extent(pieces: Iterable[bytes]) -> tuple[int, int]:
    rows, letters = 0, b""
    for piece in pieces:
        if cells := CELL.findall(piece):
            columns, numbers = zip(*cells, strict=True)
            rows, letters = (
                max(rows, *map(int, set(numbers))),
                max(letters, *set(columns), key=lambda name: (len(name), name)),
            )
    return rows, sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _open_document_extent(pieces: Iterable[bytes]) -> tuple[int, int]:
    rows = columns = row = column = 0
    for piece in pieces:
        for tag, attributes in REPEATS.findall(piece):
            count = int(found[1]) if (found := REPEATED.search(attributes)) else 1
            if tag.endswith(b"cell"):
                column += count
                rows, columns = (max(rows, row), max(columns, column)) if b"value" in attributes else (rows, columns)
            else:
                row, column = (row + count if tag == b"table-row" else 0), 0
    return rows, columns


def _check_size(path: Path) -> None:
    """The library lays a sheet out in full, up to its farthest cell, so a small file can ask for vast memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TEXT_BYTES:
            raise InputError(f"unpacks to more than the limit of {limits.TEXT_BYTES} bytes. Save a part of it.")
        for member in archive.infolist():
            extent = _open_document_extent if member.filename == "content.xml" else _excel_extent
            check_size("a sheet", extent(_pieces(archive, member)))


def _text(cell: Any) -> str:
    """A number is spelled so that no decimal mark is in doubt."""
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" if GROUPED["."].fullmatch(text) else text
    if isinstance(cell, datetime.timedelta):
        return f"0:00:{cell.total_seconds():09.6f}"
    return " ".join(str(cell).replace('"', "").split())


def _has_numbers(sheet: Any) -> bool:
    rows = (
        sum(re.match(r"[-+]?\.?\d", _text(cell)) is not None for cell in row[:50])
        for row in sheet.to_python(nrows=1000)
    )
    return sum(count >= FEWEST_SENSORS for count in rows) >= FEWEST_ROWS


def sheet_lines(path: Path, name: str | None) -> tuple[list[str], str]:
    """The rows of a sheet, with tabs between the cells, and the sheet's name."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_size(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = book.sheet_names
        if name and name not in names:
            raise InputError(f"has no sheet {excerpt(name)} for --sheet. {suggest(name, names)}")
        sheets = {one: book.get_sheet_by_name(one) for one in ([name] if name else names)}
        if len(sheets) > 1 and len(sheets := {one: sheet for one, sheet in sheets.items() if _has_numbers(sheet)}) != 1:
            listed = ", ".join(excerpt(one, 30) for one in list(sheets or names)[:12])
            raise InputError(f"has {'numbers in the' if sheets else 'the'} sheets {listed}. Choose one with --sheet.")
        name, sheet = sheets.popitem()
        above = [""] * (sheet.start[0] if sheet.start else 0)  # so that messages give the sheet's own row numbers
        return above + ["\t".join(map(_text, row)) for row in sheet.to_python()], name
