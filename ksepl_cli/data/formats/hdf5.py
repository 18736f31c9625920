"""HDF5, with its usual filters. Links and virtual datasets are followed, but only within the file's own folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ksepl_cli.data.formats.netcdf import PACKING, described, open_netcdf, with_gaps
from ksepl_cli.data.formats.variable import NUMERIC, Variable
from ksepl_cli.data.parts.names import axis_of
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
COMPLEX = (("real", "imag"), ("r", "i"), ("re", "im"))
ELSEWHERE = "is kept in a file that is absent, or outside this one's folder. Put the two in one folder."


class Folder(ExitStack):
    """One file, and those beside or below it that it refers to."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self.files, self.visits = path.resolve(), dict[Path, h5py.File](), 0
        self.self_contained = True

    def __enter__(self) -> Self:
        self.root = self._open(self.path)
        return self

    def may_visit(self) -> bool:
        self.visits += 1
        return self.visits <= limits.FILE_OBJECTS

    def _open(self, path: Path) -> h5py.File:
        if path not in self.files:
            self.files[path] = self.enter_context(h5py.File(path, "r", locking=False))
        return self.files[path]

    def _beside(self, node: Any, name: str) -> h5py.File | None:
        """As HDF5 looks for it: under its own name, or else under the last part of that."""
        if name == ".":
            return node.file
        self.self_contained, home = False, Path(node.file.filename).parent
        path = next((place.resolve() for place in (home / name, home / Path(name).name) if place.exists()), None)
        if path and path.is_relative_to(self.path.parent) and path.is_file():
            with suppress(OSError):
                return self._open(path)
        return None

    def follow(self, group: Any, path: str, depth: int = 0) -> Any:
        """The object at ``path``, one link at a time. None if that leads nowhere, or out of the folder."""
        node = group.file if group is not None and path.startswith("/") else group
        for name in (part for part in path.split("/") if part not in ("", ".")):
            link = node.get(name, getlink=True) if isinstance(node, h5py.Group) and depth < limits.FILE_DEPTH else None
            if isinstance(link, h5py.ExternalLink):
                node = self.follow(self._beside(node, link.filename), link.path, depth + 1)
            elif isinstance(link, h5py.SoftLink):
                node = self.follow(node, link.path, depth + 1)
            else:
                node = node[name] if link else None
        return node

    def problem(self, node: h5py.Dataset, depth: int = 0) -> str | None:
        """HDF5 would fill in a lost part of a virtual dataset with zeros."""
        if node.external:
            self.self_contained = False
            return "is kept in a raw file of its own, which is not read. Save it within the HDF5 file."
        for source in node.virtual_sources() if node.is_virtual else ():
            part = self.follow(self._beside(node, source.file_name), source.dset_name)
            if not isinstance(part, h5py.Dataset) or depth > limits.FILE_DEPTH or self.problem(part, depth + 1):
                return ELSEWHERE
        return None

    def walk(self, group: Any, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
        """Every dataset under each of its names, and None for a link that was not followed."""
        for name in group:
            if not self.may_visit():
                raise InputError(f"has past the limit of {limits.FILE_OBJECTS} objects. Save the field on its own.")
            node = self.follow(group, name)
            if not isinstance(node, h5py.Group):
                yield prefix + name, node
            elif node not in (group, *above) and len(above) < limits.FILE_DEPTH:
                yield from self.walk(node, f"{prefix}{name}/", (*above, group))


def is_numeric(node: h5py.Dataset) -> bool:
    return node.dtype.kind in NUMERIC or node.dtype.names in COMPLEX


def as_numbers(node: h5py.Dataset, member: str | None = None) -> Any:
    try:
        values = np.asarray(node[member or ()])
    except OSError:
        import hdf5plugin  # noqa: F401  # which registers Zstandard, Blosc, LZ4 and other filters

        values = np.asarray(node[member or ()])
    names = values.dtype.names
    return values[names[0]] + 1j * values[names[1]] if names else values


def _unpacked(node: h5py.Dataset) -> Any:
    """A plain HDF5 file may carry CF attributes too. NetCDF's library applies them, to a copy in memory."""
    values = as_numbers(node)
    if values.dtype.kind == "c" or not (keys := PACKING & set(node.attrs)):
        return values
    import netCDF4

    with netCDF4.Dataset("copy", "w", memory=1) as copy:
        values = values.astype(np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("="))
        fill = np.ravel(node.attrs.get("_FillValue", [None]))[0]
        stored = copy.createVariable("u", values.dtype, [copy.createDimension("n", values.size)], fill_value=fill)
        stored[:] = values.ravel()
        stored.setncatts({key: node.attrs[key] for key in keys - {"_FillValue"}})
        return with_gaps(stored).reshape(values.shape)


def _scales(node: h5py.Dataset) -> list[tuple[str, Any]]:
    """For each dimension, its name and the scale that holds its values."""
    found: list[tuple[str, Any]] = []
    for axis in node.dims:
        scales = {}
        with suppress(
            KeyError, OSError, RuntimeError, ValueError
        ):  # a copied dataset refers to scales that it left behind
            scales = {
                name or scale.name: scale for name, scale in axis.items() if scale.shape == (node.shape[len(found)],)
            }
        name = next((name for name in scales if axis_of(name)), next(iter(scales), None))
        found.append((axis.label if axis_of(axis.label) or not name else name, scales.get(name)))
    return found


def _holds_values(node: Any) -> bool:
    dataset = isinstance(node, h5py.Dataset) and node.shape is not None
    return dataset and b"not a netCDF variable" not in np.bytes_(node.attrs.get("NAME", b""))


def _variables(folder: Folder) -> list[Variable]:
    named: dict[Any, str] = {}  # a dataset with several names goes by the nearest to the root
    variables = []
    for name, node in sorted(folder.walk(folder.root), key=lambda found: found[0].count("/")):
        if node is None:
            variables.append(Variable(name, (), None, problem=ELSEWHERE))
        elif _holds_values(node) and (node not in named or axis_of(name)):
            named[node] = name
    scales = {node: _scales(node) for node in named if len(node.shape) > 1}
    along = {scale: name for axes in scales.values() for name, scale in axes if scale is not None}
    for node, name in named.items():
        dimensions = (along[node],) if node in along else tuple(label for label, _ in scales.get(node, ()))
        said = described(node.attrs, sum(size > 1 for size in node.shape))
        problem = folder.problem(node)
        variable = Variable(name, node.shape, None, dimensions if any(dimensions) else (), problem=problem, **said)
        if node in along:
            variable = replace(variable, axis=variable.axis or axis_of(along[node]), scale=True)
        if is_numeric(node):
            variables.append(replace(variable, loader=None if problem else partial(_unpacked, node)))
        for member in () if is_numeric(node) or problem else node.dtype.names or ():  # a table
            if node.dtype[member].base.kind in NUMERIC:
                shape = node.shape + node.dtype[member].shape
                variables.append(Variable(f"{name}/{member}", shape, partial(as_numbers, node, member)))
    return variables


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[Variable]]:
    with Folder(path) as folder:
        if "format_version" in folder.root.attrs and "config" in folder.root.attrs:
            raise InputError("is a stored run, not data. Look at it with `ksepl show`; `ksepl simulate` writes data.")
        variables = _variables(folder)
        if "_NCProperties" not in folder.root.attrs or not folder.self_contained:
            yield variables
            return
    with open_netcdf(path) as variables:
        yield variables
