"""Standard errors that allow for the noise as the residuals show it, and for any disagreement within the data."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.fit import Fit, Residuals, SingleRun
from ksepl_cli.inference.homogeneity import Agreement, compare_estimates, compare_parts
from ksepl_cli.inference.noise_model import NoiseModel
from ksepl_cli.inference.significance import TINY
from ksepl_cli.support.arrays import Real


class Uncertainty(NamedTuple):
    """What the noise does to the estimates."""

    # (unknowns,): the variance of independent noise that would make each estimate as uncertain as it is.
    noise_variances: Real
    parts: list[Agreement]  # for each parameter, between the parts of the record
    runs: list[Agreement]  # for each parameter, between the runs; empty if there is only one
    single_runs: list[SingleRun]  # with standard errors that allow for autocorrelation


def assess_uncertainty(fit: Fit, residuals: Residuals, noise: NoiseModel) -> Uncertainty:
    """Propagate the noise to the estimates, and compare the result with the scatter between parts and between runs.

    ``residuals`` are the fit's own, or those that are left once sensor offsets have been allowed for.
    """
    variances = noise.variances(residuals.influence)
    parts = []
    for index in range(len(fit.names)):
        agreement = _agreement_of_parts(residuals, noise, index, variances[index])
        parts.append(agreement)
        # Noise that is as slow as the record is long hides from the spectrum, but shows between the parts.
        if agreement.is_significant or not noise.is_independent:
            variances[index] = max(variances[index], agreement.variance_of_mean)

    noise_variances = _per_unit_noise(fit, variances, noise)
    single_runs = _widened_runs(fit, noise_variances / noise.variance)
    runs = []
    if single_runs:
        runs = [_agreement_of_runs(single_runs, index) for index in range(len(fit.names))]
    return Uncertainty(noise_variances, parts, runs, single_runs)


def equivalent_noise(fit: Fit, noise: NoiseModel) -> Real:
    """Return, for each unknown, the variance of independent noise that would move it as much as this noise does."""
    return _per_unit_noise(fit, noise.variances(fit.residuals.influence), noise)


def _per_unit_noise(fit: Fit, variances: Real, noise: NoiseModel) -> Real:
    """Divide the estimates' variances by those that independent noise of variance 1 on the same samples would give."""
    at_unit_noise = np.sum(fit.residuals.influence**2, axis=0)
    ratios = np.full(len(variances), noise.variance)  # which stays for an unknown that no sample moves
    return np.divide(variances, at_unit_noise, out=ratios, where=at_unit_noise > 0)


def standard_errors(fit: Fit, uncertainty: Uncertainty, widening: Real, bias: Real) -> Real:
    """Return the standard errors of all unknowns, by adding their sources of error in quadrature.

    ``widening (parameters,)`` is how much wider each profile likelihood is than the Jacobian foretells, and
    ``bias (unknowns,)`` is how far unfitted offsets, or a fault in one place, may have moved each estimate.
    """
    variances = np.diag(fit.covariance) * uncertainty.noise_variances
    variances[: len(widening)] *= widening**2
    for index, agreement in enumerate(uncertainty.runs):
        if agreement.is_significant:
            variances[index] += agreement.variance_of_mean
    return np.asarray(np.sqrt(variances + fit.numerical_error**2 + bias**2))


def _agreement_of_parts(residuals: Residuals, noise: NoiseModel, index: int, variance: float) -> Agreement:
    """Test whether the parts of the record agree on one parameter, whose estimate has this variance.

    In least squares, a sample's share of the information is its share of the estimate's variance.
    """
    influence = residuals.influence[:, index]
    time = residuals.cells[1]  # each sample's index along time
    information = np.bincount(time, (influence * noise.sizes) ** 2).astype(float)
    contributions = np.bincount(time, influence * residuals.values).astype(float)
    return compare_parts(information, contributions, variance)


def _widened_runs(fit: Fit, inflation: Real) -> list[SingleRun]:
    """Widen each run's own standard errors by the joint fit's ``inflation`` of variance, and its numerical error."""
    parameters = len(fit.names)
    factors = np.sqrt(np.maximum(inflation[:parameters], 1.0))
    numerical_error = fit.numerical_error[:parameters]
    return [SingleRun(run.estimates, np.hypot(factors * run.std, numerical_error)) for run in fit.runs]


def _agreement_of_runs(runs: list[SingleRun], index: int) -> Agreement:
    """Test whether the runs agree on one parameter."""
    estimates = np.array([run.estimates[index] for run in runs])
    weights = np.array([1 / (run.std[index] ** 2 + TINY) for run in runs])
    return compare_estimates(estimates, weights / weights.sum(), variance=1 / weights.sum())
