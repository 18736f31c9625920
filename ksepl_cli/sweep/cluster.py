"""Cases on a dask.distributed cluster. Data goes out, and results come back, over its own connections."""

import copy
import logging
import queue
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ksepl_cli.data.record import Record
from ksepl_cli.spec.recorded import source_of
from ksepl_cli.store.output import written_whole
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.sweep.case import CaseJob, run_remotely

SECONDS_TO_CONNECT = 10


def run_on_cluster(
    jobs: Sequence[CaseJob], records: Mapping[Any, list[Record]], address: str
) -> Iterator[tuple[CaseJob, BaseException | None]]:
    """Each job as it ends, with what went wrong. The scheduler gives a lost worker's cases to the others."""
    try:
        from distributed import Client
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
        # As a task's result, and not as scattered data, a record is sent once and yet outlives a lost worker.
        shared = {source: client.submit(copy.copy, record, pure=False) for source, record in records.items()}
        running: dict[Any, CaseJob] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for rank, job in enumerate(jobs):
            record = shared[source_of(job.spec)] if job.spec.data else None
            future = client.submit(run_remotely, job.spec, record, pure=False, priority=-rank)
            running[future] = job
            future.add_done_callback(ended.put)
        while running:
            job, problem = running.pop(future := ended.get()), None
            try:
                stored = future.result()
                with written_whole(job.path) as draft:
                    draft.write_bytes(stored)
            except Exception as error:
                problem = error
            future.release()
            yield job, problem
