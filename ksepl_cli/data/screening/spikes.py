"""Single bad samples.

On a grid, a sample is a spike if its neighbours along some axis lie on a smooth curve that it misses by far, and no
other axis vouches for it. A front or a shock fails the first test, since its neighbours lie on no smooth curve. A thin,
steady feature fails the second.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ksepl_cli.data.screening.neighbours import EACH_SIDE, FAR, MOST, NEGLIGIBLE, WINDOW, neighbours_in, predict
from ksepl_cli.support.arrays import Index, Real

MOST_SUSPECTS = 20_000  # that are looked at closely
STENCIL = 5  # samples in a fourth difference
NORMAL_90 = 1.645  # the 90th percentile of the size of Gaussian noise, in standard deviations
GROSS = 3.0  # times the field's size: a residual this large needs no second axis, even at the end of a line
NEAREST = 12  # neighbours of a scattered sample
OUTSIDE = 2.0  # times their range: how far outside that range the sample may lie


@dataclass(frozen=True)
class _Lines:
    """The samples of a field along one axis: all lines end to end, with the gaps closed up."""

    u: Real
    x: Real
    line: Index  # that each sample is on
    start: Index  # of each line
    end: Index  # just past each
    flat: Index  # where each sample is in the flattened field
    rank: Index  # the reverse: where each entry of the flattened field is here

    @classmethod
    def along(cls, u: Real, axis: int, coordinates: Real) -> Self:
        index = np.moveaxis(np.arange(u.size).reshape(u.shape), axis, -1).reshape(-1, u.shape[axis])
        present = ~np.isnan(u.ravel()[index])
        flat = index[present]
        line, place = np.nonzero(present)
        counts = present.sum(axis=1)
        ends = np.cumsum(counts)
        rank = np.zeros(u.size, int)
        rank[flat] = np.arange(len(flat))
        return cls(u.ravel()[flat], coordinates[place], line, ends - counts, ends, flat, rank)

    def roughness(self) -> Real:
        """Return the fourth divided difference around each sample, scaled to leave white noise its size."""
        if len(self.u) < STENCIL:
            return np.zeros(len(self.u))
        x = np.lib.stride_tricks.sliding_window_view(self.x, STENCIL).T
        u = np.lib.stride_tricks.sliding_window_view(self.u, STENCIL).T
        weights = np.empty(x.shape)
        with np.errstate(all="ignore"):  # where a stencil spans two lines
            for i in range(STENCIL):
                weights[i] = 1 / np.prod([x[i] - x[j] for j in range(STENCIL) if j != i], axis=0)
            differences = np.abs(np.sum(weights * u, axis=0)) / np.linalg.norm(weights, axis=0)
        spans_two_lines = self.line[STENCIL - 1 :] != self.line[: 1 - STENCIL]
        differences[spans_two_lines] = 0
        first = np.clip(np.arange(len(self.u)) - STENCIL // 2, self.start[self.line], self.end[self.line] - STENCIL)
        return np.nan_to_num(differences[np.clip(first, 0, len(differences) - 1)])

    def depth(self, samples: Index) -> Index:
        """Return how many samples lie between each of these and the nearer end of its line."""
        at = self.rank[samples]
        return np.minimum(at - self.start[self.line[at]], self.end[self.line[at]] - 1 - at)

    def residuals(self, samples: Index, noise: float) -> tuple[Real, Real]:
        """Return how far these samples are from their prediction, and its standard error: infinite on a short line."""
        at = self.rank[samples]
        start, end = self.start[self.line[at]], self.end[self.line[at]]
        residuals, errors = np.zeros(len(at)), np.full(len(at), np.inf)
        usable = end - start >= WINDOW
        if usable.any():
            at = at[usable]
            others = neighbours_in(np.clip(at - EACH_SIDE, start[usable], end[usable] - WINDOW), at)
            prediction = predict(self.x[others] - self.x[at, None], self.u[others][..., None], self.u[at, None])
            residuals[usable] = prediction.residuals[:, 0]
            errors[usable] = np.maximum(prediction.scatter[:, 0], noise) * prediction.inflation
        return residuals, errors


def spikes_on_grid(u: Real, axes: list[Real], size: float) -> Index:
    """Return the spikes of a gridded field, as indices into it when flattened."""
    all_lines = [_Lines.along(u, axis, coordinates) for axis, coordinates in enumerate(axes)]
    suspects, noises = _suspects(all_lines, size)
    if not len(suspects):
        return suspects
    residuals, errors = np.empty((2, len(axes), len(suspects)))
    for axis, lines in enumerate(all_lines):
        residuals[axis], errors[axis] = lines.residuals(suspects, noises[axis])

    # Each suspect is judged along the axis where it stands out most, and the other axes must find the same residual.
    clearest = np.argmax(np.abs(residuals) / errors, axis=0), np.arange(len(suspects))
    residual = residuals[clearest]
    tolerances = np.maximum(np.abs(residual) / 2, FAR / 2 * errors)
    axes_agree = np.all(np.abs(residuals - residual) < tolerances, axis=0)
    is_far = (np.abs(residual) > FAR * errors[clearest]) & axes_agree

    # An axis that is too coarse to judge confirms nothing.
    is_confirmed = np.sum(np.abs(residuals) > 2 * errors, axis=0) > 1
    if u.ndim > 2:
        return suspects[is_far & is_confirmed]

    # With one space axis, one judge is enough: away from the ends of its line, or for a lone gross error.
    is_inside = np.array([lines.depth(suspects) > 1 for lines in all_lines])[clearest]
    predicted = u.flat[suspects] - residual
    is_ordinary_place = np.abs(predicted - np.nanmedian(u)) < GROSS * size  # as the foot of a pulse is not
    is_gross = is_far & is_ordinary_place & (np.abs(residual) > GROSS * size)
    snapshot = suspects // u[0].size
    is_alone = np.bincount(snapshot, is_gross)[snapshot] == 1  # else the start may just be abrupt
    return suspects[is_far & (is_confirmed | is_inside | (is_gross & is_alone))]


def _suspects(all_lines: list[_Lines], size: float) -> tuple[Index, list[float]]:
    """Return the samples that are unusually rough along some axis, and the usual roughness along each."""
    oddness = np.zeros(len(all_lines[0].rank))
    noises = []
    for lines in all_lines:
        roughness = lines.roughness()
        noise = max(float(np.quantile(roughness, 0.9)) / NORMAL_90, NEGLIGIBLE * size / FAR)
        oddness[lines.flat] = np.maximum(oddness[lines.flat], roughness / noise)
        noises.append(noise)
    suspects = np.flatnonzero(oddness > FAR / 2)
    return suspects[np.argsort(oddness[suspects])[-MOST_SUSPECTS:]], noises


def scattered_spikes(u: Real, axes: list[Real], size: float) -> Index:
    """Return the scattered samples that lie far outside the range of their neighbours. A front lies within it."""
    from scipy.spatial import KDTree

    present = np.flatnonzero(~np.isnan(u))
    if len(present) * MOST < 1:
        return present[:0]
    places = np.column_stack([axis[present] / (np.ptp(axis) or 1.0) for axis in axes])
    values = u[present]
    suspects = np.argsort(np.abs(values - np.median(values)))[-MOST_SUSPECTS:]
    _, near = KDTree(places).query(places[suspects], 1 + NEAREST)
    around = np.where(near == suspects[:, None], np.nan, values[near])
    low, high = np.nanmin(around, axis=1), np.nanmax(around, axis=1)
    beyond = np.maximum(values[suspects] - high, low - values[suspects])
    return present[suspects[beyond > np.maximum(OUTSIDE * (high - low), size)]]
