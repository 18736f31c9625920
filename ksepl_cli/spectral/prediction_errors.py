"""The innovations of a run in time as least-squares residuals, as in the prediction-error method.

At each observation the estimator reports its prediction error, at the estimates of that moment, and the derivative of
the forecast by each unknown. One linear step carries every error to the final estimates.
"""

import math
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.estimators.base import Report
from ksepl_cli.inference.fit import Residuals
from ksepl_cli.inference.least_squares import reduced
from ksepl_cli.inference.tracking import end_of_motion
from ksepl_cli.observers.base import Observer
from ksepl_cli.observers.fourier import FourierObserver
from ksepl_cli.support.arrays import Arrays, Index, Real, rms

# The share of the record that is left out, while the model locks on to the data. On clean data its first errors take
# longer to fall below what else is left.
BURN_IN, CLEAN_BURN_IN = 1 / 6, 1 / 2
# Of a large record, only about this many residuals are kept. They give the noise's size to a third of a per cent.
MOST_RESIDUALS = 60_000
BLOCK, FEWEST_BLOCKS = 16, 2  # they come in blocks of consecutive snapshots, so that autocorrelation shows


class Sizes(NamedTuple):
    """RMS values over the kept observations, in the units of the residuals."""

    change: float  # from one observation to the next
    expected: float  # of a residual, if it were noise of the stated size


class PredictionErrors:
    """Listens to a run, and keeps its prediction errors at the ``chosen`` observations, counted from 0."""

    def __init__(self, observer: Observer, unknowns: int, chosen: Index) -> None:
        self.observer = observer
        self.chosen = chosen
        self.taken = 0  # observations so far
        self.last_estimate: Real = np.zeros(unknowns)
        self.last_std: Real = np.zeros(unknowns)
        # Entries are those of the observer's reduced vectors, scaled so that they have the noise of one sample.
        rows, entries = len(chosen), observer.size
        self.kept: Arrays = {
            "error": np.zeros((rows, entries)),
            "slopes": np.zeros((rows, unknowns, entries)),
            "observed": np.zeros((rows, entries)),  # NaN where a sensor has no value
            "estimate": np.zeros((rows, unknowns)),
            "change": np.zeros(rows),
            "expected": np.zeros(rows),
        }

    def watch(self, values: Real, report: Report) -> None:
        """Take in the observed ``values (rows, values)`` and the estimator's report on them."""
        assert report.prediction_error is not None and report.forecast_slopes is not None and report.std is not None
        first, end = np.searchsorted(self.chosen, [self.taken, self.taken + len(values)])
        for place in range(first, end):
            row = self.chosen[place] - self.taken
            noise_scale = self.observer.noise_scale(values[row])
            norm_of_unit_noise = noise_scale * math.sqrt(self.observer.degrees_of_freedom(values[row]))
            observed = self.observer.reduce(values[row])
            if not isinstance(self.observer, FourierObserver):
                observed = np.where(np.isnan(values[row]), np.nan, observed)
            self.kept["error"][place] = report.prediction_error[row] / noise_scale
            self.kept["slopes"][place] = report.forecast_slopes[row] / noise_scale
            self.kept["observed"][place] = observed / noise_scale
            self.kept["estimate"][place] = report.estimate[row]
            self.kept["change"][place] = report.change[row] / norm_of_unit_noise
            self.kept["expected"][place] = report.expected_norm[row] / norm_of_unit_noise
        self.taken += len(values)
        if len(values):
            self.last_estimate, self.last_std = report.estimate[-1], report.std[-1]

    def save(self) -> Arrays:
        """Return all that has been kept. A row is written only once, so views will do."""
        filled = np.searchsorted(self.chosen, self.taken)
        saved = {name: array[:filled] for name, array in self.kept.items()}
        return saved | {"taken": np.array(self.taken), "last": np.array([self.last_estimate, self.last_std])}

    def restore(self, saved: Arrays) -> None:
        """Go back to what ``save`` returned."""
        self.taken = int(saved["taken"])
        self.last_estimate, self.last_std = saved["last"]
        for name, array in self.kept.items():
            array[: len(saved[name])] = saved[name]

    def sizes(self, field_size: float) -> Sizes:
        """Return what the residuals are compared with, as shares of ``field_size``."""
        return Sizes(rms(self.kept["change"]) / field_size, rms(self.kept["expected"]) / field_size)

    def residuals(self, field_size: float) -> Residuals:
        """Return the prediction errors at the last estimates, as shares of ``field_size``, on their grid in space."""
        kept = self.kept
        moved = self.last_estimate - kept["estimate"]
        errors = kept["error"] - np.einsum("ru,rue->re", moved, kept["slopes"])

        observed = self._in_space(kept["observed"]) / field_size  # (rows, components, *positions)
        observed -= np.nanmean(observed, axis=(0, *range(2, observed.ndim)), keepdims=True)
        present = ~np.isnan(observed)
        values = -self._in_space(errors)[present] / field_size
        jacobian = np.moveaxis(self._in_space(kept["slopes"]), 1, -1)[present] / field_size
        influence = jacobian @ reduced(np.column_stack([values, jacobian])).covariance()

        def leftover(samples: Real) -> Real:
            return np.asarray(samples - influence @ (jacobian.T @ samples))

        time, component, *place = np.nonzero(present)
        return Residuals(
            values=values,
            fitted=observed[present] + values,
            cells=np.array([component, time, *place]),
            influence=influence,
            leftover=leftover,
        )

    def _in_space(self, reduced_vectors: Real) -> Real:
        """Lay out ``(..., entries)`` as ``(..., components, *positions)``, keeping every sum of squares.

        Fourier modes are evaluated on the grid that has one point for each of their degrees of freedom.
        """
        observer = self.observer
        if not isinstance(observer, FourierObserver):
            leading = reduced_vectors.shape[:-1]
            _, samples = observer.as_samples(np.zeros((1, observer.size)))
            return reduced_vectors.reshape(*leading, *samples.shape[1:])
        grid = observer.grid
        highest = np.abs(grid.indices[:, observer.chosen % grid.waves]).max(axis=1)
        shape = (2 * highest + 1).tolist()
        fields = grid.evaluate(observer.own(observer.lift(reduced_vectors)), shape)
        return np.asarray(fields * math.sqrt(grid.volume / math.prod(shape)))


def choose_observations(record: Snapshots, entries: int, is_clean: bool) -> Index:
    """Return the numbers of the snapshots whose prediction errors, of so many entries, stand for the record."""
    end = end_of_motion(_changes(record), field_size=float(np.nanmax(np.abs(record.u[0]))))
    start = math.ceil(end * (CLEAN_BURN_IN if is_clean else BURN_IN))
    blocks = max(MOST_RESIDUALS // (entries * BLOCK), FEWEST_BLOCKS)
    if end - start <= blocks * BLOCK:
        return np.arange(start, end)
    block_starts = np.linspace(start, end - BLOCK, blocks).astype(int)
    return np.asarray((block_starts[:, None] + np.arange(BLOCK)).ravel())


def _changes(record: Snapshots) -> Real:
    """Return the largest change of any sample from the snapshot before, for each snapshot. The first has none."""
    changes = np.zeros(len(record.t))
    for row in range(1, len(record.t)):
        changes[row] = np.fmax.reduce(np.abs(record.u[row] - record.u[row - 1]), axis=None, initial=0.0)
    return changes
