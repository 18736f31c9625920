"""Cases on local processes."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from ksepl_cli.support import interrupts, threads
from ksepl_cli.support.errors import log
from ksepl_cli.sweep.case import CaseJob, run_here

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", threads.SETTING], "1")


def _start_worker() -> None:
    """A worker says when it compiles, and does not outlive the sweep."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(2)
        os._exit(1)

    gc.set_threshold(100_000)  # as the command does
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    threading.Thread(target=follow_parent, daemon=True).start()


def run_locally(jobs: Sequence[CaseJob], workers: int) -> Iterator[tuple[CaseJob, BaseException | None]]:
    """Each job as it ends, with what went wrong. Every worker is a pool of its own, so a crash costs one case."""
    waiting, idle = list(reversed(jobs)), list[ProcessPoolExecutor]()
    running: dict[Future[None], tuple[CaseJob, ProcessPoolExecutor]] = {}
    context = multiprocessing.get_context("spawn")
    os.environ.update(ONE_THREAD)
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker)
                try:
                    with interrupts.kept_from_children():
                        future = pool.submit(run_here, waiting[-1])
                        running[future] = waiting.pop(), pool
                except BrokenProcessPool:  # it died while idle
                    continue
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                idle.append(pool)
                yield job, future.exception()
    finally:
        with interrupts.deferred():
            for child in multiprocessing.active_children():
                child.terminate()  # one that is in a run stores it first
            for pool in [*idle, *(pool for _, pool in running.values())]:
                pool.shutdown(cancel_futures=True)
