"""Reading the runs of one fit, in units that agree with one another and with the equation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ksepl_cli.data.conversion import converted
from ksepl_cli.data.files import read_records
from ksepl_cli.data.grids.roles import geographic_axis_of_unit
from ksepl_cli.data.record import UNNAMED, Hints, Record
from ksepl_cli.data.units import are_alike, split_unit
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.units import parameter_units
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

# Stand-ins for the dimensional analysis, which asks only whether two units are the same.
AXIS_UNITS = {"t": "s", "x": "m", "y": "m", "z": "m"}
ONE_UNIT, OTHER_UNIT = "K", "kg"


def read_runs(paths: Sequence[Path], hints: Hints, equation: Equation) -> list[list[Record]]:
    """Return the records of each file. Every quantity has the name and the unit that it has in its first run."""
    files: list[list[Record]] = []
    units: dict[str, str] = {}
    for path in paths:
        records = read_records(path, hints, units)
        if files and hints.fields == (UNNAMED,):
            records = [_named_as(files[0][0], record) for record in records]
        try:
            records = [_in_units(record, units, equation) for record in records]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        units = {**records[0].units, **units}
        files.append(records)
    return files


def _named_as(first: Record, record: Record) -> Record:
    """Give the one column of values, which --observe does not name, the name that it has in the first run."""
    (name,) = first.fields
    ((own_name, values),) = record.fields.items()
    units = {name if key == own_name else key: unit for key, unit in record.units.items()}
    return replace(record, fields={name: values}, units=units)


def _in_units(record: Record, earlier: dict[str, str], equation: Equation) -> Record:
    """Convert the fields and inputs to their units in ``earlier`` runs, and to one where the equation compares them."""
    for name in (*record.fields, *record.inputs):
        is_deviation = name in record.inputs and name not in equation.candidates  # the column of --sigma
        wanted = earlier.get(name) or _unit_of_partner(record, name, equation, is_deviation)
        if wanted:
            record = converted(record, name, wanted, is_difference=is_deviation)
    return _with_space_checked(record, equation)


def _unit_of_partner(record: Record, name: str, equation: Equation, is_deviation: bool) -> str | None:
    """Return the unit of the first field that a quantity must agree with, if that is a like one."""
    unit = record.units.get(name)
    if unit is None or split_unit(name)[1]:  # the last letters of a name such as T_s or c_in are no unit
        return None
    fields = [field for field in record.fields if field in record.units and not split_unit(field)[1]]
    if all(record.units[field] == unit for field in fields):
        return None
    if name in record.fields:
        fields = _compared_fields(equation)
        if name not in fields:
            return None
    elif not (is_deviation or _is_compared_with_fields(name, equation)):
        return None
    units = [record.units[field] for field in fields if field in record.units]
    return next((other for other in units if are_alike(unit, other)), None)


def _uniform_units(equation: Equation) -> dict[str, str]:
    return AXIS_UNITS | dict.fromkeys(equation.fields, ONE_UNIT)


def _is_compared_with_fields(name: str, equation: Equation) -> bool:
    """Return whether a name has the unit of a field, as Ta has in h*(T - Ta)."""
    return parameter_units(equation, _uniform_units(equation)).get(name) == ONE_UNIT


def _is_tied(name: str, equation: Equation) -> bool:
    """Return whether an axis or a field must share its unit: if it did not, some parameter could have none."""
    uniform = _uniform_units(equation)
    known = parameter_units(equation, uniform).keys()
    return bool(known - parameter_units(equation, uniform | {name: OTHER_UNIT}).keys())


def _compared_fields(equation: Equation) -> list[str]:
    """Return the fields that must share their unit, as A and B must in A_t = -k*A; B_t = k*A."""
    return [field for field in equation.fields if _is_tied(field, equation)]


def _with_space_checked(record: Record, equation: Equation) -> Record:
    """Raise InputError if the space axes have unlike units, and the equation takes them to have one."""
    units = {axis: record.units[axis] for axis in record.space if axis in record.units}
    if len(set(units.values())) < 2:
        return record
    if not (equation.uses("lap") or equation.uses("inv_lap") or any(_is_tied(axis, equation) for axis in "xyz")):
        return record
    if all(map(geographic_axis_of_unit, units.values())):
        return record.noting(
            "The equation takes a degree of longitude to be as long as one of latitude, which holds only near the "
            "equator. Elsewhere, give x and y a coefficient each."
        )
    described = " and ".join(f"{axis} in {excerpt(unit)}" for axis, unit in units.items())
    raise InputError(
        f"has {described}, which cannot be converted to one unit. Save them in one, or give each axis its own "
        "coefficient, as in Dx*u_xx + Dy*u_yy."
    )
