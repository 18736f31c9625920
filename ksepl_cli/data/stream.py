"""Observations from a table that is still being written, each handed on as soon as it is complete."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.record import Hints
from ksepl_cli.data.table import Table
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.text import encoding_of


class Sample(NamedTuple):
    t: float
    u: Real
    x: Real | None  # the same for every sample; None if the table has no positions
    length: float | None  # if the table states it


def _lines(source: io.BufferedReader) -> Iterator[str]:
    text = io.TextIOWrapper(source, encoding=encoding_of(source.peek(4)[:4]), errors="replace")
    while line := text.readline(limits.LINE_CHARACTERS):
        if len(line) == limits.LINE_CHARACTERS:
            raise InputError(f"a line is past the limit of {limits.LINE_CHARACTERS} characters. Send rows of text.")
        yield line


def read_stream(source: io.BufferedReader, hints: Hints) -> Iterator[Sample]:
    try:
        table = Table(_lines(source), hints)
        if table.transposed:
            raise InputError("has a row for each position. A stream needs a row for each time.")
        if table.long:
            yield from _gathered(table)
        else:
            for row in table.rows():
                yield Sample(row[0], np.array(row[1:]), table.positions, table.length)
    except InputError as error:
        raise InputError(f"standard input: {error}") from None
    for note in table.notes:
        log.warning(note)


def _gathered(table: Table) -> Iterator[Sample]:
    """Rows (t, x, u) as snapshots. The first snapshot settles the positions."""
    positions: dict[float, None] = {}
    now, values, warned = np.nan, dict[float, float](), False

    def snapshot() -> Sample:
        positions.update({} if positions else dict.fromkeys(values))
        return Sample(
            now, np.array([values.pop(x, np.nan) for x in positions]), np.array(list(positions)), table.length
        )

    for t, x, u in table.rows():
        if values and t != now:
            yield snapshot()
        if not positions or x in positions:
            now, values[x] = t, u
        elif not warned:
            warned = True
            log.warning("Position %g was not in the first snapshot. Such samples are left out.", x)
        if len(values) > limits.GRID_POINTS:
            raise InputError(f"a snapshot is past the limit of {limits.GRID_POINTS} positions. Send fewer.")
        if positions and len(values) == len(positions):
            yield snapshot()
    if values:
        yield snapshot()
