"""Which of a table's columns hold the time."""

import itertools
import re
from collections.abc import Callable, Sequence

from ksepl_cli.data.parts.columns import Column, Kind, listed, names_of
from ksepl_cli.data.parts.names import DOUBTFUL_TIME, axis_of, flagged, leaf, likeliest, plain
from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import split_unit
from ksepl_cli.support.errors import InputError

TIME_WORD = re.compile(r"t|(?i:time|timestamp|datetime|date|zeit|temps|tiempo)")


def _named_as_time(columns: Sequence[Column], free: Sequence[str]) -> list[int]:
    return [index for index in likeliest(free, "t") if columns[index].is_numeric or columns[index].holds_stamps]


def _flagged(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> int | None:
    """Take the column of --t-name."""
    if not hints.t:
        return None
    return flagged(names_of(columns), hints.t, "--t-name")


def _stamps(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> int | None:
    """Take a column of stamps, whatever its name. A column that is plainly the elapsed time does as well."""
    with_stamps = [index for index, column in enumerate(columns) if column.holds_stamps]
    if not with_stamps:
        return None
    for index in _named_as_time(columns, free):
        is_plainly_time = index in with_stamps or plain(free[index]) in ("t", "time")
        if is_plainly_time and leaf(free[index]) != "T":
            return index
    return with_stamps[0]


def _named(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> int | None:
    """Take the one column that has a usual name for a time."""
    named = _named_as_time(columns, free)
    if len(named) > 1:
        raise InputError(f"has several columns that may be the time: {listed(columns, named)}. Name one with --t-name.")
    return named[0] if named else None


TIME_RULES: list[Callable[[Sequence[Column], Sequence[str], Hints], int | None]] = [_flagged, _stamps, _named]


def time_columns(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> list[int]:
    """Return the columns that together hold the time, if any do. ``free`` has the names of those with no other part."""
    for rule in TIME_RULES:
        index = rule(columns, free, hints)
        if index is not None:
            return parts_of_the_stamp(columns, index)
    return []


def parts_of_the_stamp(columns: Sequence[Column], index: int) -> list[int]:
    """Return a column of times with those that complete its stamps: the date, the time of day, AM or PM, the zone."""
    if not columns[index].holds_stamps:
        return [index]

    def nearest(kind: Kind) -> list[int]:
        of_kind = [other for other, column in enumerate(columns) if column.kind is kind]
        return sorted(of_kind, key=lambda other: abs(other - index))[:1]

    parts = [index]
    if columns[index].kind is not Kind.MOMENT:
        parts = nearest(Kind.DATE) + nearest(Kind.TIME_OF_DAY)
    if columns[parts[-1]].kind is Kind.DATE:
        return parts

    for other in range(parts[-1] + 1, len(columns)):
        if columns[other].kind is Kind.SUFFIX:
            parts.append(other)
        elif columns[other].holds_stamps and other not in parts:  # any later suffix is that column's
            break
    return parts


def own_clocks(columns: Sequence[Column]) -> dict[int, int]:
    """Return the column of times of each other column, if runs or sensors stand side by side, each with its own."""
    clocks = [index for index in range(len(columns)) if _may_be_a_clock(columns, index)]
    values = [index for index, column in enumerate(columns) if column.is_numeric and index not in clocks]
    if len(clocks) < 2 or not values or not _are_apart(clocks):
        return {}

    side = -1 if clocks[-1] > values[-1] else 1  # on which its values lie from each clock
    clock_of = {index: _clock_beside(index, clocks, side) for index in values}
    if set(clock_of.values()) != set(clocks):
        return {}
    names = names_of(columns)
    if _are_named_alike([names[clock] for clock in clocks]):
        return clock_of
    if all(_is_named_after(names[clock], names[clock + side]) for clock in clocks):
        return clock_of
    return {}


def _are_apart(clocks: list[int]) -> bool:
    """Return whether no two are neighbours, as t_s and t_min are, or temperatures t1, t2 and t3."""
    return all(later - earlier > 1 for earlier, later in itertools.pairwise(clocks))


def _clock_beside(index: int, clocks: list[int], side: int) -> int:
    """Return the nearest clock that has a column on this side of it. A column before them all goes with the first."""
    possible = [clock for clock in clocks if (index - clock) * side > 0]
    return min(possible, key=lambda clock: abs(index - clock), default=clocks[0])


def _are_named_alike(names: list[str]) -> bool:
    """Return whether names differ only in their numbers, as Time and Time.1 do."""
    without_numbers = {tuple(word.lower() for word in _words(name) if not word.isdigit()) for name in names}
    return len(without_numbers) == 1


def _is_named_after(clock: str, neighbour: str) -> bool:
    """Return whether a clock has its neighbour's name beside a word for time, as t_top has that of T_top."""
    tags = {word for word in _words(clock) if not TIME_WORD.fullmatch(word)}
    return bool(tags) and tags <= set(_words(neighbour))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", split_unit(name)[0])


def _may_be_a_clock(columns: Sequence[Column], index: int) -> bool:
    """Return whether a column holds stamps, or has a word for time in its name. A date counts with its time of day."""
    column = columns[index]
    if [other.kind for other in columns[index : index + 2]] == [Kind.DATE, Kind.TIME_OF_DAY]:
        return False
    if not column.is_numeric:
        return column.holds_stamps
    if leaf(column.name) in DOUBTFUL_TIME or "=" in column.name:
        return False
    return axis_of(column.name) == "t" or any(TIME_WORD.fullmatch(word) for word in _words(column.name))
