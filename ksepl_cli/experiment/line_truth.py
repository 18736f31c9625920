"""Simulate a fully specified truth by the method of lines, and observe it with noise."""

import math

import numpy as np

from ksepl_cli.data.record import UNNAMED, Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.lines.model import LineModel, build_model
from ksepl_cli.lines.refinement import resolve
from ksepl_cli.lines.setting import Points, Setting, SolveFailed, Values
from ksepl_cli.lines.solver import solve
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.quantities import observed_axes
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError

TOLERANCE = 1e-6  # of each observed quantity's range


def simulate_line(spec: Experiment) -> list[Record]:
    """Solve the truth for each run, and return its noisy observations."""
    equation = spec.truth_equation
    _require_values(equation)
    quantities = observed_axes(equation, spec.observer.fields)
    axes = _sampled_axes(spec, set[str]().union(*quantities.values()))
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    sampled = {name: _where_sampled(grid, own_axes) for name, own_axes in quantities.items()}
    setting = Setting({name: _points(grid, where) for name, where in sampled.items()})

    model = build_model(equation)
    generator = np.random.default_rng(spec.observer.seed)
    records = []
    for parameters in spec.values_by_run:
        exact = _solve(model, setting, Values(parameters))
        fields = {}
        for name, where in sampled.items():
            values = np.full(where.shape, np.nan)
            values[where] = _with_noise(spec, exact[name], generator)
            fields[name or UNNAMED] = values
        records.append(Record(fields, axes, scattered=len(axes) == 1))
    return records


def _require_values(equation: Equation) -> None:
    """Raise InputError for what a fit would estimate but a truth must state: a function, or an ODE's initial value."""
    if equation.functions:
        raise InputError(f"the truth needs a value for {next(iter(equation.functions))}. Write it as a formula.")
    for name in equation.state:
        if name not in equation.initial_conditions:
            raise InputError(f"the truth needs an initial value for {name}. Add one to the text, as in {name}(0) = 1.")


def _sampled_axes(spec: Experiment, needed: set[str]) -> dict[str, Real]:
    """Return the times and the positions, as far as the observed quantities vary along them."""
    axes = {}
    if "t" in needed:
        axes["t"] = spec.observation_times
    if "x" in needed:
        axes["x"] = spec.sensor_positions[0]
    count = math.prod(map(len, axes.values()))
    if count > limits.ARRAY_VALUES:
        raise InputError(f"{count:.3g} values are past the limit of {limits.ARRAY_VALUES}. Raise observer.interval.")
    return axes


def _where_sampled(grid: dict[str, Real], own_axes: set[str]) -> Mask:
    """Mark a quantity's samples. Along an axis on which it does not vary, it is sampled once, at the last value."""
    along_each = [np.logical_or(axis in own_axes, values == values.max()) for axis, values in grid.items()]
    return np.all(along_each, axis=0)


def _points(grid: dict[str, Real], where: Mask) -> Points:
    coordinates = {axis: values[where] for axis, values in grid.items()}
    return Points(coordinates.get("t"), coordinates.get("x"))


def _solve(model: LineModel, setting: Setting, values: Values) -> dict[str, Real]:
    """Return each quantity at its samples, to the tolerance."""
    try:
        resolution = resolve(model, setting, values, TOLERANCE)
        return {name: sets[0] for name, sets in solve(model, setting, [values], resolution).items()}
    except SolveFailed as error:
        raise BlowUp(f"The truth could not be solved. {error}") from None


def _with_noise(spec: Experiment, exact: Real, generator: np.random.Generator) -> Real:
    """Add independent Gaussian noise, of which a part may be in proportion to the value."""
    std = np.hypot(spec.observer.noise, (spec.observer.relative_noise or 0.0) * exact)
    return exact + std * generator.standard_normal(exact.shape)
