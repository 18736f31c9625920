"""Select the terms of a library that the data supports, and name any other sets that fit as well.

1. Best-subset regression on the weak form proposes a set of each size, and the likeliest is fitted.
2. Stepwise selection revises it. The other candidates join at zero, where even an ill-posed one does no harm, for one
   linear step. Backward elimination prunes that joint estimate, and the remaining terms are fitted again.
3. If the residual exceeds the noise, longer sets are fitted. If that is no help, or the terms are collinear, shorter
   proposals are fitted. A set that takes over is revised as in step 2.
4. Terms are swapped for other candidates, to find rival sets that the data cannot tell from the chosen one.

A fit is expensive and the weak form is cheap, so the weak form always decides which few sets are fitted.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ksepl_cli.inference.collinearity import DISTINCT, WeakestCombination
from ksepl_cli.inference.significance import PLAINLY_WORSE
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.support.arrays import Real

# A term is kept only if its estimate is this many standard errors from zero.
MIN_Z_SCORE = 4.5

# A term under this share of the largest is dropped however significant it is. On clean data, it is taken for an error
# of the solver that made the data.
MIN_TERM_SHARE = 1e-5

# The weak form tries all subsets of one size only if there are at most this many, which takes a tenth of a second.
MAX_SUBSETS = 200

# The factor by which each term must lower the weak form's misfit. Without it, the longest set would always rank first.
WEAK_PENALTY_PER_TERM = 1.1

# On clean data there is no noise to test a difference against, so misfits must differ by this factor to count.
CLEAN_MISFIT_RATIO = 5.0

# A swap that raises the weak form's misfit by more than this factor is fitted only if its terms are collinear.
SWAP_WEAK_MISFIT_RATIO = 1.5

# A swap of collinear terms is a rival up to this factor in misfit. Such terms still differ in how far they follow the
# noise, so a significant difference alone would rule out true rivals.
COLLINEAR_MISFIT_RATIO = 1.25

# Bounds on the number of fits.
MAX_INITIAL_FITS = 5  # proposals, until the fit of one does not fail
MAX_STEPWISE_SETS = 5  # in one stepwise selection, counting the set that it starts from
MAX_RESIZED_FITS = 2  # longer sets, and as many shorter ones
MAX_RIVAL_FITS = 3


class CandidateFit(NamedTuple):
    """The fit of one set of terms, with what is needed to compare it with the fit of another."""

    estimates: dict[str, float]  # by term
    misfit: float  # the size of the residual, in the engine's own measure; infinite if the fit failed
    misfit_limit: float  # the largest misfit that is not significantly worse than this one
    exceeds_noise: bool  # whether the residual is plainly larger than the noise
    noise_limited: bool  # whether noise may be what limits the fit; if not, the data is called clean
    result: Any  # whatever the engine needs to go on from this fit

    @property
    def failed(self) -> bool:
        """Whether the engine found no usable fit."""
        return not math.isfinite(self.misfit)


class JointEstimate(NamedTuple):
    """An estimate of the fitted terms and the other candidates together. Arrays are in the order of ``estimates``."""

    estimates: dict[str, float]  # by term
    covariance: Real  # (terms, terms)
    natural_scale: Real  # (terms,): the coefficient at which each term would be as large as the largest


class Engine(Protocol):
    """What discovery needs from an estimator."""

    def weak_misfit(self, names: Sequence[str]) -> float:
        """Return the size of the residual of a weak-form regression on these terms."""

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        """Fit these terms in full, from ``guesses`` or else from the engine's own starts."""

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate | None:
        """Estimate the fitted terms together with the library's others, which start from zero.

        Candidates that cannot be tried are left out. Returns None if no such estimate can be made.
        """

    def weakest_combination(self, fitted: CandidateFit, candidates: Sequence[str]) -> WeakestCombination:
        """Return the combination of the fitted terms and these candidates that comes nearest to vanishing."""


class _CachingEngine:
    """An engine that fits each set of terms without guesses only once, as several steps may ask for the same set."""

    def __init__(self, engine: Engine) -> None:
        """Wrap ``engine``, with no fits remembered."""
        self._engine = engine
        self._fits: dict[frozenset[str], CandidateFit] = {}

    def weak_misfit(self, names: Sequence[str]) -> float:
        """Return the wrapped engine's weak-form misfit."""
        return self._engine.weak_misfit(names)

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        """Fit these terms, or return their earlier fit. One from guesses depends on them, so it is not remembered."""
        if guesses is not None:
            return self._engine.fit(names, guesses)
        terms = frozenset(names)
        if terms not in self._fits:
            self._fits[terms] = self._engine.fit(names)
        return self._fits[terms]

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate | None:
        """Return the wrapped engine's joint estimate."""
        return self._engine.joint_estimate(fitted, library)

    def weakest_combination(self, fitted: CandidateFit, candidates: Sequence[str]) -> WeakestCombination:
        """Return the wrapped engine's combination nearest to vanishing."""
        return self._engine.weakest_combination(fitted, candidates)


def discover(engine: Engine, library: list[str], may_be_empty: bool) -> tuple[CandidateFit, Verdict | None]:
    """Return the fit of the terms that the data supports, and the verdict "unidentifiable" if other sets fit as well.

    ``may_be_empty`` allows every candidate to be dropped, as when the equation also has fixed terms.
    """
    engine = _CachingEngine(engine)
    proposals = _rank_best_subsets(engine, library)
    for initial_terms in proposals[:MAX_INITIAL_FITS]:
        best = engine.fit(initial_terms)
        if not best.failed:
            break
    best = _select_stepwise(engine, best, library, may_be_empty)
    if best.failed:
        return best, None

    other_proposals = [terms for terms in proposals if terms != initial_terms]
    resized = _find_resized_set(engine, best, library, other_proposals)
    if resized is not None:
        best = _select_stepwise(engine, resized, library, may_be_empty)

    rivals = _find_rivals(engine, best, library)
    if not rivals:
        return best, None
    return best, _ambiguous_verdict([list(best.estimates), *rivals])


def describe_support(library: Sequence[str], kept: Sequence[str]) -> str:
    """Return a sentence for the user that names the candidates which were dropped."""
    dropped = [name for name in library if name not in kept]
    if not dropped:
        return "The data supports every term."
    return f"The data does not support {', '.join(dropped)}."


def _ambiguous_verdict(term_sets: list[list[str]]) -> Verdict:
    """Return the verdict that the data cannot choose between these sets."""
    listed = "; ".join(", ".join(terms) for terms in term_sets)
    advice = "Choose one with --terms, or give more varied data."
    return Verdict("unidentifiable", f"These sets of terms fit as well as each other: {listed}. {advice}")


def _in_library_order(terms: Collection[str], library: list[str]) -> list[str]:
    """List the terms in the order that the library has them."""
    return [name for name in library if name in terms]


# Comparing two fits


def _is_far_better(fit: CandidateFit, other: CandidateFit) -> bool:
    """Say whether ``fit`` has the lower misfit by a wide factor, and not merely by a significant amount."""
    ratio = PLAINLY_WORSE if fit.noise_limited else CLEAN_MISFIT_RATIO
    return ratio * fit.misfit < other.misfit


def _is_significantly_better(fit: CandidateFit, other: CandidateFit) -> bool:
    """Say whether ``fit`` has the lower misfit by more than chance or numerical error explains."""
    if other.misfit <= fit.misfit_limit:
        return False
    return fit.noise_limited or _is_far_better(fit, other)


def _is_rival(fit: CandidateFit, best: CandidateFit, is_collinear: bool) -> bool:
    """Say whether the data cannot choose between the best set and one with a term swapped.

    A rival costs the user a trusted verdict, so this has limits of its own. With the wide factors of the other two
    comparisons, a plainly worse set could make the true one "unidentifiable".
    """
    if fit.misfit <= best.misfit_limit:
        return True
    if not is_collinear:
        return False
    if fit.misfit <= COLLINEAR_MISFIT_RATIO * best.misfit:
        return True
    # On clean data, how small the misfit of collinear terms gets depends only on where each search stopped.
    return not best.noise_limited and not fit.exceeds_noise


# Step 1: proposals


def _rank_best_subsets(engine: Engine, library: list[str]) -> list[list[str]]:
    """Return the weak form's best set of each size, ranked by ``misfit * WEAK_PENALTY_PER_TERM ** size``.

    Large sets come from backward elimination. That can lose a true term early, while others stand in for it, so small
    sets come from best-subset regression on the whole library where that is affordable.
    """
    best_subsets = [library]
    for size in range(len(library) - 1, 0, -1):
        is_small = size <= len(library) / 2
        is_affordable = math.comb(len(library), size) <= MAX_SUBSETS
        pool = library if is_small and is_affordable else best_subsets[-1]
        subsets = [list(subset) for subset in itertools.combinations(pool, size)]
        best_subsets.append(min(subsets, key=engine.weak_misfit))

    def penalised_misfit(terms: list[str]) -> float:
        """Return the weak form's misfit, raised for each term."""
        return engine.weak_misfit(terms) * WEAK_PENALTY_PER_TERM ** len(terms)

    return sorted(best_subsets, key=penalised_misfit)


# Step 2: stepwise selection


def _select_stepwise(engine: Engine, best: CandidateFit, library: list[str], may_be_empty: bool) -> CandidateFit:
    """Revise a fit by stepwise selection: let all candidates join, keep the significant ones, and fit those again.

    This repeats until it leads to no new set of terms. Returns the last fit that was accepted.
    """
    if best.failed:
        return best
    candidates = library
    tried = [set(best.estimates)]
    while len(tried) < MAX_STEPWISE_SETS:
        joint = engine.joint_estimate(best, candidates)
        if joint is None:
            break
        significant = _significant_terms(joint)
        selected = set(significant)
        if selected == set(best.estimates):
            break

        is_allowed = may_be_empty or len(selected) > 0
        if is_allowed and selected not in tried:
            tried.append(selected)
            terms = _in_library_order(selected, candidates)
            guesses = {name: significant[name] for name in terms}
            refit = engine.fit(terms, guesses)
            if _accepts_revision(refit, best):
                best = refit
        elif len(candidates) == len(best.estimates):
            break
        else:
            # The other candidates were no help, and may have hidden that some of the fitted terms are insignificant.
            candidates = list(best.estimates)
    return best


def _accepts_revision(refit: CandidateFit, best: CandidateFit) -> bool:
    """Say whether a revised set replaces the best: a shorter one unless it is far worse, another only if better."""
    if refit.failed:
        return False
    if len(refit.estimates) < len(best.estimates):
        lost_a_needed_term = refit.exceeds_noise and _is_far_better(best, refit)
        return not lost_a_needed_term
    return _is_significantly_better(refit, best)


def _significant_terms(joint: JointEstimate) -> dict[str, float]:
    """Return the terms of a joint estimate that survive backward elimination, with their values after it."""
    names = list(joint.estimates)
    natural_scale = joint.natural_scale
    scaled_values = np.array(list(joint.estimates.values())) / natural_scale
    scaled_covariance = joint.covariance / np.outer(natural_scale, natural_scale)
    kept, kept_values = backward_elimination(scaled_values, scaled_covariance)
    significant = {}
    for index, value in zip(kept, kept_values, strict=True):
        significant[names[index]] = float(value * natural_scale[index])
    return significant


def backward_elimination(values: Real, covariance: Real) -> tuple[list[int], Real]:
    """Drop insignificant entries by backward elimination, and return the indices and final values of the others.

    ``values (terms,)`` and ``covariance (terms, terms)`` are in units of each term's natural scale. An entry v[k] is
    significant if ``|v[k]| >= max(MIN_Z_SCORE * sqrt(C[k, k]), MIN_TERM_SHARE)``: a Wald test with a floor. The least
    significant is dropped by conditioning the Gaussian estimate on v[k] = 0, which is a linear refit without it:

        v <- v - C[k] v[k] / C[k, k]
        C <- C - outer(C[k], C[k]) / C[k, k]
    """
    kept = list(range(len(values)))
    while kept:
        variances = np.maximum(np.diag(covariance), 1e-300)  # round-off can leave one at or below zero
        standard_errors = np.sqrt(variances)
        thresholds = np.maximum(MIN_Z_SCORE * standard_errors, MIN_TERM_SHARE)
        significance = np.abs(values) / thresholds
        weakest = int(np.argmin(significance))
        if significance[weakest] >= 1:
            break

        gain = covariance[weakest] / standard_errors[weakest] ** 2
        values = values - gain * values[weakest]
        covariance = covariance - np.outer(gain, covariance[weakest])

        remaining = np.arange(len(kept)) != weakest
        values = values[remaining]
        covariance = covariance[np.ix_(remaining, remaining)]
        del kept[weakest]
    return kept, values


# Step 3: longer and shorter sets


def _find_resized_set(
    engine: Engine, best: CandidateFit, library: list[str], proposals: list[list[str]]
) -> CandidateFit | None:
    """Return a longer or shorter set to replace the best, if there is reason to look for one and it is found.

    Stepwise selection cannot be relied on where the residual exceeds the noise, or where the terms are collinear.
    """
    if not best.estimates:
        return None
    if best.exceeds_noise:
        longer = _find_longer_set(engine, best, library)
        if longer is not None:
            return longer
        return _find_shorter_set(engine, best, proposals)
    if _is_collinear(engine.weakest_combination(best, ())):
        return _find_shorter_set(engine, best, proposals)
    return None


def _is_collinear(weakest: WeakestCombination) -> bool:
    """Say whether a combination of terms vanishes, to within what errors in the fitted state make of it."""
    return weakest.size < DISTINCT


def _find_longer_set(engine: Engine, best: CandidateFit, library: list[str]) -> CandidateFit | None:
    """Try a step of forward selection: return the first of the likeliest sets with one more term that is far better.

    Each is fitted in full, since a linear step from zero does not show what a derivative of higher order would do.
    """
    longer_sets = []
    for name in library:
        if name not in best.estimates:
            longer_sets.append(_in_library_order([*best.estimates, name], library))
    longer_sets.sort(key=engine.weak_misfit)
    for terms in longer_sets[:MAX_RESIZED_FITS]:
        fit = engine.fit(terms)
        if _is_far_better(fit, best):
            return fit
    return None


def _find_shorter_set(engine: Engine, best: CandidateFit, proposals: list[list[str]]) -> CandidateFit | None:
    """Return the first of the likeliest shorter proposals that the best set does not beat significantly."""
    shorter_sets = [terms for terms in proposals if len(terms) < len(best.estimates)]
    for terms in shorter_sets[:MAX_RESIZED_FITS]:
        fit = engine.fit(terms)
        if not _is_significantly_better(best, fit):
            return fit
    return None


# Step 4: rivals


class _Swap(NamedTuple):
    """The best set with one term replaced. Swaps sort by these fields, so the likeliest rivals come first."""

    mixture_size: float  # of the combination nearest to vanishing; infinite unless it involves all the swapped terms
    weak_misfit: float
    terms: list[str]
    is_collinear: bool  # whether the swapped terms are


def _find_rivals(engine: Engine, best: CandidateFit, library: list[str]) -> list[list[str]]:
    """Fit the likeliest swaps of one term, and return the sets that the data cannot tell from the best."""
    if best.failed or not best.estimates:
        return []
    swaps = sorted(_plausible_swaps(engine, best, library))
    rivals = []
    for swap in swaps[:MAX_RIVAL_FITS]:
        if _is_rival(engine.fit(swap.terms), best, swap.is_collinear):
            rivals.append(swap.terms)
    return rivals


def _plausible_swaps(engine: Engine, best: CandidateFit, library: list[str]) -> list[_Swap]:
    """List the swaps whose terms are collinear, or whose misfit in the weak form is near that of the best set."""
    kept = list(best.estimates)
    weak_misfit_limit = SWAP_WEAK_MISFIT_RATIO * engine.weak_misfit(kept)
    swaps = []
    for added in _replacements(kept, library):
        weakest = engine.weakest_combination(best, added)
        for removed in kept:
            terms = _in_library_order({*kept, *added} - {removed}, library)
            weak_misfit = engine.weak_misfit(terms)
            if {removed, *added} <= set(weakest.names):
                swap = _Swap(weakest.size, weak_misfit, terms, _is_collinear(weakest))
            else:
                swap = _Swap(math.inf, weak_misfit, terms, is_collinear=False)
            if swap.is_collinear or weak_misfit <= weak_misfit_limit:
                swaps.append(swap)
    return swaps


def _replacements(kept: list[str], library: list[str]) -> list[tuple[str, ...]]:
    """List what may replace a kept term: any one other candidate, or any two in place of a lone u_x.

    A wave that keeps its shape is pure advection, whichever terms hold it together. So u_x may stand for two.
    """
    others = [name for name in library if name not in kept]
    replacements: list[tuple[str, ...]] = [(name,) for name in others]
    if kept == ["u_x"]:
        replacements.extend(itertools.combinations(others, 2))
    return replacements
