"""Observations from a table that is still being written, each handed on as soon as it is complete."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.missing import marks_in
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.lines import batches
from ksepl_cli.data.tables.table import Table
from ksepl_cli.data.units import time_factor
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, log


class Sample(NamedTuple):
    t: float
    u: Real
    x: Real | None  # the same for every sample; None if the table has no positions
    length: float | None  # if the table states it


def read_stream(source: io.BufferedReader, hints: Hints) -> Iterator[Sample]:
    try:
        table = Table(batches(source, live=True), hints, live=True)
        layout = table.layout
        if len(layout.space) > 1 or layout.inputs or len(layout.fields) > 1 or not layout.time:
            raise InputError("is not a row for each time, or each sample, on one space axis. A stream needs that.")
        if layout.space:
            yield from _gathered(_rows(table, hints), table.header.length)
        else:
            assert layout.across is not None
            order = np.argsort(layout.across) if layout.counted else slice(None)
            x = None if layout.counted else layout.across
            for t, values in _rows(table, hints):
                yield Sample(t, values[order], np.array(hints.positions) if hints.positions else x, table.header.length)
    except InputError as error:
        raise InputError(f"standard input: {error}") from None
    for note in table.notes:
        log.warning(note)


def _rows(table: Table, hints: Hints) -> Iterator[tuple[float, Real]]:
    """Each row's time and its other values, with units and marks for missing samples treated as in a file."""
    factor, first, warned = time_factor(table.layout.units.get("t"), hints.time_unit), None, set[float]()
    for rows in table.rows():
        times, epoch = table.calendar.seconds(rows.clock, whole=False), table.calendar.epoch
        first = times[0] if first is None else first
        times = times if epoch is None else times - first if hints.time_unit else times + epoch
        for t, values in zip(factor * times, rows.values, strict=True):
            samples = values[len(table.layout.space) :]
            for mark in set(marks_in(samples, hints.missing)) | warned:
                samples[samples == mark] = np.nan
                if mark not in warned:
                    warned.add(mark)
                    log.warning("The value %g is taken to mark a missing sample.", mark)
            yield float(t), values


def _gathered(rows: Iterator[tuple[float, Real]], length: float | None) -> Iterator[Sample]:
    """Rows (t, x, u) as snapshots. The first snapshot settles the positions."""
    positions: dict[float, None] = {}
    now, values, warned = np.nan, dict[float, float](), False

    def snapshot() -> Sample:
        positions.update({} if positions else dict.fromkeys(values))
        return Sample(now, np.array([values.pop(x, np.nan) for x in positions]), np.array(list(positions)), length)

    for t, (x, u) in rows:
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
