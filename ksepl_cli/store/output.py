"""Where a result may be written, and what becomes of the one that is there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ksepl_cli.store.whole_file import replace
from ksepl_cli.support.errors import InputError, WriteError
from ksepl_cli.support.locks import sole_writer


def successor(path: Path) -> Path:
    """Where a forced run lives until it has ended, and may take the place of ``path``."""
    return path.with_name(f"{path.stem}.partial{path.suffix}")


def refuse_overwrite(path: Path, cure: str = "") -> None:
    if path.exists():
        raise InputError(f"{path}: exists already. Replace it with --force, {cure}or choose another with -o.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Put the system's complaints about ``path`` into plain words."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(f"{path}: cannot be written ({cause}). Make room, or choose another place with -o.") from None


@contextmanager
def claim(path: Path) -> Iterator[Path]:
    """Become the sole writer of ``path``. Yields the file itself where ``path`` is a link to it."""
    with writing(path):
        target = path.resolve() if path.is_symlink() else path
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is a folder or a device. Give -o the name of a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        with sole_writer(target):
            yield target


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yields a hidden name to write to, which becomes ``path`` only if the block succeeds."""
    with claim(path) as target:
        draft = target.with_name(f".{target.name}.draft")
        try:
            yield draft
            replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@dataclass
class Result:
    """Where a run is written while it lasts. One that replaces another lives beside it, until it has ended."""

    name: Path  # as it was given, which may be a link to the target
    target: Path
    working: Path

    def publish(self) -> None:
        if self.working != self.target:
            replace(self.working, self.target)


@contextmanager
def result_at(path: Path, force: bool, resume: bool | None = None) -> Iterator[Result]:
    """``resume`` is None for a run that cannot be resumed."""
    with claim(path) as target:
        if not (force or resume):
            refuse_overwrite(target, "" if resume is None else "go on with --resume, ")
        yield Result(path, target, successor(target) if force and target.exists() else target)
