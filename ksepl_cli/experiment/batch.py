"""Runs the smoother on a config or a problem, and stores its result."""

from functools import partial

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.attributes import Remarks
from ksepl_cli.experiment.batch_result import BatchResult, batch_solution, observe_truth, show_progress, store_batch
from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.method import Job, Solution
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.inference.diagnosis import diagnose
from ksepl_cli.smoother.method import SmootherResult, smooth, smooth_problem
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.problem import Problem


def solve_by_smoother(problem: Problem, job: Job) -> Solution:
    """Fit a problem of `ksepl fit` by the smoother."""
    result = smooth_problem(problem, partial(show_progress, job.progress))
    remarks = _remarks(result.spec, problem.records[0])._replace(notes=problem.notes, guesses=problem.options.guess)
    return batch_solution(_as_batch(result), job.destination, remarks)


def run_smoother(
    spec: Experiment, records: list[Record] | None, destination: Destination, progress: Progress | None
) -> None:
    """Run a config whose estimator is the smoother: on these records, or with none on its simulated truth."""
    records = records or observe_truth(spec)
    result = smooth(spec, records, partial(show_progress, progress))
    store_batch(_as_batch(result), diagnose(result.fit), destination, _remarks(spec, records[0]))


def _as_batch(result: SmootherResult) -> BatchResult:
    return BatchResult(result.spec, result.fit, result.runs, result.end_time, result.notes)


def _remarks(spec: Experiment, record: Record) -> Remarks:
    return Remarks(units=record.units, equation=spec.pde.with_inputs(record.inputs))
