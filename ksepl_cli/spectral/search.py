"""The search for the choices of a periodic fit: try, measure, refine, and stop when nothing calls for refinement."""

from collections.abc import Iterable
from dataclasses import replace

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.spectral.adaptation import adapt, has_settled, is_within_noise
from ksepl_cli.spectral.first_setup import first_setup
from ksepl_cli.spectral.planner import Planner
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.step_size import may_shorten_step
from ksepl_cli.spectral.trials import SMALL_INNOVATION, Trial

START_SNAPSHOTS = 40  # that a start is tried on, so that a bad one costs little
START_BUDGET_SHARE = 0.5  # once this is spent no more starts are tried, which leaves work for the refinement
MAX_ROUNDS = 8
ROUNDS_TO_PREDICT = 2  # of refinement, after which a model that does not predict the data is given up
MAX_WORSENING = 10.0  # of the innovation: a refinement that raises it by more is taken back
BLOW_UP_RETRIES = 2
BLOW_UP_SHORTENING = 3  # of the step, for each retry


def search(planner: Planner, starts: Iterable[dict[str, float]]) -> Trial:
    """Return the choices that fit best from the best of ``starts``, with the outcome of the last trial.

    The guesses of the returned choices are that trial's estimates.
    """
    work_before = planner.work
    current = _best_start(planner, starts)
    if current.outcome.failed:
        return current

    for rounds_done in range(MAX_ROUNDS):
        is_first_trial = rounds_done == 0
        better = adapt(planner, current.setup, current.outcome, is_first_trial)
        if not is_first_trial:  # that one was short, so a full trial always follows it
            is_over_budget = planner.work - work_before > planner.budget
            if is_over_budget or has_settled(planner, current.setup, better, current.outcome):
                return Trial(better, current.outcome)
        if rounds_done >= ROUNDS_TO_PREDICT and current.outcome.fails_to_predict:
            break
        following = _try_with_retries(planner, better, planner.tried_on(better))
        if following.outcome.failed or (not is_first_trial and _is_much_worse(following, current)):
            break
        current = following
    return Trial(replace(current.setup, guesses=current.outcome.estimates), current.outcome)


def _best_start(planner: Planner, starts: Iterable[dict[str, float]]) -> Trial:
    """Try starts on a few snapshots until one predicts the data, and return the trial with the least innovation."""
    work_before = planner.work
    record = planner.survey.window.rows(0, START_SNAPSHOTS)
    trials = []
    for guesses in starts:
        tried = _try_with_retries(planner, first_setup(planner, guesses), record)
        trials.append(tried)
        if tried.outcome.relative_innovation < SMALL_INNOVATION or is_within_noise(planner, tried.outcome):
            break
        if planner.work - work_before > START_BUDGET_SHARE * planner.budget:
            break
    return min(trials, key=lambda tried: tried.outcome.innovation_norm)


def _try_with_retries(planner: Planner, setup: Setup, record: Snapshots) -> Trial:
    """Make a trial run, and repeat it with a shorter step if it blows up."""
    outcome = planner.trial(setup, record)
    for _ in range(BLOW_UP_RETRIES):
        if not outcome.failed or not may_shorten_step(setup, record.interval, planner.work_per_snapshot):
            break
        setup = replace(setup, step=setup.step / BLOW_UP_SHORTENING)
        outcome = planner.trial(setup, record)
    return Trial(setup, outcome)


def _is_much_worse(later: Trial, earlier: Trial) -> bool:
    """Return whether the innovation has risen by ``MAX_WORSENING``. Only the sensitivity estimator's are compared."""
    if later.setup.is_for_noise or earlier.setup.is_for_noise:
        return False
    return later.outcome.innovation_norm > MAX_WORSENING * earlier.outcome.innovation_norm
