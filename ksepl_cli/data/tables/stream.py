"""Observations from a table that is still being written, each handed on as soon as it is complete."""

import io
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.column import Clock
from ksepl_cli.data.clock.digits import spelled_in_digits, stated_digits
from ksepl_cli.data.clock.serial import SMALLEST_STAMP
from ksepl_cli.data.clock.times import Times
from ksepl_cli.data.missing import marks_in
from ksepl_cli.data.parts.columns import ColumnLayout
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.lines import batches
from ksepl_cli.data.tables.opening import OpenTable, open_table
from ksepl_cli.data.units import time_factor
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, log

RECENT = 12  # times that are kept, to tell a jump of the clock from a usual step


class Sample(NamedTuple):
    t: float
    u: Real
    x: Real | None  # the same for every sample; None if the table has no positions
    length: float | None  # if the table states it


class _Row(NamedTuple):
    stamp: Real
    values: Real


def read_stream(source: io.BufferedReader, hints: Hints) -> Iterator[Sample]:
    """Yield the snapshots of a wide or a long table, as they arrive."""
    try:
        table = open_table(batches(source, live=True), hints, live=True)
        layout = table.layout
        if len(layout.space) > 1 or layout.inputs or len(layout.fields) > 1 or len(table.reader.sources) != 1:
            raise InputError("is not a row for each time, or each sample, on one space axis. A stream needs that.")
        for warning in (*table.header.warnings, *layout.warnings):
            log.warning(warning)
        rows = _timed(table, hints)
        if layout.space:
            yield from _from_long_rows(rows, table.header.length)
        else:
            yield from _from_wide_rows(rows, layout, hints, table.header.length)
    except InputError as error:
        raise InputError(f"standard input: {error}") from None
    for note in table.reader.notes:
        log.warning(note)


def _rows(table: OpenTable, hints: Hints) -> Iterator[_Row]:
    """Yield each row, with its samples in one unit, and with NaN for those that are marked as missing."""
    layout = table.layout
    marks: set[float] = set()
    for rows in table.reader.rows():
        for stamp, values in zip(rows.stamps[:, 0], rows.values, strict=True):
            samples = values[len(layout.space) :]
            for mark in set(marks_in(samples, hints.missing)) - marks:
                marks.add(mark)
                log.warning("The value %g is taken to mark a missing sample.", mark)
            samples[np.isin(samples, list(marks)) | np.isinf(samples)] = np.nan
            for conversion in layout.conversions:
                slot = layout.used.index(conversion.column)
                values[slot] = conversion.applied(values[slot])
            yield _Row(stamp, values)


def _timed(table: OpenTable, hints: Hints) -> Iterator[tuple[float, Real]]:
    """Yield each row's time and values. The times are in the wanted unit, and run on where the clock jumps."""
    rows, clock = _rows(table, hints), table.reader.sources[0].clock
    opening = _opening_rows(rows, clock, hints)
    if not opening:
        return
    start = clock.shown(np.array([row.stamp for row in opening]))
    factor = time_factor(start.unit, hints.time_unit)
    # The clock counts dates from the first midnight. As in a file, they are to count from the first row under
    # --time-unit, and otherwise from 1970. The origin is what must be added for that.
    origin = 0.0
    if clock.is_text and start.epoch is not None:
        origin = -start.values[0] if hints.time_unit else start.epoch
    is_spelled = clock.is_text or stated_digits(clock.name, clock.unit) is not None

    running = _RunningClock(clock, start, has_row_per_sample=bool(table.layout.space))
    for row in itertools.chain(opening, rows):
        shown = row.stamp[1]
        if is_spelled:  # counted from the first row, whose date may since have been read in another order
            first, shown = clock.shown(np.array([opening[0].stamp, row.stamp])).values
            shown += start.values[0] - first
        yield factor * (running.time_at(float(shown)) + origin), row.values


def _opening_rows(rows: Iterator[_Row], clock: Clock, hints: Hints) -> list[_Row]:
    """Return the first row that has a time; and the rows up to the next time, if only a step can tell its unit."""
    opening: list[_Row] = []
    for row in rows:
        if not opening and np.isnan(row.stamp[1]):
            continue
        opening.append(row)
        first = opening[0].stamp[1]
        needs_step = hints.time_unit and not (clock.is_text or clock.unit) and first >= SMALLEST_STAMP
        if not needs_step or row.stamp[1] != first or len(opening) > limits.GRID_POINTS:
            break
    return opening


@dataclass
class _RunningClock:
    """Mends the jumps of a clock as in a file, but from the recent times alone."""

    clock: Clock
    start: Times
    has_row_per_sample: bool  # if so, rows with one time are one snapshot
    _recent: deque[float] = field(default_factory=lambda: deque(maxlen=RECENT))
    _correction: float = 0.0

    def time_at(self, shown: float) -> float:
        """Return the time of the next row, at which the clock showed this."""
        recent = self._recent
        is_same_snapshot = self.has_row_per_sample and recent and shown == recent[-1]
        if is_same_snapshot or not np.isfinite(shown):
            return shown + self._correction
        recent.append(shown)
        if len(recent) >= 3 and shown - recent[-2] != recent[-2] - recent[-3]:
            self._refuse_digits()
            mended = self.clock.running(replace(self.start, values=np.array(recent), notes=()), may_repeat=False)
            before, now = mended.values[-2:] - np.array(recent)[-2:]
            if now != before:
                self._correction += now - before
                log.warning(mended.notes[-1])
                recent.clear()
                recent.extend(mended.values - now)
        return shown + self._correction

    def _refuse_digits(self) -> None:
        """Raise InputError if a jump shows that the times handed on so far were no counts, but digits as in hhmmss."""
        clock = self.clock
        if clock.is_text or stated_digits(clock.name, clock.unit):  # these have been converted
            return
        if spelled_in_digits(np.array(self._recent), clock.name, clock.unit):
            raise InputError("has times that are the digits of a date or a clock. Write them as 2025-03-01 12:00:00.")


def _from_wide_rows(
    rows: Iterable[tuple[float, Real]], layout: ColumnLayout, hints: Hints, length: float | None
) -> Iterator[Sample]:
    assert layout.across is not None
    x: Real | None = layout.across
    order = np.arange(len(layout.across))
    if layout.is_counted:
        x = np.array(hints.positions) if hints.positions else None
        order = np.argsort(layout.across)
    for t, values in rows:
        yield Sample(float(t), values[order], x, length)


def _from_long_rows(rows: Iterable[tuple[float, Real]], length: float | None) -> Iterator[Sample]:
    """Gather rows of a position and a value into snapshots. The first snapshot settles the positions."""
    positions: dict[float, None] = {}
    gathered: dict[float, float] = {}
    now = np.nan
    has_warned = False

    def take_snapshot() -> Sample:
        if not positions:
            positions.update(dict.fromkeys(gathered))
        u = np.array([gathered.pop(x, np.nan) for x in positions])
        return Sample(float(now), u, np.array(list(positions)), length)

    for t, (x, u) in rows:
        if gathered and t != now:
            yield take_snapshot()
        if not positions or x in positions:
            now = t
            gathered[x] = u
        elif not has_warned:
            has_warned = True
            log.warning("Position %g was not in the first snapshot. Such samples are left out.", x)
        if len(gathered) > limits.GRID_POINTS:
            raise InputError(f"a snapshot is past the limit of {limits.GRID_POINTS} positions. Send fewer.")
        if positions and len(gathered) == len(positions):
            yield take_snapshot()
    if gathered:
        yield take_snapshot()
