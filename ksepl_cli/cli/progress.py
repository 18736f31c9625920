"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ksepl_cli.support.text import printable


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yields what to call with the work done and the work in all; None where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        task = bar.add_task(" ".join(printable(name).split())[:40], total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
