"""Simulate a truth with boundary conditions for the smoother, since the spectral solver is periodic only.

The method of lines solves it if it can. Rectangles, complex fields and higher derivatives go to spline collocation.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.equation.well_posed import count_conditions
from ksepl_cli.experiment.line_truth import solve_truth
from ksepl_cli.experiment.records import Component, as_record
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.lines.model import LineModel, model_if_expressible
from ksepl_cli.smoother import marching
from ksepl_cli.smoother.initial_conditions import InitialValues
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.splines import Axis
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError


class ExactValues(NamedTuple):
    """The truth at the sensors, with no noise."""

    components: Sequence[Component]
    values: Real  # (times, *positions, components)


def simulate_bounded(spec: Experiment) -> Record:
    """Solve the truth under its initial and boundary conditions, and return all its noisy observations."""
    times = spec.observation_times
    positions = spec.sensor_positions
    line_model = _line_model(spec)
    if line_model:
        components, exact = _solve_by_lines(spec, line_model, times, positions)
    else:
        components, exact = _solve_by_marching(spec, times, positions)

    generator = np.random.default_rng(spec.observer.seed)
    noisy = exact + spec.observer.noise * generator.standard_normal(exact.shape)
    record = as_record(times, positions, components, np.moveaxis(noisy, -1, 1))
    if not spec.observer.fields:
        return record
    observed = {name: values for name, values in record.fields.items() if name in spec.observer.fields}
    return Record(observed, record.axes)


def _line_model(spec: Experiment) -> LineModel | None:
    """Return the truth for the method of lines, or None if that does not take it."""
    if spec.dimensions > 1 or spec.pde.functions or not count_conditions(spec.truth_equation).is_fully_specified:
        return None
    return model_if_expressible(spec.truth_equation)


def _solve_by_lines(spec: Experiment, model: LineModel, times: Real, positions: list[Real]) -> ExactValues:
    """Solve to the tolerance of the method of lines, which chooses its own mesh and steps."""
    fields = model.equation.fields
    axes = {"t": times, "x": positions[0]}
    solved = solve_truth(model, spec.equation.known, axes, dict.fromkeys(fields, tuple(axes)))
    return ExactValues([(name, 0) for name in fields], np.stack([solved[name] for name in fields], axis=-1))


def _solve_by_marching(spec: Experiment, times: Real, positions: list[Real]) -> ExactValues:
    """Solve by spline collocation, on the config's mesh and with its step."""
    assert spec.truth
    equation = spec.pde.with_conditions(spec.truth.conditions)
    model = _spline_model(spec, equation)
    initial_conditions = _initial_conditions(spec, equation, model)
    space = []
    for length, cells, degree in zip(spec.lengths, spec.shape, model.degrees[1:], strict=True):
        space.append(Axis.even(0, length, cells, degree))
    no_unknowns = np.zeros(0)
    start = -spec.truth.spinup
    end = times[-1]
    try:
        with np.errstate(all="ignore"):
            # The first steps are graded, as the initial condition need not satisfy the boundary conditions.
            windows = marching.march(
                model, no_unknowns, initial_conditions, space, start, end, spec.solver.dt, graded=True
            )
            return ExactValues(model.components, marching.sampled(windows, times, positions))
    except FloatingPointError as error:
        time = error.args[0]
        raise BlowUp(
            f"The truth blew up at t = {time:g}. Check the signs in the equation and its boundary conditions."
        ) from None


def _spline_model(spec: Experiment, equation: Equation) -> SplineModel:
    """Build the collocation model, or raise InputError if a parameter's value or a boundary condition is missing."""
    complex_fields = equation.fields if equation.is_complex else ()
    algebra = Algebra(equation, spec.space, frozenset(complex_fields))
    model = SplineModel(algebra, spec.equation.known)
    without_value = [*model.unknown, *equation.functions]
    if without_value:
        raise InputError(f"the truth needs a value for {without_value[0]}. Write it as a number.")
    periodic = [False] * spec.dimensions
    marching.require_closed(model, periodic, "truth.left and truth.right")
    return model


def _initial_conditions(spec: Experiment, equation: Equation, model: SplineModel) -> list[InitialValues]:
    """List a condition for each component, and each of its time derivatives below the equation's order.

    The config names them ``u``, ``u_t``, ``u_tt`` and so on. One that it leaves out is zero.
    """
    assert spec.truth
    expressions = spec.profiles(spec.truth.initial)
    conditions = []
    for index, (name, part) in enumerate(model.components):
        for order, state in enumerate(equation.state_of(name)):
            expression = expressions.get(state, "0")
            profile = partial(profile_on_grid, expression, spec.space, part)
            conditions.append(InitialValues(index, profile, order=order))
    return conditions
