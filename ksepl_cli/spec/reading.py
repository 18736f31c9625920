"""How to read a data file: the keys that a config's ``data`` shares with the flags of `ksepl fit`."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ksepl_cli.data.record import Hints
from ksepl_cli.spec.fields import Number, Section, Text, items
from ksepl_cli.support.errors import InputError


def _names(given: Any) -> Any:
    return given if isinstance(given, list) else items(given)


def _distinct(positions: list[float]) -> list[float]:
    if len(set(positions)) < len(positions):
        raise InputError("has one position twice. Give each sensor its own.")
    return positions


def _selection(text: str) -> str:
    from ksepl_cli.data.selection import ranges

    ranges(text)
    return text


class Reading(Section):
    columns: Annotated[list[Text], BeforeValidator(_names), Field(min_length=1)] | None = None
    """Which columns of a table are the sensors, by name or shell pattern."""
    positions: (
        Annotated[list[Number], BeforeValidator(items), Field(min_length=3), AfterValidator(_distinct)] | None
    ) = None
    """Where the sensors are, in the file's order."""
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

    def _hints(self, **others: Any) -> Hints:
        own: Any = {name: getattr(self, name) for name in Reading.model_fields}
        own = {name: tuple(value) if isinstance(value, list) else value for name, value in own.items()}
        return Hints(**own, **others)
