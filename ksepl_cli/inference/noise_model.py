"""Error bars from the residuals, for noise that may be uneven and correlated.

Near the fit, each estimate is linear in the samples. Its variance is that map against the noise's covariance, which is
modelled as a size for each sample times a stationary spectrum. A fit absorbs a part of the noise, so residuals are
always compared with what the same fit leaves of made-up white noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ksepl_cli.inference.checks import SIGNIFICANT
from ksepl_cli.support.arrays import Index, Real

PROBE_SAMPLES, FEWEST_PROBES, MOST_PROBES = 40_000, 2, 24  # made-up samples in all; and the sets that they come in
MATERIAL = 1.25  # a ratio of variances that is smaller than this changes no error bar by much
GROUPS = 8  # of sensors, times or values, each with a size of noise
POOLED = 24.0  # degrees of freedom behind each value of the spectrum
BANDS_PER_OCTAVE = 1.5
SLOW_BANDS = 3  # the lowest in time, with which the mean is compared
STEADY = 0.003  # the chance that slow noise alone is taken for a steady part

Leftover = Callable[[Real], Real]  # what the fit would leave of each column of made-up samples


class Noise(NamedTuple):
    covariance: Real  # of the estimates
    variance: float  # of a sample, on average
    floor: float  # the variance that is independent from sample to sample
    independent: bool
    freedom: float  # the degrees of freedom that the fit leaves
    sizes: Real  # each sample's, relative to the average
    steady: bool = False  # whether a part of it is constant in time


def _groups(values: Real) -> Index:
    return np.searchsorted(np.quantile(values, np.arange(1, GROUPS) / GROUPS), values)


def _sizes(squares: Real, expected: Real, cells: Index, fitted: Real) -> Real:
    """A factor for each field, for its value, and for the place along each axis; each only if it is plainly needed."""
    variances = np.ones(len(squares))
    along = [cells[0] * GROUPS + index * GROUPS // (index.max() + 1) for index in cells[:0:-1]]
    for group in (cells[0], cells[0] * GROUPS + _groups(fitted), *along):
        seen, counts = np.bincount(group, squares / variances), np.bincount(group, expected)
        level, used = seen.sum() / counts.sum(), counts >= 1
        ratios = (seen + 2 * level) / (counts + 2) / level  # two samples' worth of doubt that the groups differ
        statistic, groups = -float(counts @ np.log(ratios)), used.sum() - 1  # Bartlett's
        if (
            groups
            and special.chdtrc(groups, max(statistic, 0)) < special.ndtr(-SIGNIFICANT)
            and np.ptp(np.log(ratios[used])) > math.log(MATERIAL)
        ):
            variances *= ratios[group]
    return np.sqrt(variances / variances.mean())


def _spectra(columns: Real, cells: Index) -> tuple[Real, Index]:
    """Cosine transforms ``(waves, columns)`` over the lattice of cells, and each wave's band along each axis."""
    shape = tuple(cells.max(axis=1) + 1)
    flat = np.ravel_multi_index(tuple(cells), shape)
    summed = np.stack([np.bincount(flat, column, math.prod(shape)).reshape(shape) for column in columns.T], axis=-1)
    waves = fft.dctn(summed, axes=range(1, len(shape)), norm="ortho").reshape(-1, columns.shape[1])
    bands = [
        np.arange(shape[0]),
        *((BANDS_PER_OCTAVE * np.log2(1 + np.arange(size))).astype(int) for size in shape[1:]),
    ]
    return waves, np.array(np.meshgrid(*bands, indexing="ij")).reshape(len(shape), -1)


def _is_flat(power: Real, expected: Real, bands: Index, probes: int) -> bool:
    """Whether, along every axis, the power below each band is the share that independent noise would have there."""
    total, freedom = power.sum(), expected.sum()
    for band in bands[1:]:
        below, counts = np.cumsum(np.bincount(band, power))[:-1], np.cumsum(np.bincount(band, expected))[:-1]
        usable = (counts > 1) & (counts < freedom - 1)
        below, counts = below[usable], counts[usable]
        ratios = below / counts / np.maximum((total - below) / (freedom - counts), 1e-300)
        chance = special.fdtrc(*(n / (1 + 1 / probes) for n in (counts, freedom - counts)), ratios)
        if np.any((chance < special.ndtr(-SIGNIFICANT)) & (ratios > MATERIAL)):
            return False
    return True


def _has_steady_part(power: Real, expected: Real, bands: Index) -> bool:
    """Whether the mean over time stands out from the slowest waves, as the offsets of sensors do."""
    parts = [bands[1] == 0, (bands[1] > 0) & (bands[1] <= SLOW_BANDS)]
    counts = [expected[part].sum() for part in parts]
    steady, slow = (power[part].sum() / max(count, 1e-300) for part, count in zip(parts, counts, strict=True))
    return bool(min(counts) > 1 and special.fdtrc(*counts, steady / max(slow, 1e-300)) < STEADY)


def _coloured(influence: Real, power: Real, expected: Real, bands: Index, steady: bool) -> tuple[Real, float]:
    """The estimates' covariance, and the level of the spectrum's upper half. Bands are pooled with their neighbours;
    those of a ``steady`` part only with each other.
    """
    places, band = np.unique(bands.T, axis=0, return_inverse=True)
    seen, counts = np.bincount(band, power), np.bincount(band, expected)
    distances = np.abs(places[:, None, 1:] - places[None, :, 1:]).sum(axis=2) + 1e3 * (
        places[:, None, 0] != places[None, :, 0]
    )
    apart = steady & ((places[:, None, 1] == 0) != (places[None, :, 1] == 0))
    distances = np.where(apart, np.inf, distances)
    order = np.argsort(distances, axis=1, kind="stable")
    enough = np.minimum((np.cumsum(counts[order], axis=1) < POOLED).sum(axis=1), len(places) - 1)
    pools = distances <= np.take_along_axis(distances, order, axis=1)[np.arange(len(places)), enough][:, None]
    pools = pools & ~apart
    pools = pools / np.maximum(pools @ counts, 1e-300)[:, None]
    levels = (pools @ seen)[band]
    covariance = influence.T @ (levels[:, None] * influence)

    # Satterthwaite's degrees of freedom for each variance, which widen its interval to Student's.
    shares = np.array([np.bincount(band, column**2) @ pools * seen for column in influence.T]).reshape(-1, len(seen))
    freedom = shares.sum(axis=1) ** 2 / np.maximum(shares**2 @ (1 / np.maximum(counts, 1)), 1e-300)
    widening = _student(freedom)
    ranked = np.argsort(levels)
    floor = levels[ranked][np.searchsorted(np.cumsum(expected[ranked]), expected.sum() / 2)]
    return covariance * np.outer(widening, widening), float(floor)


def _student(freedom: Real) -> Real:
    return np.asarray(special.stdtrit(np.maximum(freedom, 1.0), 0.975) / special.ndtri(0.975))


def noise_in(residual: Real, influence: Real, cells: Index, fitted: Real, leftover: Leftover) -> Noise:
    """``influence (samples, estimates)`` is the map. ``cells`` holds each sample's field, and its index along each
    axis.
    """
    count = int(np.clip(PROBE_SAMPLES // len(residual), FEWEST_PROBES, MOST_PROBES))
    draws = np.random.default_rng(0).choice([-1.0, 1.0], (len(residual), count))
    probes = leftover(draws)
    squares = residual**2 + 1e-300
    sizes = _sizes(squares, np.mean(probes**2, axis=1) + 1e-12, cells, fitted)
    if np.ptp(sizes) > 0:
        probes = leftover(draws * sizes[:, None]) / sizes[:, None]
    freedom = max(float(np.sum(probes**2)) / count, 1e-9)
    variance = float(np.sum(squares / sizes**2)) / freedom

    influence = influence * sizes[:, None]
    waves, bands = _spectra(np.column_stack([residual / sizes, probes, influence]), cells)
    power, expected = waves[:, 0] ** 2, np.mean(waves[:, 1 : 1 + count] ** 2, axis=1)
    covariance: Real = variance * influence.T @ influence * _student(np.array(freedom)) ** 2
    if _is_flat(power, expected, bands, count):
        return Noise(covariance, variance, variance, True, freedom, sizes)
    steady = _has_steady_part(power, expected, bands)
    covariance, floor = _coloured(waves[:, 1 + count :], power, expected, bands, steady)
    return Noise(covariance, variance, min(floor, variance), False, freedom, sizes, steady)
