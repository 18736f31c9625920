"""The solver's step for a fit: short enough that a finer one would not move the answer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.experiment.build import make_stepper
from ksepl_cli.fitting.first_choices import FirstChoices
from ksepl_cli.fitting.survey import Survey
from ksepl_cli.fitting.trials import Outcome, Setup
from ksepl_cli.pde.grid import Grid
from ksepl_cli.support.arrays import Complex

NUDGE = 1e-5  # of a coefficient's scale, for its derivative
ROUNDS = 6
STEADY, ROUGH = 2e-9, 1e-6  # of a coefficient's reach: how far halving the step should move it, and may move it
# Steps times points for each snapshot. More than the first is spent only while the answer is rough.
AFFORDABLE, UNAFFORDABLE = 2**17, 2**21


def may_refine(setup: Setup, seen: Survey, budget: int) -> bool:
    rows = 8 if setup.method == "kalman" else 1  # as many times more
    return not setup.options.step and 1.5 * rows * setup.points * seen.stretch.interval / setup.step <= budget


def _tolerances(choices: FirstChoices, setup: Setup, outcome: Outcome) -> tuple[float, float]:
    """How far the step's error may move a coefficient, as a share of its reach, and how far a forecast."""
    seen, reach, rows = choices.survey, choices.reach(setup.guesses), len(choices.record.t)
    shift = max(STEADY, 0.01 * (seen.noise or 0.0) / (seen.size or 1.0) / math.sqrt(rows))
    if setup.method == "kalman":
        spread = min((std / reach[name] for name, std in outcome.std.items()), default=1.0)
        shift = max(0.1 * spread * math.sqrt(len(seen.window.t) / rows), 0.3 * ROUGH)
    stray = max(ROUGH * 10 * outcome.motion, 0.1 * outcome.expected, 1e-12 * outcome.size, 1e-300)
    if outcome.miss > 2 * outcome.expected:  # no step makes a wrong model right
        return max(shift, 1e-3 * min(outcome.share, 1) ** 2), max(stray, 0.01 * outcome.miss)
    return shift, stray


def choose_step(choices: FirstChoices, setup: Setup, outcome: Outcome) -> Setup:
    """Shorten the step of the trial that gave ``outcome``, until halving it changes nothing that matters."""
    seen, reach, earlier = choices.survey, choices.reach(setup.guesses), math.inf
    allowed_shift, allowed_stray = _tolerances(choices, setup, outcome)
    for attempt in range(ROUNDS if outcome.samples else 0):
        shifts, stray = halve_step(setup, seen.window, outcome.samples)
        shift = max((abs(value) / reach[name] for name, value in shifts.items()), default=0.0)
        setup = replace(setup, shift=shift, stray=setup.stray if attempt else stray)
        excess = max(shift / allowed_shift, stray / allowed_stray)
        stalled, earlier = earlier < 1.5 * excess < math.inf and shift < ROUGH, excess
        if excess <= 1 or stalled or not may_refine(setup, seen, UNAFFORDABLE if shift > ROUGH else AFFORDABLE):
            break
        steps = seen.stretch.interval / setup.step
        steps = min(steps * min(1.1 * excess**0.25, 4.0), max(1.5 * steps, AFFORDABLE / setup.points))
        setup = replace(setup, step=seen.stretch.interval / math.ceil(steps))
    return setup


def halve_step(
    setup: Setup, record: Snapshots, samples: Sequence[tuple[float, Complex]]
) -> tuple[dict[str, float], float]:
    """How far halving the step moves each estimate, and a forecast.

    Each sample state is forecast over one interval with both steps. The estimates move by the change of coefficients
    that best imitates the difference, which is one Gauss-Newton step of the fit itself.
    """
    spec = setup.experiment(record)
    grid = Grid(record.length, setup.points, setup.degree, origin=float(record.x[0]))
    stepper, names, band = make_stepper(spec, grid), list(spec.first_guesses), setup.observed or grid.modes
    coefficients = np.tile(list(spec.first_guesses.values()), (1 + len(setup.guesses), 1))
    for row, name in enumerate(setup.guesses, start=1):
        coefficients[row, names.index(name)] += NUDGE * setup.scale[name]
    steps = max(1, math.ceil(record.interval / setup.step - 1e-9))

    changes = []
    for time, state in samples:
        states = np.zeros((len(coefficients), grid.modes), complex)
        states[:, : len(state)] = state[: grid.modes]
        coarse = stepper.advance(states, coefficients, time, record.interval / steps, steps)
        fine = stepper.advance(states[:1], coefficients[:1], time, record.interval / steps / 2, 2 * steps)
        if coarse is None or fine is None:
            return dict.fromkeys(setup.guesses, math.inf), math.inf
        changes.append(grid.coordinates(np.vstack([fine, coarse[1:]]) - coarse[0])[:, : 2 * band])
    stacked = np.hstack(changes)
    shifts = NUDGE * np.linalg.lstsq(stacked[1:].T, stacked[0], rcond=1e-5)[0]
    moved = {name: float(shift) * setup.scale[name] for name, shift in zip(setup.guesses, shifts, strict=True)}
    return moved, float(np.linalg.norm(stacked[0])) / math.sqrt(len(samples))
