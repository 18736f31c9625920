"""NumPy's .npy and .npz, and the .npz of a SciPy sparse matrix. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import (
    NOT_NUMBERS,
    NUMERIC,
    Attributes,
    Variable,
    check_size,
    sparse_variable,
    unreadable,
)

PICKLED = "holds pickled objects, which are never loaded. Save it as an array of numbers."
UNNAMED_ARRAY = "the array"
SPARSE_MEMBERS = {"format", "shape", "data"}  # which scipy.sparse.save_npz writes, beside the indices
SECOND = np.timedelta64(1, "s")


@contextmanager
def open_npy(path: Path) -> Iterator[list[Variable]]:
    """List the one array of a .npy file, or its columns."""
    yield _variables(UNNAMED_ARRAY, lambda: path.open("rb"), prefix="")


@contextmanager
def open_npz(path: Path) -> Iterator[list[Variable]]:
    """Open a .npz file, and list its arrays."""
    with zipfile.ZipFile(path) as archive:
        variables = []
        for member in archive.namelist():
            if member.endswith(".npy"):
                name = member.removesuffix(".npy")
                variables += _variables(name, partial(archive.open, member), prefix=f"{name}/")
        by_name = {variable.name: variable for variable in variables}
        if by_name.keys() >= SPARSE_MEMBERS and by_name.keys() & {"indptr", "row", "coords", "offsets"}:
            variables = [_sparse_matrix(path, by_name)]
        yield variables


def _sparse_matrix(path: Path, members: dict[str, Variable]) -> Variable:
    from scipy.sparse import load_npz

    for member in members.values():
        check_size(member.name, member.declared)
    shape = tuple(int(size) for size in np.ravel(members["shape"].load()))
    return sparse_variable(UNNAMED_ARRAY, shape, partial(load_npz, path))


def _variables(name: str, open_member: Callable[[], IO[bytes]], prefix: str) -> list[Variable]:
    """Return one array; or, if it is structured, one for each of its columns, named with the ``prefix``."""
    with open_member() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        return [unreadable(name, PICKLED, shape)]

    @cache
    def load() -> NDArray[Any]:
        values_an_entry = max(1, dtype.itemsize // np.dtype(complex).itemsize)
        check_size(name, (*shape, values_an_entry))
        with open_member() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def load_column(key: str) -> NDArray[Any]:
        return load()[key]

    if not dtype.names:
        return [_variable(name, shape, dtype, load)]
    return [
        _variable(prefix + key, shape + dtype[key].shape, dtype[key].base, partial(load_column, key))
        for key in dtype.names
    ]


def _variable(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Any]) -> Variable:
    """Describe an array of numbers. Dates become seconds from the first, and durations from their own zero."""
    if dtype.kind in NUMERIC:
        return Variable(name, shape, load)
    if dtype.kind not in "mM" or 0 in shape:
        return unreadable(name, NOT_NUMBERS)

    axis = "t" if shape else None
    if dtype.kind == "m":
        if np.datetime_data(dtype)[0] in ("Y", "M"):
            return unreadable(name, "counts months or years, which differ in length. Save it as dates, or in days.")
        return Variable(name, shape, lambda: load() / SECOND, attributes=Attributes("s", axis))

    dates = np.asarray(load() + 0 * SECOND)  # which turns months and years into the seconds at which they start
    first = dates.flat[np.argmin(np.isnat(dates))]
    epoch = float((first - np.datetime64(0, "s")) / SECOND)
    return Variable(name, shape, lambda: (dates - first) / SECOND, attributes=Attributes("s", axis, epoch=epoch))
