"""The solver's step for a fit: short enough that a finer one would not move the answer."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.centring import centred_basis
from ksepl_cli.experiment.build import grid_for, make_stepper
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.trials import Outcome

SCHEME_ORDER = 4  # of ETDRK4
MAX_ROUNDS = 6
FORECASTS = 6  # from a trial's states, on which two steps are compared
DISPLACEMENT = 1e-5  # of a parameter's scale, for a forward difference
RANK_TOLERANCE = 1e-5  # a combination of parameters with less effect is lost in the error of those differences

# How far halving the step may move an estimate. The first two are shares of its natural scale.
TARGET_STEP_ERROR = 2e-9
ACCEPTABLE_STEP_ERROR = 1e-6  # while it is larger, all the allowed work is spent
SHARE_OF_STANDARD_ERROR = 0.1  # a smaller move is lost in the noise
# How far halving the step may move a forecast.
SHARE_OF_CHANGE = 1e-5  # between snapshots
SHARE_OF_INNOVATION = 0.1
# No step makes a wrong model right, so these looser limits keep work from being spent on one.
MISFIT_STEP_ERROR = 1e-3  # of the natural scale, times the square of the relative innovation
MISFIT_SHARE_OF_INNOVATION = 0.01

CHEAP_WORK_SHARE = 1 / 4  # of the allowed work: the most that is spent once the error is acceptable
MAX_STEPS = 1000  # between snapshots. A model that wants more is all but blowing up.
MAX_SHORTENING = 4.0  # of the step in one round, as the error need not yet follow the scheme's order
MIN_GAIN = 1.5  # a round that lowers the error by less has met a floor that the step does not set
ERROR_MARGIN = 1.5  # a round aims this far below the tolerance, so that it does not just fall short
MIN_WORK_RATIO = 1.5  # the allowed work must be this many times the present for a shorter step to be tried


class StepError(NamedTuple):
    """What halving the step does."""

    estimates: dict[str, float]  # how far each centred parameter moves, in size
    forecast: float  # the RMS norm of the change in a forecast


def may_shorten_step(setup: Setup, interval: float, allowed_work: float) -> bool:
    """Return whether the step is the planner's to choose, and a shorter one fits the work allowed for a snapshot."""
    if setup.options.step:
        return False
    return MIN_WORK_RATIO * setup.work(interval) <= allowed_work and interval < MAX_STEPS * setup.step


def choose_step(
    setup: Setup,
    outcome: Outcome,
    window: Snapshots,
    natural_scale: dict[str, float],
    standard_errors: dict[str, float],
    allowed_work: float,
) -> Setup:
    """Return ``setup`` with its step shortened until halving it changes nothing that matters.

    The method is step doubling, from the states of the trial that gave ``outcome``. ``standard_errors`` are those that
    the whole fit is expected to have, and ``allowed_work`` is the most for one snapshot.
    """
    if not outcome.samples:
        return setup
    tolerance = _tolerance(outcome, natural_scale, standard_errors)
    interval = window.interval
    previous_excess = math.inf
    for _ in range(MAX_ROUNDS):
        error = halve_step(setup, window, outcome)
        relative_moves = [move / natural_scale[name] for name, move in error.estimates.items()]
        setup = replace(setup, step_error=max(relative_moves, default=0.0))

        excess = error.forecast / tolerance.forecast
        is_acceptable = True
        for name, move in error.estimates.items():
            excess = max(excess, move / tolerance.estimates[name])
            if move > max(ACCEPTABLE_STEP_ERROR * natural_scale[name], standard_errors[name]):
                is_acceptable = False
        has_stalled = math.isfinite(excess) and previous_excess < MIN_GAIN * excess
        if excess <= 1 or (is_acceptable and has_stalled):
            break
        work_limit = CHEAP_WORK_SHARE * allowed_work if is_acceptable else allowed_work
        if not may_shorten_step(setup, interval, work_limit):
            break

        needed_shortening = (ERROR_MARGIN * excess) ** (1 / SCHEME_ORDER)
        shortening = min(needed_shortening, MAX_SHORTENING, work_limit / setup.work(interval))
        steps = math.ceil(interval / setup.step * shortening)
        setup = replace(setup, step=interval / steps)
        previous_excess = excess
    return setup


def _tolerance(outcome: Outcome, natural_scale: dict[str, float], standard_errors: dict[str, float]) -> StepError:
    """Return the largest error of the step that does not matter to a fit like this trial."""
    relative = TARGET_STEP_ERROR
    noise_norm = min(outcome.innovation_norm, outcome.expected_norm)
    forecast = max(SHARE_OF_CHANGE * outcome.change, SHARE_OF_INNOVATION * noise_norm, 1e-300)
    if outcome.exceeds_noise:
        relative = max(relative, MISFIT_STEP_ERROR * min(outcome.relative_innovation, 1) ** 2)
        forecast = max(forecast, MISFIT_SHARE_OF_INNOVATION * outcome.innovation_norm)
    estimates = {}
    for name, standard_error in standard_errors.items():
        estimates[name] = max(relative * natural_scale[name], SHARE_OF_STANDARD_ERROR * standard_error)
    return StepError(estimates, forecast)


def halve_step(setup: Setup, record: Snapshots, outcome: Outcome) -> StepError:
    """Return how far halving the step moves each estimate, and a forecast. Both are infinite if a forecast blows up.

    Some of the trial's states are forecast over one interval with both steps. The estimates move by the change of
    parameters that best imitates the difference, which is one Gauss-Newton step of the fit itself.
    """
    spec = setup.experiment(record)
    grid = grid_for(spec, record)
    stepper = make_stepper(spec, grid)
    is_observed = np.repeat(grid.shells < (setup.observed_modes or grid.modes), 2)
    steps = max(1, math.ceil(record.interval / setup.step - 1e-9))
    step = record.interval / steps

    # Row 0 has the guesses, and each further row has one centred parameter displaced.
    values = np.tile(spec.values(spec.first_guesses), (1 + len(setup.guesses), 1))
    unknown = [spec.pde.parameters.index(name) for name in setup.guesses]
    displacements = np.diag([DISPLACEMENT * setup.scale[name] for name in setup.guesses])
    if setup.means:
        displacements = displacements @ centred_basis(spec.form, values[0], unknown).T
    values[1:, unknown] += displacements

    by_step = []
    by_unknowns = []
    stride = math.ceil(len(outcome.samples) / FORECASTS)
    for sample in outcome.samples[::-stride]:
        states = np.tile(grid.carried(sample.state, outcome.observer.grid), (len(values), 1))
        coarse = stepper.advance(states, values, sample.time, step, steps)
        fine = stepper.advance(states[:1], values[:1], sample.time, step / 2, 2 * steps)
        if coarse is None or fine is None:
            return StepError(dict.fromkeys(setup.guesses, math.inf), math.inf)
        by_step.append(grid.coordinates(fine[0] - coarse[0])[is_observed])
        by_unknowns.append(grid.coordinates(coarse[1:] - coarse[0])[:, is_observed])

    difference = np.concatenate(by_step)
    scaled_moves = DISPLACEMENT * np.linalg.lstsq(np.hstack(by_unknowns).T, difference, rcond=RANK_TOLERANCE)[0]
    moves = {}
    for name, scaled_move in zip(setup.guesses, scaled_moves, strict=True):
        moves[name] = abs(float(scaled_move)) * setup.scale[name]
    return StepError(moves, float(np.linalg.norm(difference)) / math.sqrt(len(by_step)))
