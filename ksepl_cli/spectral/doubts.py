"""Whether the error bars of an estimator in time can be believed, judged by trial runs."""

from dataclasses import replace

import numpy as np

from ksepl_cli.data.noise import is_uneven
from ksepl_cli.inference.checks import CLEAR, Mixture, held_away, least_certain, least_mixture
from ksepl_cli.inference.verdict import Verdict, indistinct
from ksepl_cli.pde.grid import Grid, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spectral.planner import NEGLIGIBLE, Planner
from ksepl_cli.spectral.survey import FAINT, NOISY
from ksepl_cli.spectral.trials import Outcome, Setup, trial
from ksepl_cli.support.arrays import Real

FEW = 16_000  # samples. Among more, no wave of noise stands out, and a wrong period shows in the innovations.
FILTERED = 0.5  # of a snapshot's noise: the most that a filter leaves in its state, once it has so many samples
STEADY = 4.0  # times what chance gives. With a few entries in an innovation, it does so once in a thousand.


def is_scant(planner: Planner, misfit: float) -> bool:
    return misfit > NOISY and planner.record.u.size <= FEW


def is_local(planner: Planner, setup: Setup) -> bool:
    """Whether the linear terms treat all waves alike over the record, and so carry nothing from place to place."""
    weak = planner.weak
    rates = weak.stepper.linear_rates(weak.values(setup.guesses)).reshape(weak.grid.components, -1)
    strong = weak.grid.shells[: weak.grid.waves] <= planner.survey.holding(1 - NEGLIGIBLE**2)
    return bool(np.abs(rates[:, strong] - rates[:, :1]).max() * np.ptp(planner.record.t) < NEGLIGIBLE**2)


def doubts(planner: Planner, setup: Setup, outcome: Outcome, misfit: float) -> tuple[str | None, Verdict | None]:
    """Why a second opinion is needed; and a verdict, if the terms cannot be told apart."""
    if outcome.failed or not setup.guesses:
        return None, None
    clean = misfit <= NOISY and setup.method == "sensitivity"  # so no other estimator could see more
    if (mixture := mixture_of(list(setup.guesses), planner, setup, outcome)).size < CLEAR:
        return None if clean else "Some terms differ by little more than the data's errors", indistinct(mixture.names)
    if clean or outcome.hopeless:
        return None, None
    if flat := _flat(planner, setup, outcome):
        return "The fit does not worsen as its error bars foretell", indistinct(flat)
    if setup.method == "kalman" and misfit > NOISY:  # which takes all noise for independent, and of one size
        if any(map(is_uneven, planner.survey.stretch.u.swapaxes(0, 1))):
            return "The noise is uneven", None
        if outcome.steady > STEADY:
            return "A part of the noise is steady", None
    if is_scant(planner, misfit) and planner.keeps_errors(setup):
        return "Short waves last, and so can be tuned to the noise", None
    return None, None


def mixture_of(names: list[str], planner: Planner, setup: Setup, outcome: Outcome) -> Mixture:
    """A trial's states bridge the gaps in the data. They may be wrong by the noise in the modes that are observed,
    and by all that they differ from the data's signal in the others.
    """
    seen, own, degree = planner.survey, outcome.observer.grid, planner.form.degree
    grid = Grid(own.lengths, [points_for(kept, degree) for kept in own.kept], degree, own.origins, own.components)
    times, states, misses = map(np.array, zip(*outcome.samples, strict=True))
    noise = (
        setup.noise
        * np.maximum(misses, outcome.innovation_norm)[:, None]
        / outcome.expected_norm
        / np.sqrt(np.prod(setup.shape))
    )
    noise *= FILTERED if setup.method == "kalman" and planner.record.u.size > FEW else 1.0
    noise = np.maximum(noise, FAINT * seen.size)
    draws = np.random.default_rng(0).standard_normal((len(states), 2 * grid.modes)).view(complex) / np.sqrt(2)
    data = grid.carried(seen.states[np.searchsorted(seen.stretch.t, times)], seen.grid) * (grid.shells < seen.signal)
    observed = grid.shells < outcome.observer.band
    stepper, values = Stepper(grid, planner.form, "etdrk4"), planner.weak.values(outcome.estimates)
    rows, entries = [1 + planner.form.parameters.index(name) for name in names], np.repeat(observed, 2)
    terms, others = (
        grid.coordinates(stepper.terms(part, times, values)[rows] * (noise.min() / noise))[..., entries]
        for part in (states, np.where(observed, states + noise * draws, data))
    )
    if not np.isfinite([terms, others]).all():
        return Mixture(np.inf, [])
    return least_mixture(names, terms, others - terms, np.repeat(grid.shells, 2)[entries])


def _flat(planner: Planner, setup: Setup, outcome: Outcome) -> list[str]:
    """A trial fixes the chief parameter of the least certain combination, and fits the others again."""
    names, record = list(setup.guesses), planner.tried_on(setup)
    natural_scale, std = (
        np.array([values[name] for name in names])
        for values in (planner.weak.natural_scale(setup.guesses), outcome.std)
    )
    factors = std / np.sqrt(np.maximum(np.diag(outcome.covariance), 1e-300))
    covariance = outcome.covariance * np.outer(factors, factors)
    chief = int(np.argmax(np.abs(least_certain(covariance, natural_scale)[1])))

    def refitted(step: Real) -> Outcome:
        guesses = dict(zip(names, (step + list(setup.guesses.values())).tolist(), strict=True))
        options = setup.options.model_copy(
            update={"fix": setup.options.fix | {names[chief]: guesses.pop(names[chief])}}
        )
        return trial(
            replace(setup, options=options, guesses=guesses, scale={n: setup.scale[n] for n in guesses}), record
        )

    best = refitted(0 * natural_scale)
    unit = max(best.innovation_norm, best.expected_norm) ** 2 / best.entries / covariance[chief, chief]
    return held_away(
        names, natural_scale, covariance, lambda step: (refitted(step).cost - best.cost) / unit / step[chief] ** 2
    )
