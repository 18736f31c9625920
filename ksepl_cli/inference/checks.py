"""Checks for any estimator: terms must differ by more than the state's errors, the fit must worsen as its error bars
foretell, and the parts of the record must agree.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import log

SIGNIFICANT = 4.0  # standard deviations. Dozens of statistics are looked at, and chance should trip none of them.
HELD = 20.0  # standard deviations away, where the least certain combination is held. Noise makes narrower dips.
ENOUGH = 0.5  # of the worsening that is foretold: with less, noise makes up most of what seems to be known
INVOLVED = 0.1  # of the largest share in a combination
CLEAR = 2.0  # times what the state's errors make of it: a mixture of terms that should vanish is about 1
ROUND_OFF = 1e-14  # of a term's square
FAILED = 1.5  # a fit that leaves this many times what another of the same data does has failed, and says nothing
PARTS = 4  # of the record


class Mixture(NamedTuple):
    """Of terms. If one vanishes, the data cannot tell them apart."""

    size: float  # over its error
    names: list[str]


def least_certain(covariance: Real, natural_scale: Real) -> tuple[float, Real]:
    """That combination of the first unknowns, each over its natural_scale: its standard deviation, and its shares."""
    spreads, axes = np.linalg.eigh(
        covariance[: len(natural_scale), : len(natural_scale)] / np.outer(natural_scale, natural_scale)
    )
    return math.sqrt(max(spreads[-1], 1e-300)), axes[:, -1]


def _involved(names: Sequence[str], combinations: Real) -> list[str]:
    shares = np.abs(combinations).reshape(len(names), -1)
    return [name for name, share in zip(names, shares / shares.max(axis=0), strict=True) if share.max() > INVOLVED]


def least_mixture(names: Sequence[str], terms: Real, errors: Real, shells: Index) -> Mixture:
    """``errors`` are what the state's errors add to the ``terms``. Both are ``(names, times, entries)``.

    They swamp the short waves of high derivatives, so it is enough that all mixtures stand clear below some one shell.
    """
    sizes = np.sqrt(np.sum(terms**2 + errors**2, axis=(1, 2)))[:, None, None] + 1e-300
    order, ends = np.argsort(shells, kind="stable"), np.cumsum(np.bincount(shells))[1:] - 1
    signal, noise = (
        np.cumsum(np.einsum("itm,jtm->mij", part, part)[order], axis=0)[ends]
        for part in (terms / sizes, errors / sizes)
    )
    units = np.sqrt(np.einsum("mii->mi", signal + noise))[..., None] + 1e-150
    signal, noise = (part / units / units.mT for part in (signal, noise))
    whiten = np.linalg.inv(np.linalg.cholesky(noise + ROUND_OFF * len(names) * np.eye(len(names))))
    ratios, mixtures = np.linalg.eigh(whiten @ signal @ whiten.mT)
    size, faint = math.sqrt(max(ratios[:, 0].max(), 0)), ratios[-1] <= max(CLEAR**2, ratios[-1, 0])
    log.debug("the least mixture of %s is %.3g times its error", names, size)
    lengths = np.sqrt(np.diag(signal[-1]) + ROUND_OFF)[:, None]  # a term that is zero still has a share
    return Mixture(size, _involved(names, lengths * (whiten[-1].T @ mixtures[-1])[:, faint]))


def held_away(names: Sequence[str], natural_scale: Real, covariance: Real, rise: Callable[[Real], float]) -> list[str]:
    """The terms that only noise in the fitted state makes look distinct.

    ``rise(step)`` is how much that step of the unknowns worsens the fit, over what the covariance foretells. A skewed
    cost rises less one way and more the other, so the geometric mean of the two counts.
    """
    spread, combination = least_certain(covariance, natural_scale)
    involved = _involved(names, combination)
    if not spread < 1:
        return involved
    step = HELD * covariance[:, : len(natural_scale)] @ (combination / natural_scale) / spread
    ratios = np.array([rise(step), rise(-step)])
    log.debug("held %s away: the cost rises by %s of what is foretold", involved, ratios)
    return [] if ratios.min() > 0 and ratios.prod() > ENOUGH**2 else involved


def between_parts(weights: Real, pulls: Real, variance: float) -> tuple[float, float]:
    """An estimate's variance as the parts' disagreement gives it; and that disagreement, if noise does not explain it.

    For each time in turn, ``weights`` is what it says of the estimate, and ``pulls`` how far it moves it.
    """
    if not (total := weights.sum()) > 0:
        return 0.0, 0.0
    part = np.clip((np.cumsum(weights) - weights / 2) / total * PARTS, 0, PARTS - 1).astype(int)
    shares = np.bincount(part, weights / total, PARTS)
    used = shares > 1 / PARTS**2
    scatter, freedom = float(np.sum(np.bincount(part, pulls, PARTS)[used] ** 2 / shares[used])), max(used.sum() - 1, 1)
    spread = 2 / (9 * freedom)  # Wilson and Hilferty's quantile of chi-squared
    beyond = scatter > variance * freedom * (1 - spread + SIGNIFICANT * math.sqrt(spread)) ** 3
    return scatter / freedom, math.sqrt(scatter) * beyond
