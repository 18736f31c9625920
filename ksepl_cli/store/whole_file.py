"""An HDF5 file that is whole at every instant, whatever happens to its writer.

HDF5 has no journal, so the file that others see is never edited. Two hidden copies take turns: one gets the edits that
it has missed, and is then linked into place in one atomic step. A checkpoint therefore costs no more as the file grows.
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

from ksepl_cli.support.locks import try_lock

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


def replace(source: Path, target: Path) -> None:
    """An atomic rename that waits out a reader on Windows, where an open file cannot be replaced."""
    for _ in range(100):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


class WholeFile:
    """The caller must be the sole writer of ``path``. ``existing`` says to build on the file that is there."""

    def __init__(self, path: Path, existing: bool) -> None:
        self.path, self.published = path, existing
        for stale in path.parent.glob(f".{glob.escape(path.name)}.????????.copy?"):
            stale.unlink(missing_ok=True)
        token = secrets.token_hex(4)
        self._idle, self._shown, self._link = (path.with_name(f".{path.name}.{token}.copy{n}") for n in range(3))
        self._missed: list[Edit] = []

    def commit(self, edit: Edit) -> None:
        """Make ``edit``, which may be called twice. After an OSError the file is as it was."""
        if not self._reusable():
            self._idle.unlink(missing_ok=True)
            self._missed = []
            if self.published:
                shutil.copyfile(self._shown if self._shown.exists() else self.path, self._idle)
            else:
                self._idle.touch()
        with _Forgiving(self._idle, "r+") as raw:
            try:
                with h5py.File(raw, "r+" if self.published else "w") as file:
                    for change in (*self._missed, edit):
                        change(file)
            finally:
                if raw.failure:
                    raise raw.failure
            os.fsync(raw.fileno())
        try:
            self._link.hardlink_to(self._idle)
        except (OSError, NotImplementedError):  # with no hard links, every checkpoint starts from a fresh copy
            self._idle.rename(self._link)
        replace(self._link, self.path)
        self._idle, self._shown, self._missed, self.published = self._shown, self._idle, [edit], True

    def _reusable(self) -> bool:
        """Whether the idle copy is there, and nobody is still reading it or has linked to it since it was on show."""
        try:
            with self._idle.open("r+b") as file:
                return os.name == "posix" and os.fstat(file.fileno()).st_nlink == 1 and try_lock(file.fileno())
        except OSError:
            return False

    def close(self) -> None:
        for hidden in (self._idle, self._shown, self._link):
            with suppress(OSError):
                hidden.unlink()


class MemoryFile:
    """The same for a run that is not to be stored."""

    def __init__(self) -> None:
        self.buffer, self.published = io.BytesIO(), False

    def commit(self, edit: Edit) -> None:
        with h5py.File(self.buffer, "r+" if self.published else "w") as file:
            edit(file)
        self.published = True
