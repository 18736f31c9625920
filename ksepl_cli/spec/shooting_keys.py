"""The kinds of value that shooting adds to the flags and to a config: bounds, sigma and per-run values."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import number
from ksepl_cli.equation.syntax import CONSTANTS
from ksepl_cli.spec.fields import Number, Text, items
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

# An estimate that is not a plain parameter: c0[2] for that of one run, y(0) for an initial value, or y(0)[2].
ESTIMATE = re.compile(r"(?P<name>\w+)(?P<time>\([^()]+\))?(?P<run>\[\d+\])?")


def is_estimable(name: str, equation: Equation) -> bool:
    """Return whether a guess or a bound may be given under this name."""
    if name in equation.functions:
        return True
    parts = ESTIMATE.fullmatch(name)
    if parts is None:
        return name in equation.parameters
    if parts["time"]:
        return parts["name"] in equation.state
    return parts["name"] in equation.parameters


def _read_bounds(given: Any) -> dict[str, list[float | None]]:
    """Read ``D=0:,beta=0:1``, or a mapping from each name to such a range or to a pair."""
    if isinstance(given, Mapping):
        ranges = dict(given)
    else:
        parts = [item.partition("=") for item in items(given)]
        ranges = {name.strip(): limits for name, _, limits in parts}
    return {name: _read_range(name, limits) for name, limits in ranges.items()}


def _read_range(name: str, given: Any) -> list[float | None]:
    """Return the lower and the upper bound, with None for a side that has none."""
    sides = given.split(":") if isinstance(given, str) else given
    if not isinstance(sides, Sequence) or len(sides) != 2:
        raise InputError(
            f"{excerpt(name)} has no range. Write NAME=LOW:HIGH, such as D=0: or beta=0:1; in a config, D: [0, null]."
        )
    low, high = _read_limit(sides[0], "-inf"), _read_limit(sides[1], "inf")
    if low is not None and high is not None and low >= high:
        raise InputError(f"the lower bound of {excerpt(name)} is not below its upper one. Write LOW:HIGH.")
    return [low, high]


def _read_limit(given: Any, unlimited: str) -> float | None:
    """Return one side of a range, or None if it is empty or is the infinity on that side."""
    if given is None or str(given).strip().lstrip("+") in ("", unlimited):
        return None
    return number(given)


def _read_per_run(given: Any) -> Any:
    """Read ``c0=0.5,2,8`` for known values and ``c0`` for unknown ones, or a mapping to a list or to None."""
    if isinstance(given, Mapping):
        return {name: None if values is None else items(values) for name, values in given.items()}
    per_run: dict[str, list[str] | None] = {}
    values: list[str] | None = None
    for item in items(given):
        name, equals, first = (part.strip() for part in item.partition("="))
        is_name = bool(equals) or (name.isidentifier() and name not in CONSTANTS)
        if is_name and name in per_run:
            raise InputError(f"names {excerpt(name)} twice. Give all its values at once, as in {name}=0.5,2,8.")
        if is_name:
            values = [first] if equals else None
            per_run[name] = values
        elif values is None:
            raise InputError(f"{excerpt(item)} belongs to no parameter. Write NAME=VALUE,VALUE or NAME alone.")
        else:
            values.append(item)
    return per_run


def sigma_size(text: str) -> float | None:
    """Return the number in a sigma such as ``0.1`` or ``5%``, or None if it is the name of a column."""
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        return None


def _check_sigma(text: str) -> str:
    size = sigma_size(text)
    if not text.strip() or (size is not None and not 0 < size < math.inf):
        raise InputError(f"{excerpt(text)} is no standard deviation. Give a column, a positive number, or such as 5%.")
    return text.strip()


Geometry = Literal["slab", "cylinder", "sphere"]
Bounds = Annotated[dict[str, list[Number | None]], BeforeValidator(_read_bounds)]
PerRun = Annotated[dict[str, list[Number] | None], BeforeValidator(_read_per_run)]
SigmaText = Annotated[Text, AfterValidator(_check_sigma)]
