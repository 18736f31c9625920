"""From a record and a user's options to an experiment, with an account of what was chosen."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.experiment.runner import one_thread
from ksepl_cli.fitting.discovery import discover
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.planner import Planner
from ksepl_cli.fitting.step_check import ROUGH
from ksepl_cli.fitting.trials import Setup
from ksepl_cli.spec.experiment import ALGORITHM_1, Experiment


class Plan(NamedTuple):
    spec: Experiment
    notes: list[str]


def plan_fit(record: Snapshots, options: Options, path: str = "-") -> Plan:
    with one_thread(), np.errstate(all="ignore"):
        planner = Planner(record, options)
        setup = discover(planner) if options.discover else planner.plan(planner.first_guesses(options.unknown))[0]
    method = options.estimator or setup.method
    thinned = 1 if method in ("kalman", *ALGORITHM_1) else planner.survey.every  # these gain from every snapshot
    setup = replace(setup, method=method, every=(options.every or 1) * thinned)
    if math.isfinite(setup.shift):
        reach = planner.reach(setup.guesses)
        setup = replace(setup, solver_error={name: max(setup.shift, 1e-13) * reach[name] for name in setup.guesses})
    if options.noise:
        setup = replace(setup, noise=options.noise)
    if setup.step > (interval := record.interval * setup.every) and not options.step:
        setup = replace(setup, step=interval)
    return Plan(setup.experiment(record, path), _account(planner, setup))


def _account(planner: Planner, setup: Setup) -> list[str]:
    options, size = planner.options, planner.survey.size
    noise = (
        f"noise of {setup.noise:.3g} ({setup.noise / size:.2%} of the field)" if setup.noise and size else "no noise"
    )
    source = "given" if options.noise is not None else "found"
    observed = f"{setup.observed} observed modes (--modes)"
    if not setup.observed:
        observed = f"{setup.interpolation} splines between the sensors (--interpolation)"
    notes = [
        f"With {noise} {source} (--noise), chose the {setup.method} estimator (--estimator), {observed}, "
        f"a grid of {setup.points} points (--points) and a solver step of {setup.step:.4g} (--step)."
    ]
    if setup.every > 1:
        notes.append(f"Using one snapshot in {setup.every} (--every).")
    if options.discover:
        dropped = [name for name in options.unknown if name not in setup.guesses]
        notes.append(f"The data does not support {', '.join(dropped)}." if dropped else "The data supports every term.")
    elif setup.guesses:
        start = "the guesses given" if options.guess else "a weak-form regression"
        guesses = ", ".join(f"{name} = {value:.4g}" for name, value in setup.guesses.items())
        notes.append(f"Trial runs from {start} (--guess) led to the first guesses {guesses}.")
    if math.isfinite(setup.shift) and setup.guesses:
        advice = " A smaller --step would be more exact." if setup.shift > ROUGH and not setup.noise else ""
        notes.append(f"Halving the step moves the answer by {max(setup.shift, 1e-16):.0e} of the largest term.{advice}")
    return notes
