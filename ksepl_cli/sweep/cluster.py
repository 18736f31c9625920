"""Cases on a dask.distributed cluster. Data goes out, and results come back, over its own connections."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ksepl_cli.spec.recorded import whole_record
from ksepl_cli.store.output import written_whole
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.sweep.case import Job, run_remotely

SECONDS_TO_CONNECT = 10


def run_on_cluster(jobs: Sequence[Job], address: str) -> Iterator[tuple[Job, BaseException | None]]:
    """Each job as it ends, with what went wrong. The scheduler gives a lost worker's cases to the others."""
    try:
        from distributed import Client, wait
    except ImportError:
        raise InputError(
            "--scheduler needs dask. Install ksepl with its cluster extra: pip install '.[cluster]'."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no scheduler answers at {address} ({error}). Start one with `dask scheduler`.") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. Waiting for some.")
        running: dict[Any, Job] = {}
        for rank, job in enumerate(jobs):
            record = whole_record(job.spec) if job.spec.data else None
            running[client.submit(run_remotely, job.spec, record, pure=False, priority=-rank)] = job
        while running:
            with suppress(Exception):  # a time-out, or a failure that its own future reports below
                wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                job, problem = running.pop(future), None
                try:
                    stored = future.result()
                    with written_whole(job.path) as draft:
                        draft.write_bytes(stored)
                except Exception as error:
                    problem = error
                future.release()
                yield job, problem
