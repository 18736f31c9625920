"""The tests that apply to a twin experiment or a stream, which cannot be fitted again.

They look at the history of the innovations and the estimates, mostly over its last quarter, and end in the same table
of verdicts as a batch fit's. An innovation is an observation minus its forecast.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.homogeneity import compare_parts
from ksepl_cli.inference.significance import EXACT, TINY
from ksepl_cli.inference.verdict import Evidence
from ksepl_cli.support.arrays import Mask, Real, rms

FEWEST_OBSERVATIONS = 6  # for a verdict
ROUND_OFF = 1e-11  # of the field: an innovation this small is nothing, even where the data stands still
AT_REST = 1e-5  # of the largest change between observations: once a solution changes less, every model predicts it

SETTLED = 1e-4  # of a parameter's natural scale: an estimate that moves by less has settled
WANDER = 6.0  # standard errors by which noise may move an estimate, over hundreds of observations
ONE_WAY = 0.9  # of the distance that an estimate travels: if it gets this far, it is still heading somewhere

COLLINEAR = 1e-6  # a term with a smaller share of its own is a combination of the others
IMPRECISE = 0.05  # of a parameter's natural scale: with a larger uncertainty, it is not determined
BIAS_FACTOR = 10.0  # on clean data, the error of the forecasts may move the estimates by this many times as much
SILENT = 0.3  # of the noise: a field that varies less than this shows nothing

# How many times the innovation that noise alone would give is allowed. A filter foretells its own closely; nudging
# passes noise on in a way that depends on the equation.
FILTER_EXCESS, NUDGING_EXCESS = 1.15, 2.0
AUTOCORRELATION = 0.03  # of successive innovations, which the filter's linearisation leaves under a right model
CHANCE = 3.0  # standard errors by which the filter's two limits may be passed
MOST_BY_CHANCE = 0.5  # since a few huge innovations would otherwise widen their own limit


class Track(NamedTuple):
    """The history of an estimator, with a row for each observation. Norms are L2 norms over the domain."""

    innovation_norm: Real
    change: Real  # the norm of the change since the observation before
    expected_norm: Real  # of the innovation, if it were noise alone
    autocorrelation: Real  # of the innovation with the one before; NaN unless a filter has made them independent
    estimate: Real  # (rows, parameters)
    std: Real  # (rows, parameters); zero if the estimator gives none

    @property
    def length(self) -> int:
        """Return the number of rows."""
        return len(self.innovation_norm)

    @property
    def quarter(self) -> int:
        """Return the number of rows in a quarter, but at least two."""
        return max(2, self.length // 4)

    @property
    def is_noisy(self) -> bool:
        """Return whether the stated noise keeps the forecasts from being exact."""
        return NUDGING_EXCESS * rms(self.expected_norm) > EXACT * rms(self.change)

    def rows(self, chosen: slice | Mask) -> "Track":
        """Return only the chosen rows."""
        return Track._make(column[chosen] for column in self)

    def late(self) -> "Track":
        """Return the last quarter."""
        return self.rows(slice(-self.quarter, None))

    def filtered(self) -> "Track":
        """Return the rows that a Kalman filter made."""
        return self.rows(~np.isnan(self.autocorrelation))


class Terms(NamedTuple):
    """The unknown terms, as the estimated states show them."""

    names: Sequence[str]
    natural_scale: Real  # for each, the value at which it would rival the equation's largest term
    own_share: Real  # for each, the share of its norm that the others cannot imitate
    field_norm: float  # the largest of the states
    variation_norm: float  # the same, without the mean


def while_moving(track: Track, field_norm: float) -> Track:
    """Return a clean track without the rows at its end in which the solution has come to rest."""
    if track.is_noisy:
        return track
    end = end_of_motion(track.change, field_norm)
    return track.rows(slice(end))


def end_of_motion(changes: Real, field_size: float) -> int:
    """Return how many observations there are up to the last that differs from the one before it.

    ``changes`` are the sizes of those differences. If there is none, all count.
    """
    moving = np.flatnonzero(changes > max(AT_REST * changes.max(), ROUND_OFF * field_size))
    if len(moving) == 0:
        return len(changes)
    return min(max(int(moving[-1]) + 1, FEWEST_OBSERVATIONS), len(changes))


def tracking_evidence(track: Track, terms: Terms, from_file: bool) -> Evidence:
    """Test the innovations for lack of fit, the estimates for movement, and the terms for collinearity."""
    late = track.late()
    least_change = max(ROUND_OFF * terms.field_norm / EXACT, TINY)
    relative_error = rms(late.innovation_norm) / max(rms(late.change), least_change)
    if relative_error <= EXACT:
        accuracy = f"to {max(relative_error, 1e-16):.0e} of the change between them"
        lack_of_fit = None
    else:
        accuracy = "to within their noise"
        lack_of_fit = _lack_of_fit(track, relative_error)

    if from_file:
        model_fault = (
            "A term may be missing (--terms, --discover), or the boundaries may not be periodic (--ends open)."
        )
    else:
        model_fault = "A term may be missing, the model too coarse, or the observations too few to hold it to the data."

    is_moving = _is_moving(track, terms.natural_scale)
    if is_moving.any():  # then it is too soon to say
        is_imprecise = np.zeros(len(terms.names), bool)
    elif track.is_noisy:
        is_imprecise = late.std[-1] > IMPRECISE * terms.natural_scale
    else:  # an error in the forecasts moves an estimate by about that error over its term's own share
        is_imprecise = BIAS_FACTOR * relative_error > IMPRECISE * terms.own_share

    return Evidence(
        advise_flags=from_file,
        accuracy=accuracy,
        only_noise=len(terms.names) > 0 and terms.variation_norm < SILENT * rms(late.expected_norm),
        collinear=_named(terms.names, terms.own_share < COLLINEAR),
        lack_of_fit=lack_of_fit,
        improving=_is_improving(track, terms.natural_scale),
        model_fault=model_fault,
        undetermined=_named(terms.names, is_imprecise),
        moving=_named(terms.names, is_moving),
    )


def _named(names: Sequence[str], chosen: Mask) -> list[str]:
    """Return the chosen names."""
    return [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]


def _lack_of_fit(track: Track, relative_error: float) -> str | None:
    """Say what noise does not explain of innovations that are not negligible. Return None if it explains them."""
    late, filtered = track.late(), track.filtered()
    if not late.expected_norm.any():
        return f"The innovations are {relative_error:.1e} of the change between observations."
    if filtered.length >= late.length:
        return _filter_lack_of_fit(late) or _filter_lack_of_fit(filtered)
    excess = rms(late.innovation_norm) / rms(late.expected_norm)
    if excess > NUDGING_EXCESS:
        return f"The innovations are {excess:.1f} times the noise."
    return None


def _filter_lack_of_fit(track: Track) -> str | None:
    """Test that a Kalman filter's innovations have the size that it foretells, and that they are white."""
    ratios = track.innovation_norm / track.expected_norm
    by_chance = min(CHANCE * ratios.std() / np.sqrt(track.length), MOST_BY_CHANCE)
    if rms(ratios) > FILTER_EXCESS + by_chance:
        return f"The innovations are {rms(ratios):.2f} times the noise."
    autocorrelation = track.autocorrelation.mean()
    by_chance = CHANCE * track.autocorrelation.std() / np.sqrt(track.length)
    if autocorrelation > AUTOCORRELATION + by_chance:
        return f"Successive innovations are correlated ({autocorrelation:.2f}), as noise would not be."
    return None


def _is_improving(track: Track, natural_scale: Real) -> bool:
    """Return whether the innovations have halved over the last quarter, or Algorithm 1 is still relaxing.

    That is the estimator of Pachev, Whitehead and McQuarrie, whose estimates approach their limit exponentially.
    """
    late = track.late()
    quarter_before = track.rows(slice(-2 * track.quarter, -track.quarter))
    if rms(late.innovation_norm) < rms(quarter_before.innovation_norm) / 2:
        return True
    if late.std.any():  # only Algorithm 1 has none, and only it relaxes at a rate that may be slow
        return False
    steps = np.diff(track.estimate[-2 * track.quarter :], axis=0)
    travelled = np.abs(steps).sum(axis=0)
    return bool(np.any(np.abs(steps.sum(axis=0)) > ONE_WAY * travelled + SETTLED * natural_scale))


def _is_moving(track: Track, natural_scale: Real) -> Mask:
    """Return, for each parameter, whether its estimate has strayed further from its last value than noise explains."""
    filtered = track.filtered()
    judged = track.late()
    if filtered.length > track.quarter:  # a filter's standard errors must hold all along
        judged = filtered
    allowed = SETTLED * natural_scale
    if track.is_noisy:
        allowed = allowed + WANDER * judged.std
    is_moving = np.any(np.abs(judged.estimate - judged.estimate[-1]) > allowed, axis=0)
    if track.is_noisy and filtered.length:
        for index, scale in enumerate(natural_scale):
            is_moving[index] |= _drift(filtered.estimate[:, index], filtered.std[:, index]) > SETTLED * scale
    return np.asarray(is_moving)


def _drift(estimates: Real, std: Real) -> float:
    """Return how far the parts of the record differ in one parameter, or 0 if they agree, from a filter's history.

    The filter's estimate is a running weighted mean. So the growth of its precision is each observation's weight, and
    the change in precision times estimate is its contribution.
    """
    precision = np.maximum.accumulate(np.fmin(std[-1] / std, 1.0) ** 2)
    information = np.diff(precision, prepend=0)
    contributions = np.diff(precision * (estimates - estimates[-1]), prepend=0)
    agreement = compare_parts(information, contributions, std[-1] ** 2)
    return agreement.spread if agreement.is_significant else 0.0
