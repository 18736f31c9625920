"""The choices for a periodic fit that follow from the survey and a set of guesses, with no trial run."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.spectral.planner import SIGNAL_MARGIN, Planner
from ksepl_cli.spectral.setup import MIN_MODES, Setup
from ksepl_cli.spectral.survey import NOISY

MIN_NOISE = 1e-14  # of the field: round-off, which even clean data has
MIN_FILTER_NOISE = NOISY / 2  # of the field: the least that an estimator for noisy data is told to expect
MAX_UNMEASURED_NOISE = 0.1  # of the field: the survey's bound may be infinite, and would then explain any innovation

FAST_DECAY = 3.0  # e-foldings between snapshots: a mode that decays by more follows from the rest
MIN_SNAPSHOTS_TO_NARROW_BAND = 20  # a shorter record has all its modes observed
OBSERVED_VARIANCE = 0.999  # the share of clean data's variance that is observed, however fast its modes decay

TYPICAL_WAVE_VARIANCE = 0.99  # the share of the variance up to the wave that the first step is made for
PERTURBATION = 1e-9**0.5  # of the field, for a forward difference
STEPS_PER_TIME_SCALE = 4  # of the explicit terms
MIN_FIRST_STEPS = 2  # between snapshots
MAX_FIRST_STEPS = 64  # between snapshots, which bounds the work spent on a wild guess

MAX_FILTER_VALUES = 2048  # on the model's grid: a larger model is too costly for the filter, and goes to ``held``
MAX_FILTER_SENSORS = 512  # the most points of a grid with gaps that the filter takes as sensors
NOISY_SENSITIVITY_TUNING = {"gain": 0.5, "forgetting": 0.95}  # passes on less noise, and averages over more snapshots
HELD_TUNING = {"gain": 0.3, "burn_in": 8}


def first_setup(planner: Planner, guesses: dict[str, float]) -> Setup:
    """Return the choices with which ``guesses`` are first tried. Raises FloatingPointError if they are not finite."""
    survey = planner.survey
    record = planner.record
    scale = planner.scales(guesses)
    if not np.isfinite([*guesses.values(), *scale.values()]).all():
        raise FloatingPointError

    noise = survey.noise
    if not survey.noise_is_measured:
        noise = min(noise, MAX_UNMEASURED_NOISE * survey.size)
    is_noisy = survey.noise_is_measured and survey.is_noisy(survey.noise)
    setup = Setup(
        options=planner.options,
        shape=record.shape,
        guesses=guesses,
        scale=scale,
        modes=planner.first_modes,
        band=observed_band(planner, guesses, is_noisy),
        step=planner.options.step or _first_step(planner, guesses),
        noise=max(noise, MIN_NOISE * survey.size),
        means=planner.means,
    )
    if is_noisy:  # undamped modes that hold only noise would pass for waves, so none are kept to spare
        setup = replace(setup, tuning=NOISY_SENSITIVITY_TUNING, minimal_grid=planner.is_undamped(setup))

    # A spline can lose the field in the widest gap between sensors at any time. The filter does not.
    has_sparse_sensors = not record.full_grid and record.shape[0] < 2 * setup.kept_modes
    if has_sparse_sensors and planner.options.estimator in (None, "kalman"):
        return with_estimator_for_noise(planner, setup)
    return setup


def with_estimator_for_noise(planner: Planner, setup: Setup) -> Setup:
    """Return ``setup`` changed over to the Kalman filter; or to ``held``, if asked for or if the model is large."""
    survey = planner.survey
    asked_for = planner.options.estimator
    noise = max(setup.noise, MIN_FILTER_NOISE * survey.size)

    if asked_for == "held" or (asked_for is None and setup.grid_values > MAX_FILTER_VALUES):
        band = setup.band
        if band is not None:  # noise in an observed mode enters the state and biases the fit, so weak ones are left out
            strong_modes = survey.shell_holding(1 - (noise / survey.size) ** 2)
            band = min(band, max(strong_modes, MIN_MODES))
        return replace(setup, method="held", noise=noise, band=band, tuning=HELD_TUNING)

    is_short_line = len(setup.shape) == 1 and setup.shape[0] <= MAX_FILTER_SENSORS
    if is_short_line and np.isnan(planner.record.u).any():
        band = None  # taken as sensors, the samples have independent noise in spite of the gaps
    else:
        band = observed_band(planner, setup.guesses, is_noisy=True)
    return replace(setup, method="kalman", noise=noise, band=band, tuning={})


def observed_band(planner: Planner, guesses: dict[str, float], is_noisy: bool) -> int | None:
    """Return the most modes to observe, or None if the samples are to be observed as sensors.

    Modes that die out between snapshots are left out: they follow from the rest, and hold the worst of a file's own
    errors. So is the upper half of a grid's modes, which holds aliases. Neither rule cuts into the bulk of the signal.
    """
    survey = planner.survey
    record = planner.record
    if not record.full_grid or planner.options.interpolation is not None:
        return None
    if len(record.t) < MIN_SNAPSHOTS_TO_NARROW_BAND:
        return survey.available_modes

    is_lasting = planner.growth(guesses, survey.available_modes) > -FAST_DECAY
    lasting_modes = int(np.flatnonzero(is_lasting).max(initial=0)) + 1
    unaliased_modes = max(record.shape) // 4
    if is_noisy:
        last_needed = math.ceil(SIGNAL_MARGIN * survey.signal)
    else:
        last_needed = max(survey.shell_holding(OBSERVED_VARIANCE), MIN_MODES)
    band = max(min(lasting_modes, unaliased_modes), last_needed + 1)
    return min(band, survey.available_modes)


def _first_step(planner: Planner, guesses: dict[str, float]) -> float:
    """Return a step that resolves the time in which the explicit terms answer a small wave of typical length.

    That rate is measured by a forward difference, at a few of the data's states.
    """
    weak = planner.weak
    survey = planner.survey
    values = weak.values(guesses)
    stride = len(weak.states) // 4 + 1
    states = weak.states[::stride]
    times = survey.stretch.t[::stride]

    shell = min(survey.shell_holding(TYPICAL_WAVE_VARIANCE), weak.grid.shells.max())
    wave = np.zeros(weak.grid.modes, complex)
    wave[weak.grid.shells == shell] = PERTURBATION * survey.size
    response = weak.stepper.terms(states + wave, times, values)[0] - weak.stepper.terms(states, times, values)[0]
    if not planner.form.coupled:  # take out the linear terms, which the scheme integrates exactly
        response += weak.stepper.linear_rates(values) * wave
    rate = float(np.nan_to_num(weak.grid.norm(response).max() / weak.grid.norm(wave)))

    interval = survey.stretch.interval
    steps = math.ceil(min(STEPS_PER_TIME_SCALE * rate * interval, MAX_FIRST_STEPS))
    return interval / max(steps, MIN_FIRST_STEPS)
