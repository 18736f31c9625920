"""Outliers, bad sensors and bad snapshots, found with no model.

A sample is an outlier if its neighbours along some axis lie on a smooth curve that it misses by far, and no other axis
vouches for it. A front or a shock fails the first test, since its neighbours lie on no smooth curve. A thin, steady
feature fails the second.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import FEWEST
from ksepl_cli.support.arrays import Index, Mask, Real

REACH, DEGREE = 4, 4  # neighbours on each side, and the polynomial through them
FAR = 6.0  # times the error of that curve. Gaussian noise strays so far in one sample of a billion.
NEGLIGIBLE = 1e-3  # of the field's size: a smaller miss harms no fit
MOST = 0.05  # of the samples or sensors: any more are not exceptions
PASSES = 3  # outliers that stand side by side hide each other at first
STUCK = 0.2  # of the record: a sensor that shows one value for so long, while its neighbours move, is stuck
RIDGE = 1e-13  # keeps that polynomial finite where neighbours all but coincide
GROSS = 3.0  # times the field's size: a miss this large needs no second axis, even at the end of a line
NEIGHBOURS, OUTSIDE = 12, 2.0  # of a scattered sample; and how many times their range it may lie outside that range
SUSPECTS = 20_000  # the most that are looked at closely
NAMED = 3


class Miss(NamedTuple):
    """Of samples, against the curve through their neighbours along one axis."""

    size: Real
    error: Real  # of the curve there; infinite where there are too few neighbours


class Lines:
    """The samples of a field along one axis, with the gaps closed up."""

    def __init__(self, u: Real, axis: int, coordinates: Real) -> None:
        index = np.moveaxis(np.arange(u.size).reshape(u.shape), axis, -1).reshape(-1, u.shape[axis])
        present = ~np.isnan(u.ravel()[index])
        self.samples, (self.line, along) = index[present], np.nonzero(present)
        self.u, self.x = u.ravel()[self.samples], coordinates[along]
        self.ends = np.cumsum(present.sum(axis=1))
        self.starts = self.ends - present.sum(axis=1)
        self.rank = np.zeros(u.size, int)
        self.rank[self.samples] = np.arange(len(self.samples))

    def roughness(self) -> Real:
        """For each sample, the fourth divided difference around it, scaled to leave white noise its size."""
        if len(self.u) < 5:
            return np.zeros(len(self.u))
        x, u = (np.lib.stride_tricks.sliding_window_view(values, 5).T for values in (self.x, self.u))
        with np.errstate(all="ignore"):
            weights = np.array([1 / np.prod([x[i] - x[j] for j in range(5) if j != i], axis=0) for i in range(5)])
            rough = np.abs(np.sum(weights * u, axis=0)) / np.linalg.norm(weights, axis=0)
        rough[self.line[4:] != self.line[:-4]] = 0
        first = np.clip(np.arange(len(self.u)) - 2, self.starts[self.line], self.ends[self.line] - 5)
        return np.nan_to_num(rough[np.clip(first, 0, len(rough) - 1)])

    def depth(self, samples: Index) -> Index:
        """How many samples lie between each of these and the nearer end of its line."""
        at = self.rank[samples]
        return np.minimum(at - self.starts[self.line[at]], self.ends[self.line[at]] - 1 - at)

    def misses(self, samples: Index, noise: float) -> Miss:
        at = self.rank[samples]
        start, end = self.starts[self.line[at]], self.ends[self.line[at]]
        usable, miss = end - start > 2 * REACH, Miss(np.zeros(len(at)), np.full(len(at), np.inf))
        if usable.any():
            at = at[usable]
            window = np.clip(at - REACH, start[usable], end[usable] - 2 * REACH - 1)[:, None] + np.arange(2 * REACH + 1)
            others = window[window != at[:, None]].reshape(len(at), -1)
            value, scatter, leverage = _curve(
                self.x[others] - self.x[at, None], self.u[others][..., None], self.u[at, None]
            )
            miss.size[usable], miss.error[usable] = (
                value[:, 0],
                np.maximum(scatter[:, 0], noise) * leverage,
            )
        return miss


def _curve(offsets: Real, values: Real, own: Real) -> tuple[Real, Real, Real]:
    """Polynomials through ``values (windows, neighbours, series)``: how they miss ``own``, their scatter, and its
    effect there.
    """
    powers = np.polynomial.polynomial.polyvander(offsets / np.abs(offsets).max(axis=1, keepdims=True), DEGREE)
    inverse = np.linalg.solve(powers.mT @ powers + RIDGE * np.eye(DEGREE + 1), powers.mT)
    values = values - own[:, None]
    coefficients = inverse @ values
    misses = -coefficients[:, 0]
    scatter = np.sqrt(np.sum((values - powers @ coefficients) ** 2, axis=1) / (offsets.shape[1] - DEGREE - 1))
    for side in (-1, 1):  # where either side alone leads to the sample, that is a kink or a front
        nearest = np.argsort(np.where(side * offsets > 0, np.abs(offsets), np.inf), axis=1)[:, :REACH]
        near = np.take_along_axis(offsets, nearest, axis=1)
        apart = near[:, None] - near[..., None] + near[:, None] * np.eye(REACH)
        weights = np.prod(near[:, None] / apart, axis=2)  # Lagrange's, at the sample
        leads = np.einsum("wn,wns->ws", weights, np.take_along_axis(values, nearest[..., None], axis=1))
        whole = np.all(side * near > 0, axis=1)[:, None]
        misses = np.where(whole & (np.abs(leads) < np.abs(misses) / FAR), -leads, misses)
    return misses, scatter, np.sqrt(1 + np.sum(inverse[:, 0] ** 2, axis=1))


def _spikes(u: Real, axes: list[Real], size: float) -> Index:
    lines = [Lines(u, axis, coordinates) for axis, coordinates in enumerate(axes)]
    rough, noises = np.zeros((len(lines), u.size)), []
    for along, one in zip(rough, lines, strict=True):
        along[one.samples] = one.roughness()
        usual = float(np.quantile(along[one.samples], 0.9)) / 1.645  # as for a normal law
        noises.append(max(usual, NEGLIGIBLE * size / FAR))
    oddness = np.max(rough / np.array(noises)[:, None], axis=0)
    suspects = np.flatnonzero(oddness > FAR / 2)
    suspects = suspects[np.argsort(oddness[suspects])[-SUSPECTS:]]
    sizes, errors = np.array([one.misses(suspects, noise) for one, noise in zip(lines, noises, strict=True)]).transpose(
        1, 0, 2
    )
    best = np.argmax(np.abs(sizes) / errors, axis=0), np.arange(len(suspects))
    agreed = np.all(np.abs(sizes - sizes[best]) < np.maximum(np.abs(sizes[best]) / 2, FAR / 2 * errors), axis=0)
    # An axis that is too coarse to judge cannot vouch. On a line one is enough, away from its ends or if gross.
    judges = np.sum(np.abs(sizes) > 2 * errors, axis=0)
    inside = np.array([one.depth(suspects) > 1 for one in lines])[best]
    far = (np.abs(sizes[best]) > FAR * errors[best]) & agreed
    middle = np.nanmedian(u) if len(suspects) else 0.0
    ordinary = np.abs(u.flat[suspects] - sizes[best] - middle) < GROSS * size  # as the foot of a pulse is not
    gross, snapshot = far & ordinary & (np.abs(sizes[best]) > GROSS * size), suspects // u[0].size
    alone = np.bincount(snapshot, gross)[snapshot] == 1  # else the start may just be abrupt
    return suspects[far & ((judges > 1) | ((u.ndim == 2) & (inside | (gross & alone))))]


def _strays(u: Real, axes: list[Real], size: float) -> Index:
    """Scattered samples that lie far outside the range of their nearest neighbours. A front lies within it."""
    from scipy.spatial import KDTree

    present = np.flatnonzero(~np.isnan(u))
    if len(present) * MOST < 1:
        return present[:0]
    places, values = np.column_stack([axis[present] / (np.ptp(axis) or 1.0) for axis in axes]), u[present]
    suspects = np.argsort(np.abs(values - np.median(values)))[-SUSPECTS:]
    near = KDTree(places).query(places[suspects], 1 + NEIGHBOURS)[1]
    around = np.where(near == suspects[:, None], np.nan, values[near])
    low, high = np.nanmin(around, axis=1), np.nanmax(around, axis=1)
    beyond = np.maximum(values[suspects] - high, low - values[suspects])
    return present[suspects[beyond > np.maximum(OUTSIDE * (high - low), size)]]


def _bad_lines(u: Real, x: Real, wraps: bool, size: float) -> Mask:
    """Which columns of ``u (series, places)`` miss the curve through their neighbours all along.

    An end is judged across the seam, where the curve is smooth only if the field is periodic.
    """
    bad, alive = np.zeros(len(x), bool), np.flatnonzero(~np.isnan(u).all(axis=0))
    if len(alive) <= 2 * REACH + 1:
        return bad
    u, period = u[:: -(-len(u) // 128)], np.ptp(x) + np.median(np.diff(x))
    rank = np.arange(len(alive))
    windows = [np.clip(rank - REACH, 0, len(alive) - 2 * REACH - 1), *[rank - REACH] * wraps]
    for number, first in enumerate(windows):
        window = first[:, None] + np.arange(2 * REACH + 1)
        turns, others = np.divmod(window[window != rank[:, None]].reshape(len(rank), -1), len(alive))
        value, scatter, leverage = _curve(
            x[alive[others]] + turns * period - x[alive, None], u.T[alive[others]], u.T[alive]
        )
        miss, usable = np.abs(value), ~np.isnan(value)
        mean = [
            np.sqrt(np.where(usable, part**2, 0).sum(axis=1) / np.maximum(usable.sum(axis=1), 1))
            for part in (miss, scatter)
        ]
        usual = max(NEGLIGIBLE * size, FAR / 2 * np.quantile(mean[0], 0.75))
        far = (mean[0] > np.maximum(FAR * mean[1] * leverage, usual)) & (usable.sum(axis=1) >= 2 * REACH)
        spread = np.sum(usable & (miss > mean[0][:, None] / 3), axis=1) > STUCK * usable.sum(
            axis=1
        )  # and is no lone spike
        bad[alive] |= far & spread & ((rank > 0) & (rank < rank[-1]) | (number > 0))
    return bad if bad.sum() <= max(1, MOST * len(alive)) else np.zeros(len(x), bool)


def _stuck(u: Real, size: float) -> Mask:
    """Samples of an inner sensor that shows one value for long, while the mean of its two neighbours moves."""
    stuck = np.zeros(u.shape, bool)
    for column in np.flatnonzero(np.mean(np.diff(u[:, 1:-1], axis=0) == 0, axis=0) >= STUCK / 2) + 1:
        rows = np.flatnonzero(~np.isnan(u[:, column]))
        run = max(np.split(rows, np.flatnonzero(np.diff(u[rows, column])) + 1), key=len)
        beside = u[run][:, [column - 1, column + 1]]
        beside = beside[~np.isnan(beside).any(axis=1)]
        if len(beside) >= max(STUCK * len(rows), 2 * REACH):
            stuck[run, column] = (
                min(*np.std(beside, axis=0), np.std(beside.mean(axis=1))) > MOST * size and np.cov(beside.T)[0, 1] > 0
            )
    return stuck


def _listed(places: list[str]) -> str:
    return "; ".join(places[:NAMED]) + ("; ..." if len(places) > NAMED else "")


def _screen(u: Real, record: Record, sensors: bool) -> tuple[Mask, list[str]]:
    """Which samples are missing, once the bad ones in ``u`` have been made so."""
    axes, notes = list(record.axes.values()), []
    low, high = np.nanquantile(u, [0.02, 0.98])
    size = float(high - low) / 4  # about its standard deviation, whatever the outliers are
    if u.ndim == 2 and size > 0:
        bad = _stuck(u, size) | (_bad_lines(u, axes[1], True, size) & sensors)
        if len(columns := np.flatnonzero(bad.any(axis=0))):
            where = _listed([f"x = {axes[1][column]:.6g}" for column in columns])
            notes.append(f"Set aside {len(columns)} stuck or stray sensor{'s' * (len(columns) > 1)}, at {where}.")
        u[bad] = np.nan
        if len(rows := np.flatnonzero(_bad_lines(u.T, axes[0], False, size))):
            notes.append(
                f"Set aside {len(rows)} stray snapshot{'s' * (len(rows) > 1)}, at "
                f"{_listed([f't = {axes[0][row]:.6g}' for row in rows])}."
            )
        u[rows] = np.nan
    found: list[int] = []
    for _ in range(PASSES if size > 0 else 0):
        if (
            not len(spikes := (_strays if record.scattered else _spikes)(u, axes, size))
            or len(found) + len(spikes) > MOST * u.size
        ):
            break
        u.flat[spikes], found = np.nan, [*found, *spikes]
    if found:
        places = np.transpose(np.unravel_index(sorted(found)[: NAMED + 1], u.shape) * (len(axes) // u.ndim))
        spots = [
            ", ".join(f"{name} = {axis[i]:.6g}" for (name, axis), i in zip(record.axes.items(), place, strict=True))
            for place in places
        ]
        notes.append(f"Set aside {len(found)} outlier{'s' * (len(found) > 1)}, at {_listed(spots)}.")
    return np.isnan(u), notes


def screened(record: Record, sensors: bool = True) -> Record:
    """The same record if nothing is found. ``sensors`` says whether one that differs from its neighbours is bad."""
    if record.is_curve or min(len(np.unique(values)) for values in record.axes.values()) < FEWEST:
        return record  # no second axis can tell an outlier from a sharp feature
    for name in record.fields:
        for part in (np.real, np.imag)[: 1 + np.iscomplexobj(record.fields[name])]:
            if np.isnan(values := record.fields[name]).all():
                continue
            bad, notes = _screen(np.where(np.isnan(values), np.nan, part(values)), record, sensors)
            if notes:
                notes = [f"{f'In {name}: ' * (len(record.fields) > 1)}{note[:-1]} (--keep-outliers)." for note in notes]
                record = replace(record, fields={**record.fields, name: np.where(bad, np.nan, values)}).noting(*notes)
    return record
