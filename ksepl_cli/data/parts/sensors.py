"""Wide tables: which columns are the sensors, and where each of them is."""

import fnmatch
from collections.abc import Callable, Sequence

import numpy as np

from ksepl_cli.data.parts.columns import EXPECTED, Column, ColumnLayout, Kind, listed, names_of
from ksepl_cli.data.parts.labels import FEWEST_SENSORS, LabelNumbers, families, read_labels
from ksepl_cli.data.parts.names import axis_of, leaf
from ksepl_cli.data.record import Hints
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


def flagged_sensors(columns: Sequence[Column], hints: Hints) -> list[int]:
    """Return the columns that --columns names, in the order in which it names them."""
    names = {index: column.name for index, column in enumerate(columns) if column.kind is not Kind.IGNORED}
    chosen = []
    for wanted in hints.columns or ():
        found = [index for index, name in names.items() if wanted in (name, leaf(name))]
        if not found:
            found = [index for index, name in names.items() if fnmatch.fnmatchcase(name, wanted)]
        if not found:
            raise InputError(f"has no column {excerpt(wanted)} for --columns. {suggest(wanted, names.values())}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _is_named_row_counter(column: Column) -> bool:
    """Return whether a word such as Record says that a column counts the rows. A blank name or # may head times."""
    return column.is_row_number and any(character.isalnum() for character in leaf(column.name))


def _numeric(columns: Sequence[Column], rest: list[int]) -> list[int]:
    return [index for index in rest if columns[index].is_numeric and not _is_named_row_counter(columns[index])]


def _families(columns: Sequence[Column], rest: list[int]) -> list[list[int]]:
    return [[rest[member] for member in family] for family in families([columns[index].name for index in rest])]


def _flagged(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """Take the columns of --columns, in the file's order."""
    return sorted(flagged_sensors(columns, hints))


def _placed(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """Take the columns to which the header gives a position or a date."""
    placed = [index for index in rest if columns[index].place or columns[index].moment is not None]
    return placed if len(placed) >= FEWEST_SENSORS else []


def _one_family(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """Take the only family of like labels, such as T1, T2, T3. An odd label in its midst may be a typing error."""
    groups = _families(columns, rest)
    if len(groups) != 1:
        return []
    (family,) = groups
    if hints.positions and len(hints.positions) != len(family):
        return []
    between = sorted(set(range(family[0], family[-1])).intersection(rest).difference(family))
    is_interleaved = len(between) >= len(family) - 1  # as a flag beside each sensor is
    if between and not is_interleaved and columns[between[0]].is_numeric:
        raise InputError(
            f"has {excerpt(columns[between[0]].name)} in its header, among the sensors, where a position should "
            "be. Correct it, or name the sensors with --columns."
        )
    return family


def _all_that_are_left(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """Take all columns of numbers, if they have no names, or are just as many as --positions."""
    numeric = _numeric(columns, rest)
    have_names = any(columns[index].name for index in numeric)
    if len(_families(columns, rest)) <= 1 and (len(numeric) == len(hints.positions or ()) or not have_names):
        return numeric
    return []


def _two_positions(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """Take two columns that are labelled with positions. They are no family, but enough if all conditions are known."""
    numeric = _numeric(columns, rest)
    if not hints.is_fully_specified or len(numeric) != 2:
        return []
    numbers = read_labels([columns[index].name for index in numeric])
    return numeric if numbers and numbers.are_coordinates else []


SENSOR_RULES: list[Callable[[Sequence[Column], list[int], Hints], list[int]]] = [
    _flagged,
    _placed,
    _one_family,
    _all_that_are_left,
    _two_positions,
]


def _choose_series(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    for rule in SENSOR_RULES:
        series = rule(columns, rest, hints)
        if series:
            return series
    shown = [index for index, column in enumerate(columns) if column.kind is not Kind.IGNORED]
    raise InputError(
        f"has the columns {listed(columns, shown)}. If there is one for each sensor, say which with "
        f"--columns. If there is a row for each sample, name the parts with --t-name, --x-name and --field. {EXPECTED}"
    )


def lay_out_wide(layout: ColumnLayout, columns: Sequence[Column], rest: list[int], hints: Hints) -> None:
    """Complete the layout of a wide table from the ``rest`` of its columns, which have no part yet."""
    layout.series = [index for index in _choose_series(columns, rest, hints) if index not in layout.time]
    if not layout.series:
        raise InputError("has only its times under --columns. Name the sensors' columns there.")
    numbers = read_labels([columns[index].place or columns[index].name for index in layout.series])
    if not (layout.time or layout.space):
        _take_leading_column(layout, columns, rest, numbers, hints)
    if hints.positions:
        _place_by_flag(layout, columns, hints.positions, flagged_sensors(columns, hints))
    else:
        _place_by_labels(layout, columns, numbers)
    layout.notes.append(_describe(layout, columns, rest))


def _take_leading_column(
    layout: ColumnLayout, columns: Sequence[Column], rest: list[int], numbers: LabelNumbers | None, hints: Hints
) -> None:
    """Take the first numbers before the series as the rows' coordinate: the time, unless the labels are times."""
    leading = [index for index in rest if index < layout.series[0] and columns[index].is_numeric]
    if leading and numbers and numbers.are_coordinates and numbers.axis == "t":
        layout.space = {"x": leading[0]}
    elif leading and not _is_named_row_counter(columns[leading[0]]):
        layout.time = leading[:1]
    elif not hints.dt:
        raise InputError("has no column of times. Name it with --t-name, or give the time between rows with --dt.")


def _place_by_flag(
    layout: ColumnLayout, columns: Sequence[Column], positions: Sequence[float], as_flagged: list[int]
) -> None:
    """Pair --positions with the sensors in the file's order, and warn if --columns named them in another."""
    series = layout.series
    if len(positions) != len(series):
        counts = f"{len(series)} sensors ({listed(columns, series)}) and {len(positions)} positions"
        raise InputError(f"has {counts}. Give --positions one for each of --columns.")
    layout.across = np.array(positions)

    as_flagged = [index for index in as_flagged if index in series]
    if not as_flagged or as_flagged == series:
        return
    names = names_of(columns)
    pairs = ", ".join(f"{excerpt(names[index], 30)} at {at:g}" for index, at in zip(series, positions, strict=True))
    reordered = ",".join(f"{positions[as_flagged.index(index)]:.10g}" for index in series)
    layout.warnings.append(
        f"Warning: --positions are paired with the columns in the file's order, not in that of --columns: {pairs}. "
        f"If {excerpt(names[as_flagged[0]], 30)} is at {positions[0]:g}, {excerpt(names[as_flagged[1]], 30)} at "
        f"{positions[1]:g} and so on, write --positions {reordered}."
    )


def _place_by_labels(layout: ColumnLayout, columns: Sequence[Column], numbers: LabelNumbers | None) -> None:
    """Read the positions, or the times, from the labels; or count the columns, if the labels only do that."""
    axis = "t" if layout.space else "x"
    moments = [columns[index].moment for index in layout.series]
    if axis == "t" and None not in moments:
        layout.across = np.array(moments)
        layout.units["t"] = "s"
    elif numbers is None and columns[layout.series[0]].name.count("=") > 1:  # as in t=2, D0=0.5
        raise InputError(
            f"has the labels {listed(columns, layout.series, 3)}, which differ in more than one number. Choose one "
            "case with --columns."
        )
    elif numbers is None:
        layout.across = np.arange(len(layout.series), dtype=float)
        layout.is_counted = True
    elif numbers.are_coordinates and (numbers.axis is None or (numbers.axis == "t") == (axis == "t")):
        layout.across = numbers.values
        if numbers.unit:
            layout.units[axis] = numbers.unit
    elif numbers.are_a_count or np.all(np.diff(numbers.values) == 1):
        layout.across = numbers.values - numbers.values.min()
        layout.is_counted = True
    else:
        cure = "Give them with --positions" if axis == "x" else "Write them as t=0.5"
        raise InputError(
            f"has the labels {listed(columns, layout.series, 4)}, which are not plainly values of {axis}. {cure}."
        )


def _describe(layout: ColumnLayout, columns: Sequence[Column], rest: list[int]) -> str:
    """Tell the user which columns were given which part, and which were left out."""
    if layout.space:
        of_columns, of_rows, coordinate = "times", "position", list(layout.space.values())
    else:
        of_columns, of_rows, coordinate = "sensors", "time", layout.time

    note = f"Took {len(layout.series)} columns as the {of_columns}"
    if any(columns[index].name for index in layout.series):
        note += f" ({listed(columns, layout.series, 3)})"
    if coordinate and columns[coordinate[0]].name:
        note += f", and {listed(columns, coordinate)} as the {of_rows}"
    elif coordinate:
        note += f", and the first column as the {of_rows}"

    taken = {*layout.series, *coordinate}
    unused = [index for index in rest if index not in taken and columns[index].name]
    unused = [index for index in unused if axis_of(columns[index].name) != "t"]
    if unused:
        return f"{note}. Left out {listed(columns, unused, 4)}."
    return f"{note}."
