"""Tables with a single coordinate: one curve in time, one profile in space, or several named quantities."""

from collections.abc import Sequence

import numpy as np

from ksepl_cli.data.parts.column_units import assign_units
from ksepl_cli.data.parts.columns import Column, ColumnLayout, listed, names_of
from ksepl_cli.data.parts.long_or_wide import lay_out_long_or_wide
from ksepl_cli.data.parts.names import (
    DOUBTFUL_TIME,
    axis_of,
    choose_inputs,
    flagged,
    flagged_fields,
    leaf,
    matching,
    with_radius,
)
from ksepl_cli.data.parts.time_columns import time_columns
from ksepl_cli.data.record import SPACE, UNNAMED, Hints, Record
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


def lay_out_table(columns: Sequence[Column], hints: Hints) -> ColumnLayout:
    """Give each column its part, whether the table has a single coordinate or lies over time and space."""
    hints = with_radius(names_of(columns), hints)
    axis = curve_axis(columns, hints)
    layout = _lay_out_curves(columns, hints, axis) if axis else lay_out_long_or_wide(columns, hints)
    assign_units(layout, columns, hints)
    return layout


def curve_axis(columns: Sequence[Column], hints: Hints) -> str | None:
    """Return "t" or "x" if that is the table's only coordinate, or None if its samples have both.

    The quantities that the table names decide. If it names none, those that are looked for decide.
    """
    axis_of_quantity = dict(hints.curves)
    names = names_of(columns)
    named = _named_quantities(names, hints)
    if hints.may_be_grid and len(columns) > 2:
        others = [name for index, name in enumerate(names) if index not in named.values()]
        has_positions = hints.x or any(axis_of(name) in SPACE for name in others)
        if has_positions or not named:
            return None
    axes = {axis_of_quantity.get(name) for name in named or hints.fields}
    if len(axes) == 1 and None not in axes:
        return axes.pop()
    if len(columns) == 2 and not hints.positions:
        return "x" if axis_of(columns[0].name) in ("x", "z") else "t"
    return None


def _named_quantities(names: Sequence[str], hints: Hints) -> dict[str, int]:
    """Return the column of each quantity that --field assigns, or that the header names."""
    found = flagged_fields(names, hints)
    offered = ["" if name in hints.inputs else name for name in names]
    quantities = {}
    for quantity in hints.fields or ("u",):
        alike = matching(offered, quantity)
        if quantity in found:
            quantities[quantity] = found[quantity]
        elif len(alike) == 1 and alike[0] not in found.values():
            quantities[quantity] = alike[0]
    return quantities


def _lay_out_curves(columns: Sequence[Column], hints: Hints, axis: str) -> ColumnLayout:
    """Find the coordinate, the measured inputs and the observed quantities of a table with a single coordinate."""
    names = names_of(columns)
    layout = ColumnLayout(along=axis, fields=_named_quantities(names, hints))
    numeric = [index for index, column in enumerate(columns) if column.is_numeric]
    if len(columns) > 2:  # two columns leave no room for an input, whatever their names
        spare = [index for index in numeric if index not in layout.fields.values()]
        layout.inputs = choose_inputs(names, spare, hints)

    taken = {*layout.fields.values(), *layout.inputs.values()}
    coordinate = _coordinate_columns(columns, taken, hints, axis)
    if axis == "t":
        layout.time = coordinate
    else:
        layout.space = {"x": coordinate[0]}

    if not layout.fields:
        spare = [index for index in numeric if index not in taken and index not in coordinate]
        layout.fields = _unnamed_quantities(columns, spare, hints)
    if UNNAMED in layout.fields:
        index = layout.fields[UNNAMED]
        layout.fields = {leaf(names[index]) or UNNAMED: index}

    layout.notes.append(_describe(columns, layout, coordinate))
    return layout


def _coordinate_columns(columns: Sequence[Column], taken: set[int], hints: Hints, axis: str) -> list[int]:
    """Return the column that is flagged or named as the coordinate, or else the first that has no other part.

    A date and a time of day may be two columns. With --dt there may be none.
    """
    names = names_of(columns)
    free = [index for index in range(len(columns)) if index not in taken]
    if axis == "t":
        # After the first column, T is a temperature.
        possible = [index for index in free if index == 0 or leaf(names[index]) not in DOUBTFUL_TIME]
        offered = [name if index in possible else "" for index, name in enumerate(names)]
        found = time_columns(columns, offered, hints)
        if found or hints.dt:
            return found
    elif hints.x:
        return [flagged(names, hints.x, "--x-name")]

    numeric = [index for index in free if columns[index].is_numeric]
    named = [index for index in numeric if axis == "x" and axis_of(names[index]) in ("x", "z")]
    needed = 1 if taken else 2  # the coordinate; and the values too, if no column has been taken for them yet
    others = _without_counters(columns, numeric, keep=needed)
    if not others:
        raise InputError(
            f"has no column for the coordinate among {listed(columns, range(len(columns)))}. "
            f"Name it with --{axis}-name."
        )
    return (named or others)[:1]


def _without_counters(columns: Sequence[Column], chosen: list[int], keep: int) -> list[int]:
    """Drop the columns that only number the rows, unless fewer than ``keep`` would be left."""
    others = [index for index in chosen if not columns[index].is_row_number]
    return others if len(others) >= keep else chosen


def _unnamed_quantities(columns: Sequence[Column], spare: list[int], hints: Hints) -> dict[str, int]:
    """Match the quantities to columns that do not bear their names: one to one, or in order if there is no header."""
    quantities = hints.fields or ("u",)
    names = names_of(columns)
    spare = _without_counters(columns, spare, keep=1)
    if not any(names) and len(spare) == len(quantities):
        return dict(zip(quantities, spare, strict=True))
    if hints.required:
        wanted = hints.required[0]
        raise InputError(f"has no column {excerpt(wanted)} for --observe. {suggest(wanted, names)}")
    if len(spare) == len(quantities) == 1:
        return {quantities[0]: spare[0]}
    if not spare:
        raise InputError("has no column of values beside its coordinate. Check that it is the right file.")
    raise InputError(
        f"has the values {listed(columns, spare)}, and nothing says what they measured. Name each column as its field, "
        "or give --field NAME or --observe 'COLUMN = EXPRESSION'."
    )


def notes_on_order(columns: Sequence[Column], layout: ColumnLayout, record: Record) -> list[str]:
    """Return a note if the two columns of a curve look exchanged: the values run in even steps, and not the other."""
    if layout.along is None or len(columns) != 2 or len(record.fields) != 1:
        return []
    (values,) = record.fields.values()
    (index,) = layout.fields.values()
    if not _is_even(values) or _is_even(record.axes[layout.along]) or not columns[index].name:
        return []
    name = listed(columns, [index])
    return [f"{name} runs in even steps, as a coordinate does. If it is one, give --{layout.along}-name {name}."]


def _is_even(values: Real) -> bool:
    """Return whether there are several values, and they rise or fall in equal steps."""
    steps = np.diff(values)
    return len(steps) > 2 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _describe(columns: Sequence[Column], layout: ColumnLayout, coordinate: list[int]) -> str:
    """Tell the user which column was given which part, and which were left out."""

    def called(index: int) -> str:
        return listed(columns, [index]) if columns[index].name else f"column {index + 1}"

    parts = []
    if coordinate:
        role = "time" if layout.along == "t" else "position"
        parts.append(f"{' and '.join(map(called, coordinate))} as the {role}")
    named = []
    for quantity, index in layout.fields.items():
        if quantity in (leaf(columns[index].name), columns[index].name):
            named.append(index)
        else:
            parts.append(f"{called(index)} as {quantity}")
    if named:
        parts.append(f"{listed(columns, named)} as observed")
    note = f"Took {', and '.join(parts)}."

    unused = [index for index, column in enumerate(columns) if column.name and index not in layout.used + coordinate]
    if unused:
        note += f" Left out {listed(columns, unused, 4)}."
    return note
