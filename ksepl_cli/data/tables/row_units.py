"""A column that gives the unit of each row's value, as tidy tables have."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ksepl_cli.data.missing import without_marks
from ksepl_cli.data.parts.columns import Column, ColumnLayout, Kind
from ksepl_cli.data.tables.cells import cleaned, is_missing
from ksepl_cli.data.units import are_alike, convert, is_unit
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

NAMES = ("unit", "units", "uom", "einheit")
MOST_UNITS = 20  # a column with more names devices or plots


@dataclass
class RowUnits:
    """Converts each row's value to the unit of the first."""

    column: int
    slot: int  # of the value, among the used columns
    missing: str | None
    first: str | None = None
    converted: set[str] = field(default_factory=set)

    def apply(self, cells: Sequence[str], values: Real) -> None:
        """Convert ``values (rows, used)`` in place, given each row's cell of this column."""
        distinct = dict.fromkeys(cells)
        if len(distinct) > MOST_UNITS:
            return
        for cell in distinct:
            rows = np.array(cells) == cell
            if is_missing(cell) or np.isnan(values[rows, self.slot]).all():
                continue
            unit = cleaned(cell)
            self.first = self.first or unit
            if unit == self.first:
                continue
            if are_alike(unit, self.first):
                samples, _ = without_marks(values[rows, self.slot], unit, self.missing)
                values[rows, self.slot] = convert(samples, unit, self.first)
                self.converted.add(unit)
            elif len(unit + self.first) > 2 and is_unit(unit) and is_unit(self.first):  # A and B may be two devices
                raise InputError(
                    f"has rows in {excerpt(self.first)} and rows in {excerpt(unit)}. Keep those of one quantity."
                )

    @property
    def notes(self) -> list[str]:
        return [f"Converted the rows in {unit} to {self.first}." for unit in sorted(self.converted)]


def row_units(columns: Sequence[Column], layout: ColumnLayout) -> RowUnits | None:
    """Return what applies the column of units, if the table has one, and a single column of values for it."""
    named = [index for index, column in enumerate(columns) if column.kind is Kind.TEXT and column.name.lower() in NAMES]
    if len(named) != 1 or len(layout.fields) != 1:
        return None
    return RowUnits(named[0], len(layout.space), layout.missing)
