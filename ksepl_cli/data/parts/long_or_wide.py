"""Tables over time and space. One with columns for both is long, and any other is wide."""

from collections.abc import Sequence

from ksepl_cli.data.parts.columns import Column, ColumnLayout, Kind, listed, names_of
from ksepl_cli.data.parts.labels import families
from ksepl_cli.data.parts.names import choose_fields, choose_inputs, flagged, flagged_fields, leaf, likeliest
from ksepl_cli.data.parts.sensors import flagged_sensors, lay_out_wide
from ksepl_cli.data.parts.time_columns import time_columns
from ksepl_cli.data.record import SPACE, Hints
from ksepl_cli.support.errors import InputError


def lay_out_long_or_wide(columns: Sequence[Column], hints: Hints) -> ColumnLayout:
    """Find the time, then the positions, then the measured inputs, and last the fields or the sensors."""
    names = names_of(columns)
    layout = ColumnLayout(name=(*hints.fields, "u")[0])
    free = _names_that_may_be_axes(columns, hints)
    has_row_per_position = hints.time_axis == 1 and not hints.columns
    if not has_row_per_position:
        layout.time = time_columns(columns, free, hints)

    rest = [index for index, column in enumerate(columns) if column.kind in (Kind.NUMBER, Kind.TEXT)]
    rest = [index for index in rest if index not in layout.time]
    if not (hints.columns or hints.positions):
        layout.space = _space_columns(columns, free, layout.time, hints)
    if has_row_per_position and not layout.space:
        layout.space = {"x": 0}

    rest = [index for index in rest if index not in layout.space.values()]
    layout.inputs = choose_inputs(names, [index for index in rest if columns[index].is_numeric], hints)

    rest = [index for index in rest if index not in layout.inputs.values()]
    if layout.space and layout.time:
        _lay_out_long(layout, columns, rest, hints)
    else:
        lay_out_wide(layout, columns, rest, hints)
    return layout


def _names_that_may_be_axes(columns: Sequence[Column], hints: Hints) -> list[str]:
    """Return the names, with a blank for each to which a flag or the equation gives another part."""
    names = names_of(columns)
    reserved = {*flagged_fields(names, hints).values(), *flagged_sensors(columns, hints)}
    reserved |= {index for index, name in enumerate(names) if leaf(name) in (*hints.fields, *hints.inputs)}
    return ["" if index in reserved else name for index, name in enumerate(names)]


def _space_columns(columns: Sequence[Column], free: Sequence[str], time: list[int], hints: Hints) -> dict[str, int]:
    """Return the column of each space axis: that of --x-name, and those with a usual name."""
    excluded = {index for family in families(free) for index in family}  # such as x(1), x(2), x(3)
    excluded.update(time)
    space = {}
    if hints.x:
        space["x"] = flagged(names_of(columns), hints.x, "--x-name")
        excluded.add(space["x"])

    for axis in SPACE:
        found = [index for index in likeliest(free, axis) if columns[index].is_numeric and index not in excluded]
        if axis in space or not found:
            continue
        if len(found) > 1:
            names = listed(columns, found)
            raise InputError(f"has several columns that may be the position: {names}. Name one with --x-name.")
        space[axis] = found[0]
    return space


def _lay_out_long(layout: ColumnLayout, columns: Sequence[Column], rest: list[int], hints: Hints) -> None:
    """Choose the fields among the ``rest`` of the columns, passing over row numbers and remarks."""
    names = names_of(columns)
    rest = [index for index in rest if not columns[index].is_row_number or leaf(names[index]) in hints.fields]
    numeric = [index for index in rest if columns[index].is_numeric]
    if not (numeric or hints.field) and len(layout.space) > 1:  # as in t, x, y
        _, last_axis = layout.space.popitem()
        numeric = [last_axis]
    layout.fields = choose_fields(names, numeric or rest, hints)

    parts = [f"{listed(columns, layout.time)} as the time"]
    parts += [f"{listed(columns, [index])} as {part}" for part, index in (layout.space | layout.fields).items()]
    layout.notes.append(f"Took {', '.join(parts)}.")
