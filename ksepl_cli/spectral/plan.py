"""From periodic data and a user's options to an experiment, with an account of what was chosen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.estimators.kalman import PRIOR
from ksepl_cli.inference.discovery import describe_support, discover
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spectral.discovery import TrialEngine
from ksepl_cli.spectral.planner import Planner, make_planner
from ksepl_cli.spectral.search import search
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.starts import starts
from ksepl_cli.spectral.step_size import ACCEPTABLE_STEP_ERROR, TARGET_STEP_ERROR
from ksepl_cli.spectral.trials import Outcome
from ksepl_cli.support.numerics import searching

# Times a trial's standard error. The trial's samples are fitted again, and so wide a prior counts them only 1% more.
PRIOR_WIDTH = 10.0
MAX_SCALE_NARROWING = 10.0  # of a trial's scales, for the filter's prior, however small its standard errors are
MIN_STATED_NOISE = 4e-10  # of the field: a run for clean data is told of no noise that is smaller
ALIASING_PHASE = np.pi / 4  # if the longest wave turns by more between snapshots, the user is warned of aliasing


class Plan(NamedTuple):
    """The config of a run in time, and the trial that led to it."""

    spec: Experiment
    notes: list[str]  # for the user, on what was chosen
    objection: Verdict | None  # from discovery, if other sets of terms fit as well
    planner: Planner
    setup: Setup  # the choices for a trial, with the last trial's estimates as guesses
    outcome: Outcome  # of the last trial


def plan_fit(record: Snapshots, options: Options, paths: Sequence[str] = ("-",), **data: Any) -> Plan:
    """Choose by trial runs all that ``options`` leaves open. ``paths`` and ``data`` go in the config's data section."""
    objection = None
    with searching():
        planner = make_planner(record, options)
        if options.discover:
            fitted, objection = discover(TrialEngine(planner), options.unknown, bool(options.fix))
            found = fitted.result
        else:
            found = search(planner, starts(planner, options.unknown))
        setup = _for_whole_record(planner, found.setup, found.outcome)
    spec = setup.experiment(record, paths, **data)
    return Plan(spec, _notes(planner, setup), objection, planner, found.setup, found.outcome)


def _for_whole_record(planner: Planner, setup: Setup, outcome: Outcome) -> Setup:
    """Return the choices for the stored run, from those that the trials ended with."""
    options = planner.options
    method = options.estimator or setup.method
    every = options.every or 1
    if method == "sensitivity":  # the others gain from every snapshot
        every *= planner.survey.every
    setup = replace(setup, method=method, every=every, noise=_stated_noise(planner, method, setup.noise))

    if method == "kalman" and not outcome.fails_to_predict:
        setup = replace(setup, scale=_prior_scales(setup, outcome))
    if math.isfinite(setup.step_error):
        relative_error = max(setup.step_error, TARGET_STEP_ERROR)  # no standard error claims more than was aimed at
        natural_scale = planner.weak.natural_scale(setup.guesses)
        sizes = planner.weak.uncentred_sizes(natural_scale, at=setup.guesses)
        setup = replace(setup, solver_error={name: relative_error * size for name, size in sizes.items()})
    if not options.step:
        setup = replace(setup, step=min(setup.step, planner.record.interval * every))
    return setup


def _stated_noise(planner: Planner, method: str, trial_noise: float) -> float:
    """Return the noise for the config. An estimator that can do without is told only of noise that was measured."""
    survey = planner.survey
    if planner.options.noise:
        return planner.options.noise
    has_measured_noise = survey.noise_is_measured and survey.noise > MIN_STATED_NOISE * survey.size
    if method in ("sensitivity", *ALGORITHM_1) and not has_measured_noise:
        return 0.0
    return trial_noise


def _prior_scales(setup: Setup, outcome: Outcome) -> dict[str, float]:
    """Return scales whose prior keeps the filter on track in heavy noise, yet hardly narrows a standard error."""
    scales = {}
    for name, scale in setup.scale.items():
        scales[name] = max(PRIOR_WIDTH * outcome.centred_std[name] / PRIOR, scale / MAX_SCALE_NARROWING)
    return scales


def _notes(planner: Planner, setup: Setup) -> list[str]:
    """Return sentences that tell the user what was chosen, and which flags would change it."""
    options = planner.options
    notes = [_describe_choices(planner, setup)]
    for name, mean in setup.means.items():
        notes.append(f"The mean of {name}, {mean:.6g}, is large against its variation, so products are split about it.")
    if setup.every > 1:
        notes.append(f"Using one snapshot in {setup.every} (--every).")
    if setup.guesses and not options.discover:
        start = "the guesses given" if options.guess else "a weak-form regression"
        guesses = ", ".join(f"{name} = {value:.4g}" for name, value in setup.guesses.items())
        notes.append(f"Trial runs from {start} (--guess) led to the first guesses {guesses}.")
    if setup.guesses and math.isfinite(setup.step_error):
        note = f"Halving the step moves the answer by {max(setup.step_error, 1e-16):.0e} of the largest term."
        if setup.step_error > ACCEPTABLE_STEP_ERROR and setup.method == "sensitivity":
            note += " A smaller --step would be more exact."
        notes.append(note)
    if _may_alias(planner, setup):
        speed = planner.record.lengths[0] / planner.record.interval
        notes.append(
            f"Waves move far between snapshots. A speed that differs by any multiple of {speed:.6g} fits as well."
        )
    if options.discover:
        notes.append(describe_support(options.unknown, list(setup.guesses)))
    return notes


def _describe_choices(planner: Planner, setup: Setup) -> str:
    """Return the sentence on the noise, the estimator, what is observed, the grid and the step."""
    noise = "no noise"
    if setup.noise:
        noise = f"noise of {setup.noise:.3g} ({setup.noise / planner.survey.size:.2%} of the field)"
    origin = "found" if planner.options.noise is None else "given"
    if setup.observed_modes:
        observed = f"{setup.observed_modes} observed modes (--modes)"
    else:
        observed = f"{setup.interpolation} splines between the sensors (--interpolation)"
    points = " x ".join(map(str, setup.points))
    return (
        f"With {noise} {origin} (--noise), chose the {setup.method} estimator (--estimator), {observed}, "
        f"a grid of {points} points (--points) and a solver step of {setup.step:.4g} (--step)."
    )


def _may_alias(planner: Planner, setup: Setup) -> bool:
    """Return whether the linear terms turn the longest wave so far between snapshots that its speed is ambiguous."""
    weak = planner.weak
    rates = weak.stepper.linear_rates(weak.values(setup.guesses))
    frequency = np.abs(rates.imag[weak.grid.shells == 1]).max()
    return bool(frequency * planner.record.interval > ALIASING_PHASE)
