"""From periodic data and a user's options to an experiment, with an account of what was chosen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.estimators.kalman import PRIOR
from ksepl_cli.inference.collinearity import WeakestCombination
from ksepl_cli.inference.discovery import (
    MIN_TERM_SHARE,
    MIN_Z_SCORE,
    CandidateFit,
    JointEstimate,
    describe_support,
    discover,
)
from ksepl_cli.inference.significance import EXACT, PLAINLY_WORSE
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spectral.collinearity import weakest_on_trial
from ksepl_cli.spectral.planner import GLIMPSE, PLANS, SMALLEST_SCALE, Planner
from ksepl_cli.spectral.step_size import CHEAP, ROUGH, STEADY
from ksepl_cli.spectral.survey import NOISY
from ksepl_cli.spectral.trials import Outcome, Setup
from ksepl_cli.support.numerics import searching

VAGUE = 10.0  # times a trial's error bar: such a prior holds a hundredth of what the trial's samples say


class Plan(NamedTuple):
    """The config of a run in time, and the trial that led to it."""

    spec: Experiment
    notes: list[str]  # for the user, on what was chosen
    objection: Verdict | None  # from discovery, if other sets of terms fit as well
    planner: Planner
    setup: Setup  # the choices for a trial, with the last trial's estimates as guesses
    outcome: Outcome  # of the last trial


class _Engine:
    """Discovery by trial runs."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner

    def weak_misfit(self, names: Sequence[str]) -> float:
        return self.planner.weak.solve(names, {})[1]

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        planner = self.planner
        setup, outcome = planner.plan(planner.starts(list(names)) if guesses is None else iter([guesses]))
        return CandidateFit(
            setup.guesses,
            math.inf if outcome.hopeless else outcome.innovation_norm,
            max(
                (1 + MIN_Z_SCORE**2 / planner.survey.window.u.size) * outcome.innovation_norm,
                MIN_TERM_SHARE * outcome.change,
            ),
            outcome.innovation_norm > max(PLAINLY_WORSE * outcome.expected_norm, EXACT * outcome.change),
            setup.method != "sensitivity",
            (setup, outcome),
        )

    def weakest_combination(self, fitted: CandidateFit, candidates: Sequence[str]) -> WeakestCombination:
        return weakest_on_trial([*fitted.estimates, *candidates], self.planner, *fitted.result)

    def _with(self, setup: Setup, names: Sequence[str]) -> Outcome:
        guesses, natural_scale = (
            dict.fromkeys(names, 0.0) | setup.guesses,
            self.planner.weak.natural_scale(setup.guesses),
        )
        scale = {name: SMALLEST_SCALE * max(natural_scale[name], abs(value)) for name, value in guesses.items()}
        setup, record = replace(setup, guesses=guesses, scale=scale, modes=setup.kept), self.planner.survey.stretch
        if setup.method == "sensitivity":  # which remembers only the last few snapshots
            record = record.rows(0, max(GLIMPSE, int(CHEAP * self.planner.budget / setup.work(record.interval))))
        return self.planner.trial(setup, record)

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate | None:
        if self.planner.work > PLANS * self.planner.budget:
            return None
        if (outcome := self._with(fitted.result[0], library)).failed:  # then one of them is ill-posed even near zero
            usable = [
                name for name in library if name in fitted.estimates or not self._with(fitted.result[0], [name]).failed
            ]
            outcome = self._with(fitted.result[0], usable)
        natural_scale = self.planner.weak.natural_scale(outcome.estimates)
        return (
            None
            if outcome.failed
            else JointEstimate(
                outcome.estimates, outcome.covariance, np.array([natural_scale[name] for name in outcome.estimates])
            )
        )


def plan_fit(record: Snapshots, options: Options, paths: Sequence[str] = ("-",), **data: Any) -> Plan:
    with searching():
        planner, ambiguous = Planner(record, options), None
        if options.discover:
            fitted, ambiguous = discover(_Engine(planner), options.unknown, bool(options.fix))
            setup, outcome = fitted.result
        else:
            setup, outcome = planner.plan(planner.starts(options.unknown))
        natural_scale, seen = planner.weak.natural_scale(setup.guesses), planner.survey
    tried = setup
    method = options.estimator or setup.method
    thinned = seen.every if method == "sensitivity" else 1  # the others gain from every snapshot
    setup = replace(setup, method=method, every=(options.every or 1) * thinned)
    if method == "kalman" and not outcome.hopeless:
        setup = replace(setup, scale=_vague(setup, outcome))
    if math.isfinite(setup.shift):  # no error bar claims more than the plan aims at
        setup = replace(
            setup, solver_error={name: max(setup.shift, STEADY) * natural_scale[name] for name in setup.guesses}
        )
    if options.noise or (
        method in ("sensitivity", *ALGORITHM_1) and not (seen.measured and seen.noise > NOISY**2 * seen.size)
    ):
        setup = replace(setup, noise=options.noise or 0.0)
    if setup.step > (interval := record.interval * setup.every) and not options.step:
        setup = replace(setup, step=interval)
    spec, notes = setup.experiment(record, paths, **data), _account(planner, setup)
    if options.discover:
        notes.append(describe_support(options.unknown, list(setup.guesses)))
    return Plan(spec, notes, ambiguous, planner, tried, outcome)


def _vague(setup: Setup, outcome: Outcome) -> dict[str, float]:
    """Scales for a prior that keeps the filter on track in heavy noise, yet is too wide to narrow an error bar."""
    return {name: max(VAGUE * outcome.std[name] / PRIOR, scale / VAGUE) for name, scale in setup.scale.items()}


def _account(planner: Planner, setup: Setup) -> list[str]:
    options, size = planner.options, planner.survey.size
    noise = f"noise of {setup.noise:.3g} ({setup.noise / size:.2%} of the field)" if setup.noise else "no noise"
    observed = f"{setup.observed} observed modes (--modes)"
    if not setup.observed:
        observed = f"{setup.interpolation} splines between the sensors (--interpolation)"
    notes = [
        f"With {noise} {'given' if options.noise is not None else 'found'} (--noise), chose the {setup.method} "
        f"estimator (--estimator), {observed}, "
        f"a grid of {' x '.join(map(str, setup.points))} points (--points) and a solver step of {setup.step:.4g} "
        "(--step)."
    ]
    if setup.every > 1:
        notes.append(f"Using one snapshot in {setup.every} (--every).")
    if setup.guesses and not options.discover:
        start = "the guesses given" if options.guess else "a weak-form regression"
        guesses = ", ".join(f"{name} = {value:.4g}" for name, value in setup.guesses.items())
        notes.append(f"Trial runs from {start} (--guess) led to the first guesses {guesses}.")
    if math.isfinite(setup.shift) and setup.guesses:
        advice = (
            " A smaller --step would be more exact." if setup.shift > ROUGH and setup.method == "sensitivity" else ""
        )
        notes.append(f"Halving the step moves the answer by {max(setup.shift, 1e-16):.0e} of the largest term.{advice}")
    rates, shells = planner.weak.stepper.linear_rates(planner.weak.values(setup.guesses)), planner.weak.grid.shells
    if np.abs(rates.imag[shells == 1]).max() * planner.record.interval > np.pi / 4:
        speed = planner.record.lengths[0] / planner.record.interval
        notes.append(
            f"Waves move far between snapshots. A speed that differs by any multiple of {speed:.6g} fits as well."
        )
    return notes
