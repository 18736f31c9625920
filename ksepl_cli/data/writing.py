"""Writing a record on a grid as a data file that `ksepl fit` reads."""

import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.parts.labels import FEWEST_SENSORS
from ksepl_cli.data.record import Record
from ksepl_cli.support.errors import InputError, log

DELIMITERS = {".csv": ",", ".tsv": "\t"}
FORMATS = (".npz", ".mat", ".h5", ".hdf5", *DELIMITERS)


def format_of(path: Path) -> str:
    """Return the suffix that says which kind of file to write, or raise InputError."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: is of no kind that is written. End the name with one of {', '.join(FORMATS)}.")
    return suffix


def write_record(blocks: Iterable[Record], path: Path, suffix: str) -> None:
    """Write blocks that follow one another in time as one file, of the kind that ``suffix`` names."""
    if suffix in DELIMITERS:
        with path.open("w", encoding="utf-8") as table:
            write_table(blocks, table, DELIMITERS[suffix])
    else:
        _ARRAY_WRITERS[suffix](joined(blocks), path)


def joined(blocks: Iterable[Record]) -> Record:
    """Return blocks that follow one another in time as one record."""
    first, *rest = blocks
    if not rest:
        return first
    fields = {name: np.concatenate([block.fields[name] for block in (first, *rest)]) for name in first.fields}
    t = np.concatenate([block.t for block in (first, *rest)])
    return Record(fields, {**first.axes, "t": t}, units=first.units, length=first.length)


# Text


def write_table(blocks: Iterable[Record], file: TextIO, delimiter: str = ",") -> None:
    """Write a text table. It is flushed after each block, so that it can be piped into a fit."""
    for number, block in enumerate(blocks):
        if any(map(np.iscomplexobj, block.fields.values())):
            raise InputError("a complex field does not go into a text table. Write .npz, .mat or .h5.")
        if number == 0:
            file.write(_header(block, delimiter))
        file.writelines(delimiter.join(map(repr, row)) + "\n" for row in _rows(block).tolist())
        file.flush()


def _is_wide(record: Record) -> bool:
    """Return whether the table has a column for each position, as one field along a line has. Otherwise it is long."""
    is_one_line = len(record.fields) == len(record.space) == 1 and not record.is_curve
    return is_one_line and len(record.axes.get("x", ())) >= FEWEST_SENSORS


def _header(record: Record, delimiter: str) -> str:
    """Return the row of names, after a comment with the period if the positions do not tell that."""
    x = record.axes.get("x", np.zeros(0))
    comment = ""
    if record.length and not np.allclose(np.diff(x), record.length / len(x), rtol=1e-12, atol=0):
        comment = f"# length = {record.length!r}\n"
    names = ["t", *map(repr, x.tolist())] if _is_wide(record) else [*record.axes, *record.fields]
    return comment + delimiter.join(names) + "\n"


def _rows(record: Record) -> NDArray[Any]:
    if _is_wide(record):
        return np.column_stack([record.t, *record.fields.values()])
    meshes = np.meshgrid(*record.axes.values(), indexing="ij")
    return np.column_stack([array.ravel() for array in (*meshes, *record.fields.values())])


# Arrays


def _arrays(record: Record) -> dict[str, NDArray[Any]]:
    arrays = {**record.axes, **record.fields}
    if record.length:
        arrays["length"] = np.array(record.length)
    return arrays


def _self_describing_arrays(record: Record) -> dict[str, NDArray[Any]]:
    """Return the arrays for a format with no named dimensions. If lengths do not tell which is time, t is a mesh."""
    arrays = _arrays(record)
    shape = tuple(map(len, record.axes.values()))
    if shape[0] in shape[1:]:
        arrays["t"] = np.broadcast_to(np.ix_(*record.axes.values())[0], shape)
    return arrays


def _write_npz(record: Record, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would take a field called file for its own argument
        for name, values in _self_describing_arrays(record).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def _write_mat(record: Record, path: Path) -> None:
    from scipy.io import savemat

    arrays = _self_describing_arrays(record)
    renamed = {}
    for name, values in arrays.items():
        spelled = _matlab_name(name)
        while spelled != name and (spelled in arrays or spelled in renamed):
            spelled += "_"
        if spelled != name:
            log.info("%s is saved as %s, since MATLAB allows no such name.", name, spelled)
        renamed[spelled] = values
    with path.open("wb") as file:
        savemat(file, renamed)


def _matlab_name(name: str) -> str:
    """Spell a name in ASCII letters, digits and underscores, with a letter first: theta for θ, and Delta for Δ."""
    spelled = ""
    for character in unicodedata.normalize("NFKD", name):
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, ""))
        if greek:
            letter = greek[2].lower().replace("lamda", "lambda")  # as Unicode spells it
            spelled += letter if greek[1] == "SMALL" else letter.capitalize()
        elif not unicodedata.combining(character):
            spelled += re.sub(r"\W", "_", character, flags=re.ASCII)
    return spelled if spelled[:1].isalpha() else f"u{spelled}"


def _write_hdf5(record: Record, path: Path) -> None:
    arrays = _arrays(record)
    with h5py.File.in_memory() as file:  # HDF5 itself copes badly with a full disk
        file.update(arrays)
        for index, axis in enumerate(record.axes):
            file[axis].make_scale(axis)
            for field in record.fields:
                file[field].dims[index].attach_scale(file[axis])
        for name in record.units.keys() & arrays.keys():
            file[name].attrs["units"] = record.units[name]
        file.flush()
        path.write_bytes(file.id.get_file_image())


_ARRAY_WRITERS: dict[str, Callable[[Record, Path], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}
