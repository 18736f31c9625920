"""A record on a grid, as a data file that `ksepl fit` reads."""

import itertools
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from ksepl_cli.data.parts.labels import FEWEST_SENSORS
from ksepl_cli.data.record import Record
from ksepl_cli.support.errors import InputError

TEXT = {".csv": ",", ".tsv": "\t"}
FORMATS = (".npz", ".mat", ".h5", ".hdf5", *TEXT)


def format_of(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise InputError(f"{path}: is of no kind that is written. End the name with one of {', '.join(FORMATS)}.")
    return suffix


def write_table(blocks: Iterable[Record], file: TextIO, delimiter: str = ",") -> None:
    """Wide for one field along a line, and else long. It is flushed as it grows, so that it can be piped into a fit."""
    for number, block in enumerate(blocks):
        arrays, x = list(block.fields.values()), block.axes.get("x", np.zeros(0))
        if any(map(np.iscomplexobj, arrays)):
            raise InputError("a complex field does not go into a text table. Write .npz, .mat or .h5.")
        wide = len(arrays) == len(block.space) == 1 and len(x) >= FEWEST_SENSORS and not block.is_curve
        if number == 0:
            even = block.length and np.allclose(np.diff(x), block.length / len(x), rtol=1e-12, atol=0)
            file.write(f"# length = {block.length!r}\n" if block.length and not even else "")
            file.write(delimiter.join(["t", *map(repr, x.tolist())] if wide else [*block.axes, *block.fields]) + "\n")
        columns = (
            [block.t, arrays[0]]
            if wide
            else [array.ravel() for array in (*np.meshgrid(*block.axes.values(), indexing="ij"), *arrays)]
        )
        file.writelines(delimiter.join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())
        file.flush()


def write_record(blocks: Iterable[Record], path: Path, suffix: str) -> None:
    """Blocks follow one another in time."""
    if suffix in TEXT:
        with path.open("w", encoding="utf-8") as table:
            write_table(blocks, table, TEXT[suffix])
        return
    record = joined(blocks)
    arrays: dict[str, Any] = {
        **record.axes,
        **record.fields,
        **({"length": np.array(record.length)} if record.length else {}),
    }
    shape = tuple(map(len, record.axes.values()))
    if shape[0] in shape[1:] and suffix in (".npz", ".mat"):  # a mesh tells the axes of a square apart
        arrays["t"] = np.broadcast_to(np.ix_(*record.axes.values())[0], shape)
    _WRITERS.get(suffix, _write_hdf5)(path, arrays, record)


def joined(blocks: Iterable[Record]) -> Record:
    first, *rest = blocks
    if not rest:
        return first
    fields = {name: np.concatenate([block.fields[name] for block in (first, *rest)]) for name in first.fields}
    t = np.concatenate([block.t for block in (first, *rest)])
    return Record(fields, {**first.axes, "t": t}, units=first.units, length=first.length)


def _write_npz(path: Path, arrays: dict[str, Any], _: Record) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would take a field called file for its own argument
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def _write_mat(path: Path, arrays: dict[str, Any], _: Record) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, arrays)


def _write_hdf5(path: Path, arrays: dict[str, Any], record: Record) -> None:
    with h5py.File.in_memory() as file:  # HDF5 itself copes badly with a full disk
        file.update(arrays)
        for field, (index, axis) in itertools.product(record.fields, enumerate(record.axes)):
            file[axis].make_scale(axis)
            file[field].dims[index].attach_scale(file[axis])
        for name in record.units.keys() & arrays.keys():
            file[name].attrs["units"] = record.units[name]
        file.flush()
        path.write_bytes(file.id.get_file_image())


_WRITERS: dict[str, Callable[[Path, dict[str, Any], Record], None]] = {".npz": _write_npz, ".mat": _write_mat}
