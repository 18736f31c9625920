"""A second core, where one is free. No result depends on the number of threads."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

SETTING = "KSEPL_THREADS"
USUAL = 2  # a run has no more work than this to share, unless it has many rows


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available() -> int:
    asked = os.environ.get(SETTING, "")
    return max(1, int(asked)) if asked.isdecimal() else min(USUAL, usable_cores())


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so needs a pool of its own."""
    return ThreadPoolExecutor(thread_name_prefix="ksepl")


def start(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    return _pool(os.getpid()).submit(work, *arguments)


def together(work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    """The first job in this thread, and each other in another."""
    if len(jobs) == 1:
        return [work(*jobs[0])]
    others = [start(work, *job) for job in jobs[1:]]
    try:
        return [work(*jobs[0]), *(future.result() for future in others)]
    finally:
        wait(others)


@cache
def _controller(_scipy_loaded: bool) -> Any:
    """Finding the libraries takes longer than taking in an observation. scipy brings one of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """For BLAS. The matrices are small, so threads only slow them, and would make their round-off depend on the
    machine.
    """
    with _controller("scipy.linalg" in sys.modules).limit(limits=1):
        yield
