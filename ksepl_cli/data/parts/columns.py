"""A table's columns, and the part that each plays. Parts follow from the header alone, so that a stream has them too.

A wide table has a row for each time and a column for each sensor, or the other way round. A long table has a row for
each sample. A curve has a single coordinate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.missing import without_marks
from ksepl_cli.data.parts.names import COUNTER, plain
from ksepl_cli.data.record import Record
from ksepl_cli.data.units import convert
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.text import excerpt

EXPECTED = "Write a header of t and the positions, then a row for each time; or three columns t, x and u."


class Kind(Enum):
    """What a column holds, going by its first row."""

    NUMBER = auto()
    MOMENT = auto()  # a date with its time of day
    DATE = auto()
    TIME_OF_DAY = auto()  # or a duration
    SUFFIX = auto()  # the rest of a stamp: AM or PM, or a zone
    TEXT = auto()
    IGNORED = auto()  # such as the times of another run


class Column(NamedTuple):
    name: str
    unit: str | None = None
    kind: Kind = Kind.NUMBER
    place: str = ""  # its position, where the header has a row of those
    moment: float | None = None  # its name as seconds, if that is a date or a duration

    @property
    def is_numeric(self) -> bool:
        return self.kind is Kind.NUMBER

    @property
    def holds_stamps(self) -> bool:
        return self.kind in (Kind.MOMENT, Kind.DATE, Kind.TIME_OF_DAY)

    @property
    def is_row_number(self) -> bool:
        """Return whether the name, such as Record or #, says that the column only numbers the rows."""
        return COUNTER.fullmatch(plain(self.name)) is not None


class Conversion(NamedTuple):
    """A sensor whose values go from its own unit to that of the others."""

    column: int
    name: str
    unit: str
    wanted: str

    def applied(self, values: Any) -> Any:
        return convert(values, self.unit, self.wanted)


@dataclass
class ColumnLayout:
    """The parts of a table, as indices of its columns."""

    time: list[int] = field(default_factory=list)  # a date, a time of day and a suffix may stand apart
    space: dict[str, int] = field(default_factory=dict)
    fields: dict[str, int] = field(default_factory=dict)  # of a long table or a curve
    inputs: dict[str, int] = field(default_factory=dict)
    series: list[int] = field(default_factory=list)  # of a wide table's one field, each at its own position or time
    across: Real | None = None  # those positions; or times, where there is a row for each position
    is_counted: bool = False  # whether they only count
    name: str = "u"  # of that field
    along: str | None = None  # t or x, if that is the only coordinate
    units: dict[str, str] = field(default_factory=dict)
    conversions: list[Conversion] = field(default_factory=list)
    missing: str | None = None  # the user's mark for a missing sample, which no conversion may change
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # notes that a stream shows too

    @property
    def measured(self) -> list[int]:
        return [*self.fields.values(), *self.inputs.values(), *self.series]

    @property
    def used(self) -> list[int]:
        """Return all columns but the time's, in the order that ``record`` wants."""
        return [*self.space.values(), *self.measured]

    def record(self, t: Real | None, values: NDArray[Any]) -> Record:
        """Return the record of the rows' times and their ``values (rows, used)``, which may be overwritten."""
        notes = [*self.notes, *self.warnings]
        if self.conversions:
            values = values.astype(np.result_type(values, float), copy=False)
        for conversion in self.conversions:
            slot = self.used.index(conversion.column)
            column, notes_on_marks = without_marks(values[:, slot], conversion.name, self.missing)
            values[:, slot] = conversion.applied(column)
            notes += notes_on_marks

        columns = iter(values.T)
        space = {name: next(columns) for name in self.space}
        fields = {name: next(columns) for name in self.fields}
        inputs = {name: next(columns) for name in self.inputs}
        counted = set()
        if t is None:
            t = np.arange(len(values), dtype=float)
            counted = {"t"}

        if not self.series:
            axes = {"t": t, **space}
            if self.along:
                axes = {self.along: axes[self.along]}
            return Record(fields, axes, True, inputs, self.units, frozenset(counted & set(axes)), notes=tuple(notes))

        assert self.across is not None
        u = values[:, -len(self.series) :]
        inputs = {name: np.broadcast_to(column[:, None], u.shape) for name, column in inputs.items()}
        if space:  # a row for each position
            axes = {name: np.repeat(column, u.shape[1]) for name, column in space.items()}
            axes = {"t": np.tile(self.across, len(u)), **axes}
            counted = {"t"} if self.is_counted else set()
        else:
            axes = {"t": t, "x": self.across}
            counted |= {"x"} if self.is_counted else set()
        record = Record({self.name: u}, axes, bool(space), inputs, self.units, frozenset(counted), notes=tuple(notes))
        return record.mapped(np.ravel) if space else record


def listed(columns: Sequence[Column], chosen: Sequence[int], most: int = 12) -> str:
    """Return the names of some columns, for a message."""
    names = [excerpt(columns[index].name, 30) for index in chosen]
    if len(names) > most:
        names = [*names[: most - 1], f"... {names[-1]}"]
    return ", ".join(names)


def names_of(columns: Sequence[Column]) -> list[str]:
    return [column.name for column in columns]
