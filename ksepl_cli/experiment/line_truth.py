"""Simulate a fully specified truth by the method of lines, and observe it with noise."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ksepl_cli.data.record import UNNAMED, Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.lines.grid import solve_on_grid
from ksepl_cli.lines.model import LineModel, build_model
from ksepl_cli.lines.setting import RunSetting, SolveFailed, Values
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.quantities import observed_axes
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError


def simulate_line(spec: Experiment) -> list[Record]:
    """Solve the truth for each run, and return its noisy observations."""
    equation = spec.truth_equation
    _require_values(equation)
    quantities = observed_axes(equation, spec.observer.fields)
    axes = _sampled_axes(spec, set[str]().union(*quantities.values()))
    model = build_model(equation)
    generator = np.random.default_rng(spec.observer.seed)
    records = []
    for parameters in spec.values_by_run:
        fields = {}
        for name, exact in solve_truth(model, parameters, axes, quantities).items():
            fields[name or UNNAMED] = _on_whole_grid(_with_noise(spec, exact, generator), axes)
        records.append(Record(fields, axes, scattered=len(axes) == 1))
    return records


def solve_truth(
    model: LineModel, parameters: Mapping[str, float], axes: dict[str, Real], quantities: Mapping[str, Collection[str]]
) -> dict[str, Real]:
    """Return each quantity along its own axes, with no noise. Raises BlowUp if there is no solution."""
    try:
        return solve_on_grid(model, RunSetting({}), Values(parameters), axes, quantities)
    except SolveFailed as error:
        raise BlowUp(f"The truth could not be solved. {error} Check the signs in the equation.") from None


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


def _on_whole_grid(values: Real, axes: dict[str, Real]) -> Real:
    """Lay a quantity out on the grid. Along an axis on which it does not vary, it has one sample, at the end."""
    missing = [(len(at) - length, 0) for at, length in zip(axes.values(), values.shape, strict=True)]
    return np.pad(values, missing, constant_values=np.nan)


def _with_noise(spec: Experiment, exact: Real, generator: np.random.Generator) -> Real:
    """Add independent Gaussian noise, of which a part may be in proportion to the value."""
    std = np.hypot(spec.observer.noise, (spec.observer.relative_noise or 0.0) * exact)
    return exact + std * generator.standard_normal(exact.shape)
