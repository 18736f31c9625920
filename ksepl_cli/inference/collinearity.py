"""Whether an equation's terms are collinear, to within the errors of the state on which they are evaluated.

If some combination of the terms vanishes on the true state, the data cannot tell their coefficients apart. On a fitted
state it does not quite vanish, as that has errors. So each combination is compared with what those errors add to it, as
in total least squares. The smallest such ratio is a generalised eigenvalue.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.significance import TINY
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import log

DISTINCT = 2.0  # times its error: a combination that should vanish comes out at about 1
PLAINLY_DISTINCT = 4.0  # times its error. The weakest combination for one noisy wave or soliton stays under 2.
CLEAN_STATE_ERROR = 1e-3  # of the field: what a state may be wrong by between sensors, though they have no noise
INVOLVED = 0.1  # of the largest share in a combination: a term with less is not named
ROUND_OFF = 1e-14  # of a term's square


class WeakestCombination(NamedTuple):
    """The combination of terms that comes nearest to vanishing."""

    size: float  # over its error
    names: list[str]  # of the terms in it, and in any other that is not distinct


def weakest_combination(names: Sequence[str], terms: Real, errors: Real, scales: Index) -> WeakestCombination:
    """Find the combination of ``terms`` that is smallest against ``errors``, which the state's errors add to them.

    Both are ``(names, times, entries)``. ``scales (entries,)`` numbers each entry's length scale, from 0 for the
    longest. Errors swamp the short waves of high derivatives, so the test is repeated with ever shorter scales
    included, and the most favourable result counts.
    """
    sizes = np.sqrt(np.sum(terms**2 + errors**2, axis=(1, 2)))[:, None, None] + TINY
    signal = _gram_matrices(terms / sizes, scales)
    noise = _gram_matrices(errors / sizes, scales)
    lengths = np.sqrt(np.einsum("sii->si", signal + noise) + TINY)[..., None]
    signal = signal / lengths / lengths.mT
    noise = noise / lengths / lengths.mT + ROUND_OFF * len(names) * np.eye(len(names))

    whitening = np.linalg.inv(np.linalg.cholesky(noise))
    squared_ratios, eigenvectors = np.linalg.eigh(whitening @ signal @ whitening.mT)
    size = math.sqrt(max(squared_ratios[:, 0].max(), 0))
    log.debug("the weakest combination of %s is %.3g times its error", names, size)

    # The terms are named from the test with all scales included.
    is_weak = squared_ratios[-1] <= max(DISTINCT**2, squared_ratios[-1, 0])
    combinations = (whitening[-1].T @ eigenvectors[-1])[:, is_weak]
    term_lengths = np.sqrt(np.diag(signal[-1]) + ROUND_OFF)  # a term that is zero still has a share
    shares = np.abs(term_lengths[:, None] * combinations)
    is_involved = np.any(shares > INVOLVED * shares.max(axis=0), axis=1)
    return WeakestCombination(size, [name for name, involved in zip(names, is_involved, strict=True) if involved])


def _gram_matrices(terms: Real, scales: Index) -> Real:
    """Return the terms' inner products ``(scales, names, names)``, over the entries up to each scale from 1 on."""
    products = np.einsum("ite,jte->eij", terms, terms)
    running_sums = np.cumsum(products[np.argsort(scales, kind="stable")], axis=0)
    last_entries = np.cumsum(np.bincount(scales))[1:] - 1
    return running_sums[last_entries]


def own_shares(terms: Real) -> Real:
    """Return the share of each of ``terms (names, entries)`` that no combination of the others imitates.

    That is one over the root of its variance inflation factor. It takes no account of errors in the terms.
    """
    lengths = np.linalg.norm(terms, axis=1, keepdims=True)
    units = np.divide(terms, lengths, out=np.zeros_like(terms), where=lengths > 0)
    eigenvalues, eigenvectors = np.linalg.eigh(units @ units.T)
    inflation = eigenvectors**2 @ (1 / np.maximum(eigenvalues, np.finfo(float).eps))
    return np.asarray(1 / np.sqrt(inflation))
