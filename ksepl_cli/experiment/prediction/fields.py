"""Predict from a stored run, by the method that suits its estimator."""

import numpy as np

from ksepl_cli.data.record import Record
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

    # A batch method stores arrays for each record. An estimator in time fits one record, and stores none.
    stored = read_fit(run)
    count = max(len(stored), 1)
    if number not in range(1, count + 1):
        verb = "is" if count == 1 else "are"
        raise InputError(f"--run: there {verb} {count}. Count from 1.")

    # Each solver loads slowly, so it is imported only for its own fits.
    with one_thread(), np.errstate(all="ignore"):
        if run.method == "shooting":
            from ksepl_cli.experiment.prediction.shooting import predict_by_solving

            return predict_by_solving(run, stored[number - 1], until)
        if run.method == "smoother":
            from ksepl_cli.experiment.prediction.splines import predict_from_splines

            return predict_from_splines(run, stored[number - 1], until)
        from ksepl_cli.experiment.prediction.replay import predict_by_replay

        return predict_by_replay(run, load_spec(run.config), until)
