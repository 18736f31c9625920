"""The solution of an equation from initial conditions, by the smoother's collocation, in successive windows of time.

It has no control of its error, so it is only for what the method of lines does not take: rectangles, periodic axes,
complex fields, and derivatives in space above the second.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ksepl_cli.smoother.gauss_newton import Point, minimise
from ksepl_cli.smoother.initial_conditions import InitialValues
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Mesh, Scaled, interpolating
from ksepl_cli.smoother.system import MAX_RELATIVE_WEIGHT, RunData, build_system
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

CELLS_PER_WINDOW = 24
RESIDUAL_TOLERANCE = 1e-8  # of the fields' size: a window with a larger residual is not solved
MIN_WINDOW = 2**-12  # of the usual window: a solution that needs a shorter one has blown up
MAX_STRETCH = 1.01  # a window is stretched by up to this to reach the end, so that no sliver remains
# The power by which the first window's cells grow. An initial condition need not meet the boundary conditions, and
# the solution then changes fast at first.
GRADING_POWER = 3


def require_closed(model: SplineModel, periodic: Sequence[bool], keys: str) -> None:
    """Raise InputError unless each non-periodic space axis has as many boundary conditions as the equation's order.

    ``keys`` tells the user where the left and right conditions are given.
    """
    for axis, is_periodic in enumerate(periodic, start=1):
        if is_periodic:
            continue
        needed = sum(balance.orders[axis] for balance in model.balances)
        given = sum(one.boundary is not None and one.boundary.axis == axis for one in model.conditions)
        if given != needed:
            if axis > 1:
                keys = keys.replace("left", "bottom").replace("right", "top")
            raise InputError(
                f"the equation needs {needed} boundary conditions to be solved forward in time, and has {given}. "
                f"Give them with {keys}."
            )


def state_at(model: SplineModel, state: Scaled, time: float) -> list[InitialValues]:
    """Return the initial conditions from which a solution continues ``state`` at this time."""
    conditions = []
    for component, balance in enumerate(model.balances):
        for order in range(balance.orders[0]):
            values = partial(_profile, state, time, component, order)
            conditions.append(InitialValues(component, values, order=order))
    return conditions


def _profile(state: Scaled, time: float, component: int, order: int, points: Sequence[Real]) -> Real:
    """Evaluate a time derivative of one component, at one time, on a grid in space."""
    space_orders = [0] * len(points)
    values = state.on_grid([np.array([time]), *points], [order, *space_orders])
    return values[0, ..., component]


def march(
    model: SplineModel,
    unknowns: Real,
    first: Sequence[InitialValues],
    space: Sequence[Axis],
    start: float,
    end: float,
    step: float,
    graded: bool,
) -> Iterator[Scaled]:
    """Yield the solution from ``start`` to ``end``, one window at a time, from the initial conditions ``first``.

    Cells last ``step``. A window that cannot be solved is halved, and later ones double back to the usual length. If
    ``graded``, the first window's cells start small. A blow-up raises FloatingPointError, with its time.
    """
    usual_window = CELLS_PER_WINDOW * step
    window = usual_window
    time = start
    conditions = first
    while time < end:
        until = end if end - time < MAX_STRETCH * window else time + window
        fractions = np.linspace(0, 1, CELLS_PER_WINDOW + 1)
        if graded and time == start:
            fractions = fractions**GRADING_POWER
        time_axis = Axis(time + (until - time) * fractions, model.degrees[0])

        state = _solve_window(model, unknowns, conditions, time_axis, space)
        if state is None:
            window = (until - time) / 2
            if window < MIN_WINDOW * usual_window:
                raise FloatingPointError(time)
        else:
            yield state
            conditions = state_at(model, state, until)
            time = until
            window = min(2 * window, usual_window)


def _solve_window(
    model: SplineModel, unknowns: Real, conditions: Sequence[InitialValues], time: Axis, space: Sequence[Axis]
) -> Scaled | None:
    """Solve the collocation equations of one window by Gauss-Newton, or return None if that fails.

    The iteration starts from the initial values, held constant in time.
    """
    points = [axis.greville() for axis in space]
    profiles = []
    for condition in conditions:
        if condition.order == 0 and callable(condition.values):
            profiles.append(condition.values(points))
    initial_values = np.stack(profiles, axis=-1)
    scale = np.full(len(profiles), float(np.abs(initial_values).max()) or 1.0)

    mesh = Mesh((time, *space), len(profiles))
    run = RunData(Samples.empty(len(mesh.axes), scale), initial_conditions=conditions)
    system = build_system(model, run, mesh, noise=0.0)
    steady_values = np.broadcast_to(initial_values / scale, (*mesh.shape, mesh.components))
    guess = interpolating(mesh, steady_values).coefficients.ravel()
    system.set_weight(np.inf, guess, unknowns)

    no_prior = np.zeros((0, len(unknowns)))
    no_directions = np.zeros((len(unknowns), 0))
    try:
        solution = minimise([system], Point([guess], unknowns), no_prior, no_directions, count_work=lambda _: True)
    except FloatingPointError:
        return None
    if solution.cost < (RESIDUAL_TOLERANCE * MAX_RELATIVE_WEIGHT) ** 2:
        return system.scaled(solution.point.coefficients[0])
    return None


def sampled(windows: Iterator[Scaled], times: Real, points: Sequence[Real]) -> Real:
    """Evaluate successive windows at rising times that they cover, on a grid: ``(times, *grid, components)``."""
    parts = []
    done = 0
    for state in windows:
        window_end = state.spline.mesh.axes[0].breaks[-1]
        reached = int(np.searchsorted(times, window_end, side="right"))
        if reached > done:
            parts.append(state.on_grid([times[done:reached], *points]))
        done = reached
    return np.concatenate(parts)
