"""NetCDF, whose library applies the CF rules: packing, every kind of missing value, and ``_Unsigned``."""

import mmap
import posixpath
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ksepl_cli.data.formats.cf import read_attributes, with_gaps
from ksepl_cli.data.formats.variable import NOT_NUMBERS, NUMERIC, Dimension, Variable, unreadable


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Variable]]:
    """Open a file of any version of NetCDF, and list its arrays."""
    with warnings.catch_warnings(action="ignore"):  # of the NumPy that it was built with
        import netCDF4

    with path.open("rb") as file:
        memory = None
        if file.read(3) == b"CDF":  # from a file, the library would fill in a lost end with zeros
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with netCDF4.Dataset(path.resolve(), memory=memory, auto_complex=True) as root:
            yield list(_variables(root))


def _variables(group: Any) -> Iterator[Variable]:
    """Yield the arrays of a group and of those within it."""
    for label, stored in group.variables.items():
        name = posixpath.join(group.path, label).lstrip("/")
        if getattr(stored.dtype, "kind", "S") not in NUMERIC:
            yield unreadable(name, NOT_NUMBERS)
            continue
        dimensions = tuple(_dimension(group, dimension) for dimension in stored.dimensions)
        attributes = read_attributes(stored.__dict__, stored.shape)
        yield Variable(name, stored.shape, partial(with_gaps, stored), dimensions, attributes)
    for inner in group.groups.values():
        yield from _variables(inner)


def _dimension(group: Any, name: str) -> Dimension:
    """Return the dimension that a name means within a group: its own, or that of the nearest group above it."""
    while name not in group.dimensions and group.parent is not None:
        group = group.parent
    return Dimension(name, posixpath.join(group.path, name))
