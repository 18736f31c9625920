"""The parts of a table's columns, decided from the header alone, so that a stream can be read as it arrives.

Wide: a row for each time, and a column for each sensor. Long: a row for each sample. Or a row for each position.
"""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.parts.labels import FEWEST_SENSORS, families, read_labels
from ksepl_cli.data.parts.names import (
    COUNTER,
    axis_of,
    choose_fields,
    choose_inputs,
    flagged,
    flagged_fields,
    leaf,
    likeliest,
    plain,
)
from ksepl_cli.data.record import SPACE, Hints, Record
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

Kind = Literal["number", "moment", "day", "clock", "text"]
EXPECTED = "Write a header of t and the positions, then a row for each time; or three columns t, x and u."


class Column(NamedTuple):
    name: str
    unit: str | None = None
    kind: Kind = "number"
    place: str = ""  # its position, where the header has a row of those
    moment: float | None = None  # its name as seconds, if that is a date or a duration


@dataclass
class ColumnLayout:
    """Parts as indices of columns."""

    time: list[int] = field(default_factory=list)  # a date and a time of day may stand apart
    space: dict[str, int] = field(default_factory=dict)
    fields: dict[str, int] = field(default_factory=dict)  # of a long table
    inputs: dict[str, int] = field(default_factory=dict)
    series: list[int] = field(default_factory=list)  # of the one field, each at its own position or time
    across: Real | None = None  # those positions; or times, where there is a row for each position
    counted: bool = False  # whether they only count
    name: str = "u"
    along: str | None = None  # t or x, if that is the only coordinate
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        """All but the time, in the order that ``record`` wants."""
        return [*self.space.values(), *self.fields.values(), *self.inputs.values(), *self.series]

    def record(self, t: Real | None, values: NDArray[Any]) -> Record:
        """From the rows' times, and ``values (rows, used)``."""
        columns = iter(values.T)
        space, fields, inputs = (
            {name: next(columns) for name in part} for part in (self.space, self.fields, self.inputs)
        )
        counted = {"t"} if t is None else set()
        axes = {"t": np.arange(len(values), dtype=float) if t is None else t, **space}
        if self.along:
            axes = {self.along: axes[self.along]}
            counted &= {self.along}
        if self.series:
            assert self.across is not None
            u = values[:, -len(self.series) :]
            inputs = {name: np.broadcast_to(column[:, None], u.shape) for name, column in inputs.items()}
            fields, counted = {self.name: u}, {"t" if space else "x"} if self.counted else set()
            if space:  # a row for each position
                axes = {name: np.repeat(column, u.shape[1]) for name, column in space.items()}
                axes = {"t": np.tile(self.across, len(u)), **axes}
                fields, inputs = ({name: array.ravel() for name, array in part.items()} for part in (fields, inputs))
            else:
                axes["x"], counted = self.across, counted | ({"t"} if t is None else set())
        scattered = bool(space or self.along)
        return Record(fields, axes, scattered, inputs, self.units, frozenset(counted), notes=tuple(self.notes))


def listed(columns: Sequence[Column], chosen: Sequence[int], most: int = 12) -> str:
    names = [excerpt(columns[index].name, 30) for index in chosen]
    return ", ".join(names if len(names) <= most else [*names[: most - 1], f"... {names[-1]}"])


def lay_out(columns: Sequence[Column], hints: Hints) -> ColumnLayout:
    names, layout = [column.name for column in columns], ColumnLayout(name=(*hints.fields, "u")[0])
    reserved = {*flagged_fields(names, hints).values(), *_flagged_sensors(columns, hints)}
    reserved |= {i for i, name in enumerate(names) if leaf(name) in (*hints.fields, *hints.inputs)}
    free = ["" if index in reserved else name for index, name in enumerate(names)]
    by_position = hints.time_axis == 1 and not hints.columns
    layout.time = [] if by_position else time_columns(columns, free, hints)
    rest = [i for i, column in enumerate(columns) if i not in layout.time and column.kind in ("number", "text")]
    if not (hints.columns or hints.positions):
        layout.space = _space(columns, [name if index in rest else "" for index, name in enumerate(free)], hints)
    if by_position and not layout.space:
        layout.space = {"x": 0}
    rest = [index for index in rest if index not in layout.space.values()]
    numeric = [index for index in rest if columns[index].kind == "number"]
    layout.inputs = choose_inputs(names, numeric, hints)
    rest = [index for index in rest if index not in layout.inputs.values()]

    if layout.space and layout.time:
        _long(layout, columns, rest, hints)
    else:
        _wide(layout, columns, rest, hints)
    parts = {"t": layout.time[0]} if layout.time else {}
    parts |= layout.space | layout.fields | layout.inputs | ({layout.name: layout.series[0]} if layout.series else {})
    layout.units = {part: unit for part, index in parts.items() if (unit := columns[index].unit)} | layout.units
    return layout


def time_columns(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> list[int]:
    kinds = [column.kind for column in columns]
    named = [index for index in likeliest(free, "t") if kinds[index] != "text"]
    dated = [index for index, kind in enumerate(kinds) if kind in ("moment", "day", "clock")]
    if hints.t:
        first = flagged([column.name for column in columns], hints.t, "--t-name")
    elif dated:  # a column of dates may stand beside one of elapsed time, and either will do
        plain_names = [index for index in named if index in dated or plain(free[index]) in ("t", "time")]
        first = next((index for index in plain_names if leaf(free[index]) != "T"), dated[0])
    elif len(named) > 1:
        raise InputError(f"has several columns that may be the time: {listed(columns, named)}. Name one with --t-name.")
    elif named:
        first = named[0]
    else:
        return []
    if kinds[first] in ("day", "clock") and "day" in kinds and "clock" in kinds:
        return [first if kinds[first] == kind else kinds.index(kind) for kind in ("day", "clock")]
    return [first]


def _space(columns: Sequence[Column], free: Sequence[str], hints: Hints) -> dict[str, int]:
    found = {axis: [i for i in likeliest(free, axis) if columns[i].kind == "number"] for axis in SPACE}
    in_family = {index for family in families(free) for index in family}  # x(1), x(2), x(3)
    found = {axis: [index for index in among if index not in in_family] for axis, among in found.items()}
    if hints.x:
        named = flagged([column.name for column in columns], hints.x, "--x-name")
        found = {axis: [named] if axis == "x" else [i for i in among if i != named] for axis, among in found.items()}
    for among in found.values():
        if len(among) > 1:
            names = listed(columns, among)
            raise InputError(f"has several columns that may be the position: {names}. Name one with --x-name.")
    return {axis: among[0] for axis, among in found.items() if among}


def _long(layout: ColumnLayout, columns: Sequence[Column], rest: list[int], hints: Hints) -> None:
    names = [column.name for column in columns]
    rest = [index for index in rest if not COUNTER.fullmatch(plain(names[index])) or leaf(names[index]) in hints.fields]
    numeric = [index for index in rest if columns[index].kind == "number"]  # and not remarks
    if not (numeric or hints.field) and len(layout.space) > 1:  # as in t, x, y
        numeric = [layout.space.pop(list(layout.space)[-1])]
    layout.fields = choose_fields(names, numeric or rest, hints)
    parts = {"the time": layout.time} | {part: [index] for part, index in (layout.space | layout.fields).items()}
    layout.notes.append(f"Took {', '.join(f'{listed(columns, at)} as {part}' for part, at in parts.items())}.")


def _flagged_sensors(columns: Sequence[Column], hints: Hints) -> list[int]:
    names, chosen = [column.name for column in columns], set[int]()
    for wanted in hints.columns or ():
        found = [index for index, name in enumerate(names) if wanted in (name, leaf(name))]
        if not (found := found or [index for index, name in enumerate(names) if fnmatch.fnmatchcase(name, wanted)]):
            raise InputError(f"has no column {excerpt(wanted)} for --columns. {suggest(wanted, names)}")
        chosen.update(found)
    return sorted(chosen)


def _series(columns: Sequence[Column], rest: list[int], hints: Hints) -> list[int]:
    """The columns of the field: those flagged, the one family of like labels, or all that are left."""
    if hints.columns:
        return _flagged_sensors(columns, hints)
    if len(placed := [i for i in rest if columns[i].place or columns[i].moment is not None]) >= FEWEST_SENSORS:
        return placed
    numeric = [i for i in rest if columns[i].kind == "number" and not COUNTER.fullmatch(plain(columns[i].name) or "-")]
    groups = [[rest[index] for index in family] for family in families([columns[index].name for index in rest])]
    if len(groups) == 1 and len(groups[0]) == len(hints.positions or groups[0]):
        between = [index for index in range(groups[0][0], groups[0][-1]) if index in rest and index not in groups[0]]
        if between and len(between) < len(groups[0]) - 1 and columns[between[0]].kind == "number":
            raise InputError(
                f"has {excerpt(columns[between[0]].name)} in its header, among the sensors, where a position should "
                "be. Correct it, or name the sensors with --columns."
            )
        return groups[0]
    unlabelled = not any(columns[index].name for index in numeric)
    if len(groups) <= 1 and (len(numeric) == len(hints.positions or ()) or (unlabelled and numeric)):
        return numeric
    if hints.is_fully_specified and len(numeric) == 2:  # too few for a family, but enough to fit
        labels = read_labels([columns[index].name for index in numeric])
        if labels and labels.plain:
            return numeric
    raise InputError(
        f"has the columns {listed(columns, range(len(columns)))}. If there is one for each sensor, say which with "
        f"--columns. If there is a row for each sample, name the parts with --t-name, --x-name and --field. {EXPECTED}"
    )


def _wide(layout: ColumnLayout, columns: Sequence[Column], rest: list[int], hints: Hints) -> None:
    series = layout.series = [index for index in _series(columns, rest, hints) if index not in layout.time]
    if not series:
        raise InputError("has only its times under --columns. Name the sensors' columns there.")
    reading = read_labels([columns[index].place or columns[index].name for index in series])
    if not (layout.time or layout.space):
        first = next((index for index in rest if index < series[0] and columns[index].kind == "number"), None)
        if first is not None and reading and reading.plain and reading.axis == "t":
            layout.space = {"x": first}
        elif first is not None and not COUNTER.fullmatch(plain(columns[first].name) or "-"):
            layout.time = [first]
        elif not hints.dt:
            raise InputError("has no column of times. Name it with --t-name, or give the time between rows with --dt.")

    axis, moments = "t" if layout.space else "x", [columns[index].moment for index in series]
    if hints.positions:
        if len(hints.positions) != len(series):
            counts = f"{len(series)} sensors ({listed(columns, series)}) and {len(hints.positions)} positions"
            raise InputError(f"has {counts}. Give --positions one for each of --columns.")
        layout.across = np.array(hints.positions)
    elif layout.space and None not in moments:
        layout.across, layout.units["t"] = np.array(moments), "s"
    elif reading and reading.plain and (reading.axis is None or (reading.axis == "t") == (axis == "t")):
        layout.across = reading.values
        layout.units |= {axis: reading.unit} if reading.unit else {}
    elif reading and not reading.counts and not np.all(np.diff(reading.values) == 1):
        cure = "Give them with --positions" if axis == "x" else "Write them as t=0.5"
        raise InputError(
            f"has the labels {listed(columns, series, 4)}, which are not plainly values of {axis}. {cure}."
        )
    else:
        layout.across = reading.values - reading.values.min() if reading else np.arange(len(series), dtype=float)
        layout.counted = True

    rows = layout.time or list(layout.space.values())
    what = "times" if axis == "t" else "sensors"
    note = f"Took {len(series)} columns as the {what}"
    if any(columns[index].name for index in series):
        note += f" ({listed(columns, series, 3)})"
    if rows:
        note += f", and {listed(columns, rows) if columns[rows[0]].name else 'the first column'} as the "
        note += "position" if layout.space else "time"
    unused = [i for i in rest if i not in (*series, *rows) and axis_of(columns[i].name) != "t" and columns[i].name]
    layout.notes.append(f"{note}." + (f" Left out {listed(columns, unused, 4)}." if unused else ""))
