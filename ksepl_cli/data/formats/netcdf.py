"""NetCDF, whose library applies the CF rules: packing, every kind of missing value, and ``_Unsigned``."""

import mmap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ksepl_cli.data.formats.variable import NUMERIC, Variable
from ksepl_cli.data.units import symbol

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
STANDARD_NAMES = {
    "time": "t",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "depth": "z",
    "height": "z",
}


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return (
        value.decode(errors="replace").strip()
        if isinstance(value, bytes)
        else value.strip()
        if isinstance(value, str)
        else ""
    )


def described(attributes: Mapping[str, Any], rank: int) -> dict[str, Any]:
    """What the CF attributes say of a variable, as keywords of ``Variable``."""
    said = {
        key: _text(attributes.get(key)) for key in ("units", "unit", "axis", "standard_name", "calendar", "coordinates")
    }
    unit, since, _ = (said["units"] or said["unit"]).partition(" since ")
    axis = said["axis"].lower() if said["axis"].lower() in tuple("txyz") else STANDARD_NAMES.get(said["standard_name"])
    epoch = None
    if since:
        import cftime

        with suppress(ValueError):  # a model's calendar has no real dates
            start = cftime.num2date(
                0,
                said["units"],
                said["calendar"] or "standard",
                only_use_cftime_datetimes=False,
                only_use_python_datetimes=True,
            )
            epoch = start.replace(tzinfo=UTC).timestamp()
    return {
        "unit": symbol(unit) if unit not in ("", "1") else None,
        "axis": (axis or ("t" if since else None)) if rank == 1 else None,
        "coordinates": tuple(said["coordinates"].split()),
        "epoch": epoch,
    }


def with_gaps(stored: Any) -> Any:
    """The unpacked values, with NaN for those that are missing."""
    with warnings.catch_warnings(action="ignore"):
        values: Any = np.ma.asarray(stored[...])
    return values.astype(np.result_type(values, float)).filled(np.nan)


def _walk(group: Any) -> Iterator[Variable]:
    prefix = group.path.strip("/") + "/" * (group.path != "/")
    for name, stored in group.variables.items():
        if getattr(stored.dtype, "kind", "S") in NUMERIC:
            said = described(stored.__dict__, sum(size > 1 for size in stored.shape))
            yield Variable(prefix + name, stored.shape, partial(with_gaps, stored), stored.dimensions, **said)
    for inner in group.groups.values():
        yield from _walk(inner)


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Variable]]:
    with warnings.catch_warnings(action="ignore"):  # of the NumPy that it was built with
        import netCDF4

    with ExitStack() as stack:
        file, memory = stack.enter_context(path.open("rb")), None
        if file.read(3) == b"CDF":  # from a file, the library would fill in a lost end with zeros
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        yield list(_walk(stack.enter_context(netCDF4.Dataset(path.resolve(), memory=memory, auto_complex=True))))
