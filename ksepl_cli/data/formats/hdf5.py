"""HDF5, with its dimension scales, CF attributes and usual filters. NetCDF 4 is HDF5 too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.cf import read_attributes, unpacked
from ksepl_cli.data.formats.folder import ELSEWHERE, Folder
from ksepl_cli.data.formats.netcdf import open_netcdf
from ksepl_cli.data.formats.variable import NOT_NUMBERS, NUMERIC, Dimension, Variable, unreadable
from ksepl_cli.data.parts.names import axis_of
from ksepl_cli.support.errors import InputError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
COMPLEX = (("real", "imag"), ("r", "i"), ("re", "im"))  # the members of a compound type that is a complex number


class _Attached(NamedTuple):
    """One dimension of a dataset, with the scale that holds its values."""

    dimension: Dimension
    scale: h5py.Dataset | None


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[Variable]]:
    """Open an HDF5 file, and list its arrays. NetCDF's library reads one that it wrote, unless that has links."""
    with Folder(path) as folder:
        if "format_version" in folder.root.attrs and "config" in folder.root.attrs:
            raise InputError("is a stored run, not data. Look at it with `ksepl show`; `ksepl simulate` writes data.")
        variables = _variables(folder)
        if "_NCProperties" not in folder.root.attrs or not folder.is_self_contained:
            yield variables
            return
    with open_netcdf(path) as variables:
        yield [_with_fallback(variable, path) for variable in variables]


def _with_fallback(variable: Variable, path: Path) -> Variable:
    """Let h5py load what NetCDF's library cannot, since that lacks some filters, such as LZF."""
    loader = variable.loader
    if loader is None:
        return variable

    def load() -> Any:
        try:
            return loader()
        except RuntimeError:
            with Folder(path) as folder:
                return _values(folder.root[variable.name])

    return replace(variable, loader=load)


def is_numeric(node: h5py.Dataset) -> bool:
    """Return whether a dataset holds real or complex numbers."""
    return node.dtype.kind in NUMERIC or node.dtype.names in COMPLEX


def as_numbers(node: h5py.Dataset, member: str | None = None) -> NDArray[Any]:
    """Load a dataset, or one member of its compound type, as it is stored."""
    try:
        values = np.asarray(node[member or ()])
    except OSError:
        import hdf5plugin

        hdf5plugin.register()  # Zstandard, Blosc, LZ4 and other filters, in place of any that came with NetCDF
        values = np.asarray(node[member or ()])
    if values.dtype.names:
        real, imaginary = values.dtype.names
        return np.asarray(values[real] + 1j * values[imaginary])
    return values


def _values(node: h5py.Dataset) -> NDArray[Any]:
    return unpacked(as_numbers(node), node.attrs)


def _variables(folder: Folder) -> list[Variable]:
    """List the file's datasets. One with several names goes by that of an axis, or else the nearest to the root."""
    variables = []
    names: dict[h5py.Dataset, str] = {}
    for name, node in sorted(folder.walk(folder.root), key=lambda found: found[0].count("/")):
        if node is None:
            variables.append(unreadable(name, ELSEWHERE))
        elif _holds_values(node) and (node not in names or axis_of(name)):
            names[node] = name

    attachments = {node: _attachments(node) for node in names}
    dimension_of_scale: dict[h5py.Dataset, Dimension] = {}
    for attached in attachments.values():
        dimension_of_scale |= {scale: dimension for dimension, scale in attached if scale is not None}

    for node, name in names.items():
        problem = folder.problem(node)
        if not is_numeric(node):
            variables += _members(name, node, problem)
            continue
        variable = Variable(
            name,
            node.shape,
            loader=None if problem else partial(_values, node),
            declared_dimensions=tuple(attached.dimension for attached in attachments[node]),
            attributes=read_attributes(node.attrs, node.shape),
            problem=problem,
        )
        if node in dimension_of_scale:
            variable = _as_scale(variable, dimension_of_scale[node])
        variables.append(variable)
    return variables


def _holds_values(node: Any) -> bool:
    """Return whether an object is a dataset with values, unlike those that NetCDF writes for a bare dimension."""
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return False
    return b"not a netCDF variable" not in np.bytes_(node.attrs.get("NAME", b""))


def _attachments(node: h5py.Dataset) -> list[_Attached]:
    """Return each dimension of a dataset. Of several scales on one, that which is named as an axis counts."""
    attachments = []
    for stored, size in zip(node.dims, node.shape, strict=True):
        scales = _scales(stored, size)
        if not scales:
            attachments.append(_Attached(Dimension(stored.label), None))
            continue
        usual_names = [name for name in scales if axis_of(name)]
        name = (usual_names or list(scales))[0]
        scale = scales[name]
        if axis_of(stored.label):
            name = stored.label
        attachments.append(_Attached(Dimension(name, f"{scale.file.filename}:{scale.name}"), scale))
    return attachments


def _scales(dimension: Any, size: int) -> dict[str, h5py.Dataset]:
    """Return the scales that are attached to a dimension, by name."""
    try:
        attached = dimension.items()
        return {name or scale.name.rpartition("/")[2]: scale for name, scale in attached if scale.shape == (size,)}
    except (KeyError, OSError, RuntimeError, ValueError, AttributeError):
        return {}  # a copied dataset refers to scales that it left behind


def _as_scale(variable: Variable, dimension: Dimension) -> Variable:
    attributes = replace(variable.attributes, axis=variable.attributes.axis or axis_of(dimension.name))
    return replace(variable, declared_dimensions=(dimension,), attributes=attributes, is_scale=True)


def _members(name: str, node: h5py.Dataset, problem: str | None) -> list[Variable]:
    """Return the numeric columns of a compound dataset, which is a table. Any other type is unreadable."""
    if problem or not node.dtype.names:
        return [unreadable(name, problem or NOT_NUMBERS)]
    variables = []
    for member in node.dtype.names:
        dtype = node.dtype[member]
        if dtype.base.kind in NUMERIC:
            variables.append(Variable(f"{name}/{member}", node.shape + dtype.shape, partial(as_numbers, node, member)))
        else:
            variables.append(unreadable(f"{name}/{member}", NOT_NUMBERS))
    return variables
