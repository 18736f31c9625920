"""A first look at periodic data, before any model: its spectrum, its noise, and where it is most telling."""

import math
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spectral.sensor_modes import expected_modes
from ksepl_cli.support.arrays import Complex, Real

STRETCH = 256  # snapshots that the weak form and the choice of terms see
WINDOW = 100  # snapshots that a trial run sees
LEAST_CHANGE = 0.02  # of the field, between snapshots: closer ones add little but time
FAINT = 1e-9  # of the strongest mode: a weaker one does not matter to a fit
CLIFF = 1e4  # a spectrum that drops this much from one mode to all later ones has been cut off
FLAT = 1.25  # a spectrum that falls by less than this from its third quarter to its last is that of noise
NOISY = 2e-5  # of the field: with less noise than this, the solver's own error matters more, and a filter gains nothing
QUIET = 8  # modes in a row that show nothing: the signal has ended
CHANCE = 3.0  # standard errors by which a mode of pure noise may pass the floor


@dataclass(frozen=True)
class Survey:
    stretch: Snapshots  # the liveliest part, thinned if the snapshots are close
    window: Snapshots  # the liveliest part of that
    grid: Grid
    states: Complex  # of the stretch on that grid, with gaps bridged
    every: int  # the thinning
    size: float  # the field's standard deviation; 1 if it is constant
    noise: float  # on a sample: an upper bound
    measured: bool  # whether the spectrum shows that bound to be the noise itself
    floor: float  # what noise and bridged gaps add to the amplitude of each mode
    signal: int  # modes that stand above that, and at least up to the strongest one's double
    ceiling: int  # modes that the data holds at all

    def holding(self, share: float) -> int:
        """The mode up to which the data has this share of its variance."""
        power = np.maximum(np.mean(np.abs(self.states) ** 2, axis=0) - self.floor**2, 0)
        power = np.bincount(self.grid.shells, power)[1 : self.signal + 1]
        return int(np.searchsorted(np.cumsum(power), share * power.sum())) + 1


def spectra(record: Snapshots) -> tuple[Grid, Complex]:
    """The modes of each snapshot. Straight lines bridge the missing samples."""
    fields, x, (*_, length) = record.u, record.axes[-1], record.lengths
    if np.isnan(fields).any():
        lines = fields.reshape(-1, len(x))
        bridged = [
            np.interp(x, x[there], row[there], period=length) if there.any() else row
            for row, there in zip(lines, ~np.isnan(lines), strict=True)
        ]
        fields = np.nan_to_num(np.reshape(bridged, fields.shape), nan=float(np.nanmean(fields)))
    if record.full_grid:
        grid = Grid(record.lengths, record.shape, 1, record.origins, len(record.components))
        return grid, grid.analyse(fields)
    states = np.hstack([expected_modes((x - x[0]) / length, part) for part in fields.transpose(1, 0, 2)])
    return Grid(
        length, 2 * states.shape[1] // len(record.components), 1, record.origins, len(record.components)
    ), states


def _liveliest(activity: Real, length: int) -> int:
    """The first of the ``length`` snapshots over which the field changes most."""
    total = np.append(0.0, np.cumsum(activity))
    return int(np.argmax(total[length - 1 :] - total[: 1 - length])) if len(total) > length else 0


def _changes(u: Real, lag: int, stride: int = 1) -> Real:
    """The mean square change from some snapshots to those ``lag`` later."""
    flat = u.reshape(len(u), -1)[:, :: u[0].size // STRETCH + 1]
    squares = (flat[lag::stride] - flat[:-lag:stride]) ** 2
    return np.nansum(squares, axis=1) / np.maximum(np.sum(~np.isnan(squares), axis=1), 1)


def _thinning(record: Snapshots, size: float) -> int:
    """Noise is in a change over any lag, so measure by how much the change grows when the lag is doubled."""
    every = 1
    while len(record.t) >= every * STRETCH:
        once, twice = (_changes(record.u, lag, len(record.t) // STRETCH).mean() for lag in (every, 2 * every))
        if twice - once > 3 * (LEAST_CHANGE * size) ** 2 or once > size**2:  # 3 = 2^2 - 1
            break
        every *= 2
    return every


def survey(record: Snapshots, every: int | None = None, noise: float | None = None) -> Survey:
    sampled = record.rows(every=-(-len(record.t) // (2 * STRETCH)))
    size = math.sqrt(np.mean([np.nanvar(part) for part in sampled.u.swapaxes(0, 1)])) or 1.0
    thinned = record.rows(every=(every := every or _thinning(record, size)))
    first = _liveliest(np.sqrt(_changes(thinned.u, 1)), STRETCH)
    stretch = thinned.rows(first, first + STRETCH)

    grid, states = spectra(sampled)
    power, counts = np.abs(states) ** 2, np.bincount(grid.shells)
    usual, peak = (
        np.sqrt(np.bincount(grid.shells, power.mean(axis=0)) / counts),
        np.sqrt(np.bincount(grid.shells, power.max(axis=0))),
    )
    beyond, strongest = np.maximum.accumulate(usual[::-1])[::-1], int(np.argmax(usual[1:])) + 1
    cliffs = np.flatnonzero((usual[:-1] > CLIFF * beyond[1:]) & (usual[:-1] > size / CLIFF**2))
    cut = (
        record.full_grid
        and len(cliffs)
        and np.sum(usual[: cliffs[-1] + 1] > CLIFF * beyond[cliffs[-1] + 1]) > QUIET / 2
    )
    ceiling = int(cliffs[-1]) + 1 if cut else len(usual)

    quarters = [math.sqrt(np.mean(part**2)) if len(part) else 0.0 for part in np.array_split(usual, 4)[2:]]
    measured = noise is not None or bool(record.full_grid and not cut and quarters[0] < FLAT * quarters[1])
    if noise is None and cut:
        noise = math.inf
    elif noise is None:  # at most the field's size, as there may be too few samples to say more
        noise = min(math.sqrt(np.mean([white_noise(part) ** 2 for part in record.u.swapaxes(0, 1)])), size)
    floor = noise / math.sqrt(math.prod(record.shape)) if measured or noise < NOISY * size else 0.0
    floor = max(floor, quarters[1]) if np.isnan(sampled.u).any() or not record.full_grid else floor
    above = (usual > floor * (1 + CHANCE / np.sqrt(len(states)))) & (peak > FAINT * peak[1:].max())
    quiet = np.convolve(above, np.ones(QUIET))[QUIET - 1 :] == 0
    signal = strongest + int(np.argmax(np.append(quiet[strongest:], True)))
    signal = min(
        max(signal, 2 * strongest + 1), ceiling
    )  # that a product of waves is absent says as much as that it is there
    states = states if len(stretch.t) == len(record.t) else spectra(stretch)[1]
    strong = np.diff(states[:, grid.shells <= min(signal, 2 * strongest + QUIET)], axis=0)  # where noise counts least
    first = _liveliest(np.linalg.norm(strong, axis=1), WINDOW)
    return Survey(
        stretch, stretch.rows(first, first + WINDOW), grid, states, every, size, noise, measured, floor, signal, ceiling
    )
