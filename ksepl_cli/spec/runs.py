"""Reading the runs of one fit, in units that agree with one another and with the equation."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ksepl_cli.data.conversion import converted
from ksepl_cli.data.files import read_records
from ksepl_cli.data.grids.roles import geographic_axis_of_unit
from ksepl_cli.data.record import UNNAMED, Hints, Record
from ksepl_cli.data.units import are_alike, split_unit
from ksepl_cli.equation.description import Equation
from ksepl_cli.spec.compared import are_compared
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


def read_runs(paths: Sequence[Path], hints: Hints, equation: Equation) -> list[list[Record]]:
    """Return the records of each file. Every quantity has the name and the unit that it has in its first run."""
    files: list[list[Record]] = []
    units: dict[str, str] = {}
    for path in paths:
        records = read_records(path, hints, units)
        if files and hints.fields == (UNNAMED,):
            records = [_named_as(files[0][0], record) for record in records]
        try:
            records = [_in_units(record, units, equation, hints.sigma) for record in records]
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


def _in_units(record: Record, earlier: dict[str, str], equation: Equation, sigma: str | None) -> Record:
    """Convert the fields and inputs to their units in ``earlier`` runs, or to that of the field which they go with."""
    for name in (*record.fields, *record.inputs):
        wanted = earlier.get(name) or _unit_of_partner(record, name, equation, sigma)
        if wanted:
            record = converted(record, name, wanted, is_difference=name == sigma)
    return _with_space_checked(record, equation)


def _unit_of_partner(record: Record, name: str, equation: Equation, sigma: str | None) -> str | None:
    """Return the unit of the first field that this quantity is compared with, or whose deviations it holds."""
    units = {field: record.units[field] for field in record.fields if _has_own_unit(record, field)}
    unit = record.units.get(name, "")
    if not _has_own_unit(record, name) or set(units.values()) <= {unit}:
        return None
    equation = equation.with_inputs(measured for measured in record.inputs if measured in equation.candidates)
    for field, other in units.items():
        is_partner = name in (field, sigma) or are_compared(equation, field, name, record.units)
        if is_partner and are_alike(unit, other):
            return other
    return None


def _has_own_unit(record: Record, name: str) -> bool:
    """Return whether a quantity has a unit, other than the last letters of a name such as T_s or c_in."""
    return name in record.units and record.units[name] != split_unit(name)[1]


def _with_space_checked(record: Record, equation: Equation) -> Record:
    """Raise InputError if two space axes have unlike units, and the equation compares them."""
    in_equation = dict(zip(record.space, "xyz", strict=False))
    with_units = [axis for axis in record.space if axis in record.units]
    for first, second in itertools.combinations(with_units, 2):
        units = record.units[first], record.units[second]
        if units[0] == units[1] or not are_compared(equation, in_equation[first], in_equation[second]):
            continue
        if not all(map(geographic_axis_of_unit, units)):
            raise InputError(
                f"has {first} in {excerpt(units[0])} and {second} in {excerpt(units[1])}, which cannot be converted to "
                "one unit. Save them in one, or give each axis its own coefficient, as in Dx*u_xx + Dy*u_yy."
            )
        record = record.noting(
            "The equation takes a degree of longitude to be as long as one of latitude, which holds only near the "
            "equator. Elsewhere, give x and y a coefficient each."
        )
    return record
