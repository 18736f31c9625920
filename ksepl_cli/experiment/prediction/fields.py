"""The fitted fields of a stored run."""

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.prediction.replay import predict_by_replay
from ksepl_cli.experiment.prediction.splines import predict_from_splines
from ksepl_cli.spec.load import load_spec
from ksepl_cli.store.reader import Run, read_fit
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread


def prediction(run: Run, until: float | None, number: int) -> Record:
    """Of one of the runs that were fitted, counted from 1."""
    if run.status != "complete":
        raise InputError(f"this run is {run.status}, so it has no fitted fields. Finish it first.")
    fits = read_fit(run)
    if number not in range(1, max(len(fits), 1) + 1):
        raise InputError(f"--run: there {'are' if fits[1:] else 'is'} {max(len(fits), 1)}. Count from 1.")
    with one_thread(), np.errstate(all="ignore"):
        return (
            predict_from_splines(run, fits[number - 1], until)
            if fits
            else predict_by_replay(run, load_spec(run.config), until)
        )
