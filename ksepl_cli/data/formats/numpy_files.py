"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ksepl_cli.data.formats.variable import NUMERIC, Variable, check_size

PICKLED = "holds pickled objects, which are never loaded. Save it as an array of numbers."
SECOND = np.timedelta64(1, "s")


def _variables(name: str, open_it: Callable[[], IO[bytes]], prefix: str) -> Iterator[Variable]:
    """One array; or, if it is structured, one for each of its fields."""
    with open_it() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)

    @cache
    def whole() -> Any:
        check_size(name, (*shape, max(1, dtype.itemsize // np.dtype(complex).itemsize)))
        with open_it() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def load(key: str | None) -> Any:
        values = whole()[key] if key else whole()
        if values.dtype.kind == "M":  # dates count from the first, and durations from their own zero
            values = values - values.flat[0]
        return values / SECOND if values.dtype.kind == "m" else values

    if dtype.hasobject:
        yield Variable(name, shape, None, problem=PICKLED)
        return
    for key in dtype.names or [None]:
        kind, label = dtype[key] if key else dtype, prefix + key if key else name
        if kind.base.kind in NUMERIC:
            yield Variable(label, shape + kind.shape, partial(load, key))
        elif kind.base.kind in "mM" and 0 not in shape:
            first = (whole()[key] if key else whole()).flat[0] if kind.base.kind == "M" else None
            epoch = None if first is None else float((first - np.datetime64(0, "s")) / SECOND)
            yield Variable(
                label, shape + kind.shape, partial(load, key), unit="s", axis="t" if shape else None, epoch=epoch
            )


@contextmanager
def open_npy(path: Path) -> Iterator[list[Variable]]:
    yield list(_variables("the array", lambda: path.open("rb"), ""))


@contextmanager
def open_npz(path: Path) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(path) as archive:
        members = {name[:-4]: partial(archive.open, name) for name in archive.namelist() if name.endswith(".npy")}
        yield [found for name, member in members.items() for found in _variables(name, member, f"{name}/")]
