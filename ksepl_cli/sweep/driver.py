"""Runs the cases of a sweep that have not been run yet."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from pathlib import Path
from typing import Any

from ksepl_cli.data.record import Record
from ksepl_cli.spec.document import differences
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.load import warnings_for
from ksepl_cli.spec.recorded import check_data, load_records, source_of
from ksepl_cli.spec.sweep import Case, Sweep, label
from ksepl_cli.store.output import claim
from ksepl_cli.store.sweeps import FINISHED, INDEX, SUMMARY, Row, StoredSweep, stored_run
from ksepl_cli.support import interrupts
from ksepl_cli.support.errors import InputError, WriteError, log
from ksepl_cli.support.text import file_name
from ksepl_cli.support.threads import usable_cores
from ksepl_cli.sweep.case import CaseJob
from ksepl_cli.sweep.cluster import run_on_cluster
from ksepl_cli.sweep.local import run_locally


def _file_for(case: Case) -> str:
    """Named after the whole config, so that a changed sweep overwrites nothing."""
    identity = case.spec.to_yaml()
    for path in case.spec.data.paths if case.spec.data else ():
        status = Path(path).stat()
        identity += f"{status.st_size} {status.st_mtime_ns}"
    return f"{file_name(label(case.values))[:60]}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}.h5"


def _cost(spec: Experiment) -> float:
    return (spec.t_final or 1.0) / (spec.solver.dt or 1.0) * math.prod(spec.shape)


def check_cases(sweep: Sweep, keep: bool = False) -> dict[Any, list[Record]]:
    """What loading leaves unchecked: that each case suits its data, and makes sense.

    Each record is read once. With ``keep``, they are returned by their sources.
    """
    warnings: dict[str, str] = {}
    sources, records = defaultdict(list), dict[Any, list[Record]]()
    for case in sweep.cases:
        if case.spec.data:
            sources[source_of(case.spec)].append(case.spec)
        for warning in warnings_for(case.spec):
            warnings.setdefault(warning, label(case.values))
    for source, specs in sources.items():
        whole = load_records(specs[0])
        for spec in specs:
            check_data(spec, whole)
        records |= {source: whole} if keep else {}
    for warning, first in warnings.items():
        log.warning("%s: %s", first, warning)
    return records


def run_sweep(
    sweep: Sweep,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    force: bool,
    report: Callable[[Row, int, int], None],
) -> StoredSweep:
    """``report`` hears of each row as it ends, with how many have ended and how many there are. Ctrl-C ends early."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give -o the name of a folder.")
    if (folder / SUMMARY).exists() and not (folder / INDEX).exists() and not force:
        raise InputError(f"{folder / SUMMARY}: exists already. Replace it with --force, or choose another with -o.")
    records = check_cases(sweep, keep=bool(scheduler))
    with claim(folder / "sweep"):
        stored = StoredSweep(sweep.name, folder, [Row(case.values, folder / _file_for(case)) for case in sweep.cases])
        jobs: dict[Path, CaseJob] = {}
        rows_of: dict[Path, list[Row]] = {}  # a case that is listed twice runs once
        for case, row in zip(sweep.cases, stored.rows, strict=True):
            rows_of.setdefault(row.path, []).append(row)
            run = None if force else stored_run(row.path)
            row.run = run if run and not differences(run.config, case.spec.resolved()) else None
            if row.status not in FINISHED:
                jobs[row.path] = CaseJob(case.spec, row.path, fresh=row.run is None)
        stored.write()
        ended = sum(row.status in FINISHED for row in stored.rows)
        if ended:
            log.info("Reusing %d of %d cases.", ended, len(stored.rows))

        queue = sorted(jobs.values(), key=lambda job: -_cost(job.spec))  # the longest first, so that none runs alone
        outcomes: Any = (
            run_on_cluster(queue, records, scheduler)
            if scheduler and queue
            else run_locally(queue, workers or usable_cores())
        )
        try:
            with closing(outcomes):
                for job, problem in outcomes:
                    for row in rows_of[job.path]:
                        row.run, row.crash, ended = stored_run(row.path), problem and _describe(problem), ended + 1
                        report(row, ended, len(stored.rows))
        except KeyboardInterrupt:
            for row in stored.rows:
                row.run = row.run if row.status in FINISHED or force else stored_run(row.path)
        with interrupts.deferred():
            stored.write()
    return stored


def _describe(problem: BaseException) -> str:
    if isinstance(problem, BrokenProcessPool):
        return "Its process died. If it ran out of memory, lower -j; then run the sweep again."
    if isinstance(problem, InputError | WriteError):
        return str(problem)
    return f"{type(problem).__name__}: {problem}"
