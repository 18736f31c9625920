"""Reading a data file of any kind, which is told from its contents."""

import io
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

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
KINDS = "Give a .mat, .npz, .npy, HDF5, NetCDF, Excel, OpenDocument, CSV or TSV file."
Opener = Callable[[Path], AbstractContextManager[list[Variable]]]
OPENERS: dict[bytes, Opener] = {
    b"MATLAB": open_matlab,
    b"PK\x03\x04": open_npz,
    b"\x93NUMPY": open_npy,
    **dict.fromkeys([b"CDF\x01", b"CDF\x02", b"CDF\x05"], open_netcdf),
}


def read_records(path: Path, hints: Hints) -> list[Record]:
    """A record for each run in the file, which is usually one."""
    try:
        records = _find(path, hints)
        if hints.position_unit:
            records = [replace(record, units={**record.units, "x": hints.position_unit}) for record in records]
        return [tidy(record, hints) for record in records]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory. Save a part of it.") from None


def _opener(head: bytes) -> Opener | None:
    if any(head.startswith(SIGNATURE, start) for start in (0, *(2**power for power in range(9, 16)))):
        return open_matlab_73 if head.startswith(b"MATLAB 7.3") else open_hdf5
    known = (opener for signature, opener in OPENERS.items() if head.startswith(signature))
    return next(known, open_matlab if is_version_4(head) else None)


def _find(path: Path, hints: Hints) -> list[Record]:
    try:
        with path.open("rb", buffering=HEAD) as file:
            assert isinstance(file, io.BufferedReader)
            if not (head := file.peek(HEAD)):
                raise InputError(f"is empty. {KINDS}")
            if not (opener := _opener(head)) and not is_workbook(path, head):
                return [_text(file, head, hints)]
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.") from None
    try:
        if not opener or is_workbook(path, head):
            lines, sheet = sheet_lines(path, hints.sheet)
            return [read_table([lines], hints).noting(f"That is in the sheet {excerpt(sheet)}.")]
        with opener(path) as variables:
            return assign(variables, hints)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all sorts on a broken file
        raise InputError(f"is truncated or damaged ({str(error)[:100]}). Copy or save it again.") from None


def _text(file: io.BufferedReader, head: bytes, hints: Hints) -> Record:
    if b"\0\0\0\0" in head[:1024] or head.startswith((b"\x80", b"\x1f\x8b")):
        raise InputError(f"is of no kind that is read (pickles and archives are not). {KINDS}")
    if os.fstat(file.fileno()).st_size > limits.TEXT_BYTES:
        raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")
    return read_table(batches(file, live=False), hints)
