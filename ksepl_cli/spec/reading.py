"""How to read a data file: the keys that a config's ``data`` shares with the flags of `ksepl fit`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from ksepl_cli.data.record import Hints
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.spellings import read_statements
from ksepl_cli.equation.well_posed import ConditionCount, count_conditions
from ksepl_cli.spec.fields import Refusal, Section, Text, items
from ksepl_cli.spec.quantities import looking_for
from ksepl_cli.spec.shooting_keys import sigma_size


def _names(given: Any) -> Any:
    return given if isinstance(given, list) else items(given)


def _positions(given: Any) -> list[float] | str | None:
    if given is None:
        return None
    from ksepl_cli.spec.positions import as_stored  # here, so that a run without data does not load the units

    return as_stored(given)


def _selection(text: str) -> str:
    from ksepl_cli.data.selection import ranges

    ranges(text)
    return text


class Reading(Section):
    columns: Annotated[list[Text], BeforeValidator(_names), Field(min_length=1)] | None = None
    """Which columns of a table are the sensors, by name or shell pattern."""
    positions: Annotated[Any, AfterValidator(_positions), WithJsonSchema({"type": ["array", "string", "null"]})] = None
    """Where the sensors are, in the file's order. They may have ranges and a unit: 10,20,30cm or 0:99:1mm."""
    select: Annotated[Text, AfterValidator(_selection)] | None = None
    """Use only this part, such as t=0:100,x=2:8."""
    missing: Text | None = None
    """A number or a word that marks a missing sample."""
    sheet: Text | None = None
    """The sheet of a workbook."""
    time_unit: Literal["s", "min", "h", "d"] | None = None
    """The unit that times are converted to."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the dates leave it open."""


def _condition(text: str) -> str:
    read_statements(text)
    return text


Condition = Annotated[Text, AfterValidator(_condition)]


class Sides(Section):
    left: Condition | None = None
    """The boundary condition at the low end of x, such as u_x = 0."""
    right: Condition | None = None
    """And at its high end."""
    bottom: Condition | None = None
    """The boundary condition at the low end of y."""
    top: Condition | None = None
    """And at its high end."""

    @property
    def conditions(self) -> dict[str, str]:
        return {side: text for side in Sides.model_fields if (text := getattr(self, side))}


class Setting(Reading, Sides):
    """And what is known of the experiment that made it."""

    ends: Literal["periodic", "open"] | None = None
    """Open: no boundary conditions are assumed."""
    initial: Text | None = None
    """The initial condition, if it is known: first, for the first snapshot, or an expression."""
    offsets: bool | None = None
    """Whether each sensor has an unknown constant offset."""

    def posed(self, equation: Equation) -> Equation:
        """Return the equation with the short form of the initial condition among its own."""
        return equation.with_initial(self.initial) if self.initial else equation

    def count_conditions(self, equation: Equation) -> ConditionCount:
        """Say which conditions are missing or surplus. ``equation`` already has those at the sides."""
        return count_conditions(self.posed(equation))

    def _hints(
        self, equation: Equation, named: Collection[str], sigma: str | None, may_shoot: bool, **others: Any
    ) -> Hints:
        """Return how to read a file. ``named`` are the parameters that the user has spoken of, which are no inputs."""
        inputs = [name for name in equation.candidates if name not in named]
        if sigma and sigma_size(sigma) is None:
            inputs.append(sigma)
        hints = Hints(
            columns=tuple(self.columns) if self.columns else None,
            select=self.select,
            missing=self.missing,
            sheet=self.sheet,
            time_unit=self.time_unit,
            dates=self.dates,
            ends="open" if self.conditions or equation.boundaries else self.ends,
            inputs=tuple(inputs),
            sigma=sigma if sigma in inputs else None,
            dimensions=len(equation.axes),
            **others,
        )
        if self.positions:
            from ksepl_cli.spec.positions import read_positions

            positions = read_positions(self.positions)
            hints = replace(hints, positions=positions.values, position_unit=positions.unit)
        hints = looking_for(equation, hints)
        if may_shoot and equation.axes == "x":
            return replace(hints, is_fully_specified=self.count_conditions(equation).is_fully_specified)
        return hints

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if self.conditions and self.ends == "periodic":
            raise Refusal("ends", "periodic boundaries have no conditions. Leave out one of the two.")
        return self
