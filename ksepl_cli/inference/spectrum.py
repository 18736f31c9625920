"""The power spectrum of the residuals: a test for autocorrelation, and variances that allow for it.

Samples are laid on their lattice of time and space, and given a cosine transform. The coefficients, or *waves*, of
stationary noise are then nearly independent. They are grouped into *bands* of frequency, which are evenly spaced on a
logarithmic scale along each axis.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, special

from ksepl_cli.inference.heteroscedasticity import MATERIAL_RATIO
from ksepl_cli.inference.significance import FALSE_ALARM, TINY
from ksepl_cli.support.arrays import Index, Real

BANDS_PER_OCTAVE = 1.5
POOLED_FREEDOM = 24.0  # degrees of freedom behind each level of the spectrum, which give its root to about 15%
OTHER_FIELD = 1e3  # the distance, in bands, between two fields: they are pooled only if one has too few samples


def cosine_transform(columns: Real, cells: Index) -> Real:
    """Transform ``columns (samples, n)`` over time and space into ``(waves, n)``. An empty cell counts as zero."""
    shape = tuple(cells.max(axis=1) + 1)
    places = np.ravel_multi_index(tuple(cells), shape)
    lattice = np.zeros((columns.shape[1], math.prod(shape)))
    for index, column in enumerate(columns.T):
        lattice[index] = np.bincount(places, column, math.prod(shape))
    waves = fft.dctn(lattice.reshape(-1, *shape), axes=range(2, 1 + len(shape)), norm="ortho")
    return np.asarray(waves.reshape(lattice.shape).T)


def student_factor(freedom: Real) -> Real:
    """Return what widens a normal 95% interval to Student's, for a variance with these degrees of freedom."""
    return np.asarray(special.stdtrit(np.maximum(freedom, 1.0), 0.975) / special.ndtri(0.975))


@dataclass(frozen=True)
class Periodogram:
    """The residuals' power in each band, beside the degrees of freedom that the fit leaves there."""

    band_of_wave: Index  # (waves,)
    coordinates: Index  # (1 + axes, bands): each band's field, and its number along time and each space axis
    power: Real  # (bands,)
    freedom: Real  # (bands,): the power that independent noise of variance 1 would leave
    probes: int  # the number of sets of made-up noise from which that is known

    @classmethod
    def of(cls, residuals: Real, probes: Real, cells: Index) -> Self:
        """Make the periodogram. ``probes (samples, sets)`` are what the fit leaves of made-up white noise."""
        fields, *lengths = cells.max(axis=1) + 1
        bands_along = [np.arange(fields)]
        for length in lengths:
            bands_along.append((BANDS_PER_OCTAVE * np.log2(1 + np.arange(length))).astype(int))
        counts = [bands[-1] + 1 for bands in bands_along]
        numbers = np.ravel_multi_index(np.ix_(*bands_along), counts).ravel()
        used_numbers, band_of_wave = np.unique(numbers, return_inverse=True)

        waves = cosine_transform(np.column_stack([residuals, probes]), cells)
        return cls(
            band_of_wave=band_of_wave,
            coordinates=np.array(np.unravel_index(used_numbers, counts)),
            power=np.bincount(band_of_wave, waves[:, 0] ** 2).astype(float),
            freedom=np.bincount(band_of_wave, np.mean(waves[:, 1:] ** 2, axis=1)).astype(float),
            probes=probes.shape[1],
        )

    def is_white(self) -> bool:
        """Test for autocorrelation: an F-test of the power below each frequency against that above, along each axis."""
        probe_error = 1 + 1 / self.probes  # the degrees of freedom are estimates themselves
        for numbers in self.coordinates[1:]:
            low_power = np.cumsum(np.bincount(numbers, self.power))
            low_freedom = np.cumsum(np.bincount(numbers, self.freedom))
            high_power = self.power.sum() - low_power
            high_freedom = self.freedom.sum() - low_freedom
            usable = (low_freedom > 1) & (high_freedom > 1)
            low_level = low_power[usable] / low_freedom[usable]
            high_level = high_power[usable] / high_freedom[usable]
            ratios = low_level / np.maximum(high_level, TINY)
            chance = special.fdtrc(low_freedom[usable] / probe_error, high_freedom[usable] / probe_error, ratios)
            if np.any((chance < FALSE_ALARM) & (ratios > MATERIAL_RATIO)):
                return False
        return True


@dataclass(frozen=True)
class Spectrum:
    """A smooth estimate of the noise's spectrum, in which each band is pooled with its nearest neighbours."""

    periodogram: Periodogram
    pooling: Real  # (bands, bands): the levels are ``pooling @ power``

    @classmethod
    def of(cls, periodogram: Periodogram) -> Self:
        """Pool each band with all those within the least distance that gathers ``POOLED_FREEDOM``."""
        field, *numbers = periodogram.coordinates
        distances = OTHER_FIELD * (field[:, None] != field)
        for along_axis in numbers:
            distances = distances + np.abs(along_axis[:, None] - along_axis)
        nearest_first = np.argsort(distances, axis=1, kind="stable")
        gathered = np.cumsum(periodogram.freedom[nearest_first], axis=1)
        last_needed = np.minimum((gathered < POOLED_FREEDOM).sum(axis=1), len(field) - 1)
        bands = np.arange(len(field))
        radius = distances[bands, nearest_first[bands, last_needed]]
        members = distances <= radius[:, None]
        return cls(periodogram, members / np.maximum(members @ periodogram.freedom, TINY)[:, None])

    @property
    def levels(self) -> Real:
        """Return the variance of a wave in each band."""
        return np.asarray(self.pooling @ self.periodogram.power)

    @property
    def median_level(self) -> float:
        """Return the median variance of a wave. Most waves are short, so this is the independent part of the noise."""
        levels = self.levels
        rising = np.argsort(levels)
        gathered = np.cumsum(self.periodogram.freedom[rising])
        return float(levels[rising][np.searchsorted(gathered, gathered[-1] / 2)])

    def variances(self, weights: Real) -> Real:
        """Return the variance of each sum ``weights (waves, n).T @ noise``, widened for the spectrum's own uncertainty.

        Each variance is a weighted sum of the bands' powers, so Satterthwaite's formula gives its degrees of freedom.
        """
        periodogram = self.periodogram
        variances = np.zeros(weights.shape[1])
        for index, column in enumerate(weights.T):
            weight_in_band = np.bincount(periodogram.band_of_wave, column**2)
            contributions = (weight_in_band @ self.pooling) * periodogram.power
            variance = contributions.sum()
            shares = contributions / max(variance, TINY)
            freedom = 1 / max(np.sum(shares**2 / np.maximum(periodogram.freedom, 1)), TINY)
            variances[index] = variance * student_factor(np.array(freedom)) ** 2
        return variances
