"""From a ``Fit`` to its standard errors and its verdict, whichever method made it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.inference.bands import Band, band_of
from ksepl_cli.inference.fit import Fit, Refitter, SingleRun
from ksepl_cli.inference.lack_of_fit import LackOfFit, drifting, find_lack_of_fit, is_exact, residual_yardstick
from ksepl_cli.inference.location import move_without
from ksepl_cli.inference.noise_model import NoiseModel, estimate_noise
from ksepl_cli.inference.profile import PROFILE_THRESHOLD, Profile, parabolic_profile, trace_profile
from ksepl_cli.inference.score_tests import Offsets, find_offsets
from ksepl_cli.inference.significance import EXACT, NOISELESS, SIGNIFICANT, TINY
from ksepl_cli.inference.standard_errors import assess_uncertainty, equivalent_noise, standard_errors
from ksepl_cli.inference.verdict import Evidence, Verdict, weigh
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.numerics import searching

STRONG_CORRELATION = 0.95
FAR = 0.5  # of a parameter's size: over a longer move, the linearised fit no longer holds
FEWEST_FREEDOM = 4.0  # degrees of freedom that a fit must leave. With fewer it interpolates, and the noise is unknown.
FREE_SHARE = 0.3  # of the samples: a short record need only leave this much, as six points do for three parameters


@dataclass(frozen=True)
class Diagnosis:
    """All that is reported of a fit. Arrays are over its parameters."""

    verdict: Verdict
    names: list[str]
    estimates: Real
    std: Real
    std_independent: Real  # the textbook standard errors, which take the noise to be independent and of one size
    correlation: Real
    identifiable: dict[str, bool]  # for the parameters and the unknown functions
    rmse: float  # in the data's units
    aic: float
    explained: float  # the share of the data's variance
    noise: NoiseModel
    bands: dict[str, Band]  # of the unknown functions
    runs: list[SingleRun]
    suspect: Mask | None  # (samples,): the stretch or the sensor to which a lack of fit is confined, if it is

    def by_name(self, values: Real) -> dict[str, Any]:
        """Return an array over the parameters as plain numbers, by name."""
        return dict(zip(self.names, values.tolist(), strict=True))


@searching()
def diagnose(fit: Fit) -> Diagnosis:
    """Model the noise, test for lack of fit, profile each parameter, and weigh the results."""
    own_noise = estimate_noise(fit.residuals)
    exact = is_exact(fit, own_noise)

    # Sensor offsets would pass for slow noise or for a missing term, so they are taken out before the other tests.
    offsets = None
    if not exact and not own_noise.is_independent:
        offsets = _credible_offsets(fit)
    offset_std: Real
    if offsets is None:
        residuals, noise, offset_std = fit.residuals, own_noise, np.zeros(len(fit.unknowns))
    else:
        residuals, noise, offset_std = offsets.residuals, offsets.noise, offsets.std

    uncertainty = assess_uncertainty(fit, residuals, noise)
    lack_of_fit = None
    if not exact:
        lack_of_fit = find_lack_of_fit(fit, own_noise, offsets, uncertainty)
    is_misfit = lack_of_fit is not None and lack_of_fit.model_fault is not None

    # A refit sees the samples as they are, offsets included, so its noise is at least that of the fit's own residuals.
    # Against the noise that offsets would leave, clean but collinear terms look distinct.
    refit_noise = np.maximum(uncertainty.noise_variances, equivalent_noise(fit, own_noise))
    if is_misfit or own_noise.variance <= NOISELESS**2:
        profiles = _parabolic_profiles(fit, own_noise, refit_noise)
    else:
        profiles = _traced_profiles(fit, refit_noise)
    location = lack_of_fit.location if lack_of_fit else None
    bias = np.hypot(offset_std, move_without(location, fit)) if location else offset_std
    std = standard_errors(fit, uncertainty, np.array([profile.widening for profile in profiles]), bias)
    correlation = _correlation(fit.covariance)
    covariance = correlation * np.outer(std, std)
    bands = {name: band_of(function, fit.unknowns, covariance) for name, function in fit.functions.items()}
    identifiable = _identifiable(fit, noise, profiles, bands)

    moving = drifting(fit, uncertainty) if fit.converged else list(identifiable)
    verdict = weigh(_evidence(fit, own_noise, lack_of_fit, identifiable, moving))
    named = slice(len(fit.names))
    return Diagnosis(
        verdict=verdict.unless(fit.objection),
        names=list(fit.names),
        estimates=fit.estimates,
        std=std[named],
        std_independent=_textbook_std(fit, own_noise)[named],
        correlation=correlation[named, named],
        identifiable=identifiable,
        rmse=fit.rmse,
        aic=_aic(fit, own_noise),
        explained=fit.explained,
        noise=own_noise,
        bands=bands,
        runs=uncertainty.single_runs,
        suspect=location.samples if location else None,
    )


def _credible_offsets(fit: Fit) -> Offsets | None:
    """Return the sensor offsets that the residuals show, unless they only imitate an error of the model.

    Those that leave a lack of fit, and explain what they do by moving an estimate far, are taken to be imitations. The
    two wells of a pumping test in an uneven aquifer are an example, where --offsets would lose the storativity.
    """
    offsets = find_offsets(fit.residuals)
    if offsets is None or offsets.noise.is_independent:
        return offsets
    shifts = np.abs(offsets.shift[: len(fit.names)])
    moves_far = np.any(shifts > FAR * fit.parameter_sizes)
    return None if moves_far else offsets


def _parabolic_profiles(fit: Fit, noise: NoiseModel, noise_variances: Real) -> list[Profile]:
    """Return each parameter's profile as the Jacobian gives it, for a fit that is not worth repeating.

    On clean data, the mesh's error alone tells any terms apart. So a rise counts only if it is more than the sum of
    squares of an exact fit.
    """
    exact_squares = len(fit.residuals.values) * (EXACT * residual_yardstick(fit, noise)) ** 2
    noise_variances = np.maximum(noise_variances, exact_squares / PROFILE_THRESHOLD)
    std = np.sqrt(np.diag(fit.covariance) * noise_variances + TINY)
    return [parabolic_profile(std[index], furthest) for index, furthest in enumerate(_profile_ranges(fit))]


def _traced_profiles(fit: Fit, noise_variances: Real) -> list[Profile]:
    """Return each parameter's profile by refitting. That of a collinear parameter is flat, and needs no refit."""
    if not fit.names:
        return []
    refitter = fit.make_refitter()
    profiles = []
    for index, furthest in enumerate(_profile_ranges(fit)):
        if fit.names[index] in fit.collinear:
            profiles.append(Profile(identifiable=False))
            continue
        std = math.sqrt(refitter.variances[index] * noise_variances[index] + TINY)
        rise = partial(_rise_of_chi_squared, refitter, index, noise_variances[index])
        profiles.append(trace_profile(rise, std, furthest, refitter.free_values, fit.terms_are_distinct))
    return profiles


def _profile_ranges(fit: Fit) -> list[float]:
    """Return how far from its estimate each parameter's profile may be followed."""
    return list(fit.profile_range * np.maximum(fit.natural_scale, np.abs(fit.estimates)))


def _rise_of_chi_squared(refitter: Refitter, index: int, noise_variance: float, shift: float) -> float:
    """Return the rise in the sum of squares, over the noise's variance, with one parameter held ``shift`` away."""
    return refitter.rise(index, shift) / noise_variance


def _identifiable(fit: Fit, noise: NoiseModel, profiles: list[Profile], bands: dict[str, Band]) -> dict[str, bool]:
    """Say of each parameter and each unknown function whether the data determines it."""
    if noise.freedom < min(FEWEST_FREEDOM, FREE_SHARE * len(fit.residuals.values)):
        return dict.fromkeys([*fit.names, *bands], False)
    is_flat = np.array([not profile.identifiable for profile in profiles], bool) | np.isin(fit.names, fit.collinear)
    # A parameter that moves with another along a flat valley is as open as that one, whatever its own profile showed.
    count = len(fit.names)
    moves_with = np.abs(_correlation(fit.covariance)[:count, :count]) > STRONG_CORRELATION
    parameters = {name: not np.any(row & is_flat) for name, row in zip(fit.names, moves_with, strict=True)}
    functions = {name: band.is_determined for name, band in bands.items()}
    return parameters | dict.fromkeys(fit.other_optimum, False) | functions


def _evidence(
    fit: Fit, noise: NoiseModel, lack_of_fit: LackOfFit | None, identifiable: dict[str, bool], moving: list[str]
) -> Evidence:
    """Gather the results of the tests for the table of verdicts."""
    exact = is_exact(fit, noise)
    accuracy = "to within their noise"
    if exact:
        accuracy = f"to {math.sqrt(noise.variance) / residual_yardstick(fit, noise):.0e} of their variation"
    model_fault = lack_of_fit.model_fault if lack_of_fit else None
    if lack_of_fit and lack_of_fit.is_large and not model_fault and not all(identifiable.values()):
        model_fault = "The fit has no clear optimum either, so a term is probably missing. If not, give --guess."
    return Evidence(
        advise_flags=fit.from_file,
        accuracy=accuracy,
        only_noise=len(fit.unknowns) > 0 and _is_only_noise(fit, noise),
        collinear=() if model_fault else fit.collinear,  # the state of a wrong model says little about the terms
        lack_of_fit=lack_of_fit.description if lack_of_fit else None,
        model_fault=model_fault,
        undetermined=[*(name for name, known in identifiable.items() if not known), *fit.unconstrained],
        determined=[name for name, known in identifiable.items() if known],
        other_optimum=fit.other_optimum,
        moving=() if exact else moving,  # on clean data, the solver's own error makes the parts differ
    )


def _is_only_noise(fit: Fit, noise: NoiseModel) -> bool:
    """Return whether the data's variance is that of its noise, to within the sampling error of a variance."""
    noise_variance = min(noise.variance, fit.noise_bound**2)  # the residuals of a failed fit are not all noise
    sampling_error = math.sqrt(2 / len(fit.residuals.values))
    return fit.data_variance <= noise_variance * (1 + SIGNIFICANT * sampling_error)


def _correlation(covariance: Real) -> Real:
    """Return the correlation matrix of a covariance matrix."""
    std = np.sqrt(np.maximum(np.diag(covariance), TINY))
    correlation = np.clip(covariance / std / std[:, None], -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _textbook_std(fit: Fit, noise: NoiseModel) -> Real:
    """Return the roots of the diagonal of ``s^2 (J'J)^-1``, where s^2 is the sum of squares per degree of freedom."""
    sum_of_squares = float(fit.residuals.values @ fit.residuals.values)
    return np.asarray(np.sqrt(np.diag(fit.covariance) * sum_of_squares / noise.freedom))


def _aic(fit: Fit, noise: NoiseModel) -> float:
    """Return Akaike's criterion ``n log(RMSE^2) + 2k``. The count k includes the effective free values of the state."""
    fitted_values = max(len(fit.residuals.values) - noise.freedom, len(fit.names))
    return fit.sample_count * math.log(fit.rmse**2 + TINY) + 2 * fitted_values
