"""Which of a library's terms the data supports.

The weak form proposes a set, which is fitted. The other candidates then join it at zero, where none can wreck the
model, for one more pass. Terms are dropped from that joint estimate, least significant first, and the rest refitted.
"""

from dataclasses import replace

import numpy as np

from ksepl_cli.fitting.planner import Planner
from ksepl_cli.fitting.trials import Outcome, Setup, trial
from ksepl_cli.support.arrays import Real

ROUNDS = 5
PRICE = 0.1  # of a term in the weak form: the logarithm of the factor by which it must lower the residual
SIGNIFICANT = 4.5  # standard deviations
SLIGHTEST = 1e-5  # of the largest term: anything smaller is taken for an error of the data's own solver
ROOM = 0.2  # of its reach: the scale at which a candidate joins


def discover(planner: Planner) -> Setup:
    for names in _proposals(planner):
        setup, outcome = planner.plan(planner.first_guesses(names))
        if not outcome.failed:
            break
    fitted = [set(setup.guesses)]
    while len(fitted) < ROUNDS and not outcome.failed:
        supported = _supported(planner, setup)
        if set(supported) in fitted:
            break
        fitted.append(set(supported))
        if not (refit := planner.plan(supported))[1].failed:
            setup, outcome = refit
    return setup


def _proposals(planner: Planner) -> list[list[str]]:
    """The sets that backward elimination passes through in the weak form, best first."""

    def misfit(names: list[str]) -> float:
        return planner.weak.solve(names, planner.options.fix)[1]

    path = [planner.options.unknown]
    while len(names := path[-1]) > 1:
        path.append(min(([other for other in names if other != name] for name in names), key=misfit))
    return sorted(path, key=lambda names: misfit(names) + PRICE * len(names))


def _supported(planner: Planner, setup: Setup) -> dict[str, float]:
    library = planner.options.unknown
    outcome = _with_candidates(planner, setup, library)
    if outcome.failed:  # then one of them is ill-posed even near zero: find out which can be tried at all
        alone = {name: _with_candidates(planner, setup, [*setup.guesses, name]) for name in library}
        library = [name for name in library if name in setup.guesses or not alone[name].failed]
        if (outcome := _with_candidates(planner, setup, library)).failed:
            outcome = min(alone.values(), key=lambda single: single.miss)
    if outcome.failed:
        return setup.guesses
    reach = planner.reach(outcome.estimates)
    names = list(outcome.estimates)
    sizes = np.array([reach[name] for name in names])
    kept, values = eliminate(
        np.array(list(outcome.estimates.values())) / sizes, outcome.covariance / np.outer(sizes, sizes)
    )
    found = {names[index]: float(value * sizes[index]) for index, value in zip(kept, values, strict=True)}
    return {name: found[name] for name in library if name in found} if found or planner.options.fix else setup.guesses


def _with_candidates(planner: Planner, setup: Setup, names: list[str]) -> Outcome:
    guesses, reach = dict.fromkeys(names, 0.0) | setup.guesses, planner.reach(setup.guesses)
    scale = {name: ROOM * max(reach[name], abs(value)) for name, value in guesses.items()}
    return trial(replace(setup, guesses=guesses, scale=scale, modes=setup.kept), planner.survey.stretch)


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
