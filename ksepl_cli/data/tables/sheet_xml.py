"""What a workbook's XML tells and its library does not: how far each sheet reaches, and which formulas lack values."""

import html
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

PIECE = 2**22  # bytes that are searched together
CELL = re.compile(rb"<(?:\w+:)?c\s[^>]*?\br=[\"']([A-Z]{1,3})(\d+)[\"'][^>]*(?<!/)>")  # that is not empty
# A cell with a formula, and no value after it. A formula whose value is empty text has the type "str".
UNCOMPUTED_CELL = re.compile(
    rb"<c\s(?![^>]*\bt=\"str\")[^>]*?\br=\"([A-Z]{1,3})(\d+)\"[^>]*>\s*<f(?:\s[^>]*)?(?:/>|>[^<]*</f>)"
    rb"\s*(?:<v\s*/>|<v>\s*</v>)?\s*</c>"
)
OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^>]*)>")
REPEATED = re.compile(rb"number-(?:rows|columns)-repeated=[\"'](\d{1,18})")
EXCEL_SHEETS, EXCEL_LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


def check_sizes(path: Path) -> None:
    """Refuse a workbook that needs vast memory. The library lays a sheet out in full, up to its farthest cell."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TEXT_BYTES:
            raise InputError(f"unpacks to more than the limit of {limits.TEXT_BYTES} bytes. Save a part of it.")
        for member in archive.infolist():
            extent = _open_document_extent if member.filename == "content.xml" else _excel_extent
            check_size("a sheet", extent(_pieces(archive, member, b">")))


def uncomputed_cells(path: Path, sheet: str) -> list[tuple[int, int]]:
    """Return the row and column, from 0, of each formula that a program wrote and no spreadsheet has yet computed."""
    with zipfile.ZipFile(path) as archive:
        member = _excel_member(archive, sheet)
        if member is None:
            return []
        with_formulas = (piece for piece in _pieces(archive, member, b"</c>") if b"<f" in piece)
        cells = [cell for piece in with_formulas for cell in UNCOMPUTED_CELL.findall(piece)]
    return [(int(row) - 1, _column_number(letters) - 1) for letters, row in cells]


def _excel_member(archive: zipfile.ZipFile, sheet: str) -> zipfile.ZipInfo | None:
    """Return the member that holds an Excel sheet."""
    members = {member.filename: member for member in archive.infolist()}
    if EXCEL_SHEETS not in members or EXCEL_LINKS not in members:
        return None
    links = {tag.get("name"): tag.get("r:id") for tag in _tags(archive.read(EXCEL_SHEETS), "sheet")}
    targets = {tag.get("Id"): tag.get("Target", "") for tag in _tags(archive.read(EXCEL_LINKS), "Relationship")}
    target = targets.get(links.get(sheet), "")
    return members.get(target.lstrip("/")) or members.get(f"xl/{target}")


def _tags(xml: bytes, name: str) -> Iterator[dict[str, str]]:
    """Yield the attributes of each tag of a name."""
    for attributes in re.findall(rf"<{name}\s([^<>]*)>", xml.decode(errors="replace")):
        yield {key: html.unescape(value) for key, value in re.findall(r'([\w:]{1,30})="([^"]*)"', attributes)}


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo, ending: bytes) -> Iterator[bytes]:
    """Yield a member's bytes in pieces that each have this ending."""
    rest = b""
    with archive.open(member) as file:
        while piece := file.read(PIECE):
            whole, found, rest = (rest[-PIECE:] + piece).rpartition(ending)
            yield whole + found


def _column_number(letters: bytes) -> int:
    """Return 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _excel_extent(pieces: Iterable[bytes]) -> tuple[int, int]:
    """Return the last row and the last column that hold a value."""
    rows = columns = 0
    for piece in pieces:
        cells = CELL.findall(piece)
        rows = max([rows, *map(int, {row for _, row in cells})])
        columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
    return rows, columns


def _open_document_extent(pieces: Iterable[bytes]) -> tuple[int, int]:
    """Return the last row and the last column that hold a value. Each row or cell may stand for many."""
    rows = columns = row = column = 0
    for piece in pieces:
        for tag, attributes in OPEN_DOCUMENT_TAG.findall(piece):
            repeated = REPEATED.search(attributes)
            count = int(repeated[1]) if repeated else 1
            if tag == b"table":
                row = column = 0
            elif tag == b"table-row":
                row += count
                column = 0
            else:
                column += count
                if b"value" in attributes:
                    rows, columns = max(rows, row), max(columns, column)
    return rows, columns
