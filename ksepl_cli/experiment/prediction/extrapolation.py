"""Continue a smoother's fit past the data's end, by solving the fitted equation.

The method of lines does that if it can. Otherwise it is the smoother's own collocation, on the fit's mesh.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.description import Equation
from ksepl_cli.experiment.records import Component
from ksepl_cli.lines.grid import solve_on_grid
from ksepl_cli.lines.model import LineModel, model_if_expressible
from ksepl_cli.lines.setting import RunSetting, SampledFunction, SolveFailed, Values
from ksepl_cli.smoother import marching
from ksepl_cli.smoother.functions import curve_axis
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.splines import Axis, Scaled
from ksepl_cli.smoother.stored import fitted_state
from ksepl_cli.spec.experiment import stored_experiment
from ksepl_cli.store.reader import Run, known_values
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError


def extrapolate(run: Run, stored: Arrays, components: list[Component], times: Real, positions: list[Real]) -> Real:
    """Return the solution ``(times, *positions, components)`` at rising ``times`` past the end of a fit.

    ``stored`` holds what the smoother stored for one record of ``run``. Raises InputError if the fit does not
    determine the solution there, or if that blows up.
    """
    state = fitted_state(stored)
    time_axis, *space_axes = state.spline.mesh.axes
    equation = stored_experiment(run.config).pde
    parameters = known_values(run.config) | run.estimates
    refusal = f"--until: cannot go past the data's end at t = {time_axis.breaks[-1]:g}, as"

    undetermined = _undetermined_after_data(equation, parameters)
    if undetermined:
        raise InputError(
            f"{refusal} {undetermined[0]} is not known there. Give an earlier time, or fit with a formula in its place."
        )

    spline_model = _fitted_model(run, equation, parameters, components, space_axes)
    try:
        periodic = [axis.periodic for axis in space_axes]
        marching.require_closed(spline_model, periodic, "--left and --right of `ksepl fit`")
        line_model = _line_model(equation, space_axes)
        if line_model:
            return _solve_by_lines(line_model, spline_model, run, state, times, positions)
        # The stored unknowns are the parameters, followed by the spline coefficients of any unknown functions.
        function_coefficients = stored["unknowns"][len(run.estimates) :]
        return _solve_by_marching(spline_model, function_coefficients, state, times, positions)
    except InputError as error:
        raise InputError(f"{refusal} {error}") from None
    except SolveFailed as failure:
        raise InputError(f"--until: the fitted equation fails. {failure} Give an earlier time.") from None
    except FloatingPointError as error:
        time = error.args[0]
        raise InputError(f"--until: the fitted equation blows up at t = {time:g}. Give an earlier time.") from None


def _undetermined_after_data(equation: Equation, parameters: dict[str, float]) -> list[str]:
    """List what has no value once the data ends: measured inputs, and fitted functions of time."""
    inputs = [name for name in equation.parameters if name not in parameters]
    functions_of_time = [f"{name}(t)" for name, variable in equation.functions.items() if variable == "t"]
    return inputs + functions_of_time


def _fitted_model(
    run: Run, equation: Equation, parameters: dict[str, float], components: list[Component], space_axes: Sequence[Axis]
) -> SplineModel:
    """Build the collocation model with its parameters fixed, and each unknown function on its fitted range."""
    complex_fields = frozenset(name for name, is_imaginary in components if is_imaginary)
    algebra = Algebra(equation, "xyz"[: len(space_axes)], complex_fields)
    model = SplineModel(algebra, parameters)

    axis_names = algebra.axes[1:]  # as the equation spells them: on a line, that may be y or z
    periodic_axes = {name for name, axis in zip(axis_names, space_axes, strict=True) if axis.periodic}
    for name, variable in equation.functions.items():
        arguments = run.functions[name]["at"]
        model.curves[name] = curve_axis(arguments[0], arguments[-1], variable in periodic_axes)
    return model


def _line_model(equation: Equation, space_axes: Sequence[Axis]) -> LineModel | None:
    """Return the equation for the method of lines, to start from given profiles; or None if that does not take it."""
    if len(space_axes) > 1 or space_axes[0].periodic:
        return None
    return model_if_expressible(replace(equation, initial_conditions={}).with_initial("first"))


def _solve_by_lines(
    model: LineModel, spline_model: SplineModel, run: Run, state: Scaled, times: Real, positions: list[Real]
) -> Real:
    """Solve on from the end of the fitted ``state``, and return the solution as ``(times, positions, fields)``."""
    time_axis, space_axis = state.spline.mesh.axes
    start = time_axis.breaks[-1]
    profiles = [condition.values for condition in marching.state_at(spline_model, state, start)]
    initial = {name: partial(_on_line, profile) for name, profile in zip(model.equation.state, profiles, strict=True)}
    functions = {
        name: SampledFunction(np.array(band["at"]), np.array(band["value"])) for name, band in run.functions.items()
    }
    values = Values(known_values(run.config) | run.estimates, functions, initial)

    setting = RunSetting({}, start, extent=(space_axis.breaks[0], space_axis.breaks[-1]))
    fields = model.equation.fields
    axes = {"t": times, "x": positions[0]}
    solved = solve_on_grid(model, setting, values, axes, dict.fromkeys(fields, tuple(axes)))
    return np.stack([solved[name] for name in fields], axis=-1)


def _on_line(profile: Any, positions: Real) -> Real:
    """Evaluate on a line a profile that takes the points along each axis."""
    return np.asarray(profile([positions]))


def _solve_by_marching(
    model: SplineModel, function_coefficients: Real, state: Scaled, times: Real, positions: list[Real]
) -> Real:
    """Solve on from the end of the fitted ``state``, and return the solution as ``(times, *positions, components)``.

    The mesh in space is the fit's own, and the time step is the median of the fit's.
    """
    time_axis, *space_axes = state.spline.mesh.axes
    start = time_axis.breaks[-1]
    end = times[-1]
    initial_conditions = marching.state_at(model, state, start)
    step = float(np.median(np.diff(time_axis.breaks)))
    if (end - start) / step > limits.SMOOTHER_STEPS:
        raise InputError(f"that is past the limit of {limits.SMOOTHER_STEPS} steps. Give an earlier time.")
    windows = marching.march(
        model, function_coefficients, initial_conditions, space_axes, start, end, step, graded=False
    )
    return marching.sampled(windows, times, positions)
