"""Binary files as lists of named arrays. Shapes are known before anything is loaded, and nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
NUMERIC = "iufc"
MATLAB_NUMBERS = ("double", "single", "int", "uint")


@dataclass(frozen=True)
class Variable:
    name: str
    declared: tuple[int, ...]
    loader: Callable[[], Any]
    dimensions: tuple[str, ...] = ()  # their names, where the file has them

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the axes of length 1."""
        return tuple(size for size in self.declared if size != 1)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(name for name, size in zip(self.dimensions, self.declared, strict=False) if size != 1)

    def load(self) -> NDArray[Any]:
        check_size(self.name, self.declared)
        return np.squeeze(self.loader())


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.ARRAY_VALUES:
        size = " x ".join(map(str, shape))
        raise InputError(f"{name} is {size}, past the limit of {limits.ARRAY_VALUES} values. Save a part of it.")


Opener = Callable[[Path], Any]


def opener_for(head: bytes) -> Opener | None:
    """The reader for a file that starts with these bytes, whatever its name; None if it may be text."""
    if head.startswith(HDF5) or head[512:520] == HDF5:
        return _hdf5
    openers = {b"MATLAB": _matlab, b"PK\x03\x04": _npz, b"\x93NUMPY": _npy, b"CDF\x01": _netcdf3, b"CDF\x02": _netcdf3}
    return next((opener for magic, opener in openers.items() if head.startswith(magic)), None)


def _npy_variable(name: str, open_it: Callable[[], IO[bytes]]) -> list[Variable]:
    with open_it() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)

    def load() -> Any:
        if dtype.hasobject:
            raise InputError(f"{name} holds pickled objects, which are never loaded. Save it as an array of numbers.")
        with open_it() as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
        return (values - values.flat[0]) / np.timedelta64(1, "s") if dtype.kind in "mM" else values

    return [Variable(name, shape, load)] if dtype.kind in NUMERIC + "mMO" else []


@contextmanager
def _npy(path: Path) -> Iterator[list[Variable]]:
    yield _npy_variable("the array", lambda: path.open("rb"))


@contextmanager
def _npz(path: Path) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in (names := archive.namelist()):
            raise InputError("is a spreadsheet or a document. Save the table as CSV.")
        members = [name for name in names if name.endswith(".npy")]
        yield [found for name in members for found in _npy_variable(name[:-4], partial(archive.open, name))]


@contextmanager
def _matlab(path: Path) -> Iterator[list[Variable]]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return loadmat(file, variable_names=[name], simplify_cells=True)[name]

    with path.open("rb") as file:
        listed = whosmat(file)
    variables = []
    for name, shape, kind in listed:
        if kind.startswith(MATLAB_NUMBERS):
            variables.append(Variable(name, shape, partial(load, name)))
        elif kind == "struct" and math.prod(shape) == 1:
            fields = {f"{name}/{key}": np.asarray(value) for key, value in load(name).items()}
            variables += [Variable(key, v.shape, v.view) for key, v in fields.items() if v.dtype.kind in NUMERIC]
    yield variables


@contextmanager
def _netcdf3(path: Path) -> Iterator[list[Variable]]:
    from scipy.io import netcdf_file

    with path.open("rb") as raw, warnings.catch_warnings(action="ignore"), netcdf_file(raw, mmap=True) as file:
        yield [
            Variable(name, stored.shape, partial(_unpack, stored, stored._attributes), stored.dimensions)
            for name, stored in file.variables.items()
            if stored.data.dtype.kind in NUMERIC
        ]


@contextmanager
def _hdf5(path: Path) -> Iterator[list[Variable]]:
    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#"):
            return
        placeholder = b"not a netCDF variable" in np.bytes_(node.attrs.get("NAME", b""))
        elsewhere = node.is_virtual or node.external
        numeric = node.dtype.kind in NUMERIC or node.dtype.names in (("real", "imag"), ("r", "i"))
        if placeholder or elsewhere or not numeric or node.attrs.get("MATLAB_class") in (b"char", b"logical"):
            return
        if file.userblock_size:  # MATLAB stores its arrays with the axes reversed
            variables.append(Variable(name, node.shape[::-1], lambda: _unpack(node, {}).T))
        else:
            axes = tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in node.dims)
            variables.append(Variable(name, node.shape, partial(_unpack, node, node.attrs), axes))

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        if "format_version" in file.attrs and "config" in file.attrs:
            raise InputError("is a stored run, not data. Look at it with `ksepl show`; `ksepl simulate` writes data.")
        file.visititems(visit)
        yield variables


def _unpack(stored: Any, attributes: Any) -> NDArray[Any]:
    """Apply NetCDF's conventions for missing and packed values."""
    values = np.array(stored[...])
    if values.dtype.names:
        return np.asarray(values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]])
    missing = values == np.array(9.969209968386869e36).astype(values.dtype) if values.dtype.kind == "f" else False
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            missing = missing | np.isin(values, attributes[key])
    scale, offset = (np.ravel(attributes.get(key, usual))[0] for key, usual in (("scale_factor", 1), ("add_offset", 0)))
    return np.where(missing, np.nan, values * np.float64(scale) + np.float64(offset))
