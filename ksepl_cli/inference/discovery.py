"""Which of a library's terms the data supports, and which other sets would do as well.

The weak form proposes a set, which is fitted. The other candidates then join it at zero, where none can wreck the
model, for one more linear step. Terms are dropped from that joint estimate, least significant first, and the rest
refitted. If more than noise is left, the likeliest other terms are added in earnest. If that is no help, or the terms
hardly differ, shorter proposals are fitted. Last, a kept term is swapped for any other that might do as well.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ksepl_cli.inference.checks import CLEAR, FAILED, Mixture
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.support.arrays import Real

ROUNDS = 5
SUBSETS = 200  # of one size, that the weak form tries: a tenth of a second
PRICE = 1.1  # of a term in the weak form: the factor by which it must lower the residual
SIGNIFICANT = 4.5  # standard deviations
SLIGHTEST = 1e-5  # of the largest term: anything smaller is taken for an error of the data's own solver
DECISIVE = 5.0  # where no noise is left to measure against, more terms must lower the misfit by this factor
RIVALS, ADDITIONS = 3, 2  # that are fitted in earnest
ALIKE = 1.5  # times the best residual of the weak form: a swap that leaves more is tried only if the terms are alike
AS_WELL = 1.25  # times the best misfit: terms that are alike still differ in how far they follow the noise


class Fitted(NamedTuple):
    estimates: dict[str, float]
    misfit: float  # infinite if the fit failed
    tolerance: float  # the misfit of another set that fits as well
    loud: bool  # whether it leaves plainly more than noise
    at_noise: bool  # whether what is left may be noise, and not an error of the model or the data
    result: Any

    def beats(self, other: "Fitted") -> bool:
        return self.misfit * (FAILED if self.at_noise else DECISIVE) < other.misfit


class Engine(Protocol):
    def weak_misfit(self, names: Sequence[str]) -> float: ...

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> Fitted: ...

    def joint(self, fitted: Fitted, library: Sequence[str]) -> tuple[dict[str, float], Real, Real] | None:
        """With the other candidates too, as far as they can be tried: estimates, covariance and natural scales."""

    def mixture(self, fitted: Fitted, candidates: Sequence[str]) -> Mixture:
        """The least, of the fitted terms and these."""


def discover(engine: Engine, library: list[str], may_be_empty: bool) -> tuple[Fitted, Verdict | None]:
    """The fit of the supported terms, and an objection if other sets fit as well."""
    for names in (proposals := _proposals(engine, library))[:ROUNDS]:
        if np.isfinite((best := engine.fit(names)).misfit):
            break
    best = _sifted(engine, best, library, may_be_empty)
    if best.estimates and np.isfinite(best.misfit) and (best.loud or engine.mixture(best, ()).size < CLEAR):
        shorter = [other for other in proposals if len(other) < len(best.estimates) and other != names]
        if other := (best.loud and _enlarged(engine, best, library)) or _as_good(engine, best, shorter):
            best = _sifted(engine, other, library, may_be_empty)
    if not (np.isfinite(best.misfit) and (rivals := _rivals(engine, best, library))):
        return best, None
    sets = "; ".join(", ".join(names) for names in (best.estimates, *rivals))
    cure = "Choose one with --terms, or give more varied data."
    return best, Verdict("unidentifiable", f"These sets of terms fit as well as each other: {sets}. {cure}")


def support(library: Sequence[str], kept: Sequence[str]) -> str:
    dropped = [name for name in library if name not in kept]
    return f"The data does not support {', '.join(dropped)}." if dropped else "The data supports every term."


def _proposals(engine: Engine, library: list[str]) -> list[list[str]]:
    """The weak form's best set of each size, the likeliest first.

    Dropping one term at a time can lose a true one early, while others stand in for it. So small sets are all tried.
    """
    path = [library]
    while (size := len(path[-1]) - 1) > 0:
        pool = library if size <= len(library) / 2 and math.comb(len(library), size) <= SUBSETS else path[-1]
        path.append(min(map(list, itertools.combinations(pool, size)), key=engine.weak_misfit))
    return sorted(path, key=lambda names: engine.weak_misfit(names) * PRICE ** len(names))


def _sifted(engine: Engine, best: Fitted, library: list[str], may_be_empty: bool) -> Fitted:
    tried = [set(best.estimates)]
    while len(tried) < ROUNDS and np.isfinite(best.misfit) and (joint := engine.joint(best, library)):
        estimates, covariance, natural_scale = joint
        kept, values = eliminate(
            np.array(list(estimates.values())) / natural_scale, covariance / np.outer(natural_scale, natural_scale)
        )
        found = {
            list(estimates)[index]: float(value * natural_scale[index])
            for index, value in zip(kept, values, strict=True)
        }
        if set(found) in tried or not (found or may_be_empty):
            if set(found) == set(best.estimates) or len(library) == len(best.estimates):
                break
            library = list(best.estimates)  # the others were no help, and may have hidden that some of these are none
            continue
        tried.append(set(found))
        refit = engine.fit(names := [name for name in library if name in found], {name: found[name] for name in names})
        if len(found) < len(best.estimates):
            better = not (refit.loud and best.beats(refit))
        else:
            better = (refit.tolerance if refit.at_noise else DECISIVE * refit.misfit) < best.misfit
        if better and np.isfinite(refit.misfit):
            best = refit
    return best


def _as_good(engine: Engine, best: Fitted, sets: list[list[str]]) -> Fitted | None:
    """Sifting cannot be relied on to shorten a set that misses the data, or whose terms hardly differ."""
    fits = map(engine.fit, sets[:ADDITIONS])
    return next((fit for fit in fits if fit.misfit <= best.tolerance or not (best.at_noise or best.beats(fit))), None)


def _enlarged(engine: Engine, best: Fitted, library: list[str]) -> Fitted | None:
    """A linear step from zero does not show what a derivative of a higher order would do."""
    others = [name for name in library if name not in best.estimates]
    sets = ([name for name in library if name == new or name in best.estimates] for new in others)
    fits = map(engine.fit, sorted(sets, key=engine.weak_misfit)[:ADDITIONS])
    return next((fit for fit in fits if fit.beats(best)), None)


def _rivals(engine: Engine, best: Fitted, library: list[str]) -> list[list[str]]:
    """A wave that keeps its shape is pure advection, whichever terms hold it together. So u_x may stand for two."""
    kept, others = list(best.estimates), [name for name in library if name not in best.estimates]
    news = [*itertools.combinations(others, 1), *itertools.combinations(others if kept == ["u_x"] else (), 2)]
    if not kept:
        return []
    swaps, close = [], ALIKE * engine.weak_misfit(kept)
    for new in news:
        mixture = engine.mixture(best, new)
        for old in kept:
            weak = engine.weak_misfit(names := [name for name in library if name in (*kept, *new) and name != old])
            involved = {old, *new} <= set(mixture.names)
            if (alike := involved and mixture.size < CLEAR) or weak <= close:
                swaps.append((mixture.size if involved else np.inf, weak, names, alike))
    return [names for *_, names, alike in sorted(swaps)[:RIVALS] if _as_well(engine.fit(names), best, alike)]


def _as_well(rival: Fitted, best: Fitted, alike: bool) -> bool:
    """On clean data, how little is left of terms that are alike depends on the search alone."""
    close = rival.misfit <= AS_WELL * best.misfit or not (best.at_noise or rival.loud)
    return rival.misfit <= best.tolerance or (alike and close)


def eliminate(values: Real, covariance: Real) -> tuple[list[int], Real]:
    """The entries that stay significant as the others are set to zero one by one, and their values then."""
    kept = list(range(len(values)))
    while kept:
        spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        support = np.abs(values) / np.maximum(SIGNIFICANT * spread, SLIGHTEST)
        if support[weakest := int(np.argmin(support))] >= 1:
            break
        pull, rest = covariance[weakest] / spread[weakest] ** 2, np.arange(len(kept)) != weakest
        values = (values - pull * values[weakest])[rest]
        covariance = (covariance - np.outer(pull, covariance[weakest]))[np.ix_(rest, rest)]
        del kept[weakest]
    return kept, values
