"""A model of the noise, estimated from the residuals, which allows for heteroscedasticity and autocorrelation.

The noise is taken to be a stationary process times a size for each sample. Near the optimum an estimate is a weighted
sum of the samples, so its variance follows from that model: a sandwich estimate.

A fit absorbs a part of the noise, and more of it in some samples and frequencies than in others. So the residuals are
always compared with *probes*: what the same fit leaves of made-up white noise (Hutchinson's estimator).
"""

from dataclasses import dataclass

import numpy as np

from ksepl_cli.inference.fit import Residuals
from ksepl_cli.inference.heteroscedasticity import relative_noise_sizes
from ksepl_cli.inference.spectrum import Periodogram, Spectrum, cosine_transform, student_factor
from ksepl_cli.support.arrays import Index, Real

# The probes have about this many samples in all, which gives the degrees of freedom to 1%.
PROBE_SAMPLES = 40_000
FEWEST_PROBES, MOST_PROBES = 2, 24
ROUND_OFF = 1e-13  # of the data's size: the least noise that is assumed, so that no standard error is zero
LEAST_FREEDOM = 1e-12  # of a sample that the fit passes through exactly


@dataclass(frozen=True)
class NoiseModel:
    """The size and the spectrum of the noise on the samples."""

    variance: float  # of a sample, on average
    freedom: float  # the degrees of freedom that the fit leaves
    sample_freedom: Real  # (samples,): the share of each one's own noise that the fit leaves
    sizes: Real  # (samples,): each one's standard deviation, over the root of ``variance``
    spectrum: Spectrum | None  # None if the noise is independent from sample to sample
    cells: Index  # the samples' coordinates, as in ``Residuals``

    @property
    def is_independent(self) -> bool:
        """Return whether the residuals passed the test for autocorrelation."""
        return self.spectrum is None

    @property
    def is_heteroscedastic(self) -> bool:
        """Return whether the size of the noise differs between samples."""
        return bool(np.ptp(self.sizes) > 0)

    @property
    def independent_variance(self) -> float:
        """Return the part of ``variance`` that is independent from sample to sample."""
        if self.spectrum is None:
            return self.variance
        return min(self.spectrum.median_level, self.variance)

    def variances(self, weights: Real) -> Real:
        """Return the variance of each weighted sum of the noise, for ``weights (samples, sums)``.

        The noise is itself estimated. So each is widened until 1.96 of its roots span Student's 95% interval.
        """
        weights = weights * self.sizes[:, None]
        squared_lengths = np.sum(weights**2, axis=0)
        if self.spectrum is None:
            return np.asarray(self.variance * squared_lengths * student_factor(np.array(self.freedom)) ** 2)
        variances = self.spectrum.variances(cosine_transform(weights, self.cells))
        return np.maximum(variances, ROUND_OFF**2 * squared_lengths)


def estimate_noise(residuals: Residuals) -> NoiseModel:
    """Estimate the noise's size for each sample, and then its spectrum if the residuals are autocorrelated."""
    draws = _white_noise(len(residuals.values))
    probes = residuals.leftover(draws)

    sample_freedom = np.mean(probes**2, axis=1) + LEAST_FREEDOM
    sizes = relative_noise_sizes(residuals.values, sample_freedom, residuals.cells, residuals.fitted)
    if np.ptp(sizes) > 0:
        probes = residuals.leftover(draws * sizes[:, None]) / sizes[:, None]

    standardised = residuals.values / sizes
    freedom = float(np.sum(probes**2)) / draws.shape[1] + LEAST_FREEDOM
    variance = max(float(standardised @ standardised) / freedom, ROUND_OFF**2)
    periodogram = Periodogram.of(standardised, probes, residuals.cells)
    spectrum = None
    if not periodogram.is_white():
        spectrum = Spectrum.of(periodogram)
    return NoiseModel(variance, freedom, sample_freedom, sizes, spectrum, residuals.cells)


def _white_noise(samples: int) -> Real:
    """Return made-up noise ``(samples, sets)`` of variance 1. For few samples it is a whole basis, which is exact."""
    if samples <= MOST_PROBES:
        return np.asarray(np.sqrt(samples) * np.eye(samples))
    count = int(np.clip(PROBE_SAMPLES // samples, FEWEST_PROBES, MOST_PROBES))
    return np.random.default_rng(0).choice([-1.0, 1.0], (samples, count))
