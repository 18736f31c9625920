"""The better choices that a trial run calls for, and the test of whether they are worth another trial."""

import math
from dataclasses import replace

from ksepl_cli.spectral.first_setup import MIN_FILTER_NOISE, MIN_NOISE, observed_band, with_estimator_for_noise
from ksepl_cli.spectral.planner import Planner
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.step_size import choose_step
from ksepl_cli.spectral.survey import NOISY
from ksepl_cli.spectral.trials import Outcome
from ksepl_cli.support import limits

WITHIN_NOISE = 1.5  # times the innovation that noise alone would give: noise explains a smaller one
SAME_NOISE = 1.5  # two levels of noise within this factor count as the same
SAME_STEP = 1.5  # a step that is shortened by less than this factor counts as the same
MAX_IMPLIED_NOISE = 3.0  # times the survey's bound: innovations that imply more show a misfit, which no filter mends

SETTLED_MOVE = 0.1  # of its scale: an estimate that moves less in a trial has settled
# In standard errors. These estimators linearise about their guesses, so a start from further off biases them.
MAX_MOVE_IN_STD = {"kalman": 5.0, "held": 1.0}
SMALL_INNOVATION_OF_FIELD = NOISY / 2  # with a smaller innovation, a shorter step needs no trial of its own

GRID_REFINEMENT = 1.25  # times the modes, in each round
MAX_GRID_OVER_DATA = 4  # times the data's points: bounds the grid of a large model
# What the model's highest modes may hold.
TAIL_OF_FIELD = 1e-9
TAIL_OF_INNOVATION = 0.1
TAIL_OF_NOISE = 0.5

# Lower bounds on the standard errors, over the natural scales. They keep the step from being refined for nothing.
MIN_STD_OF_AVERAGED_NOISE = 0.1  # times the relative noise, over the root of the number of snapshots
MIN_FILTER_STD = 0.1 * NOISY


def adapt(planner: Planner, setup: Setup, outcome: Outcome, is_first_trial: bool) -> Setup:
    """Return the choices that a trial calls for: of the noise, the modes, the step and the estimator, in that order."""
    survey = planner.survey
    estimates = outcome.estimates
    natural_scale = planner.weak.natural_scale(estimates)
    better = replace(
        setup,
        guesses=estimates,
        scale=planner.scales(estimates),
        filter_rows=max(outcome.filter_rows, setup.filter_rows),
    )

    noise = _noise_level(planner, setup, outcome)
    is_noisy = survey.is_noisy(noise)
    if setup.is_for_noise or survey.noise_is_measured:
        better = replace(better, noise=noise)
    if not setup.is_for_noise:
        better = replace(better, band=observed_band(planner, estimates, is_noisy and survey.noise_is_measured))

    if _is_too_coarse(planner, setup, outcome, natural_scale, is_noisy):
        finer = replace(better, modes=math.ceil(GRID_REFINEMENT * setup.kept_modes))
        if finer.grid_values <= _max_grid_values(planner, setup):
            better = finer

    # The step's tolerance rests on the standard errors. With measured noise, those of a later trial are waited for.
    is_step_due = not is_first_trial or not survey.noise_is_measured
    if is_step_due and not outcome.fails_to_predict and not planner.is_ill_posed(estimates, setup.kept_modes):
        standard_errors = _expected_standard_errors(planner, setup, outcome, natural_scale, is_noisy)
        better = choose_step(better, outcome, survey.window, natural_scale, standard_errors, planner.work_per_snapshot)

    if not setup.is_for_noise and _needs_estimator_for_noise(planner, setup, better, outcome, is_noisy):
        better = with_estimator_for_noise(planner, replace(better, noise=noise))
    return better


def has_settled(planner: Planner, setup: Setup, better: Setup, outcome: Outcome) -> bool:
    """Return whether a trial of ``better`` would show nothing that the ``outcome`` of ``setup`` has not."""
    moves = {name: estimate - setup.guesses[name] for name, estimate in better.guesses.items()}
    for name, move in planner.weak.centred_values(moves, at=setup.guesses).items():
        allowed_move = SETTLED_MOVE * better.scale[name]
        if setup.method in MAX_MOVE_IN_STD:
            allowed_move = min(allowed_move, MAX_MOVE_IN_STD[setup.method] * outcome.centred_std[name])
        if abs(move) > allowed_move:
            return False

    is_step_shorter = better.step < setup.step / SAME_STEP
    is_innovation_large = outcome.innovation_norm > SMALL_INNOVATION_OF_FIELD * outcome.field_norm
    if is_step_shorter and is_innovation_large and not is_within_noise(planner, outcome):
        return False
    is_noise_same = 1 / SAME_NOISE < better.noise / setup.noise < SAME_NOISE
    return is_noise_same and better.points == setup.points and better.method == setup.method


def is_within_noise(planner: Planner, outcome: Outcome) -> bool:
    """Return whether the noise has been measured, and explains a trial's innovations."""
    return planner.survey.noise_is_measured and outcome.innovation_norm < WITHIN_NOISE * outcome.expected_norm


def _implied_noise(setup: Setup, outcome: Outcome) -> float:
    """Return the noise on a sample that would account for all of a trial's innovations."""
    return setup.noise * outcome.innovation_norm / (outcome.expected_norm or math.inf)


def _noise_level(planner: Planner, setup: Setup, outcome: Outcome) -> float:
    """Return the noise on a sample: that of the survey, unless the innovations show that there is less."""
    survey = planner.survey
    implied = _implied_noise(setup, outcome)
    is_confirmed = survey.noise_is_measured and implied > survey.noise / SAME_NOISE
    noise = survey.noise
    if not is_confirmed and not planner.options.noise:
        noise = min(noise, implied)
    relative_minimum = MIN_FILTER_NOISE if setup.is_for_noise else MIN_NOISE
    return max(noise, relative_minimum * survey.size)


def _gain_in_precision(planner: Planner) -> float:
    """Return the factor by which the standard errors of the whole record should be smaller than a trial's."""
    return math.sqrt(len(planner.record.t) / len(planner.survey.window.t))


def _is_too_coarse(
    planner: Planner, setup: Setup, outcome: Outcome, natural_scale: dict[str, float], is_noisy: bool
) -> bool:
    """Return whether the model's highest modes hold something that is neither noise nor the mark of a misfit."""
    allowed = max(TAIL_OF_FIELD * outcome.field_norm, TAIL_OF_INNOVATION * outcome.innovation_norm)
    if setup.is_for_noise:  # the bias of a coarse grid does not average out as noise does
        relative_errors = [outcome.centred_std[name] / natural_scale[name] for name in outcome.estimates]
        precision = min(relative_errors, default=1.0) / _gain_in_precision(planner)
        allowed = min(allowed, max(precision, NOISY) * outcome.field_norm)
    elif planner.survey.noise_is_measured:
        allowed = max(allowed, TAIL_OF_NOISE * outcome.expected_norm)
    if is_noisy and planner.is_undamped(setup):  # such modes keep any error that reaches them
        allowed = max(allowed, outcome.innovation_norm)
    return outcome.tail_norm > allowed and outcome.relative_innovation < 1


def _max_grid_values(planner: Planner, setup: Setup) -> int:
    """Return the most grid values that a refinement may lead to."""
    if setup.method == "kalman":
        return limits.KALMAN_POINTS
    data_values = math.prod(setup.shape) * len(planner.form.components)
    return max(limits.KALMAN_POINTS, MAX_GRID_OVER_DATA * data_values)


def _expected_standard_errors(
    planner: Planner, setup: Setup, outcome: Outcome, natural_scale: dict[str, float], is_noisy: bool
) -> dict[str, float]:
    """Return the standard errors that noise should give the fit of the whole record.

    Those of a trial on clean data are not used, as they reflect the solver's error and not noise.
    """
    survey = planner.survey
    relative_minimum = 0.0
    if survey.noise_is_measured:
        relative_minimum = MIN_STD_OF_AVERAGED_NOISE * survey.noise / survey.size / math.sqrt(len(planner.record.t))
    if setup.is_for_noise:
        relative_minimum = max(relative_minimum, MIN_FILTER_STD)

    standard_errors = {}
    for name in outcome.estimates:
        standard_error = relative_minimum * natural_scale[name]
        if setup.is_for_noise or is_noisy:
            standard_error = max(standard_error, outcome.centred_std[name] / _gain_in_precision(planner))
        standard_errors[name] = standard_error
    return standard_errors


def _needs_estimator_for_noise(planner: Planner, setup: Setup, better: Setup, outcome: Outcome, is_noisy: bool) -> bool:
    """Return whether to change from the sensitivity estimator to one for noisy data.

    Where the noise has not been measured, innovations count as noise only once the grid and the step have settled.
    """
    survey = planner.survey
    if planner.options.estimator:
        return planner.options.estimator in ("kalman", "held")
    could_be_noise = _implied_noise(setup, outcome) < MAX_IMPLIED_NOISE * survey.noise
    has_solver_settled = better.points == setup.points and better.step > setup.step / SAME_STEP
    return is_noisy and could_be_noise and (survey.noise_is_measured or has_solver_settled)
