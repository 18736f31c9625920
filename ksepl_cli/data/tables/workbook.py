"""Excel and OpenDocument workbooks. A sheet becomes lines of text, and is then read like any other table."""

import datetime
import re
import zipfile
from pathlib import Path
from typing import Any

from ksepl_cli.data.tables.cells import GROUPED, UNCOMPUTED
from ksepl_cli.data.tables.search import CURVE_WIDTH, GRID_WIDTH, is_value
from ksepl_cli.data.tables.sheet_xml import check_sizes, uncomputed_cells
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
FEWEST_ROWS = 3  # of numbers, for a sheet to hold data and not just notes


def is_workbook(path: Path, head: bytes) -> bool:
    """Return whether a file with these first bytes is a workbook."""
    if not head.startswith(b"PK"):
        return head.startswith(OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def sheet_lines(path: Path, name: str | None) -> tuple[list[str], str]:
    """Return the rows of a sheet, with tabs between the cells, and the sheet's name."""
    from python_calamine import CalamineWorkbook

    is_zipped = zipfile.is_zipfile(path)
    if is_zipped:
        check_sizes(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        if name and name not in book.sheet_names:
            raise InputError(f"has no sheet {excerpt(name)} for --sheet. {suggest(name, book.sheet_names)}")
        name = name or _sheet_with_data(book)
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)  # so that messages give the sheet's own row numbers
        _fill_merged_cells(rows, sheet.merged_cell_ranges or [])
        first_column = sheet.start[1] if sheet.start else 0

    for row, column in uncomputed_cells(path, name) if is_zipped else ():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = UNCOMPUTED
        first_column = min(first_column, column)
    _give_midnights_their_time(rows)
    return ["\t".join(map(_text, row[first_column:])) for row in rows], name


def _sheet_with_data(book: Any) -> str:
    """Return the name of the only visible sheet, or of the only one with rows of numbers. Otherwise ask."""
    from python_calamine import SheetVisibleEnum

    names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) == 1:
        return str(names[0])
    counts = {name: _numbers_in_each_row(book.get_sheet_by_name(name)) for name in names}
    for width in (GRID_WIDTH, CURVE_WIDTH):
        with_data = [name for name in names if sum(count >= width for count in counts[name]) >= FEWEST_ROWS]
        if len(with_data) == 1:
            return str(with_data[0])
        if with_data:
            raise InputError(f"has numbers in the sheets {_listed(with_data)}. Choose one with --sheet.")
    raise InputError(f"has the sheets {_listed(book.sheet_names)}. Choose one with --sheet.")


def _listed(names: list[str]) -> str:
    return ", ".join(excerpt(name, 30) for name in names[:12])


def _numbers_in_each_row(sheet: Any) -> list[int]:
    """Count the cells that start like a number, in a sheet's upper left corner."""
    rows = sheet.to_python(nrows=1000)
    return [sum(re.match(r"[-+]?\.?\d", _text(cell)) is not None for cell in row[:50]) for row in rows]


def _fill_merged_cells(rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Repeat a merged number or time in each row that it spans, as pandas' index needs. A title stays as it is."""
    for (top, left), (bottom, _) in ranges:
        if top >= len(rows) or left >= len(rows[top]) or not is_value(_text(rows[top][left])):
            continue
        for row in rows[top + 1 : bottom + 1]:
            if row[left] != "":  # ranges that overlap are a damaged file's
                break
            row[left] = rows[top][left]


def _give_midnights_their_time(rows: list[list[Any]]) -> None:
    """Spell each date with a time of day if others in its column have one. The library drops that of a midnight."""
    cells = [(row, column) for row in rows for column, cell in enumerate(row) if isinstance(cell, datetime.date)]
    timed_columns = {column for row, column in cells if isinstance(row[column], datetime.datetime)}
    for row, column in cells:
        if column in timed_columns and not isinstance(row[column], datetime.datetime):
            row[column] = datetime.datetime.combine(row[column], datetime.time())


def _text(cell: Any) -> str:
    """Spell a cell so that no decimal mark is in doubt, and no character in it is taken for a delimiter."""
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" if GROUPED["."].fullmatch(text) else text
    if isinstance(cell, datetime.timedelta):
        sign = "-" if cell < datetime.timedelta(0) else ""
        minutes, rest = divmod(abs(cell), datetime.timedelta(minutes=1))
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return " ".join(str(cell).replace('"', "").split())
