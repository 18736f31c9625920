"""What independent noise does not explain of a fit's residuals, and whether the model is to blame for it."""

import math
from typing import NamedTuple

from ksepl_cli.inference.fit import Fit
from ksepl_cli.inference.homogeneity import Agreement
from ksepl_cli.inference.location import Location, locate
from ksepl_cli.inference.noise_model import NoiseModel
from ksepl_cli.inference.score_tests import MissingTerm, Offsets, find_missing_term
from ksepl_cli.inference.significance import EXACT, LARGE, MOSTLY, PLAINLY_WORSE
from ksepl_cli.inference.standard_errors import Uncertainty
from ksepl_cli.support.arrays import rms

DATA_SIZE = 1.0  # since samples are divided by their standard deviation
GROSS = 0.25  # of the data's variance: a model that leaves more than this, besides noise, does not describe the data
GROSS_OF_CHANGE = 0.5  # likewise, of the variance in time, which a large steady profile would otherwise hide
# Estimates from parts of the data are too different to have one effective value if their RMS spread is over this share
# of it, which for two parts is a difference of a quarter.
LARGE_SPREAD = 0.125
# Refinement at least halves the error of the mesh, but slowly at a corner or a front. Residuals within this many times
# its last change may all be that error, which looks like a term with a high derivative.
MESH_ERROR_FACTOR = 4.0


class LackOfFit(NamedTuple):
    """A finding that the residuals are more than independent noise, as sentences for the user."""

    description: str
    model_fault: str | None  # why no wider standard error allows for it, with a cure; None if one does
    is_large: bool  # whether it is more than measurement errors are likely to be
    location: Location | None = None  # if it is confined to a part of the data


def residual_yardstick(fit: Fit, noise: NoiseModel) -> float:
    """Return what the residuals are measured against: the data's change in time, or its size if it is steady."""
    is_steady = fit.change <= math.sqrt(noise.variance) / 2  # it changes by plainly less than the fit's own errors
    return DATA_SIZE if is_steady else fit.change


def is_exact(fit: Fit, noise: NoiseModel) -> bool:
    """Return whether the residuals are too small to matter, whatever their pattern."""
    return math.sqrt(noise.variance) <= EXACT * residual_yardstick(fit, noise)


def find_lack_of_fit(
    fit: Fit, noise: NoiseModel, offsets: Offsets | None, uncertainty: Uncertainty
) -> LackOfFit | None:
    """Run the tests for lack of fit. Return None if the residuals are independent noise, as far as they show."""
    cause = _main_cause(fit, noise, offsets)
    term = cause if isinstance(cause, MissingTerm) else None
    subject = f"The residuals (RMSE {fit.rmse:.2g} {fit.unit}".rstrip() + ")"
    parts_disagree = any(agreement.is_significant for agreement in uncertainty.parts)

    if any(agreement.is_significant for agreement in uncertainty.runs):
        description = "The runs disagree by more than their noise."
    elif isinstance(cause, Offsets):
        description = f"{subject} are mostly a constant at each sensor. If the sensors have a bias, give --offsets."
    elif not noise.is_independent:
        description = f"{subject} are autocorrelated."
    elif math.sqrt(noise.variance) > PLAINLY_WORSE * fit.noise_bound:
        description = f"{subject} are larger than the noise that the data shows."
    elif term or (parts_disagree and not fit.is_in_time):  # for a fit in time, see `drifting`
        description = f"{subject} have a systematic part."
    else:
        return None
    remaining_noise = offsets.noise if offsets else noise
    is_large = _unexplained_variance(fit, remaining_noise) > LARGE * fit.data_variance
    model_fault = _model_fault(fit, remaining_noise, uncertainty, term)

    # Unless offsets or a term explain it, a fault in one part of the data is a likelier cause than the model.
    location = None
    if cause is None:
        location = locate(fit, noise)
    if location and model_fault:
        model_fault = location.sentences
    elif location:
        description = f"{description} {location.sentences}"
    return LackOfFit(description, model_fault, is_large, location)


def drifting(fit: Fit, uncertainty: Uncertainty) -> list[str]:
    """Return the parameters that an estimator in time was still moving, as the parts of the record disagree on them."""
    if not fit.is_in_time:
        return []
    return [name for name, agreement in zip(fit.names, uncertainty.parts, strict=True) if agreement.is_significant]


def _main_cause(fit: Fit, noise: NoiseModel, offsets: Offsets | None) -> Offsets | MissingTerm | None:
    """Return the offsets or the missing term, whichever explains more, if that is most of the lack of fit."""
    causes: list[Offsets | MissingTerm] = []
    if offsets:
        causes.append(offsets)
    term = find_missing_term(fit.residuals, noise, fit.candidates)
    if term and term.explained > (MESH_ERROR_FACTOR * fit.discretisation_error) ** 2:
        causes.append(term)
    if not causes:
        return None
    best = max(causes, key=lambda cause: cause.explained)
    mean_square = rms(fit.residuals.values) ** 2
    beyond_noise = mean_square * (1 - noise.independent_variance / noise.variance)
    return best if best.explained > MOSTLY * beyond_noise else None


def _model_fault(fit: Fit, noise: NoiseModel, uncertainty: Uncertainty, term: MissingTerm | None) -> str | None:
    """Return the first reason for which the model cannot be taken as an approximation, or None if there is none."""
    if differing := _differing(fit, uncertainty.runs):
        return f"They differ in {differing}. Fit them one at a time."
    if term is not None:
        what = "A constant source" if term.name == "1" else f"A term in {term.name}"
        return f"{what} would explain most of that. Add it to the equation, or free its coefficient."
    if _is_gross(fit, noise):
        return "Much of the data is left unexplained. Check the terms and the positions, or give --guess."
    if differing := _differing(fit, uncertainty.parts):
        return f"Parts of the record differ in {differing}. Fit one with --select, or let it vary, as in D(t)."
    if fit.is_in_time:
        return "An estimator in time cannot allow for that. Check the terms (--discover) and the period (--ends)."
    return None


def _unexplained_variance(fit: Fit, noise: NoiseModel) -> float:
    """Return the part of the residuals' variance that is not independent noise."""
    return noise.variance - min(noise.independent_variance, fit.noise_bound**2)


def _is_gross(fit: Fit, noise: NoiseModel) -> bool:
    """Return whether, with independent noise set aside, the model leaves much of the variance or of the change."""
    unexplained = _unexplained_variance(fit, noise)
    independent = noise.variance - unexplained
    signal = fit.data_variance - independent
    changing_signal = fit.change**2 - independent
    return unexplained > min(GROSS * signal, GROSS_OF_CHANGE * changing_signal)


def _differing(fit: Fit, agreements: list[Agreement]) -> str:
    """List the parameters whose estimates differ both significantly and by much. The text is empty if none does."""
    names = []
    for name, size, agreement in zip(fit.names, fit.parameter_sizes, agreements, strict=False):
        if agreement.is_significant and agreement.spread > LARGE_SPREAD * size:
            names.append(name)
    return ", ".join(names)
