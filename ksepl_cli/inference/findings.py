"""Error bars and their checks, for a fit of all samples at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.checks import HELD, SIGNIFICANT, between_parts, held_away, least_certain
from ksepl_cli.inference.least_squares import Reduced
from ksepl_cli.inference.noise_model import Leftover, Noise, noise_in
from ksepl_cli.support.arrays import Index, Real, rms
from ksepl_cli.support.errors import log

DIFFERENT = 2.0  # standard deviations from zero
TUNED = 100.0  # variances: about what the free values of a state can take off the cost by following the noise
FURTHER = HELD * 4.0 ** np.arange(4)  # standard deviations, at which a term that failed its check is held in turn
OWN = 0.03  # of a candidate's column: with less of it outside the others' span, it is one of them
AS_GOOD = 0.98  # of what the best candidate explains: the first, and so the plainest, that does as much is named
SLIGHT = 0.05  # of its natural_scale, or of the largest term
LEAST_NOISE = 1e-13  # of the samples' size
FINEST = 1e-6  # of the same, and of a natural_scale: within this there is no noise to mislead, and round-off would


@dataclass
class Linearisation:
    """A fit near its optimum. Samples are centred and scaled to a size of 1. ``names`` are the first unknowns'."""

    names: Sequence[str]
    estimates: Real
    natural_scale: Real  # for each of the named, the value at which its term would rival the largest
    problem: Reduced
    residual: Real  # (samples,)
    columns: Real  # (samples, unknowns): how each moves the residual, once the state has been fitted again
    fitted: Real
    cells: Index  # (1 + axes, samples): the field, and the index along time and each other axis
    leftover: Leftover
    worsening: Callable[[Real], float]  # of the cost, with one step of the unknowns held and the rest fitted again
    candidates: Mapping[str, Real] = field(default_factory=dict)  # columns of terms that it lacks, as large as u_t
    blur: float = 0.0  # in those units, the error of a mesh that could not be made fine enough
    distinct: bool = False  # whether the terms differ plainly in the data, whatever the fit makes of them
    alike: Sequence[str] = ()  # those that plainly do not
    presmoothed_scale: Real | float = 0.0  # on the smoothed data, which lacks any roughness that only the fit has
    numerical: Real | float = 0.0  # how far the discretisation may move each unknown


class Findings(NamedTuple):
    names: Sequence[str]
    estimates: Real
    std: Real
    natural_scale: Real
    covariance: Real  # of all unknowns
    noise: Noise
    alike: list[str]  # that the data cannot tell apart
    firm: bool  # whether the error bars passed their check as they were
    drift: Real  # how far each estimate differs between parts of the record, where that is more than noise explains
    lacking: tuple[str, float] | None  # a term that would explain much of what is left, and how much


def examine(fit: Linearisation) -> Findings:
    named, white = slice(len(fit.names)), fit.problem.covariance()
    influence = fit.columns @ white

    def leftover(samples: Real) -> Real:
        return fit.leftover(samples) - influence @ (fit.columns.T @ samples)

    noise = noise_in(fit.residual, influence, fit.cells, fit.fitted, leftover)
    variance, natural_scale = max(noise.variance, LEAST_NOISE**2), np.maximum(fit.natural_scale, fit.presmoothed_scale)
    # What the samples leave open, and only a penalty or nothing at all holds, counts too.
    unseen = np.maximum(np.diag(white) - np.sum(influence**2, axis=0), 0.0)
    variances = np.diag(noise.covariance) + variance * unseen
    between, drift = _between_parts(fit, influence[:, named], variances[named], noise)
    variances[named] = np.maximum(variances[named], between)
    widening = np.max(np.diag(noise.covariance) / np.maximum(np.diag(white), 1e-300), initial=variance)
    alike = list(fit.alike) or _profile(fit, widening * white)
    firm = not alike
    if alike and fit.distinct and (wider := _widened(fit, alike, widening * white)) is not None:
        alike, variances = [], np.maximum(variances, wider)
    variances[named] = variances[named] if alike else _small_terms(fit, natural_scale, variances[named], white)
    std = np.hypot(np.sqrt(variances), fit.numerical)
    spread = np.sqrt(np.maximum(np.diag(white), 1e-300))
    covariance = white / np.outer(spread, spread) * np.outer(std, std)
    return Findings(
        fit.names,
        fit.estimates[named],
        std[named],
        natural_scale,
        covariance,
        noise,
        alike,
        firm,
        drift,
        _lacking(fit, noise),
    )


def _between_parts(fit: Linearisation, influence: Real, variances: Real, noise: Noise) -> tuple[Real, Real]:
    """Where the parts disagree, or the noise is correlated, their scatter is the least that an error bar can be."""
    found = np.zeros((2, len(variances)))
    for index, column in enumerate(influence.T):
        weights, pulls = (
            np.bincount(fit.cells[1], part).astype(float)
            for part in ((column * noise.sizes) ** 2, column * fit.residual)
        )
        found[:, index] = between_parts(weights, pulls, variances[index])
    return found[0] * ((found[1] > 0) | (not noise.independent)), found[1]


def _profile(fit: Linearisation, covariance: Real) -> list[str]:
    if not fit.names or (
        fit.distinct and max(rms(fit.residual), least_certain(covariance, fit.natural_scale)[0]) < FINEST
    ):
        return []

    def rise(step: Real) -> float:
        return fit.worsening(step) / float(np.sum((fit.problem.columns @ step) ** 2))

    return held_away(fit.names, fit.natural_scale, covariance, rise)


def _widened(fit: Linearisation, names: Sequence[str], covariance: Real) -> Real | None:
    """Variances that the fit bears out: each of these terms is held ever further away, on both sides, until the cost
    rises by more than tuning to the noise could explain. An interval reaches that far. None if it never does.
    """
    variances = np.zeros(len(covariance))
    for index in map(list(fit.names).index, names):
        step = covariance[index] / np.sqrt(covariance[index, index])
        unit, reached = float(np.sum((fit.problem.columns @ step) ** 2)), DIFFERENT
        for side in (1, -1):
            for distance in FURTHER:
                if (rise := fit.worsening(side * distance * step) / unit / TUNED) > 1:
                    reached = max(reached, distance / np.sqrt(rise))
                    break
                reached = max(reached, distance)
            else:
                return None
        variances = np.maximum(variances, (reached / DIFFERENT * step) ** 2)
        log.debug("the error bar of %s is widened %.3g times", fit.names[index], reached / DIFFERENT)
    return variances


def _small_terms(fit: Linearisation, natural_scale: Real, variances: Real, white: Real) -> Real:
    """A slight term that seems to differ from zero must be missed as much when it is held there.

    Such a term can tune a mode of the model to the noise, which makes a narrow dip in the cost.
    """
    variances, estimates = variances.copy(), fit.estimates[: len(variances)]
    for index in np.flatnonzero(
        (np.abs(estimates) < SLIGHT * natural_scale)
        & (
            estimates**2
            > DIFFERENT**2 * (variances + np.broadcast_to(fit.numerical, len(white))[: len(variances)] ** 2)
        )
    ):
        step = -estimates[index] * white[index] / white[index, index]
        ratio = fit.worsening(step) / (estimates[index] ** 2 / white[index, index])
        variances[index] = min(variances[index] / np.clip(ratio, 1e-300, 1), estimates[index] ** 2)
    return variances


def _lacking(fit: Linearisation, noise: Noise) -> tuple[str, float] | None:
    """The term that would explain the largest share of what independent noise does not, if it does so beyond doubt."""
    total, basis = float(fit.residual @ fit.residual), np.linalg.qr(fit.columns)[0]
    gains = {}
    for name, column in fit.candidates.items():
        own = column - basis @ (basis.T @ column)
        size, gain = float(own @ own), float(own @ fit.residual) ** 2
        if size > OWN**2 * float(column @ column) and gain > (SIGNIFICANT * fit.blur * size) ** 2:
            weighted = float(np.sum((own * noise.sizes) ** 2))
            gains[name] = gain / size if gain > (1.5 * SIGNIFICANT) ** 2 * noise.variance * weighted else 0.0
    if not (most := max(gains.values(), default=0.0)):
        return None
    best = next(name for name, gain in gains.items() if gain >= AS_GOOD * most)
    return best, most / max(total * (1 - noise.floor / noise.variance), most)
