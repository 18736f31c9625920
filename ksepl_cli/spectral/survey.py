"""A first look at periodic data, before any model: its spectrum, its noise, and the part in which it changes most.

A shell is the set of Fourier modes whose largest index has one size. On a line it is a single mode.
"""

import math
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spectral.sensor_modes import expected_modes, modes_from
from ksepl_cli.support.arrays import Complex, Real

# These bound the work of planning, however large the record is.
STRETCH_SNAPSHOTS = 256  # for the weak form and the choice of terms
WINDOW_SNAPSHOTS = 100  # for a trial run
SPECTRUM_SNAPSHOTS = 512  # for the spectrum
CHANGE_SNAPSHOTS = 256  # for the typical change between snapshots
CHANGE_POSITIONS = 256  # for the change between two snapshots

MIN_CHANGE = 0.02  # of the field, between snapshots: closer ones add little but time
FAINT = 1e-9  # of the strongest mode: a weaker one does not matter to a fit
NOISY = 2e-5  # of the field: with less noise than this, the solver's own error matters more, and a filter gains nothing
# In standard deviations. A larger mean outweighs the field's variation everywhere, and so sets the step and the scales.
LARGE_MEAN = 3.0

# A spectrum that drops this much from one shell to all later ones has been truncated, so its tail is not the noise.
TRUNCATION_DROP = 1e4
MIN_AMPLITUDE_BEFORE_DROP = 1e-8  # of the field: a drop from less than this is not counted
MIN_SHELLS_BEFORE_DROP = 5  # a field of fewer waves has such a drop without having been truncated
FLAT_TAIL = 1.25  # a spectrum that falls by less than this from its third quarter to its last is that of noise
NOISE_Z_SCORE = 3.0  # standard errors by which a shell of pure noise may pass the noise floor
EMPTY_RUN = 8  # empty shells in a row that end the signal; a shorter run may be a gap between harmonics
ACTIVITY_MARGIN = 8  # shells past twice the strongest that count towards a snapshot's activity; later ones add noise


@dataclass(frozen=True)
class Survey:
    """What the data shows with no model."""

    stretch: Snapshots  # the part that changes most, thinned if the snapshots are close
    window: Snapshots  # the part of the stretch that changes most
    grid: Grid
    states: Complex  # (snapshots, modes): the stretch on that grid, with gaps interpolated
    every: int  # the stretch has one snapshot in this many
    means: dict[str, float]  # of each field that is not complex, where that is large against its standard deviation
    size: float  # the field's standard deviation; 1 if it is constant
    noise: float  # an upper bound on the standard deviation of a sample's noise
    noise_is_measured: bool  # whether that bound is the noise itself, as the user or a flat spectrum says
    noise_floor: float  # what noise and interpolated gaps add to the amplitude of each mode
    signal: int  # shells that stand above the floor, and at least those up to twice the strongest
    available_modes: int  # shells that the data holds at all

    def is_noisy(self, noise: float) -> bool:
        """Return whether noise of this standard deviation would matter more than the solver's error."""
        return noise > NOISY * self.size

    def shell_holding(self, share: float) -> int:
        """Return the shell up to which the data has this share of its variance, not counting noise."""
        mode_power = np.maximum(np.mean(np.abs(self.states) ** 2, axis=0) - self.noise_floor**2, 0)
        shell_power = np.bincount(self.grid.shells, mode_power)[1 : self.signal + 1]
        return int(np.searchsorted(np.cumsum(shell_power), share * shell_power.sum())) + 1


@dataclass(frozen=True)
class _Spectrum:
    """The amplitudes of the data by shell."""

    typical: Real  # (shells,): the RMS over the snapshots and the shell's modes
    peak: Real  # (shells,): the norm of the shell, with each mode at its largest
    snapshots: int

    @property
    def strongest(self) -> int:
        """The shell of the largest typical amplitude, other than the mean."""
        return int(np.argmax(self.typical[1:])) + 1

    def quarter(self, number: int) -> float:
        """Return the RMS amplitude over a quarter of the shells, numbered from 1 to 4."""
        amplitudes = np.array_split(self.typical, 4)[number - 1]
        if len(amplitudes) == 0:
            return 0.0
        return math.sqrt(np.mean(amplitudes**2))

    def truncation(self, field_size: float) -> int | None:
        """Return the first shell that the data's maker cut off, or None if the spectrum shows no such cut."""
        largest_later = np.maximum.accumulate(self.typical[::-1])[::-1][1:]
        is_drop = self.typical[:-1] > TRUNCATION_DROP * largest_later
        is_drop &= self.typical[:-1] > MIN_AMPLITUDE_BEFORE_DROP * field_size
        if not is_drop.any():
            return None
        last = int(np.flatnonzero(is_drop)[-1])
        strong_shells = np.sum(self.typical[: last + 1] > TRUNCATION_DROP * largest_later[last])
        if strong_shells < MIN_SHELLS_BEFORE_DROP:
            return None
        return last + 1

    def end_of_signal(self, noise_floor: float) -> int:
        """Return the shell at which the first long run of empty shells begins, after the strongest.

        The harmonic of the strongest wave always counts as signal: its absence says as much as its presence.
        """
        has_signal = self.typical > noise_floor * (1 + NOISE_Z_SCORE / np.sqrt(self.snapshots))
        has_signal &= self.peak > FAINT * self.peak[1:].max()
        end = self.strongest
        while has_signal[end : end + EMPTY_RUN].any():
            end += 1
        return max(end, 2 * self.strongest + 1)


def survey_record(record: Snapshots, every: int | None = None, noise: float | None = None) -> Survey:
    """Measure a record's spectrum and noise, and pick the parts to plan on. ``every`` and ``noise`` may be given."""
    sampled = record.rows(every=math.ceil(len(record.t) / SPECTRUM_SNAPSHOTS))
    variances = [np.nanvar(component) for component in sampled.u.swapaxes(0, 1)]
    size = math.sqrt(np.mean(variances)) or 1.0

    every = every or _thinning(record, size)
    thinned = record.rows(every=every)
    first = _most_active(np.sqrt(_squared_changes(thinned.u, lag=1)), STRETCH_SNAPSHOTS)
    stretch = thinned.rows(first, first + STRETCH_SNAPSHOTS)

    grid = _grid_of(record)
    states = _states_of(sampled, grid)
    spectrum = _spectrum_of(states, grid)
    truncation = spectrum.truncation(size) if record.full_grid else None
    available_modes = truncation or len(spectrum.typical)

    if noise is not None:
        noise_is_measured = True
    elif truncation:
        noise = math.inf
        noise_is_measured = False
    else:
        noise = _noise_bound(record, size)
        noise_is_measured = bool(record.full_grid and spectrum.quarter(3) < FLAT_TAIL * spectrum.quarter(4))

    noise_floor = 0.0
    if noise_is_measured or noise < NOISY * size:
        noise_floor = noise / math.sqrt(math.prod(record.shape))
    if np.isnan(sampled.u).any() or not record.full_grid:
        noise_floor = max(noise_floor, spectrum.quarter(4))
    signal = min(spectrum.end_of_signal(noise_floor), available_modes)

    if len(stretch.t) < len(record.t):
        states = _states_of(stretch, grid)
    is_strong = grid.shells <= min(signal, 2 * spectrum.strongest + ACTIVITY_MARGIN)
    activity = np.linalg.norm(np.diff(states[:, is_strong], axis=0), axis=1)
    first = _most_active(activity, WINDOW_SNAPSHOTS)
    return Survey(
        stretch=stretch,
        window=stretch.rows(first, first + WINDOW_SNAPSHOTS),
        grid=grid,
        states=states,
        every=every,
        means=_large_means(sampled),
        size=size,
        noise=noise,
        noise_is_measured=noise_is_measured,
        noise_floor=noise_floor,
        signal=signal,
        available_modes=available_modes,
    )


def _large_means(record: Snapshots) -> dict[str, float]:
    """Return the mean of each real field for which that is over ``LARGE_MEAN`` standard deviations."""
    complex_fields = {name for name, is_imaginary in record.components if is_imaginary}
    means = {}
    for (name, _), samples in zip(record.components, record.u.swapaxes(0, 1), strict=True):
        mean = float(np.nanmean(samples))
        if name not in complex_fields and abs(mean) > LARGE_MEAN * np.nanstd(samples):
            means[name] = mean
    return means


def _noise_bound(record: Snapshots, field_size: float) -> float:
    """Return the noise that high differences of the samples show; with few samples, at most the field's size."""
    variances = [white_noise(component) ** 2 for component in record.u.swapaxes(0, 1)]
    return min(math.sqrt(np.mean(variances)), field_size)


def _grid_of(record: Snapshots) -> Grid:
    """Return the grid that holds all the modes which the record's positions can show."""
    components = len(record.components)
    if record.full_grid:
        return Grid(record.lengths, record.shape, 1, record.origins, components)
    return Grid(record.lengths[-1], 2 * modes_from(len(record.axes[-1])), 1, record.origins, components)


def _states_of(record: Snapshots, grid: Grid) -> Complex:
    """Return the Fourier modes ``(snapshots, modes)`` of a record, on the grid that ``_grid_of`` gives."""
    fields = _without_gaps(record)
    if record.full_grid:
        return grid.analyse(fields)
    x = record.axes[-1]
    positions = (x - x[0]) / record.lengths[-1]
    return np.hstack([expected_modes(positions, component) for component in fields.swapaxes(0, 1)])


def _without_gaps(record: Snapshots) -> Real:
    """Return the record's fields, with gaps interpolated linearly along the last axis. An empty line takes the mean."""
    if not np.isnan(record.u).any():
        return record.u
    x = record.axes[-1]
    lines = record.u.reshape(-1, len(x)).copy()
    for line in lines:
        is_present = ~np.isnan(line)
        if is_present.any():
            line[:] = np.interp(x, x[is_present], line[is_present], period=record.lengths[-1])
    return np.nan_to_num(lines.reshape(record.u.shape), nan=float(np.nanmean(record.u)))


def _spectrum_of(states: Complex, grid: Grid) -> _Spectrum:
    """Return the spectrum of ``states (snapshots, modes)``."""
    power = np.abs(states) ** 2
    typical = np.sqrt(np.bincount(grid.shells, power.mean(axis=0)) / np.bincount(grid.shells))
    peak = np.sqrt(np.bincount(grid.shells, power.max(axis=0)))
    return _Spectrum(typical, peak, len(states))


def _most_active(activity: Real, length: int) -> int:
    """Return the first of the ``length`` snapshots in a row whose ``activity (intervals,)`` has the largest sum."""
    running_sum = np.append(0.0, np.cumsum(activity))
    if len(running_sum) <= length:
        return 0
    return int(np.argmax(running_sum[length - 1 :] - running_sum[: 1 - length]))


def _squared_changes(u: Real, lag: int, stride: int = 1) -> Real:
    """Return the mean square change from every ``stride``-th of ``u (snapshots, ...)`` to the one ``lag`` later."""
    spacing = u[0].size // CHANGE_POSITIONS + 1
    samples = u.reshape(len(u), -1)[:, ::spacing]
    squares = (samples[lag::stride] - samples[:-lag:stride]) ** 2
    counts = np.sum(~np.isnan(squares), axis=1)
    return np.nansum(squares, axis=1) / np.maximum(counts, 1)


def _thinning(record: Snapshots, field_size: float) -> int:
    """Return the least power of two, in snapshots, over which the field changes by ``MIN_CHANGE``.

    Noise adds the same to a squared change over any lag, while that of the field grows fourfold when the lag is
    doubled. So the difference of the two is three times the field's own. A short record is not thinned.
    """
    stride = len(record.t) // CHANGE_SNAPSHOTS
    every = 1
    while len(record.t) >= every * STRETCH_SNAPSHOTS:
        over_one = _squared_changes(record.u, every, stride).mean()
        over_two = _squared_changes(record.u, 2 * every, stride).mean()
        if over_two - over_one > 3 * (MIN_CHANGE * field_size) ** 2 or over_one > field_size**2:
            break
        every *= 2
    return every
