"""Which of a library's terms the data supports, and which other sets would do as well.

The weak form proposes a set, which is fitted. The other candidates then join it at zero, where none can wreck the
model, for one more linear step. Terms are dropped from that joint estimate, least significant first, and the rest
refitted. Last, each kept term is swapped for each other one.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.support.arrays import Real

ROUNDS = 5
PRICE = 1.1  # of a term in the weak form: the factor by which it must lower the residual
SIGNIFICANT = 4.5  # standard deviations
SLIGHTEST = 1e-5  # of the largest term: anything smaller is taken for an error of the data's own solver
DECISIVE = 5.0  # where no noise is left to measure against, more terms must lower the misfit by this factor
RIVALS = 3  # swaps that are fitted in earnest
ALIKE = 1.5  # times the best residual of the weak form: a swap that leaves more is not tried


class Fitted(NamedTuple):
    estimates: dict[str, float]
    misfit: float  # infinite if the fit failed
    tolerance: float  # the misfit of another set that fits as well
    at_noise: bool  # whether what is left may be noise, and not an error of the model or the data
    result: Any


class Engine(Protocol):
    def weak_misfit(self, names: Sequence[str]) -> float: ...

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> Fitted: ...

    def joint(self, fitted: Fitted, library: Sequence[str]) -> tuple[dict[str, float], Real, Real] | None:
        """With the other candidates too, as far as they can be tried: estimates, their covariance, and their reach."""


def discover(engine: Engine, library: list[str], may_be_empty: bool) -> tuple[Fitted, Verdict | None]:
    """The fit of the supported terms, and an objection if other sets fit as well."""
    path = [library]
    while len(names := path[-1]) > 1:
        path.append(min(([other for other in names if other != name] for name in names), key=engine.weak_misfit))
    for names in sorted(path, key=lambda names: engine.weak_misfit(names) * PRICE ** len(names))[:ROUNDS]:
        if np.isfinite((best := engine.fit(names)).misfit):
            break
    tried = [set(best.estimates)]
    while len(tried) < ROUNDS and np.isfinite(best.misfit) and (joint := engine.joint(best, library)):
        estimates, covariance, reach = joint
        kept, values = eliminate(np.array(list(estimates.values())) / reach, covariance / np.outer(reach, reach))
        found = {list(estimates)[index]: float(value * reach[index]) for index, value in zip(kept, values, strict=True)}
        if set(found) in tried or not (found or may_be_empty):
            break
        tried.append(set(found))
        refit = engine.fit(names := [name for name in library if name in found], {name: found[name] for name in names})
        if np.isfinite(refit.misfit) and (
            refit.misfit * (1 if refit.at_noise else DECISIVE) < best.misfit or len(found) < len(best.estimates)
        ):
            best = refit
    if not (np.isfinite(best.misfit) and (rivals := _rivals(engine, best, library))):
        return best, None
    sets = "; ".join(", ".join(names) for names in (best.estimates, *rivals))
    cure = "Choose one with --terms, or give more varied data."
    return best, Verdict("unidentifiable", f"These sets of terms fit as well as each other: {sets}. {cure}")


def support(library: Sequence[str], kept: Sequence[str]) -> str:
    dropped = [name for name in library if name not in kept]
    return f"The data does not support {', '.join(dropped)}." if dropped else "The data supports every term."


def _rivals(engine: Engine, best: Fitted, library: list[str]) -> list[list[str]]:
    kept, others = list(best.estimates), [name for name in library if name not in best.estimates]
    swaps = [
        [name for name in library if name == new or (name in kept and name != old)]
        for old, new in itertools.product(kept, others)
    ]
    close = sorted(
        (misfit, names) for names in swaps if (misfit := engine.weak_misfit(names)) <= ALIKE * engine.weak_misfit(kept)
    )
    return [names for _, names in close[:RIVALS] if engine.fit(names).misfit <= best.tolerance]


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
