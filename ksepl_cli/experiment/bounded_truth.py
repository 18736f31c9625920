"""Simulate a truth with boundary conditions by spline collocation, since the spectral solver is periodic only."""

from functools import partial

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.experiment.records import as_record
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.pde.grid import per_axis
from ksepl_cli.smoother import forward
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.splines import Axis
from ksepl_cli.smoother.system import InitialCondition
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

# Relative. Without it, round-off in t_final / interval could lose the observation at t_final.
ROUND_OFF = 1e-12


def simulate_bounded(spec: Experiment) -> Record:
    """Solve the truth under its initial and boundary conditions, and return all its noisy observations."""
    assert spec.truth
    equation = spec.pde.with_conditions(spec.truth.conditions)
    model = _truth_model(spec, equation)
    initial_conditions = _initial_conditions(spec, equation, model)
    times = _observation_times(spec)
    positions = _sensor_positions(spec)
    exact = _solve(spec, model, initial_conditions, times, positions)

    generator = np.random.default_rng(spec.observer.seed)
    noisy = exact + spec.observer.noise * generator.standard_normal(exact.shape)
    record = as_record(times, positions, model.components, np.moveaxis(noisy, -1, 1))
    if not spec.observer.fields:
        return record
    observed = {name: values for name, values in record.fields.items() if name in spec.observer.fields}
    return Record(observed, record.axes)


def _truth_model(spec: Experiment, equation: Equation) -> SplineModel:
    """Build the collocation model, or raise InputError if a parameter's value or a boundary condition is missing."""
    complex_fields = equation.fields if equation.is_complex else ()
    algebra = Algebra(equation, spec.space, frozenset(complex_fields))
    model = SplineModel(algebra, spec.equation.known)
    without_value = [*model.unknown, *equation.functions]
    if without_value:
        raise InputError(f"the truth needs a value for {without_value[0]}. Write it as a number.")
    periodic = [False] * spec.dimensions
    forward.require_closed(model, periodic, "truth.left and truth.right")
    return model


def _initial_conditions(spec: Experiment, equation: Equation, model: SplineModel) -> list[InitialCondition]:
    """List a condition for each component, and each of its time derivatives below the equation's order.

    The config names them ``u``, ``u_t``, ``u_tt`` and so on. One that it leaves out is zero.
    """
    assert spec.truth
    expressions = spec.profiles(spec.truth.initial)
    conditions = []
    for index, (name, part) in enumerate(model.components):
        for order in range(equation.time_order(name)):
            expression = expressions.get(_time_derivative_name(name, order), "0")
            profile = partial(profile_on_grid, expression, spec.space, part)
            conditions.append(InitialCondition(index, profile, order=order))
    return conditions


def _time_derivative_name(field: str, order: int) -> str:
    """Spell a time derivative as a config does: ``u``, ``u_t``, ``u_tt``."""
    if order == 0:
        return field
    return f"{field}_{'t' * order}"


def _observation_times(spec: Experiment) -> Real:
    """Return the multiples of the observation interval from 0 to ``t_final``."""
    interval = spec.observer.interval
    assert spec.t_final and interval
    intervals = int(spec.t_final / interval * (1 + ROUND_OFF))
    return interval * np.arange(intervals + 1)


def _sensor_positions(spec: Experiment) -> list[Real]:
    """Return the positions along each space axis: those given, or else an even grid that includes the boundaries."""
    if spec.observer.positions:
        return [np.sort(spec.observer.positions)]
    counts = per_axis(spec.observer.count, spec.dimensions)
    return [np.linspace(0, length, count) for length, count in zip(spec.lengths, counts, strict=False)]


def _solve(
    spec: Experiment, model: SplineModel, initial_conditions: list[InitialCondition], times: Real, positions: list[Real]
) -> Real:
    """Solve from the start of the spin-up, and return the solution as ``(times, *positions, components)``."""
    assert spec.truth
    space_degrees = model.degrees[1:]
    space = []
    for length, cells, degree in zip(spec.lengths, spec.shape, space_degrees, strict=True):
        space.append(Axis.even(0, length, cells, degree))
    no_unknowns = np.zeros(0)
    start = -spec.truth.spinup
    end = times[-1]
    try:
        with np.errstate(all="ignore"):
            # The first steps are graded, as the initial condition need not satisfy the boundary conditions.
            windows = forward.march(
                model, no_unknowns, initial_conditions, space, start, end, spec.solver.dt, graded=True
            )
            return forward.sampled(windows, times, positions)
    except FloatingPointError as error:
        time = error.args[0]
        raise BlowUp(
            f"The truth blew up at t = {time:g}. Check the signs in the equation and its boundary conditions."
        ) from None
