"""Reading a data file of any kind."""

import io
import os
from pathlib import Path
from typing import BinaryIO

from ksepl_cli.data.choose import choose
from ksepl_cli.data.containers import opener_for
from ksepl_cli.data.record import Found, Hints, Record
from ksepl_cli.data.table import read_table
from ksepl_cli.data.tidy import tidy
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import decode

PIECE = 2**20
KINDS = "Give a .mat, .npz, .npy, HDF5, NetCDF, CSV or TSV file."


def read_record(path: Path, hints: Hints) -> Record:
    try:
        return tidy(_find(path, hints), hints)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory. Save a part of it.") from None


def _rest(head: bytes, file: BinaryIO) -> bytes:
    """In pieces, since a pipe does not say how long it is."""
    pieces, stated = [head], os.fstat(file.fileno()).st_size
    while max(stated, len(pieces) * PIECE) <= limits.TEXT_BYTES:
        pieces.append(file.read(PIECE))
        if not pieces[-1]:
            return b"".join(pieces)
    raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")


def _find(path: Path, hints: Hints) -> Found:
    try:
        with path.open("rb") as file:
            head = file.read(1024)
            opener = opener_for(head)
            if not opener and (b"\0\0\0\0" in head or head.startswith((b"\x80", b"\x1f\x8b"))):
                raise InputError(f"is of no kind that is read (pickles and archives are not). {KINDS}")
            text = "" if opener else decode(_rest(head, file))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if not head:
        raise InputError(f"is empty. {KINDS}")
    if not opener:
        return read_table(io.StringIO(text, newline=None), hints)
    try:
        with opener(path) as variables:
            return choose(variables, hints)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all sorts on a broken file
        raise InputError(f"is truncated or damaged ({str(error)[:100]}). Copy or save it again.") from None
