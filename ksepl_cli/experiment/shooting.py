"""Runs the method of shooting on a config or a problem, and stores its result."""

import math
from functools import partial

from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import spread_evenly
from ksepl_cli.experiment.attributes import Remarks
from ksepl_cli.experiment.batch_result import BatchResult, batch_solution, observe_truth, show_progress, store_batch
from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.method import Job, Solution
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.inference.diagnosis import diagnose
from ksepl_cli.shooting.method import shoot
from ksepl_cli.shooting.task import Sigma, Task
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.problem import Problem
from ksepl_cli.spec.recorded import equation_for, selected_times
from ksepl_cli.spec.shooting_keys import sigma_size


def solve_by_shooting(problem: Problem, job: Job) -> Solution:
    """Fit a problem of `ksepl fit` by shooting."""
    spec = problem.shooting_config()
    result = _shoot(spec, problem.records, job.progress)
    remarks = _remarks(spec, problem.records)._replace(notes=problem.notes, guesses=problem.options.guess)
    return batch_solution(result, job.destination, remarks)


def run_shooting(
    spec: Experiment, records: list[Record] | None, destination: Destination, progress: Progress | None
) -> None:
    """Run a config whose method is shooting: on these records, or with none on its simulated truth."""
    records = records or observe_truth(spec)
    result = _shoot(spec, records, progress)
    store_batch(result, diagnose(result.fit), destination, _remarks(spec, records))


def _shoot(spec: Experiment, records: list[Record], progress: Progress | None) -> BatchResult:
    result = shoot(task_of(spec, records), partial(show_progress, progress))
    return BatchResult(spec, result.fit, result.runs, result.end_time, result.notes)


def task_of(spec: Experiment, records: list[Record]) -> Task:
    """Return what a config asks of these records. The true values of its unknowns are left out."""
    unknown = spec.estimator.unknown
    per_run = spec.equation.per_run or {}
    bounds = spec.estimator.bounds or {}
    return Task(
        equation=equation_for(spec, records),
        records=[
            spread_evenly(selected_times(spec, record), spec.domain.length or record.length) for record in records
        ],
        known={name: value for name, value in spec.equation.known.items() if name not in unknown},
        guesses={name: guess for name, guess in unknown.items() if guess is not None},
        bounds={name: _interval(*limits) for name, limits in bounds.items()},
        sigma=_sigma(spec.estimator.sigma),
        per_run={name: None if name in unknown else values for name, values in per_run.items()},
        initial=spec.data.initial if spec.data else None,
        offsets=bool(spec.data and spec.data.offsets),
        from_file=spec.data is not None,
    )


def _interval(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _sigma(text: str | None) -> Sigma | None:
    """Read ``0.1``, ``5%``, or the name of a column."""
    if text is None:
        return None
    size = sigma_size(text)
    if size is None:
        return Sigma(column=text)
    if text.endswith("%"):
        return Sigma(relative=size / 100)
    return Sigma(absolute=size)


def _remarks(spec: Experiment, records: list[Record]) -> Remarks:
    return Remarks(units=records[0].units, equation=equation_for(spec, records))
