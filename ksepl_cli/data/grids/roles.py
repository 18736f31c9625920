"""Which axis a coordinate is, going by what the file says of it alone."""

import re

from ksepl_cli.data.formats.variable import Variable
from ksepl_cli.data.parts.names import axis_of, plain, unit_in

# The units, and the names or standard names, of each geographic axis.
LONGITUDE = re.compile(r"deg(rees?)?[_ ]?e(ast)?", re.IGNORECASE), re.compile(r"r?lons?|(grid)?longitudes?")
LATITUDE = re.compile(r"deg(rees?)?[_ ]?n(orth)?", re.IGNORECASE), re.compile(r"r?lats?|(grid)?latitudes?")
GEOGRAPHIC = {"x": LONGITUDE, "y": LATITUDE}


def unit_of(variable: Variable) -> str | None:
    """Return the unit in an array's attributes, or else in its name."""
    return variable.attributes.unit or unit_in(variable.label)


def stated_axis(variable: Variable) -> str | None:
    """Return the axis that an array is marked as, or else named as."""
    return variable.attributes.axis or axis_of(variable.label)


def geographic_axis_of_unit(unit: str | None) -> str | None:
    """Return x for a unit of longitude, and y for one of latitude."""
    for axis, (units, _) in GEOGRAPHIC.items():
        if units.fullmatch(unit or ""):
            return axis
    return None


def geographic_axis_of_name(name: str) -> str | None:
    """Return x for a name of longitude, and y for one of latitude."""
    for axis, (_, names) in GEOGRAPHIC.items():
        if names.fullmatch(plain(name)):
            return axis
    return None


def geographic_axis(variable: Variable) -> str | None:
    """Return x for a longitude and y for a latitude, going by its unit, its standard name or its name."""
    return (
        geographic_axis_of_unit(unit_of(variable))
        or geographic_axis_of_name(variable.attributes.standard_name)
        or geographic_axis_of_name(variable.label)
    )


def axis_of_coordinate(variable: Variable) -> str | None:
    """Return the axis that a coordinate is known to be, if any."""
    return stated_axis(variable) or geographic_axis(variable)
