"""Converting the axes, fields and inputs of a record to other units, with a note of each."""

from collections.abc import Mapping
from dataclasses import replace

from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.data.record import Record
from ksepl_cli.data.units import are_alike, convert
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


def converted(record: Record, name: str, wanted: str, is_difference: bool = False) -> Record:
    """Return the record with one axis, field or input in the ``wanted`` unit. One with no unit stays as it is."""
    unit = record.units.get(name)
    if unit is None or unit == wanted:
        return record
    if not are_alike(unit, wanted):
        raise InputError(
            f"has {name} in {excerpt(unit)}, and an earlier run has it in {excerpt(wanted)}, to which that cannot be "
            "converted. Correct the unit, or fit the runs one by one."
        )
    record = replace(record, units={**record.units, name: wanted}).noting(f"Converted {name} from {unit} to {wanted}.")
    if name in record.fields:
        return replace(record, fields={**record.fields, name: convert(record.fields[name], unit, wanted)})
    if name in record.inputs:
        values = convert(record.inputs[name], unit, wanted, is_difference=is_difference)
        return replace(record, inputs={**record.inputs, name: values})

    values = record.axes[name] if record.scattered or name == "t" else _unrounded(record.axes[name])
    if record.length and record.space[:1] == [name]:
        record = replace(record, length=convert(record.length, unit, wanted))
    return record.with_axis(name, convert(values, unit, wanted))


def _unrounded(positions: Real) -> Real:
    """Make even positions exact that were rounded when saved, which could not be told once they are converted."""
    lattice = fit_lattice(positions) if len(positions) > 2 else None
    if lattice is None or not lattice.rounded:
        return positions
    return lattice.origin + lattice.spacing * lattice.places


def wanted_axis_units(record: Record, earlier: Mapping[str, str]) -> dict[str, str]:
    """Return the unit for each axis that is in another: that of ``earlier`` runs, or of the first like space axis."""
    wanted: dict[str, str] = {}
    for axis in record.axes:
        unit = record.units.get(axis)
        if unit is None:
            continue
        alike = [other for name, other in wanted.items() if "t" not in (name, axis) and are_alike(unit, other)]
        wanted[axis] = earlier.get(axis) or next(iter(alike), unit)
    return {axis: unit for axis, unit in wanted.items() if unit != record.units[axis]}
