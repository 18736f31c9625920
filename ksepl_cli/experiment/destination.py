"""Where a run is written while it lasts: a file that stays whole, or memory."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ksepl_cli.store.output import Result, result_at, successor
from ksepl_cli.store.reader import Run, open_run, read_run
from ksepl_cli.store.whole_file import MemoryFile, WholeFile
from ksepl_cli.support.errors import InputError

RunFile = WholeFile | MemoryFile
Changes = Mapping[str, tuple[Any, Any]]  # by key: its stored value, and the one that is asked for now


@dataclass
class Destination:
    """The place of one result. Whatever is begun there takes the place of what was begun before."""

    paths: Result | None  # None for memory
    resume: bool
    began: float  # the value of ``time.perf_counter`` when the work started
    file: RunFile | None = None  # that is being written

    def run_to_resume(self, changes_from: Callable[[Run], Changes]) -> Run | None:
        """Return the stored run that --resume goes on with, and write where it is. Return None if there is none.

        An unfinished forced run comes before the result. Raises InputError if what is asked has changed from both.
        """
        if self.paths is None or not self.resume:
            return None
        changes: Changes = {}
        for place in (successor(self.paths.target), self.paths.target):
            if place.exists():
                run = open_run(place)
                changes = changes_from(run)
                if not changes:
                    self.paths.working = place
                    return run
        if not changes:
            return None
        described = [f"{key} was {old} and is now {new}" for key, (old, new) in changes.items()]
        listed = ", and ".join(described[:3])
        raise InputError(
            f"{self.paths.target}: cannot be resumed, as {listed}. Undo that, or start again with --force."
        )

    def open(self, keep_contents: bool = False) -> RunFile:
        """Return the file to write to. Its first checkpoint replaces what is there, unless ``keep_contents``."""
        self.close()
        if self.paths is None:
            self.file = MemoryFile()
        else:
            self.file = WholeFile(self.paths.working, existing=keep_contents)
        return self.file

    def close(self) -> None:
        """Give up the file that is being written. That removes the hidden copy of any unfinished checkpoint."""
        if isinstance(self.file, WholeFile):
            self.file.close()

    def publish(self) -> Run:
        """Return the result. A forced run replaces the old one now, unless it was interrupted.

        Until then it has been written to ``paths.working``, beside the old one at ``paths.target``.
        """
        if self.paths is None:
            assert isinstance(self.file, MemoryFile)
            return read_run(self.file.buffer)
        if self.paths.working != self.paths.target:
            run = open_run(self.paths.working)
            if run.status == "interrupted":
                return run
        self.paths.publish()
        return open_run(self.paths.name)  # the target, as the user spelled it


@contextmanager
def destination_at(output: Path | None, force: bool, resume: bool, began: float | None = None) -> Iterator[Destination]:
    """Become the sole writer of ``output``; with None, write to memory. The clock runs from ``began``, or from now."""
    if began is None:
        began = time.perf_counter()
    if output is None:
        yield Destination(None, resume, began)
        return
    with result_at(output, force, resume) as paths:
        destination = Destination(paths, resume, began)
        try:
            yield destination
        finally:
            destination.close()


def check_output(output: Path, sources: Sequence[str | Path], force: bool, resume: bool) -> None:
    """Refuse --force together with --resume, and an output that is one of the files that the run reads."""
    if force and resume:
        raise InputError("--force starts again, and --resume goes on. Give one of the two.")
    if output.exists() and any(Path(source).exists() and output.samefile(source) for source in sources):
        raise InputError(f"{output}: is the input itself. Choose another output with -o.")
