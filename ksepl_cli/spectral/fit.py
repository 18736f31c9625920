"""The ``Fit`` of a run in time. Its refits are trial runs, on the part of the record that the plan was made on."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ksepl_cli.inference.collinearity import DISTINCT, PLAINLY_DISTINCT, WeakestCombination
from ksepl_cli.inference.diagnosis import diagnose
from ksepl_cli.inference.fit import Fit, Refitter
from ksepl_cli.inference.significance import TINY
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spectral.collinearity import weakest_on_trial
from ksepl_cli.spectral.plan import Plan
from ksepl_cli.spectral.prediction_errors import PredictionErrors, choose_observations
from ksepl_cli.spectral.trials import trial
from ksepl_cli.support.arrays import Real, rms
from ksepl_cli.support.numerics import searching

# The trials for all the profiles together take in about this many snapshots, which costs as much as the run itself.
PROFILE_SNAPSHOTS = 250
FEWEST_SNAPSHOTS = 48  # in one of them: the held estimator has no standard errors before that
# Merely holding a parameter changes a filter's chi-squared, by up to some tens. That would pass for the profile of a
# frequency with no amplitude. So a rise under this much is measured from one more trial, held at the estimate itself.
SMALL_RISE = 100.0


@searching()
def fit_of_run(plan: Plan, errors: PredictionErrors, own_covariance: Real, unit: str = "") -> Fit:
    """Return the fit of a complete run. Of the estimator's ``own_covariance``, only the correlations are used."""
    planner, estimator = plan.planner, plan.spec.estimator
    names, field_size = list(estimator.unknown), planner.survey.size
    residuals, sizes = errors.residuals(field_size), errors.sizes(field_size)
    estimates = dict(zip(names, errors.last_estimate.tolist(), strict=True))
    # The planner's scales are those of an equation that is centred on a large mean. A fit needs the user's own.
    natural_scale = planner.weak.uncentred_sizes(planner.weak.natural_scale(estimates), at=estimates)

    # The estimator's own standard errors include the solver's error, and rest on some level of noise: a filter's on the
    # stated one, and the others' on their innovations.
    solver_error = np.array([estimator.solver_error.get(name, 0.0) for name in names])
    variances = np.maximum(errors.last_std**2 - solver_error**2, np.finfo(float).eps * errors.last_std**2)
    assumed_noise = sizes.expected if estimator.method == "kalman" else rms(residuals.values)
    covariance = _with_variances(own_covariance, variances / max(assumed_noise**2, TINY))

    weakest = WeakestCombination(size=np.inf, names=[])
    if names:
        weakest = weakest_on_trial(names, planner, plan.setup, plan.outcome)
    return Fit(
        names=names,
        unknowns=errors.last_estimate,
        covariance=covariance,
        natural_scale=np.array([natural_scale[name] for name in names]),
        numerical_error=solver_error,
        residuals=residuals,
        sample_count=round(len(residuals.values) * errors.taken / len(errors.chosen)),
        make_refitter=partial(_refitter, plan),
        rmse=rms(residuals.values) * field_size,
        unit=unit,
        change=sizes.change,
        noise_bound=sizes.expected,
        is_in_time=True,
        collinear=weakest.names if weakest.size < DISTINCT else [],
        terms_are_distinct=weakest.size > PLAINLY_DISTINCT,
        objection=plan.objection,
    )


def objection_to_plan(plan: Plan) -> Verdict | None:
    """Return the verdict on the plan's last trial if that is ``unidentifiable``, and otherwise None.

    This is for streams and Algorithm 1, which give no fit of their own to diagnose.
    """
    outcome = plan.outcome
    if plan.objection or outcome.report is None or not plan.setup.guesses:
        return plan.objection
    record = plan.planner.tried_on(plan.setup).rows(0, len(outcome.report.estimate))
    chosen = choose_observations(record, outcome.observer.size, is_clean=not plan.setup.is_for_noise)
    errors = PredictionErrors(outcome.observer, len(plan.setup.guesses), chosen)
    errors.watch(record.u.reshape(len(record.t), -1), outcome.report)
    trial_plan = plan._replace(spec=replace(plan.setup, every=1).experiment(record))  # that record is thinned already
    verdict = diagnose(fit_of_run(trial_plan, errors, outcome.covariance)).verdict
    return verdict if verdict.name == "unidentifiable" else None


def _with_variances(covariance: Real, variances: Real) -> Real:
    """Return the covariance matrix that has the correlations of ``covariance``, and these variances."""
    factors = np.sqrt(variances / np.maximum(np.diag(covariance), TINY))
    return np.asarray(covariance * np.outer(factors, factors))


def _refitter(plan: Plan) -> Refitter:
    """Return refits by trial runs, in which one parameter is fixed. The others start at their expected optimum."""
    setup, names = plan.setup, list(plan.setup.guesses)
    trials = 1 + 2 * len(names)
    record = plan.planner.tried_on(setup).rows(0, max(PROFILE_SNAPSHOTS // trials, FEWEST_SNAPSHOTS))
    outcome = trial(setup, record)
    if outcome.failed:  # then nothing shows that any parameter is determined
        return Refitter(np.full(len(names), np.inf), free_values=0, rise=lambda *_: 0.0)
    estimates = np.array(list(outcome.estimates.values()))
    covariance = _with_variances(outcome.covariance, np.array([outcome.std[name] ** 2 for name in names]))
    # A trial's cost is a sum of squared L2 norms, to which an error of 1 in one sample adds ``noise_gain`` squared. A
    # fit's residuals are in units of the field's size, so costs are divided by that of such an error.
    unit_cost = (outcome.observer.noise_gain * plan.planner.survey.size) ** 2
    cost_per_value = max(outcome.innovation_norm, outcome.expected_norm) ** 2 / outcome.entries
    noise_variance = cost_per_value / unit_cost

    @cache
    def held_cost(index: int, shift: float) -> float:
        start = estimates + shift * covariance[index] / covariance[index, index]
        guesses = dict(zip(names, start.tolist(), strict=True))
        held = {names[index]: guesses.pop(names[index])}
        planner = plan.planner.holding(held)
        scale = {name: setup.scale[name] for name in guesses}
        # About a large mean, u*u_x is nearly a multiple of u_x. With one of them held, the other may move far less.
        if setup.means:
            scale = planner.scales(guesses)
        return trial(replace(setup, options=planner.options, guesses=guesses, scale=scale), record).cost

    def rise(index: int, shift: float) -> float:
        above_free_trial = (held_cost(index, shift) - outcome.cost) / unit_cost
        if above_free_trial > SMALL_RISE * noise_variance:
            return above_free_trial
        return (held_cost(index, shift) - held_cost(index, 0.0)) / unit_cost

    return Refitter(np.diag(covariance) / max(noise_variance, TINY), 2 * outcome.observer.grid.modes, rise)
