"""The solver's step for a fit: short enough that a finer one would not move the answer."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.experiment.build import grid_for, make_stepper
from ksepl_cli.spectral.trials import Outcome, Setup

ORDER = 4  # of the scheme
NUDGE = 1e-5  # of a parameter's scale, for its derivative
ROUNDS, FORECASTS = 6, 6
STEADY, ROUGH = 2e-9, 1e-6  # of a parameter's natural_scale: how far halving the step should move it, and may move it
NEGLIGIBLE = 0.1  # of an error bar, or of an innovation: a smaller error of the step does not matter
CHEAP = 1 / 4  # of the work that may be spent: all of it is, only while the answer is rough
MOST_STEPS = 1000  # between snapshots. A model that wants more is all but blowing up.
MOST_SHORTENING, PAYS = 4.0, 1.5  # of the step in one round; and the gain that a round must bring


def may_refine(setup: Setup, interval: float, allowed: float) -> bool:
    return not setup.options.step and PAYS * setup.work(interval) <= allowed and interval < MOST_STEPS * setup.step


def choose_step(
    setup: Setup,
    outcome: Outcome,
    window: Snapshots,
    natural_scale: dict[str, float],
    spreads: dict[str, float],
    allowed: float,
) -> Setup:
    """Shorten the step until halving it changes nothing that matters. ``spreads`` are the error bars, and ``allowed``
    the most work for a snapshot.
    """
    allowed_shift = STEADY
    allowed_stray = max(
        ROUGH * outcome.change / NEGLIGIBLE, NEGLIGIBLE * min(outcome.innovation_norm, outcome.expected_norm), 1e-300
    )
    if outcome.innovation_norm > 2 * outcome.expected_norm:  # no step makes a wrong model right
        allowed_shift = max(allowed_shift, NEGLIGIBLE**3 * min(outcome.share, 1) ** 2)
        allowed_stray = max(allowed_stray, NEGLIGIBLE**2 * outcome.innovation_norm)
    earlier = math.inf
    for _ in range(ROUNDS if outcome.samples else 0):
        shifts, stray = halve_step(setup, window, outcome)
        setup = replace(
            setup, shift=max((abs(value) / natural_scale[name] for name, value in shifts.items()), default=0.0)
        )
        excess, rough = stray / allowed_stray, False
        for name, shift in shifts.items():
            excess = max(excess, abs(shift) / max(allowed_shift * natural_scale[name], NEGLIGIBLE * spreads[name]))
            rough |= abs(shift) > max(ROUGH * natural_scale[name], spreads[name])
        stalled, earlier = earlier < PAYS * excess < math.inf and not rough, excess
        most = allowed * (1 if rough else CHEAP)
        if excess <= 1 or stalled or not may_refine(setup, window.interval, most):
            break
        steps = window.interval / setup.step
        steps *= min((PAYS * excess) ** (1 / ORDER), MOST_SHORTENING, most / setup.work(window.interval))
        setup = replace(setup, step=window.interval / math.ceil(steps))
    return setup


def halve_step(setup: Setup, record: Snapshots, outcome: Outcome) -> tuple[dict[str, float], float]:
    """How far halving the step moves each estimate, and a forecast.

    Each sample state is forecast over one interval with both steps. The estimates move by the change of parameters
    that best imitates the difference, which is one Gauss-Newton step of the fit itself.
    """
    spec = setup.experiment(record)
    grid, names = grid_for(spec, record), spec.pde.parameters
    stepper, seen = make_stepper(spec, grid), np.repeat(grid.shells < (setup.observed or grid.modes), 2)
    values = np.tile(spec.values(spec.first_guesses), (1 + len(setup.guesses), 1))
    for row, name in enumerate(setup.guesses, start=1):
        values[row, names.index(name)] += NUDGE * setup.scale[name]
    steps, changes = max(1, math.ceil(record.interval / setup.step - 1e-9)), []
    for time, state, _ in outcome.samples[:: -len(outcome.samples) // FORECASTS]:
        states = np.tile(grid.carried(state, outcome.observer.grid), (len(values), 1))
        coarse = stepper.advance(states, values, time, record.interval / steps, steps)
        fine = stepper.advance(states[:1], values[:1], time, record.interval / steps / 2, 2 * steps)
        if coarse is None or fine is None:
            return dict.fromkeys(setup.guesses, math.inf), math.inf
        changes.append(grid.coordinates(np.vstack([fine, coarse[1:]]) - coarse[0])[:, seen])
    stacked = np.hstack(changes)
    shifts = NUDGE * np.linalg.lstsq(stacked[1:].T, stacked[0], rcond=NUDGE)[0]
    moved = {name: float(shift) * setup.scale[name] for name, shift in zip(setup.guesses, shifts, strict=True)}
    return moved, float(np.linalg.norm(stacked[0])) / math.sqrt(len(changes))
