"""A second core, where one is free. No result depends on the number of threads."""

import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

from ksepl_cli.support.cgroups import processor_quota

SETTING = "KSEPL_THREADS"
USUAL = 2  # a run has no more work than this to share, unless it has many rows


def usable_cores() -> int:
    """Count the cores that this process can keep busy: those that it may run on, within a container's quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return math.ceil(min(cores, processor_quota()))


def available() -> int:
    """Return how many threads a run may use."""
    asked = os.environ.get(SETTING, "")
    if asked.isdecimal():
        return max(1, int(asked))
    return min(USUAL, usable_cores())


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return the pool of one process. A forked process has none of its parent's threads, and so needs its own."""
    return ThreadPoolExecutor(thread_name_prefix="ksepl")


def start(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Call ``work`` in another thread."""
    return _pool(os.getpid()).submit(work, *arguments)


def together(work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call ``work`` with each job's arguments at once, the first in this thread, and return the results."""
    if len(jobs) == 1:
        return [work(*jobs[0])]
    others = [start(work, *job) for job in jobs[1:]]
    try:
        return [work(*jobs[0]), *(future.result() for future in others)]
    finally:
        wait(others)


@cache
def _controller(_scipy_loaded: bool) -> Any:
    """Find the BLAS libraries, which takes longer than taking in an observation. scipy brings one of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread in this block.

    The matrices are small, so threads only slow them, and would make their round-off depend on the machine.
    """
    with _controller("scipy.linalg" in sys.modules).limit(limits=1):
        yield
