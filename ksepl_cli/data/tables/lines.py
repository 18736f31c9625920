"""Bytes into lines of text, and lines into cells."""

import csv
import io
import re
from collections.abc import Iterator

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import LEGACY_BYTES, encoding_of

DELIMITERS = ("\t", ";", "|", ",", " ")
PIECE = 2**18  # characters that are decoded together
OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
LINES_IN_A_CELL = 20


def batches(source: io.BufferedReader, live: bool) -> Iterator[list[str]]:
    """Many lines at a time; or, if ``live``, each as soon as it has arrived."""
    text, total = io.TextIOWrapper(source, encoding=encoding_of(source.peek(4)[:4]), errors=LEGACY_BYTES), 0

    def line() -> str:
        if len(found := text.readline(limits.LINE_CHARACTERS)) == limits.LINE_CHARACTERS:
            raise InputError(f"a line is past the limit of {limits.LINE_CHARACTERS} characters. Give rows of text.")
        return found

    while piece := ("" if live else text.read(PIECE)) + line():
        for _ in range(LINES_IN_A_CELL):
            if piece.count('"') % 2 == 0 or not OPEN_QUOTE.search(piece, max(0, piece.rfind('"') - 2)):
                break
            piece += line()
        if not live and (total := total + len(piece)) > limits.TEXT_BYTES:
            raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")
        lines = piece.removesuffix("\n").split("\n")
        yield _joined(lines) if '"' in piece else lines


def _joined(lines: list[str]) -> list[str]:
    """A quoted cell may hold line breaks. Its further lines are left blank, which keeps the lines' numbers."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and OPEN_QUOTE.search(line):
            for end in range(index + 1, min(index + LINES_IN_A_CELL, len(lines))):
                if lines[end].count('"') % 2 and (whole := " ".join(lines[index : end + 1])).count('"') % 2 == 0:
                    lines[index : end + 1] = [whole, *[""] * (end - index)]
                    break
    return lines


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def leading_cells(lines: list[str], delimiter: str, count: int) -> list[list[str]]:
    """At least the first ``count`` cells of each line."""
    if any('"' in line for line in lines) or delimiter == " ":
        return [split(line, delimiter) for line in lines]
    return [line.split(delimiter, count) for line in lines]


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\ufeff\x1a\xa0')


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))
