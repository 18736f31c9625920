"""Solve a model for several sets of values at once, and predict its observations.

The sets share one mesh and one sequence of steps. So the difference between two of them is smooth in the values,
whatever the tolerance: this is Bock's internal numerical differentiation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.lines.accuracy import choose_tolerances, expected_spreads
from ksepl_cli.lines.element import DEGREE, Elements
from ksepl_cli.lines.grading import first_mesh
from ksepl_cli.lines.instance import Instance, instantiate
from ksepl_cli.lines.layout import StateLayout
from ksepl_cli.lines.mesh import LineDomain, LineMesh
from ksepl_cli.lines.model import LineModel
from ksepl_cli.lines.newton import NotConverged, implicit_step
from ksepl_cli.lines.readings import LineSolution, sampled_positions, sampled_times
from ksepl_cli.lines.schedule import Schedule, make_schedule
from ksepl_cli.lines.setting import RunSetting, SolveFailed, Values
from ksepl_cli.lines.stepping import Stepping, Trajectory, integrate
from ksepl_cli.lines.system import DiscreteSystem, assemble, scope_on_mesh
from ksepl_cli.support.arrays import Real

MAX_EVALUATIONS = 50_000  # of the equations in one solve, which is a few seconds
EVALUATIONS_PER_INPUT_SAMPLE = 40  # more, as the steps must follow a measured input through its noise
# IDA's wrapper hands over the banded Jacobian in a square array, so sets are solved in groups of this many unknowns.
GROUP_UNKNOWNS = 3000
MIN_FORCED_STEPS = 50  # in a solve whose equations depend on time, so that no step leaps over a pulse from rest
OUTSIDE_DOMAIN = 0.01  # a sensor may be this share of the core outside the domain, as positions in files are rounded
STEADY_TOLERANCE = 1e-9  # of Newton's method, relative to each variable's size
STEADY_GUESSES = (0.0, 1.0)  # added to the start: a diffusivity or a denominator may be 0 where the fields are


@dataclass(frozen=True)
class Resolution:
    """How finely to solve. What is None is chosen in each solve, from its first set of values."""

    tolerance: float = 1e-3  # of each step in time, relative to the spread of each variable
    max_evaluations: int = MAX_EVALUATIONS
    mesh: LineMesh | None = None
    spreads: Real | None = None  # the range of each of the model's variables
    error: float = np.nan  # of the observations, relative to their ranges, if it has been measured


class Solved(NamedTuple):
    """A solution, and the mesh that it is on. ODEs have none."""

    solution: LineSolution
    mesh: LineMesh | None


def solve(model: LineModel, setting: RunSetting, sets: Sequence[Values], resolution: Resolution) -> dict[str, Real]:
    """Return each observation's predictions, as ``(sets, samples)``. Raises SolveFailed if any set has no solution.

    The mesh suits the first set, so the others should be near it.
    """
    group_size = len(sets)
    if len(sets) > 2:
        if model.distributed and resolution.mesh is None:
            resolution = replace(resolution, mesh=coarse_mesh(model, setting, sets[0]))
        cells = resolution.mesh.cells if resolution.mesh else 0
        group_size = max(2, GROUP_UNKNOWNS // (len(model.variables) + DEGREE * cells * len(model.distributed)))
    predictions = solve_fully(model, setting, sets[:group_size], resolution).solution.predictions()

    # A further group has steps of its own. It includes the first set, and only its differences from that are used.
    for first in range(group_size, len(sets), max(1, group_size - 1)):
        group = [sets[0], *sets[first : first + group_size - 1]]
        for name, values in solve_fully(model, setting, group, resolution).solution.predictions().items():
            predictions[name] = np.vstack([predictions[name], predictions[name][0] + (values[1:] - values[0])])
    if not all(np.isfinite(values).all() for values in predictions.values()):
        raise SolveFailed("An observed quantity is not finite.")
    return predictions


@np.errstate(all="ignore")
def solve_fully(
    model: LineModel, setting: RunSetting, sets: Sequence[Values], resolution: Resolution, shares: Sequence[float] = ()
) -> Solved:
    """Solve for sets that fit in one group. The state is also kept at these ``shares`` of the duration."""
    instance = instantiate(model, setting, sets)
    times = sampled_times(instance)
    if not np.isfinite(times).all():
        raise SolveFailed("The time of a sample is not finite.")
    schedule = make_schedule(instance, np.append(times, times.max() * np.array(shares)))

    mesh = None
    breaks: Real = np.zeros((len(sets), 1))
    if model.distributed:
        domain = instance.domain()
        sensors = _sensors(instance, domain)
        mesh = resolution.mesh or first_mesh(instance, domain, sensors, schedule.first_gap, schedule.duration)
        breaks = mesh.fitted_to(domain)
        _require_forward_diffusion(instance, breaks[0], schedule)
    layout = StateLayout(model, Elements(breaks))
    system = assemble(instance, layout)
    initial = _initial_state(instance, layout)

    if model.equation.is_steady:
        state = _steady_state(system, initial)
        trajectory = Trajectory(state[None], np.zeros((1, layout.size)))
    elif schedule.stretches:
        trajectory = integrate(system, initial, schedule, _stepping(instance, system, initial, schedule, resolution))
    else:
        trajectory = Trajectory(
            np.tile(initial, (len(schedule.outputs), 1)), np.zeros((len(schedule.outputs), layout.size))
        )
    return Solved(LineSolution(instance, layout, schedule.outputs, trajectory), mesh)


@np.errstate(all="ignore")
def coarse_mesh(model: LineModel, setting: RunSetting, values: Values) -> LineMesh:
    """Return the mesh that a solve for these values uses if it is given none."""
    instance = instantiate(model, setting, [values])
    schedule = make_schedule(instance, sampled_times(instance))
    domain = instance.domain()
    return first_mesh(instance, domain, _sensors(instance, domain), schedule.first_gap, schedule.duration)


def _sensors(instance: Instance, domain: LineDomain) -> Real:
    """Return the least and the greatest position that is read, if any is. Raises SolveFailed outside the domain."""
    positions = sampled_positions(instance)
    if len(positions) == 0:
        return positions
    sensors = np.array([positions.min(), positions.max()])
    anchors = domain.anchors[0]
    margin = OUTSIDE_DOMAIN * np.ptp(np.concatenate([sensors, anchors[np.isfinite(anchors)]]))
    for sensor in sensors:
        if not (np.isfinite(sensor) and anchors[0] - margin <= sensor <= anchors[-1] + margin):
            raise SolveFailed(f"A sample at {sensor:g} is outside the domain, from {anchors[0]:g} to {anchors[-1]:g}.")
    return sensors


def _require_forward_diffusion(instance: Instance, breaks: Real, schedule: Schedule) -> None:
    """Raise SolveFailed for a negative diffusivity. Long implicit steps would hide that the problem is ill-posed."""
    middles = (breaks[1:] + breaks[:-1]) / 2
    for field, transport in instance.frozen_transport(middles, schedule.duration / 2).items():
        if np.any(transport.diffusion / transport.capacity < 0, where=transport.capacity != 0):
            raise SolveFailed(f"The diffusivity of {field} is negative, so the solution blows up at once.")


def _initial_state(instance: Instance, layout: StateLayout) -> Real:
    """Project the initial conditions onto the mesh, so that each field has the right mass."""
    model = instance.model
    elements = layout.elements
    scope = scope_on_mesh(instance, layout)
    state = np.zeros((layout.sets, layout.set_size))
    for variable, places in layout.places.items():
        if variable not in model.distributed:
            state[:, places] = instance.initial_values(variable, np.zeros((layout.sets, 1, 1)))[:, 0]
            continue
        density = np.ones(1)  # what is conserved is the field times its capacity, so that weights the projection
        if variable in model.transport and model.probes.is_static(model.transport[variable].capacity):
            capacity = np.abs(scope.value(model.transport[variable].capacity))
            density = np.where(capacity > 0, capacity, 1.0)
        state[:, places] = elements.to_nodes(instance.initial_values(variable, elements.points), density)
    if not np.isfinite(state).all():
        raise SolveFailed("The initial condition is not finite.")
    return state.ravel()


def _steady_state(system: DiscreteSystem, start: Real) -> Real:
    """Solve the steady equations by Newton's method, which is an implicit step of infinite length (1/dt = 0)."""
    layout = system.layout
    is_field = np.array([variable in layout.model.equation.fields for variable in layout.model.variables])

    def error_norm(error: Real, state: Real) -> float:
        shares = layout.greatest(np.abs(error)) / np.maximum(layout.greatest(np.abs(state)), np.finfo(float).tiny)
        return float(shares[is_field].max() / STEADY_TOLERANCE)

    for guess in STEADY_GUESSES:
        try:
            return implicit_step(system, 0.0, start + guess * layout.spread_out(is_field), 0.0, error_norm)
        except NotConverged:
            continue
    raise SolveFailed("Newton's method finds no steady state.")


def _stepping(
    instance: Instance, system: DiscreteSystem, initial: Real, schedule: Schedule, resolution: Resolution
) -> Stepping:
    """Return the tolerances and the limits on steps and work for one integration."""
    layout = system.layout
    spreads = resolution.spreads
    if spreads is None:
        spreads = expected_spreads(system, initial, schedule)
    tolerances = choose_tolerances(layout, initial, spreads, resolution.tolerance)

    max_step = schedule.duration / MIN_FORCED_STEPS if instance.model.is_forced else 0.0
    max_evaluations = resolution.max_evaluations
    for name in instance.model.equation.inputs:
        times = instance.setting.inputs[name].at
        max_step = min(max_step, 2 * float(np.median(np.diff(times))))
        max_evaluations += EVALUATIONS_PER_INPUT_SAMPLE * len(times)

    # The error of the starting steps goes with the square of their length, so this keeps it far below the tolerance.
    starting_share = np.sqrt(resolution.tolerance) / 100
    return Stepping(tolerances, starting_share, max_step, max_evaluations)
