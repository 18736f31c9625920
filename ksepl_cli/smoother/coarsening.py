"""Replace a record that is sampled far more finely than its signal needs by fewer, less noisy samples.

Each block of samples along an axis becomes two: the values of its least-squares line at the block's two Gauss points.
There the line of any parabola meets the parabola itself, so the first error comes from a cubic. Independent noise stays
independent, and sums against smooth functions, which are all that a fit takes from the samples, are kept. So one pass
over a large record leaves a small one that says as much, and the mesh then follows the signal and not the sampling.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.inference.significance import MEDIAN_OF_NORMAL
from ksepl_cli.smoother.splines import Basis, along
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real

SMALL_RECORD = 20_000  # samples, which are quick to fit as they are
FEWEST_POINTS = 24  # that an axis keeps
BLOCK_SIZES = (12, 18, 24, 36, 48, 72, 96, 144, 192, 288, 384, 576, 768, 1152)  # that are tested
# The blocks that are used are this many times shorter than the longest that pass. A signal may hide in the noise of
# each block, and still show in a fit, which sums over all of them. With 2, a chaotic record was biased by most of a
# standard error. The bias falls with the fourth power.
SAFETY = 3
HIGHEST_DEGREE = 5

# A block size passes if the blocks' cubic parts look like noise, by three tests.
# 1. They are at most this many times the quintic parts. A random walk has 1.8, and a signal that is resolved far more.
MOST_FALL = 2.2
# 2. None is more than this many standard deviations, as it would be at a front or a step.
MOST_PEAK = 6.5
# 3. They add at most this share of the field's variance to those of the smallest blocks. A signal that the blocks do
#    not resolve at all would pass the first test.
MOST_VARIANCE = 0.002
MOST_LOST = 0.05  # of the samples, in blocks that have a gap
LONGEST_FILLED = 2  # missing samples in a row, which are bridged by a straight line before the blocks are taken


class Blocks(NamedTuple):
    """Blocks of one size along an axis. The matrices are sparse, and have a column for each of the axis's points."""

    points: Real  # (2 * blocks,): the Gauss points
    values: Any  # (2 * blocks, points): gives the value of each block's line at them
    cubic: Any  # (blocks, points): gives the coefficient of each block's orthonormal cubic
    quintic: Any


def coarsened(record: Record) -> Record:
    """Return a gridded record with each axis in blocks, as far as its signal allows. A small one is returned as it is.

    Few enough sensors that they may have offsets keep their identity.
    """
    for axis, name in enumerate(record.axes):
        has_sensors = axis > 0 and math.prod(len(record.axes[name]) for name in record.space) <= limits.OFFSETS
        if has_sensors or next(iter(record.fields.values())).size <= SMALL_RECORD:
            break
        fields = {field: _bridged(values, record.axes[name], axis) for field, values in record.fields.items()}
        if size := _block_size(record.axes[name], list(fields.values()), axis):
            blocks = blocks_of(record.axes[name], size)
            fields = {field: along(blocks.values, values, axis) for field, values in fields.items()}
            record = replace(record, fields=fields).with_axis(name, blocks.points)
    return record


def thinned(record: Record, most_samples: int) -> Record:
    """Drop every other point along the axis on which the fields change least, until few enough samples are left.

    That loses precision if the samples are noisy, but it makes no error of its own.
    """
    while sum(values.size for values in record.fields.values()) > most_samples:
        values = next(iter(record.fields.values()))
        changes = {}
        for axis, (name, points) in enumerate(record.axes.items()):
            if len(points) >= 2 * FEWEST_POINTS:
                changes[name] = np.nanmean(np.abs(np.diff(values, axis=axis)) ** 2)
        if not changes:
            break
        name = min(changes, key=lambda name: changes[name])
        is_kept = np.arange(len(record.axes[name])) % 2 == 0
        is_kept[-1] = True
        record = record.take(name, is_kept)
    return record


def _block_size(points: Real, fields: list[Real], axis: int) -> int | None:
    """Return the block size to use along an axis, or None if not even the smallest passes the tests."""
    passed = None
    finest_variances = []
    for size in BLOCK_SIZES:
        if 2 * SAFETY * len(points) < FEWEST_POINTS * size:
            break
        blocks = blocks_of(points, size)
        for index, values in enumerate(fields):
            cubic, quintic = (np.abs(along(part, values, axis)) for part in (blocks.cubic, blocks.quintic))
            if np.mean(np.isnan(cubic)) > np.mean(np.isnan(values)) + MOST_LOST:
                return passed
            variance = np.nanmean(cubic**2)
            if size == BLOCK_SIZES[0]:
                finest_variances.append(variance)
            is_like_noise = (
                variance <= MOST_FALL**2 * np.nanmean(quintic**2)
                and np.nanmax(cubic) <= MOST_PEAK * np.nanmedian(cubic) / MEDIAN_OF_NORMAL
                and (variance - finest_variances[index]) / size <= MOST_VARIANCE * np.nanvar(values)
            )
            if not is_like_noise:
                return passed
        passed = size // SAFETY
    return passed


def blocks_of(points: Real, size: int) -> Blocks:
    """Divide rising points into blocks of at least ``size``, which differ by at most one so that none is left over.

    A block's Gauss points are the eigenvalues of multiplication by the coordinate among its straight lines, as in the
    method of Golub and Welsch.
    """
    count = len(points) // size
    edges = np.arange(count + 1) * len(points) // count
    # Arrays are (blocks, places), with each block padded to the longest by places that have no weight.
    indices = edges[:-1, None] + np.arange(np.diff(edges).max())
    is_own = indices < edges[1:, None]
    indices = np.minimum(indices, edges[1:, None] - 1)
    middles = points[indices].mean(axis=1, keepdims=True)
    half_widths = np.ptp(points[indices], axis=1, keepdims=True) / 2
    scaled = (points[indices] - middles) / half_widths

    powers = is_own[..., None] * scaled[..., None] ** np.arange(HIGHEST_DEGREE + 1)
    polynomials, _ = np.linalg.qr(powers)  # (blocks, places, degrees), orthonormal
    lines = polynomials[..., :2]
    roots, mixtures = np.linalg.eigh(lines.mT @ (scaled[..., None] * lines))
    weights = (lines @ mixtures).mT  # (blocks, 2, places)
    weights /= weights.sum(axis=-1, keepdims=True)
    return Blocks(
        points=(middles + half_widths * roots).ravel(),
        values=Basis(np.repeat(indices, 2, axis=0), weights.reshape(2 * count, -1)).matrix(len(points)),
        cubic=Basis(indices, polynomials[..., 3]).matrix(len(points)),
        quintic=Basis(indices, polynomials[..., -1]).matrix(len(points)),
    )


def _bridged(values: Real, points: Real, axis: int) -> Real:
    """Fill the short gaps along an axis by linear interpolation, or at an end with the nearest value."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values
    lines = np.moveaxis(values, axis, -1).copy()
    for line in np.ndindex(lines.shape[:-1]):
        present = np.flatnonzero(~np.isnan(lines[line]))
        missing = np.flatnonzero(np.isnan(lines[line]))
        if len(present) and len(missing):
            following = np.searchsorted(present, missing)
            gaps = np.diff(present, prepend=-1, append=len(points)) - 1
            short = missing[gaps[following] <= LONGEST_FILLED]
            lines[line][short] = np.interp(points[short], points[present], lines[line][present])
    return np.moveaxis(lines, -1, axis)
