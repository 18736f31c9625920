"""Score tests: whether sensor offsets, or one more term, would explain the residuals. They need no new fit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ksepl_cli.inference.fit import Residuals
from ksepl_cli.inference.noise_model import NoiseModel, estimate_noise
from ksepl_cli.inference.significance import SIGNIFICANT, TINY
from ksepl_cli.inference.spectrum import student_factor
from ksepl_cli.support.arrays import Index, Real

# The level of the test for offsets. It is less strict than the other tests: a false alarm only widens the standard
# errors and advises a harmless flag, where offsets that go unnoticed bias the estimates.
OFFSETS_LEVEL = 1e-3
# Of the best-sampled sensor. With fewer, as in a scratch assay's five snapshots, any slow noise passes for a constant.
FEWEST_READINGS = 10
# A pattern of offsets, or a term's column, can be tested only if this share of its square stays in the residuals. The
# rest is absorbed by the state or the parameters, and what stays of it may be only an error of the linearisation.
VISIBLE_SHARE = 1e-3
# Standard errors by which a term's score must differ from zero. It is the best of a dozen, and the noise is taken to be
# independent, since a missing term would inflate any estimate of its spectrum.
TERM_SIGNIFICANCE = 6.0
AS_GOOD = 0.98  # of what the best term explains: of those that do as much, the first, and so the simplest, is named


class Offsets(NamedTuple):
    """The linearised fit with a constant offset for each sensor."""

    residuals: Residuals
    noise: NoiseModel
    shift: Real  # (unknowns,): how far the offsets move each estimate, up to its sign
    std: Real  # (unknowns,): how far offsets of their size typically move it, those that the fit absorbs included
    explained: float  # the fall in the mean square of the residuals


class MissingTerm(NamedTuple):
    """A term that the residuals call for."""

    name: str
    explained: float  # the fall in the mean square of the residuals, were it added


def find_offsets(residuals: Residuals) -> Offsets | None:
    """Test whether the sensors have constant offsets. If so, return the linearised fit that includes them."""
    if residuals.sensors is None or np.bincount(residuals.sensors).max() < FEWEST_READINGS:
        return None
    if _varies_smoothly(residuals.values, residuals.sensors):
        return None
    indicators = (residuals.sensors[:, None] == np.unique(residuals.sensors)).astype(float)  # (samples, sensors)
    left = residuals.leftover(indicators)
    patterns, visible = _visible_offsets(indicators, left)
    if patterns.shape[1] == 0:
        return None

    # With the patterns so normalised, their scores are also their least-squares amounts.
    scores = patterns.T @ residuals.values
    response = patterns.T @ residuals.influence

    def leftover(samples: Real) -> Real:
        return residuals.leftover(samples) - visible @ (visible.T @ samples)

    with_offsets = replace(
        residuals,
        values=residuals.values - visible @ scores,
        influence=residuals.influence - visible @ response,
        leftover=leftover,
        sensors=None,
    )
    noise = estimate_noise(with_offsets)
    statistic = float(np.sum(scores**2 / noise.variances(visible)))
    if special.chdtrc(len(scores), statistic) > OFFSETS_LEVEL:
        return None
    explained = float(scores @ scores) / len(residuals.values)

    # As in a random-effects model: offsets that are independent, and of one size, which their visible part shows.
    # A few patterns show it only roughly, which Student's factor allows for.
    offset_std = math.sqrt(scores @ scores / np.sum(indicators * left)) * student_factor(np.array(len(scores)))
    std = offset_std * np.linalg.norm(indicators.T @ residuals.influence, axis=0)
    return Offsets(with_offsets, noise, shift=scores @ response, std=std, explained=explained)


def _varies_smoothly(values: Real, sensors: Index) -> bool:
    """Return whether the mean residuals of neighbouring sensors are significantly correlated.

    The offsets of real sensors are independent of each other. A smooth pattern is the steady part of a missing term.
    Sensors are numbered by position. Among 16 or fewer, no correlation is significant.
    """
    counts = np.bincount(sensors)
    means = np.bincount(sensors, values)[counts > 0] / counts[counts > 0]
    correlation = float(means[1:] @ means[:-1]) / (float(means @ means) + TINY)
    return correlation > SIGNIFICANT / math.sqrt(len(means))


def _visible_offsets(indicators: Real, left: Real) -> tuple[Real, Real]:
    """Return the patterns of offsets that the fit cannot absorb, and what it leaves of each: both (samples, patterns).

    ``left`` is what it leaves of each sensor's ``indicators``. The results are normalised so that
    ``patterns.T @ visible`` is the identity.
    """
    lengths = np.linalg.norm(indicators, axis=0)
    indicators, left = indicators / lengths, left / lengths
    shares, mixtures = np.linalg.eigh(indicators.T @ left)
    testable = shares > VISIBLE_SHARE
    mixtures = mixtures[:, testable] / np.sqrt(shares[testable])
    return indicators @ mixtures, left @ mixtures


def find_missing_term(residuals: Residuals, noise: NoiseModel, candidates: Mapping[str, Real]) -> MissingTerm | None:
    """Return the candidate that would lower the sum of squares most, if its score is significant.

    Each candidate is a column (samples,): how the residuals would move per unit of its coefficient.
    """
    if not candidates:
        return None
    columns = np.column_stack(list(candidates.values()))
    gains = {}
    for name, column, visible in zip(candidates, columns.T, residuals.leftover(columns).T, strict=True):
        squared_length = float(visible @ visible)
        if not squared_length > VISIBLE_SHARE * float(column @ column):
            continue
        score = float(visible @ residuals.values)
        score_variance = noise.variance * float(np.sum((visible * noise.sizes) ** 2))
        if score**2 > TERM_SIGNIFICANCE**2 * score_variance:
            gains[name] = score**2 / squared_length
    if not gains:
        return None

    best_gain = max(gains.values())
    simplest = next(name for name, gain in gains.items() if gain >= AS_GOOD * best_gain)
    return MissingTerm(simplest, explained=best_gain / len(residuals.values))
