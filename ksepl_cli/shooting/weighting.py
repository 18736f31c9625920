"""How much each sample counts: by --sigma, or else by a noise level for each observed quantity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ksepl_cli.inference.significance import EXACT
from ksepl_cli.shooting.measurements import Measurements
from ksepl_cli.shooting.task import Sigma
from ksepl_cli.support.arrays import Index, Real, rms

# Of a quantity's largest value. A relative error is never taken to be smaller, lest the solver's own error be fitted.
SMALLEST_ERROR = 1e-6
# Degrees of freedom of the common noise level that are added to each quantity's own. Without them, a quantity with so
# few samples that the fit passes through them all would get all the weight.
PRIOR_FREEDOM = 1.0


@dataclass(frozen=True, eq=False)
class Weighting:
    """A map from values to scaled values, whose noise has the same size for all samples. Arrays are (samples,).

    The scaled value is ``value / sigma``. For a relative error it is ``asinh(value / knee) / sigma``, the transform
    that stabilises the variance: a logarithm for large values, and a straight line through zero below the knee.
    """

    sigma: Real
    knee: Real | None = None

    def scaled(self, values: Real) -> Real:
        """Return the scaled form of ``values (..., samples)``."""
        if self.knee is None:
            return values / self.sigma
        return np.asarray(np.arcsinh(values / self.knee) / self.sigma)

    def in_data_units(self, values: Real) -> Real:
        """Return the change in each of these values that changes its scaled form by 1."""
        if self.knee is None:
            return self.sigma
        return np.asarray(self.sigma * np.hypot(values, self.knee))

    def centred(self, values: Real, group: Index) -> Real:
        """Return the scaled values less the constant that fits each group best."""
        weights = 1 / self.sigma
        scaled = self.scaled(values)
        totals = np.bincount(group, weights**2)
        constants = np.bincount(group, weights * scaled) / np.where(totals > 0, totals, 1.0)
        return np.asarray(scaled - weights * constants[group])

    def normalised(self, measurements: Measurements) -> Self:
        """Return the weighting with a common factor that gives the scaled data a standard deviation of 1."""
        size = rms(self.centred(measurements.values, measurements.quantity))
        magnitude = rms(self.scaled(measurements.values))
        if size <= SMALLEST_ERROR * magnitude:  # the data is constant
            size = magnitude or 1.0
        return replace(self, sigma=self.sigma * size)


def first_weighting(measurements: Measurements, sigma: Sigma | None) -> Weighting:
    """Return the weighting that ``sigma`` states. With none, each quantity is scaled by its own spread."""
    by_quantity = [
        measurements.values[measurements.quantity == number] for number in range(len(measurements.quantities))
    ]
    if sigma is None:
        weighting = Weighting(np.array([_spread(values) for values in by_quantity])[measurements.quantity])
    elif sigma.relative is not None:
        knees = np.array([_knee(values, sigma.relative) for values in by_quantity])
        weighting = Weighting(np.ones(len(measurements)), knees[measurements.quantity])
    else:
        weighting = Weighting(measurements.stated_sigma)
    return weighting.normalised(measurements)


def _spread(values: Real) -> float:
    """Return the standard deviation of some values; their size if they are all the same; or else 1."""
    if len(values) == 0:
        return 1.0
    if np.ptp(values) > 0:
        return float(np.std(values))
    return abs(float(values[0])) or 1.0


def _knee(values: Real, relative: float) -> float:
    """Return the value below which a quantity's error stops falling with its size.

    A relative error cannot hold down to zero. A reading of zero is only known to be under the least that is not zero,
    and readings of the rarer sign show how large the error is there.
    """
    sizes = np.abs(values[values != 0])
    if len(sizes) == 0:
        return 1.0
    least_error = SMALLEST_ERROR * sizes.max()
    if len(sizes) < len(values):
        least_error = max(least_error, sizes.min())
    rarer_sign = min(values[values > 0], values[values < 0], key=len)
    if len(rarer_sign):
        least_error = max(least_error, rms(rarer_sign))
    return float(least_error / relative)


def with_noise_levels(weighting: Weighting, measurements: Measurements, residuals: Real, leverage: Real) -> Weighting:
    """Return the weighting in which each quantity has the noise level that its scaled ``residuals`` show.

    This is one step of iteratively reweighted least squares. ``leverage`` is the share of each sample that the fit
    absorbs. A quantity that is fitted exactly counts as having a little noise, so that its weight stays finite.
    """
    count = len(measurements.quantities)
    squares = np.bincount(measurements.quantity, residuals**2, count)
    freedom = np.bincount(measurements.quantity, 1 - leverage, count)
    common = squares.sum() / max(freedom.sum(), PRIOR_FREEDOM)
    variances = (squares + PRIOR_FREEDOM * common) / (freedom + PRIOR_FREEDOM)
    sigma = weighting.sigma * np.sqrt(variances)[measurements.quantity]
    least_sigma = EXACT * first_weighting(measurements, None).sigma
    return Weighting(np.maximum(sigma, least_sigma)).normalised(measurements)
