"""What a finer solver step would do to a fit."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.arrays import Complex
from ksepl_cli.build import make_stepper
from ksepl_cli.fitting.trials import Setup
from ksepl_cli.pde.grid import Grid
from ksepl_cli.readers.record import Record

NUDGE = 1e-5  # of a coefficient's scale, for its derivative


def halve_step(
    setup: Setup, record: Record, samples: Sequence[tuple[float, Complex]]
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
