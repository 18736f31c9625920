"""A first look at a record, before any model: its spectrum, its noise, and where it is most telling."""

import math
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.fitting.scattered import expected_modes
from ksepl_cli.pde.grid import analyse
from ksepl_cli.support.arrays import Complex, Real

STRETCH = 256  # snapshots that the weak form and the choice of terms see
WINDOW = 100  # snapshots that a trial run sees
LEAST_CHANGE = 0.02  # of the field, between snapshots: closer ones add little but time
FAINT = 1e-9  # of the strongest mode: a weaker one does not matter to a fit
CLEAN = 1e-4  # of the field: less noise than this needs no filter
CLIFF = 1e4  # a spectrum that drops this much from one mode to all later ones has been cut off


@dataclass(frozen=True)
class Survey:
    stretch: Snapshots  # the liveliest part, thinned if the snapshots are close
    window: Snapshots  # the liveliest part of that
    states: Complex  # (snapshots, modes) of the stretch, with gaps bridged
    every: int  # the thinning
    size: float  # the field's standard deviation
    noise: float | None  # on each sample; None where the samples are too far apart to tell it from the field
    floor: float  # what noise and bridged gaps add to the amplitude of each mode
    signal: int  # modes that stand above that
    harmonic: int  # modes up to the strongest one's double
    ceiling: int  # modes that the data holds at all

    @property
    def noisy(self) -> bool:
        return self.noise is not None and self.noise > CLEAN * self.size


def spectra(record: Snapshots) -> Complex:
    """The modes of each snapshot. Straight lines bridge the missing samples."""
    fields, x = record.u, record.x
    if np.isnan(fields).any():
        rows = zip(fields, ~np.isnan(fields), strict=True)
        fields = np.array([np.interp(x, x[there], row[there], period=record.length) for row, there in rows])
    if record.full_grid:
        return analyse(fields, (len(x) + 1) // 2)
    return expected_modes((x - x[0]) / record.length, fields)


def white_noise(u: Real) -> tuple[float, bool]:
    """The noise that high differences in x show, and whether it is white. If not, the figure is an upper bound."""
    levels = []
    for order in (2, 4, 6, 9, 13, 18):
        differences = np.diff(u, order)
        if len(whole := differences[~np.isnan(differences)]) < 200 or order > u.shape[1] // 2:
            break
        levels.append((math.sqrt(np.mean(whole**2) / math.comb(2 * order, order)), len(whole)))
    if len(levels) < 2:
        return math.inf, False
    level, count = levels[-1]
    white = u.shape[1] >= 48 and all(
        abs(near - level) <= (0.03 + 2 / math.sqrt(count)) * level for near, _ in levels[-3:]
    )
    return next(near for near, _ in levels if abs(near - level) <= 0.01 * level), white


def _liveliest(activity: Real, length: int) -> int:
    """The first of the ``length`` snapshots over which the field changes most."""
    total = np.append(0.0, np.cumsum(activity))
    return int(np.argmax(total[length - 1 :] - total[: 1 - length])) if len(total) > length else 0


def _thinning(record: Snapshots) -> int:
    every, rows = 1, len(record.t)
    while rows >= every * STRETCH:
        stride = max(1, rows // STRETCH)
        before, after = (spectra(record.rows(start, rows - every + start, stride))[:, 1:32] for start in (0, every))
        power = np.mean(np.abs(before) ** 2, axis=0)
        strong = power >= 0.1 * power.max()
        # Noise is in a change over any lag, so measure by how much the change grows when the lag is doubled.
        later = spectra(record.rows(2 * every, None, stride))[:, 1:32]
        once, twice = (np.mean(np.abs(end - before[: len(end)])[:, strong] ** 2) for end in (after, later))
        if twice - once > 3 * LEAST_CHANGE**2 * power[strong].mean() or once > power[strong].mean():
            break
        every *= 2
    return every


def survey(record: Snapshots, every: int | None = None) -> Survey:
    every = every or _thinning(record)
    thinned = record.rows(every=every)
    activity = np.sqrt(np.nansum(np.diff(thinned.u[:, :: len(record.x) // 256 + 1], axis=0) ** 2, axis=1))
    first = _liveliest(activity, STRETCH)
    stretch = thinned.rows(first, first + STRETCH)
    states = spectra(stretch)
    first = _liveliest(np.linalg.norm(np.diff(states[:, :32], axis=0), axis=1), WINDOW)

    sampled = record.rows(every=-(-len(record.t) // (2 * STRETCH)))
    amplitudes = np.abs(spectra(sampled))
    usual, peak = np.sqrt(np.mean(amplitudes**2, axis=0)), amplitudes.max(axis=0)
    size, ceiling = float(np.nanstd(sampled.u)), len(usual)
    level, white = white_noise(sampled.u) if record.full_grid else (math.inf, False)
    noise = level if white or level <= CLEAN * size else None

    beyond = np.maximum.accumulate(usual[::-1])[::-1]
    cliffs = np.flatnonzero((usual[:-1] > CLIFF * beyond[1:]) & (usual[:-1] > CLEAN * size / CLIFF))
    if (
        record.full_grid
        and len(cliffs)
        and np.count_nonzero(usual[: cliffs[-1] + 1] > CLIFF * beyond[cliffs[-1] + 1]) > 4
    ):
        ceiling, noise = int(cliffs[-1]) + 1, None

    floor = (noise or 0.0) / math.sqrt(len(record.x))
    if record.full_grid and np.isnan(sampled.u).any():  # the bridges are noise of a kind
        floor = max(floor, float(usual[len(usual) // 2 :].max()) * (1 if noise and noise > CLEAN * size else 2))
    above = (usual > floor * (1.05 + 3 / math.sqrt(len(amplitudes)))) & (peak > FAINT * peak[1:].max())
    if noise is None:  # then the top of the spectrum may be noise or aliases
        above[32:] &= usual[32:] > max(1e-3 * usual[1:].max(), 2 * np.median(usual[len(usual) // 2 :]))
    quiet = np.convolve(above, np.ones(8))[7:] == 0  # the signal ends where eight modes in a row show none
    start = int(np.argmax(usual[1:])) + 1
    harmonic = (
        2 * start + 1 if above[start] else 0
    )  # that a product of waves is absent says as much as that it is there
    signal = start + int(np.argmax(np.append(quiet[start:], True)))
    signal = min(max(signal, harmonic), ceiling)
    return Survey(
        stretch, stretch.rows(first, first + WINDOW), states, every, size, noise, floor, signal, harmonic, ceiling
    )
