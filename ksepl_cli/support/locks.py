"""Advisory file locks, which the system releases when their holder dies."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ksepl_cli.support.errors import InputError

TAKEN = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


def try_lock(descriptor: int) -> bool:
    """False if another holder is in the way. A file system without locks always grants one."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in TAKEN
    return True


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep every other ksepl from writing to ``path``."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        with lock.open("ab") as file:
            if not try_lock(file.fileno()):
                raise InputError(f"{path}: another ksepl is writing this. Wait for it, or choose another with -o.")
            try:
                current = os.path.samestat(os.fstat(file.fileno()), lock.stat())
            except FileNotFoundError:
                current = False
            if current:  # else the last holder removed the file just as we opened it
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return
