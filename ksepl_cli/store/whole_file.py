"""An HDF5 file that is whole at every instant, whatever happens to its writer.

HDF5 has no journal, and a reader need not take a lock, so a file that has been on show is never edited. Each checkpoint
edits a hidden copy, which then takes the file's place in one atomic step.
"""

import glob
import io
import os
import secrets
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

Edit = Callable[[h5py.File], None]


class _Forgiving(io.FileIO):
    """Keeps the first failed write to itself. HDF5 cannot close a file after one, and may crash on exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def _sync(path: Path) -> None:
    """Have the system write a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: Path, target: Path) -> None:
    """An atomic rename that survives a power cut. It waits out a reader on Windows, where an open file cannot move."""
    _sync(source)
    for attempts_left in reversed(range(100)):
        try:
            source.replace(target)
            break
        except PermissionError:
            if not attempts_left:
                raise
            time.sleep(0.05)
    with suppress(OSError):  # not every system can do this for a folder
        _sync(target.parent)


class WholeFile:
    """The caller must be the sole writer of ``path``. ``existing`` says to build on the file that is there."""

    def __init__(self, path: Path, existing: bool) -> None:
        self.path, self.published = path, existing
        for stale in path.parent.glob(f".{glob.escape(path.name)}.????????.copy?"):
            stale.unlink(missing_ok=True)
        self._copy = path.with_name(f".{path.name}.{secrets.token_hex(4)}.copy0")

    def commit(self, edit: Edit) -> None:
        """Make ``edit``. After an OSError the file is as it was."""
        if self.published:
            shutil.copyfile(self.path, self._copy)
        with _Forgiving(self._copy, "r+" if self.published else "w+") as raw:
            try:
                with h5py.File(raw, "r+" if self.published else "w") as file:
                    edit(file)
            finally:
                if raw.failure:
                    raise raw.failure
        replace(self._copy, self.path)
        self.published = True

    def close(self) -> None:
        with suppress(OSError):
            self._copy.unlink()


class MemoryFile:
    """The same for a run that is not to be stored."""

    def __init__(self) -> None:
        self.buffer, self.published = io.BytesIO(), False

    def commit(self, edit: Edit) -> None:
        with h5py.File(self.buffer, "r+" if self.published else "w") as file:
            edit(file)
        self.published = True
