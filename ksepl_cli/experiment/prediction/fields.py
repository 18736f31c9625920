"""Predict from a stored run, by the method that suits its estimator."""

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.prediction.replay import predict_by_replay
from ksepl_cli.spec.load import load_spec
from ksepl_cli.store.reader import Run, read_fit
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread


def prediction(run: Run, until: float | None, number: int) -> Record:
    """Return the fitted fields on a regular grid, from the data's start to ``until`` or else to the data's end.

    ``number`` picks one of several records that were fitted together, and counts from 1.
    """
    if run.status != "complete":
        raise InputError(f"this run is {run.status}, so it has no fitted fields. Finish it first.")

    # The smoother stores splines for each record. A sequential estimator fits one record, and stores none.
    spline_fits = read_fit(run)
    count = max(len(spline_fits), 1)
    if number not in range(1, count + 1):
        verb = "is" if count == 1 else "are"
        raise InputError(f"--run: there {verb} {count}. Count from 1.")

    with one_thread(), np.errstate(all="ignore"):
        if not spline_fits:
            return predict_by_replay(run, load_spec(run.config), until)
        # Imported here so that the smoother is loaded only for its own fits.
        from ksepl_cli.experiment.prediction.splines import predict_from_splines

        return predict_from_splines(run, spline_fits[number - 1], until)
