"""The attributes of the CF conventions (cfconventions.org), which NetCDF and HDF5 files both carry."""

import re
import warnings
from collections.abc import Mapping
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Attributes
from ksepl_cli.data.units import symbol
from ksepl_cli.support.text import LEGACY_BYTES

PACKING = {
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "scale_factor",
    "add_offset",
    "_Unsigned",
}
AXIS_OF_STANDARD_NAME = {
    "time": "t",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "depth": "z",
    "height": "z",
    "altitude": "z",
}
_READ = ("units", "unit", "axis", "standard_name", "calendar", "coordinates")


def read_attributes(stored: Mapping[str, Any], shape: tuple[int, ...]) -> Attributes:
    """Return what its attributes say of an array. Only one with a single dimension can be marked as an axis."""
    said = dict.fromkeys(_READ, "")
    for key in stored:
        if key.lower() in said:
            said[key.lower()] = _text(stored[key])
    unit, *origin = re.split(r"\s+since\s+", said["units"] or said["unit"], maxsplit=1, flags=re.IGNORECASE)
    calendar = said["calendar"].lower()
    is_vector = sum(size > 1 for size in shape) == 1
    return Attributes(
        unit=None if unit in ("", "1") else symbol(unit),
        axis=_marked_axis(said, has_origin=bool(origin)) if is_vector else None,
        standard_name=said["standard_name"],
        coordinates=tuple(said["coordinates"].split()),
        epoch=_epoch(origin[0], calendar) if origin else None,
        calendar=calendar,
    )


def _text(value: Any) -> str:
    """Return an attribute as text, or "" if it is none."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):  # h5py keeps the bytes that are not UTF-8 as surrogates
        value = value.encode(errors="surrogateescape")
    if not isinstance(value, bytes):
        return ""
    return value.partition(b"\0")[0].decode(errors=LEGACY_BYTES).strip()


def _marked_axis(said: Mapping[str, str], has_origin: bool) -> str | None:
    """Return the axis that the attributes of a coordinate show it to be."""
    if said["axis"].lower() in ("t", "x", "y", "z"):
        return said["axis"].lower()
    if said["standard_name"] in AXIS_OF_STANDARD_NAME:
        return AXIS_OF_STANDARD_NAME[said["standard_name"]]
    if has_origin or " as %Y" in said["units"]:
        return "t"
    return None


def _epoch(origin: str, calendar: str) -> float | None:
    """Return the date after "since" in seconds since 1970, or None if it is no real date, as in a model's calendar."""
    import cftime

    try:
        start = cftime.num2date(
            0,
            f"seconds since {origin}",
            calendar or "standard",
            only_use_cftime_datetimes=False,
            only_use_python_datetimes=True,
        )
    except (ValueError, TypeError, OverflowError):
        return None
    return float(start.replace(tzinfo=UTC).timestamp())


def with_gaps(stored: Any) -> NDArray[Any]:
    """Return the values of a netCDF4 variable, which that library unpacks, with NaN for those that are missing."""
    with warnings.catch_warnings(action="ignore"):
        values: Any = np.ma.asarray(stored[...])
    return np.asarray(values.astype(np.result_type(values, float)).filled(np.nan))


def unpacked(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """Apply packing and the marks of missing values to a plain array. NetCDF's library does so, to a copy in memory."""
    keys = PACKING & set(attributes)
    if values.dtype.kind == "c" or not keys:
        return values
    import netCDF4

    if values.dtype == np.float16:  # which NetCDF lacks
        values = values.astype(np.float32)
    values = values.astype(values.dtype.newbyteorder("="))
    fill = np.ravel(attributes.get("_FillValue", [None]))[0]
    with netCDF4.Dataset("copy", "w", memory=1) as copy:
        dimension = copy.createDimension("n", values.size)
        stored = copy.createVariable("u", values.dtype, [dimension], fill_value=fill)
        stored[:] = values.ravel()
        stored.setncatts({key: attributes[key] for key in keys - {"_FillValue"}})
        return with_gaps(stored).reshape(values.shape)
