"""Putting samples in order on a grid, where rows may be shuffled, saved twice, or stamped with the same time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.clock.times import usual_step
from ksepl_cli.data.formats.variable import check_size
from ksepl_cli.data.record import Record
from ksepl_cli.support.arrays import Index, Mask, Real
from ksepl_cli.support.errors import InputError

STEP_TOLERANCE = 0.25  # of the usual step, for a gap to be that of just one stamp


def _are_few(repeated: int, times: int) -> bool:
    """Return whether so many repeated stamps are a logger's slips. More mean several runs, or too few digits."""
    return repeated <= max(2, 0.02 * times) and repeated <= 0.1 * times


def on_grid(record: Record) -> Record:
    """Return scattered samples as a table over all the values that their axes take."""
    axes = {name: np.unique(values) for name, values in record.axes.items()}
    shape = tuple(map(len, axes.values()))
    check_size("the table of times by positions", shape)
    cell_of_sample = np.zeros(len(record.t), np.int64)
    for name, values in axes.items():
        cell_of_sample *= len(values)
        cell_of_sample += np.searchsorted(values, record.axes[name])
    is_clash = np.zeros(len(record.t), bool)

    def as_table(values: NDArray[Any]) -> NDArray[Any]:
        """Return the table of a field, with NaN where its samples clash."""
        is_measured = ~np.isnan(values)
        measured = slice(None) if is_measured.all() else is_measured  # which spares a copy
        table = np.full(math.prod(shape), np.nan, values.dtype)
        table[cell_of_sample[measured]] = values[measured]
        clashes = np.flatnonzero((table[cell_of_sample] != values) & is_measured)
        table[cell_of_sample[clashes]] = np.nan
        is_clash[clashes] = True
        return table.reshape(shape)

    gridded = replace(record.mapped(as_table), axes=axes, scattered=False)
    if not is_clash.any():
        return gridded
    repeated = np.unique(record.t[is_clash])
    place = ", ".join(f"{name} = {values[is_clash][0]:.10g}" for name, values in record.axes.items())
    if not _are_few(len(repeated), len(axes["t"])) or _any_are_neighbours(repeated, axes["t"]):
        raise InputError(f"has two different values at {place}. Keep one, or write more digits.")
    return gridded.noting(f"Left out the samples that have two different values, first at {place}.")


def _any_are_neighbours(some: Real, all_times: Real) -> bool:
    """Return whether two of some times follow one another, as they do where a clock was put back."""
    return bool((np.diff(np.searchsorted(all_times, some)) == 1).any())


def in_order(record: Record, axis: str) -> Record:
    """Return a record on a grid so that it rises along an axis. What was saved twice is kept once."""
    values = record.axes[axis]
    unplaced = np.count_nonzero(np.isnan(values))
    if not unplaced and np.all(np.diff(values) > 0):
        return record
    if unplaced:
        what = "rows with no time" if axis == "t" else "columns with no position"
        record = record.noting(f"Left out {unplaced} {what}.")

    order = np.argsort(values, kind="stable")[: len(values) - unplaced]  # NaN comes last
    is_kept = np.append(True, np.diff(values[order]) > 0)[: len(order)]
    repeats = np.flatnonzero(~is_kept)
    clashes = repeats[_differ(record, axis, order[repeats - 1], order[repeats])]
    if not len(clashes):
        return record.take(axis, order[is_kept])

    follow_in_the_file = np.all(order[clashes] - order[clashes - 1] == 1)
    if axis != "t" or not (follow_in_the_file and _are_few(len(clashes), len(order))):
        what = "time" if axis == "t" else "position"
        raise InputError(
            f"has the {what} {values[order[clashes[0]]]:.10g} twice, with different values. Keep one, or write more "
            "digits."
        )
    return _with_stamps_mended(record.take("t", order), clashes, is_kept)


def _differ(record: Record, axis: str, earlier: Index, later: Index) -> Mask:
    """Return for each pair of entries along an axis whether any of their samples differ."""
    other_dimensions = tuple(dimension for dimension, name in enumerate(record.axes) if name != axis)
    differ = np.zeros(len(earlier), bool)
    for one, other in zip(record.take(axis, earlier).arrays, record.take(axis, later).arrays, strict=True):
        are_equal = (one == other) | (np.isnan(one) & np.isnan(other))
        differ |= ~are_equal.all(axis=other_dimensions)
    return differ


def _with_stamps_mended(record: Record, clashes: Index, is_kept: Mask) -> Record:
    """Mend the rows of a sorted record whose time is that of the row before.

    Where the stamp on one side of such a pair is missing, the row on that side gets it. Otherwise the later row goes.
    """
    t = record.t.copy()
    step = usual_step(t)
    gaps = np.diff(t, prepend=np.nan, append=np.nan)  # before each row, and after the last
    lacks_one_stamp = np.abs(gaps - 2 * step) <= STEP_TOLERANCE * step
    has_room_before, has_room_after = lacks_one_stamp[clashes - 1], lacks_one_stamp[clashes + 1]

    back, forth = clashes[has_room_before & ~has_room_after] - 1, clashes[has_room_after & ~has_room_before]
    t[back] = (record.t[back - 1] + record.t[back]) / 2
    t[forth] = (record.t[forth] + record.t[forth + 1]) / 2
    moved = clashes[has_room_before != has_room_after]
    is_kept = is_kept.copy()
    is_kept[moved] = True
    is_kept[1:] &= np.diff(t) > 0  # two pairs may have claimed one gap

    note = f"Mended {len(clashes)} repeated time stamps, first {record.t[clashes[0]]:.10g}: "
    note += f"moved {len(moved)} rows into the gap beside them, and left out {len(clashes) - len(moved)}."
    return record.with_axis("t", t).take("t", is_kept).noting(note)
