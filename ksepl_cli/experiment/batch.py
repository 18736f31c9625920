"""Runs the smoother, which fits all samples at once, and stores its result in one checkpoint."""

import math
import time
from functools import partial

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.data.writing import joined
from ksepl_cli.experiment.attributes import Remarks, attributes_of, findings_of, timestamp
from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.method import Job, Solution
from ksepl_cli.experiment.simulated import Progress, require_small, simulated_blocks
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.inference.diagnosis import Diagnosis, diagnose
from ksepl_cli.smoother.method import SmootherResult, smooth, smooth_problem
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.problem import Problem
from ksepl_cli.store.writer import FIT, ROOT, Checkpoint, Layout
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.numerics import searching

PROGRESS_STEPS = 100


def solve_by_smoother(problem: Problem, job: Job) -> Solution:
    """Fit a problem of `ksepl fit` by the smoother."""
    result = smooth_problem(problem, partial(_show_progress, job.progress))
    record = problem.records[0]
    remarks = Remarks(problem.notes, record.units, tuple(record.inputs), guesses=problem.options.guess)

    def store(diagnosis: Diagnosis | None) -> None:
        assert diagnosis
        log.info("%s", "\n".join(_notes(result, diagnosis)))
        _store(result, diagnosis, job.destination, remarks)

    return Solution(result.fit, store)


def run_smoother(
    spec: Experiment, records: list[Record] | None, destination: Destination, progress: Progress | None
) -> None:
    """Run a config whose estimator is the smoother: on these records, or with none on its simulated truth."""
    records = records or [_simulate(spec)]
    result = smooth(spec, records, partial(_show_progress, progress))
    remarks = Remarks(units=records[0].units, inputs=tuple(records[0].inputs))
    _store(result, diagnose(result.fit), destination, remarks)


@searching()
def _simulate(spec: Experiment) -> Record:
    """Return all the observations of a config's truth."""
    require_small(spec)
    try:
        return joined(simulated_blocks(spec))
    except BlowUp as error:
        raise InputError(str(error)) from None


def _show_progress(progress: Progress | None, share_of_budget: float) -> None:
    """Move the progress bar. Most fits take a small share of their budget and some overrun it, so the bar saturates."""
    if progress:
        shown = 1 - math.exp(-3 * math.sqrt(share_of_budget))
        progress(round(PROGRESS_STEPS * shown), PROGRESS_STEPS)


def _notes(result: SmootherResult, diagnosis: Diagnosis) -> list[str]:
    """Return the smoother's notes, and one on the noise that the standard errors allow for."""
    kind = "independent" if diagnosis.noise.is_independent else "autocorrelated"
    if diagnosis.noise.is_heteroscedastic:
        kind += " and of varying size"
    return [*result.notes, f"The residuals have an RMS of {diagnosis.rmse:.3g}, and are {kind}."]


def _store(result: SmootherResult, diagnosis: Diagnosis, destination: Destination, remarks: Remarks) -> None:
    """Write the whole result: one row of estimates, and each run's samples and splines."""
    remarks = remarks._replace(notes=[*remarks.notes, *_notes(result, diagnosis)])
    seconds = time.perf_counter() - destination.began
    attributes = attributes_of(result.spec, "complete", diagnosis.verdict, remarks, seconds, findings_of(diagnosis))
    attributes |= {"skipped": 0, "started": timestamp(destination.began)}
    layout = Layout(diagnosis.names, ["estimate", "std"], ["observed_error"], axes={}, components=[], fields=[])
    row = {
        "time": np.array([result.end_time]),
        "observed_error": np.array([diagnosis.rmse]),
        "estimate": diagnosis.estimates[None],
        "std": diagnosis.std[None],
    }
    arrays = {}
    for number, run in enumerate(result.runs):
        for name, values in run.items():
            arrays[f"{FIT}/{number}/{name}"] = values
    destination.open().commit(Checkpoint(attributes, {ROOT: (0, row)}, restart={}, layout=layout, arrays=arrays))
