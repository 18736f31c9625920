"""The solution of an equation from a known state, by the same collocation, a window of time after another."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ksepl_cli.smoother.gauss_newton import Point, minimise
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Mesh, Scaled, interpolating
from ksepl_cli.smoother.system import HEAVIEST, InitialCondition, RunData, System
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

CELLS = 24  # in a window
SOLVED = 1e-8  # of the fields' size: what may be left of the collocation equations
SHORTEST = 2**-12  # of the usual window: a solution that needs a shorter one has blown up
GRADED = 3  # the power by which the first window's cells grow, as a first state need not suit the conditions


def require_closed(model: SplineModel, periodic: Sequence[bool], keys: str) -> None:
    """An open end can only be stepped past with as many conditions as the equation's order along that axis."""
    for axis, wraps in enumerate(periodic, start=1):
        needed = sum(residual.orders[axis] for residual in model.balances)
        given = sum(condition.side is not None and condition.side[0] == axis for condition in model.conditions)
        if not wraps and given != needed:
            sides = keys if axis == 1 else keys.replace("left", "bottom").replace("right", "top")
            raise InputError(
                f"the equation needs {needed} conditions at its ends to go on in time, and has {given}. Give them "
                f"with {sides}."
            )


def _component(state: Scaled, time: float, component: int, order: int, points: Sequence[Real]) -> Real:
    return state.on_grid([np.array([time]), *points], [order, *[0] * len(points)])[0, ..., component]


def state_at(model: SplineModel, state: Scaled, time: float) -> list[InitialCondition]:
    """What a window needs in order to go on from ``state``."""
    orders = [(index, order) for index, residual in enumerate(model.balances) for order in range(residual.orders[0])]
    return [
        InitialCondition(index, partial(_component, state, time, index, order), order=order) for index, order in orders
    ]


def march(
    model: SplineModel,
    unknowns: Real,
    first: Sequence[InitialCondition],
    space: Sequence[Axis],
    start: float,
    end: float,
    step: float,
    graded: bool,
) -> Iterator[Scaled]:
    """Raises FloatingPointError, with the time, if the solution blows up."""
    time, window = start, CELLS * step
    while time < end:
        points = [axis.greville() for axis in space]
        values = np.stack(
            [state.values(points) for state in first if state.order == 0 and callable(state.values)], axis=-1
        )
        size = np.full(values.shape[-1], float(np.abs(values).max()) or 1.0)
        until = end if end - time < 1.01 * window else time + window
        breaks = time + (until - time) * np.linspace(0, 1, CELLS + 1) ** (GRADED if graded and time == start else 1)
        mesh = Mesh((Axis(breaks, model.degrees[0]), *space), len(size))
        nothing = np.zeros(0)
        samples = Samples(
            np.zeros((len(mesh.axes), 0)), nothing.astype(int), nothing, 0 * size, size, nothing, (), (), 0.0
        )
        system = System(model, RunData(samples, first=first), mesh, 0.0)
        guess = interpolating(mesh, np.broadcast_to(values / size, (*mesh.shape, len(size)))).coefficients.ravel()
        system.weigh(np.inf, guess, unknowns)
        try:
            solution = minimise(
                [system],
                Point([guess], unknowns),
                np.zeros((0, len(unknowns))),
                np.zeros((len(unknowns), 0)),
                lambda _: True,
            )
        except FloatingPointError:
            solution = None
        if solution and solution.cost < (SOLVED * HEAVIEST) ** 2:
            yield (state := system.scaled(solution.point.coefficients[0]))
            first, time, window = state_at(model, state, until), until, min(2 * window, CELLS * step)
        elif (window := (until - time) / 2) < SHORTEST * CELLS * step:
            raise FloatingPointError(time)


def sampled(windows: Iterator[Scaled], times: Real, points: Sequence[Real]) -> Real:
    """``(times, *points, components)``, for rising times that the windows cover."""
    parts, done = [], 0
    for state in windows:
        reached = int(np.searchsorted(times, state.spline.mesh.axes[0].breaks[-1], side="right"))
        parts += [state.on_grid([times[done:reached], *points])] if reached > done else []
        done = reached
    return np.concatenate(parts)
