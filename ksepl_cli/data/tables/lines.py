"""Bytes into lines of text, and lines into cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import LEGACY_BYTES, encoding_of

DELIMITERS = ("\t", ";", "|", ",", " ")  # the less often one is a part of a cell, the earlier it is tried
PIECE = 2**18  # characters that are decoded together
OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
LINES_IN_A_CELL = 20


def batches(source: io.BufferedReader, live: bool) -> Iterator[list[str]]:
    """Yield the lines, many at a time; or, if ``live``, each as soon as it has arrived."""
    text = io.TextIOWrapper(source, encoding=encoding_of(source.peek(4)[:4]), errors=LEGACY_BYTES)
    total = 0
    while True:
        piece = "" if live else text.read(PIECE)
        piece += _rest_of_line(text)
        if not piece:
            return
        for _ in range(LINES_IN_A_CELL):
            if not _ends_inside_quotes(piece):
                break
            piece += _rest_of_line(text)

        total += len(piece)
        if total > limits.TEXT_BYTES and not live:
            raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")
        lines = piece.removesuffix("\n").split("\n")
        if '"' in piece:
            _join_quoted_lines(lines)
        yield lines


def _rest_of_line(text: io.TextIOWrapper) -> str:
    line = text.readline(limits.LINE_CHARACTERS)
    if len(line) == limits.LINE_CHARACTERS:
        raise InputError(f"a line is past the limit of {limits.LINE_CHARACTERS} characters. Give rows of text.")
    return line


def _ends_inside_quotes(piece: str) -> bool:
    if piece.count('"') % 2 == 0:
        return False
    return OPEN_QUOTE.search(piece, max(0, piece.rfind('"') - 2)) is not None


def _join_quoted_lines(lines: list[str]) -> None:
    """Join the lines of each quoted cell that holds line breaks. Blank lines keep the later lines' numbers."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 == 0 or not OPEN_QUOTE.search(line):
            continue
        for last in range(first + 1, min(first + LINES_IN_A_CELL, len(lines))):
            if lines[last].count('"') % 2:
                whole = " ".join(lines[first : last + 1])
                lines[first : last + 1] = [whole] + [""] * (last - first)
                break


class Lines:
    """The lines of a table. Those at the start can be looked at again, and no more are fetched than are asked for."""

    def __init__(self, source: Iterable[list[str]]) -> None:
        self._batches = iter(source)
        self._start: list[str] = []

    def at(self, index: int) -> str | None:
        """Return a line, or None past the end."""
        while index >= len(self._start):
            batch = next(self._batches, None)
            if batch is None:
                return None
            self._start += batch
        return self._start[index]

    def batches_from(self, index: int, first_size: int) -> Iterator[list[str]]:
        """Yield all lines from one that has been looked at. The first batch has at most ``first_size`` of them."""
        yield self._start[index : index + first_size]
        yield self._start[index + first_size :]
        yield from self._batches


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line. A space as the delimiter stands for any run of white space."""
    if '"' in line:
        try:
            return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    if delimiter == " ":
        return line.split()
    return line.split(delimiter)


def leading_cells(lines: list[str], delimiter: str, count: int) -> list[list[str]]:
    """Return at least the first ``count`` cells of each line."""
    if delimiter == " " or any('"' in line for line in lines):
        return [split(line, delimiter) for line in lines]
    return [line.split(delimiter, count) for line in lines]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\ufeff\x1a\xa0\0')


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))
