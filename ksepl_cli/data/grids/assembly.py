"""Building a record for each run from the chosen fields of an array file."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Variable, listed
from ksepl_cli.data.grids.axes import Claim, Claims, Surroundings, claim_axes, claim_remaining
from ksepl_cli.data.grids.companions import spread_over
from ksepl_cli.data.grids.coordinates import Coordinate, read_positions, read_times
from ksepl_cli.data.grids.fields import Choice, Contents
from ksepl_cli.data.grids.groups import belongs_to_another, nearest
from ksepl_cli.data.grids.orientation import Orientation, orient
from ksepl_cli.data.grids.roles import unit_of
from ksepl_cli.data.parts.names import has_subscript, plain
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.units import convert, time_symbol
from ksepl_cli.support.errors import InputError


class _Scalar(NamedTuple):
    """A positive number that the file states."""

    value: float
    unit: str | None


def assemble(contents: Contents, choice: Choice) -> list[Record]:
    """Find the axes of the chosen fields, and return a record for each run."""
    hints, field = contents.hints, choice.first
    if any(len(other.shape) != len(field.shape) or len(other.shape) < 2 for other in choice.fields.values()):
        raise InputError(
            f"has fields of unlike or too few axes: {listed(list(choice.fields.values()))}. Check --field."
        )
    chosen = choice.fields | choice.inputs
    others = [variable for variable in contents.variables if variable not in chosen.values()]
    around = Surroundings(field, others, choice.other_fields, hints)
    period = _stated(around, "length") or _stated(around, "period")

    values = field.load()
    claims = claim_axes(around)
    orientation = orient(around, claims, values, has_period=period is not None)
    for axis, dimension in orientation.dimension_of.items():
        if axis not in claims or claims[axis].source is None:
            claims[axis] = claim_remaining(around, axis, dimension, claims)

    coordinates = {}
    sources = {}
    for axis, dimension in orientation.dimension_of.items():
        coordinates[axis] = _coordinate(axis, claims[axis], field.shape[dimension], hints)
        source = claims[axis].source
        if source is not None:
            sources[dimension] = source

    def arranged(variable: Variable) -> NDArray[Any]:
        as_field = values if variable is field else spread_over(variable, around, sources)
        return as_field.transpose(orientation.order)

    record = Record(
        fields={name: arranged(variable) for name, variable in choice.fields.items()},
        axes={axis: coordinate.values for axis, coordinate in coordinates.items()},
        inputs={name: arranged(variable) for name, variable in choice.inputs.items()},
        units=_units(coordinates, chosen, others),
        counted=frozenset(axis for axis in coordinates if claims[axis].source is None),
        epoch=coordinates["t"].epoch,
        notes=(_describe(choice, claims, orientation), *choice.notes, *orientation.notes),
    )
    for coordinate in coordinates.values():
        record = record.noting(*coordinate.notes)
    record = _with_period(_with_interval(record, _stated(around, "dt"), hints), period)
    if orientation.runs is None:
        return [record]
    return [_run(record, number) for number in range(field.shape[orientation.runs])]


def _coordinate(axis: str, claim: Claim, size: int, hints: Hints) -> Coordinate:
    """Return the values of an axis. One with no source only counts."""
    if claim.source is None or claim.values is None:
        return Coordinate(np.arange(size, dtype=float))
    if axis == "t":
        return read_times(claim.source, claim.values, hints)
    return read_positions(claim.source, claim.values)


def _units(coordinates: dict[str, Coordinate], chosen: dict[str, Variable], others: list[Variable]) -> dict[str, str]:
    """Return the units that the file gives. A name that the equation uses whole, such as T_s or c_in, holds none."""
    units = {axis: coordinate.unit for axis, coordinate in coordinates.items()}
    labels = [other.label for other in others]
    for name, variable in chosen.items():
        if variable.label == name or has_subscript(variable.label, labels):
            units[name] = variable.attributes.unit
        else:
            units[name] = unit_of(variable)
    return {name: unit for name, unit in units.items() if unit}


def _run(record: Record, number: int) -> Record:
    return record.mapped(lambda array: array[number])


def _stated(around: Surroundings, name: str) -> _Scalar | None:
    """Return the scalar of this name that belongs to the field, if there is one and it is positive."""
    scalars = []
    for other in around.others:
        is_scalar = other.shape == () and not other.problem and plain(other.label) == name
        if is_scalar and not belongs_to_another(other, around.field, around.other_fields):
            scalars.append(other)
    found = {_Scalar(float(scalar.load().real), unit_of(scalar)) for scalar in nearest(scalars, around.field)}
    if len(found) != 1:
        return None
    (scalar,) = found
    return scalar if 0 < scalar.value < np.inf else None


def _with_interval(record: Record, dt: _Scalar | None, hints: Hints) -> Record:
    """Add the time between snapshots. If it has a unit, it makes the times, so that they can be converted."""
    if dt is None:
        return record
    if dt.unit is None or hints.dt or "t" not in record.counted:
        return replace(record, dt=dt.value)
    units = {"t": time_symbol(dt.unit) or dt.unit, **record.units}
    return replace(record.with_axis("t", dt.value * record.t), units=units, counted=record.counted - {"t"})


def _with_period(record: Record, period: _Scalar | None) -> Record:
    """Add the period of space, in the unit of the positions. A period that is a time is that of some forcing."""
    if period is None or time_symbol(period.unit or ""):
        return record
    axis = record.space[0]
    if period.unit and axis in record.units:
        return replace(record, length=convert(period.value, period.unit, record.units[axis]))
    return replace(record, length=period.value)


def _describe(choice: Choice, claims: Claims, orientation: Orientation) -> str:
    """Tell the user which array was given which part."""
    parts = []
    for name, variable in choice.fields.items():
        parts.append(f"{variable.name} as {'the field' if len(choice.fields) == 1 else name}")
    parts.append(f"with time along axis {orientation.dimension_of['t']}")
    for axis in orientation.dimension_of:
        source = claims[axis].source
        if source is not None:
            parts.append(f"{axis} from {source.name}")
    if orientation.runs is not None:
        parts.append(f"and {choice.first.shape[orientation.runs]} runs along axis {orientation.runs}")
    return f"Took {', '.join(parts)}."
