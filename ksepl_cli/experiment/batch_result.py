"""What the methods that fit all samples at once share: their progress bar, and storing a result in one checkpoint."""

import math
import time
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.data.writing import joined
from ksepl_cli.experiment.attributes import Remarks, attributes_of, findings_of, timestamp
from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.export import simulated_runs
from ksepl_cli.experiment.method import Solution
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.inference.diagnosis import Diagnosis
from ksepl_cli.inference.fit import Fit
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.store.writer import FIT, ROOT, Checkpoint, Layout
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.numerics import searching

PROGRESS_STEPS = 100


class BatchResult(NamedTuple):
    """A fit by the smoother or by shooting, with the config that repeats it."""

    spec: Experiment
    fit: Fit
    runs: list[Arrays]  # what is stored of each
    end_time: float  # of the latest sample
    notes: list[str]  # for the user, on what was chosen


@searching()
def observe_truth(spec: Experiment) -> list[Record]:
    """Return all the observations of a config's truth, as a record for each run."""
    try:
        return [joined(blocks) for blocks in simulated_runs(spec)]
    except BlowUp as error:
        raise InputError(str(error)) from None


def show_progress(progress: Progress | None, share_of_budget: float) -> None:
    """Move the progress bar. Most fits take a small share of their budget and some overrun it, so the bar saturates."""
    if progress:
        shown = 1 - math.exp(-3 * math.sqrt(share_of_budget))
        progress(round(PROGRESS_STEPS * shown), PROGRESS_STEPS)


def batch_solution(result: BatchResult, destination: Destination, remarks: Remarks) -> Solution:
    """Return a result as `ksepl fit` takes it: to be told to the user and stored once it has been diagnosed."""

    def store(diagnosis: Diagnosis | None) -> None:
        assert diagnosis
        log.info("%s", "\n".join(_notes(result, diagnosis)))
        store_batch(result, diagnosis, destination, remarks)

    return Solution(result.fit, store)


def _notes(result: BatchResult, diagnosis: Diagnosis) -> list[str]:
    """Return the method's notes, and one on the noise that the standard errors allow for."""
    kind = "independent" if diagnosis.noise.is_independent else "autocorrelated"
    if diagnosis.noise.is_heteroscedastic:
        kind += " and of varying size"
    return [*result.notes, f"The residuals have an RMS of {diagnosis.rmse:.3g}, and are {kind}."]


def store_batch(result: BatchResult, diagnosis: Diagnosis, destination: Destination, remarks: Remarks) -> None:
    """Write the whole result: one row of estimates, and each run's samples and fitted values."""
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
    if diagnosis.suspect is not None:  # which is only ever found in a single run
        arrays[f"{FIT}/0/suspect"] = diagnosis.suspect.astype(np.int8)
    destination.open().commit(Checkpoint(attributes, {ROOT: (0, row)}, restart={}, layout=layout, arrays=arrays))
