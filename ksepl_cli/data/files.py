"""Reading a data file of any kind, which is told from its contents."""

import io
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from ksepl_cli.data.conversion import converted, wanted_axis_units
from ksepl_cli.data.formats.hdf5 import SIGNATURE, open_hdf5
from ksepl_cli.data.formats.matlab import is_version_4, open_matlab, open_matlab_73
from ksepl_cli.data.formats.netcdf import open_netcdf
from ksepl_cli.data.formats.numpy_files import open_npy, open_npz
from ksepl_cli.data.formats.variable import Variable
from ksepl_cli.data.parts.arrays import assign
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.tables.lines import batches
from ksepl_cli.data.tables.table import read_table
from ksepl_cli.data.tables.workbook import is_workbook, sheet_lines
from ksepl_cli.data.tidy import tidy
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

HEAD = 2**16  # bytes, which is room for any usual user block of HDF5
HDF5_STARTS = (0, *(2**power for power in range(9, 16)))  # where its signature may be, after such a block
KINDS = "Give a .mat, .npz, .npy, HDF5, NetCDF, Excel, OpenDocument, CSV or TSV file."

Opener = Callable[[Path], AbstractContextManager[list[Variable]]]
OPENERS: dict[bytes, Opener] = {
    b"MATLAB": open_matlab,
    b"PK\x03\x04": open_npz,
    b"\x93NUMPY": open_npy,
    b"CDF\x01": open_netcdf,
    b"CDF\x02": open_netcdf,
    b"CDF\x05": open_netcdf,
}


def read_records(path: Path, hints: Hints, axis_units: Mapping[str, str] | None = None) -> list[Record]:
    """Return a record for each run in the file, which is usually one. Axes are converted to any ``axis_units``."""
    try:
        return [_finished(record, hints, axis_units or {}) for record in _as_saved(path, hints)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory. Save a part of it.") from None


def _finished(saved: Record, hints: Hints, axis_units: Mapping[str, str]) -> Record:
    """Tidy a record, and put its like axes in one unit. The bounds of --select are in that unit."""
    if hints.position_unit:
        saved = replace(saved, units={**saved.units, "x": hints.position_unit})
    if not axis_units and len({saved.units[axis] for axis in saved.space if axis in saved.units}) < 2:
        return tidy(saved, hints)

    record = tidy(saved, replace(hints, select=None))
    for axis, unit in wanted_axis_units(record, axis_units).items():
        record = converted(record, axis, unit)
    if not hints.select:
        return record
    return tidy(record, replace(hints, dt=None, time_unit=None, missing=None, has_time_origin=False))


def _as_saved(path: Path, hints: Hints) -> list[Record]:
    """Read the file with the reader for its kind."""
    try:
        with path.open("rb", buffering=HEAD) as file:
            assert isinstance(file, io.BufferedReader)
            head = file.peek(HEAD)
            if not head:
                raise InputError(f"is empty. {KINDS}")
            opener = _opener(head)
            if opener is None and not is_workbook(path, head):
                return [_read_text(file, head, hints)]
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.") from None

    try:
        if opener is None or is_workbook(path, head):  # which may be a zip archive, as a .npz is
            return [_read_workbook(path, hints)]
        with opener(path) as variables:
            return assign(variables, hints)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all sorts on a broken file
        raise InputError(f"is truncated or damaged ({str(error)[:100]}). Copy or save it again.") from None


def _opener(head: bytes) -> Opener | None:
    """Return what opens an array file that starts with these bytes, or None if it is none."""
    if any(head.startswith(SIGNATURE, start) for start in HDF5_STARTS):
        return open_matlab_73 if head.startswith(b"MATLAB 7.3") else open_hdf5
    for signature, opener in OPENERS.items():
        if head.startswith(signature):
            return opener
    return open_matlab if is_version_4(head) else None


def _read_workbook(path: Path, hints: Hints) -> Record:
    lines, sheet = sheet_lines(path, hints.sheet)
    return read_table([lines], hints).noting(f"That is in the sheet {excerpt(sheet)}.")


def _read_text(file: io.BufferedReader, head: bytes, hints: Hints) -> Record:
    if b"\0\0\0\0" in head[:1024] or head.startswith((b"\x80", b"\x1f\x8b")):
        raise InputError(f"is of no kind that is read (pickles and archives are not). {KINDS}")
    if os.fstat(file.fileno()).st_size > limits.TEXT_BYTES:
        raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")
    return read_table(batches(file, live=False), hints)
