"""Whether the error bars of an estimator in time can be believed, judged by trial runs."""

from dataclasses import replace

import numpy as np

from ksepl_cli.fitting.planner import Planner
from ksepl_cli.fitting.survey import NOISY
from ksepl_cli.fitting.trials import Outcome, Setup, trial
from ksepl_cli.inference.checks import DISTINCT, held_away, least_certain
from ksepl_cli.inference.noise import is_uneven
from ksepl_cli.inference.verdict import Verdict, indistinct
from ksepl_cli.support.arrays import Real

FEW = 16_000  # samples. Among more, no wave of noise stands out, and a wrong period shows in the innovations.


def doubts(planner: Planner, setup: Setup, outcome: Outcome) -> tuple[str | None, Verdict | None]:
    """Why a second opinion is needed; and a verdict, if the terms cannot be told apart. Clean data needs neither."""
    seen, names = planner.survey, list(setup.guesses)
    noise = planner.implied_noise(setup, outcome) / (seen.size or 1.0)
    if outcome.failed or not names or (noise <= NOISY and setup.method == "sensitivity"):
        return None, None
    if (distinctness := planner.weak.distinctness(setup.guesses)) < min(noise, DISTINCT):
        return "Some terms differ by less than the noise", indistinct(names)
    if outcome.hopeless:
        return None, None
    if flat := _flat(planner, setup, outcome):
        return "The fit does not worsen as its error bars foretell", indistinct(flat)
    few = noise > NOISY and planner.record.u.size <= FEW
    reasons = {
        "Some terms are much alike on this data": distinctness < DISTINCT,
        "The noise is uneven": setup.method == "kalman"
        and noise > NOISY
        and any(map(is_uneven, seen.stretch.u.swapaxes(0, 1))),
        "Short waves last, and so can be tuned to the noise": few and planner.keeps_errors(setup),
    }
    return next((reason for reason, holds in reasons.items() if holds), None), None


def _flat(planner: Planner, setup: Setup, outcome: Outcome) -> list[str]:
    """A trial fixes the chief parameter of the least certain combination, and fits the others again."""
    names, record = list(setup.guesses), planner.tried_on(setup)
    reach, std = (
        np.array([values[name] for name in names]) for values in (planner.weak.reach(setup.guesses), outcome.std)
    )
    factors = std / np.sqrt(np.maximum(np.diag(outcome.covariance), 1e-300))
    covariance = outcome.covariance * np.outer(factors, factors)
    chief = int(np.argmax(np.abs(least_certain(covariance, reach)[1])))

    def refitted(step: Real) -> Outcome:
        guesses = dict(zip(names, (step + list(setup.guesses.values())).tolist(), strict=True))
        options = setup.options.model_copy(
            update={"fix": setup.options.fix | {names[chief]: guesses.pop(names[chief])}}
        )
        return trial(
            replace(setup, options=options, guesses=guesses, scale={n: setup.scale[n] for n in guesses}), record
        )

    best = refitted(0 * reach)
    unit = max(best.miss, best.expected) ** 2 / best.entries / covariance[chief, chief]
    return held_away(names, reach, covariance, lambda step: (refitted(step).cost - best.cost) / unit / step[chief] ** 2)
