"""Reading a data file of any kind."""

import io
from pathlib import Path

from ksepl_cli import limits
from ksepl_cli.errors import InputError
from ksepl_cli.readers.choose import choose
from ksepl_cli.readers.containers import opener_for
from ksepl_cli.readers.record import Found, Hints, Record
from ksepl_cli.readers.table import read_table
from ksepl_cli.readers.tidy import tidy
from ksepl_cli.text import decode

KINDS = "Give a .mat, .npz, .npy, HDF5, NetCDF, CSV or TSV file."


def read_record(path: Path, hints: Hints) -> Record:
    try:
        return tidy(_find(path, hints), hints)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory. Save a part of it.") from None


def _find(path: Path, hints: Hints) -> Found:
    try:
        with path.open("rb") as file:
            head = file.read(1024)
            opener = opener_for(head)
            if not opener and path.stat().st_size > limits.TEXT_BYTES:
                raise InputError(f"is past the limit of {limits.TEXT_BYTES} bytes for text. Save it as .npz or HDF5.")
            text = "" if opener else decode(head + file.read(limits.TEXT_BYTES))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if not head:
        raise InputError(f"is empty. {KINDS}")
    if not opener:
        if "\0" in text[:4096] or head[0] == 0x80:
            raise InputError(f"is of no kind that is read (pickles and archives are not). {KINDS}")
        return read_table(io.StringIO(text, newline=None), hints)
    try:
        with opener(path) as variables:
            return choose(variables, hints)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all sorts on a broken file
        raise InputError(f"is truncated or damaged ({str(error)[:100]}). Copy or save it again.") from None
