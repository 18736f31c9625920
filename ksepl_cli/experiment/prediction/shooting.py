"""Predict from a fit by shooting, by solving its equation again with the fitted values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.experiment.prediction.axes import DEFAULT_POINTS, output_times, regular_axis
from ksepl_cli.lines.grid import solve_on_grid
from ksepl_cli.lines.instance import instantiate
from ksepl_cli.lines.model import LineModel, build_model
from ksepl_cli.lines.readings import sampled_times
from ksepl_cli.lines.setting import RunSetting, SolveFailed, Values
from ksepl_cli.lines.solver import coarse_mesh
from ksepl_cli.shooting.stored import stored_setting, stored_values
from ksepl_cli.spec.experiment import stored_experiment
from ksepl_cli.spec.quantities import observed_axes
from ksepl_cli.spec.recorded import equation_with_columns
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError


def predict_by_solving(run: Run, stored: Arrays, until: float | None) -> Record:
    """Return the fields and the observed quantities on one regular grid. ``stored`` holds one record of ``run``.

    A quantity that does not vary along an axis, as an outlet's curve does not along x, is repeated along it.
    """
    setting, values = stored_setting(stored), stored_values(stored)
    equation = _fitted_equation(run, setting)
    labels = {column: _label(equation, column) for column in setting.samples}
    setting = replace(setting, samples={labels[column]: points for column, points in setting.samples.items()})
    equation = replace(equation, observations={labels[column]: one for column, one in equation.observations.items()})
    model = build_model(equation)

    try:
        axes = _grid(model, setting, values, until)
        solved = solve_on_grid(model, setting, values, axes, observed_axes(equation, equation.fields))
    except SolveFailed as failure:
        raise InputError(f"--until: the fitted equation fails. {failure} Give an earlier time.") from None
    shape = [len(at) for at in axes.values()]
    fields = {name: np.broadcast_to(solution, shape).copy() for name, solution in solved.items()}
    units = dict(zip([*stored["axes"], *labels.values()], stored["units"], strict=True))
    return Record(fields, axes, units={name: unit for name, unit in units.items() if unit})


def _fitted_equation(run: Run, setting: RunSetting) -> Equation:
    """Return the equation as it was fitted: with its columns, its inputs and all its initial conditions."""
    spec = stored_experiment(run.config)
    equation = equation_with_columns(spec, setting.samples, setting.inputs)
    return equation.with_initial(spec.data.initial if spec.data else None, tuple(setting.samples))


def _label(equation: Equation, column: str) -> str:
    """Return the name under which a column is predicted. It leaves a field's own name to that field."""
    if column in equation.observations and column in equation.fields:
        return f"{column}_observed"
    return column


def _grid(model: LineModel, setting: RunSetting, values: Values, until: float | None) -> dict[str, Real]:
    """Return the times and the positions of the prediction, as far as the problem has them."""
    axes = {}
    if model.distributed:
        axes["x"] = _positions(model, setting, values)
    if model.equation.is_steady:
        if until is not None:
            raise InputError("--until: this problem is steady, and has no time. Leave it out.")
        return axes

    instance = instantiate(model, setting, [values])
    observed_times = instance.start.item() + np.maximum(sampled_times(instance), 0)
    if len(np.unique(observed_times)) == 2:  # one profile says nothing of how closely to follow the time
        observed_times = np.linspace(observed_times.min(), observed_times.max(), DEFAULT_POINTS)
    times = output_times(observed_times, until, len(axes.get("x", [0])))
    _require_known_until(times[-1], observed_times.max(), model.equation, setting.inputs)
    return {"t": times, **axes}


def _positions(model: LineModel, setting: RunSetting, values: Values) -> Real:
    """Return even positions across the domain. Towards infinity they end at the last sensor.

    Where the data's own positions span that range, the grid is theirs.
    """
    mesh = coarse_mesh(model, setting, values)
    low, high = mesh.core
    if low == high:  # all was measured at the one finite boundary
        low, high = mesh.breaks[0], mesh.breaks[-1]
    if setting.extent == (low, high):
        measured = [points.positions for points in setting.samples.values() if points.positions is not None]
        return regular_axis(np.concatenate([*measured, [low, high]]))
    return np.linspace(low, high, DEFAULT_POINTS)


def _require_known_until(end: float, data_end: float, equation: Equation, inputs: Mapping[str, object]) -> None:
    """Raise InputError if the prediction goes past the data, where a measured input or a function of time ends."""
    ending = [*inputs, *(f"{name}(t)" for name, variable in equation.functions.items() if variable == "t")]
    if ending and end > data_end and not np.isclose(end, data_end, rtol=1e-9, atol=0):
        raise InputError(
            f"--until: cannot go past the data's end at t = {data_end:g}, as {ending[0]} is not known there. "
            "Give an earlier time, or fit with a formula in its place."
        )
