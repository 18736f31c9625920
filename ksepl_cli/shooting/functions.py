"""Turn each unknown function from the constant that the start found into a spline, and choose its smoothness."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ksepl_cli.equation.description import Equation, subscript
from ksepl_cli.equation.syntax import Node
from ksepl_cli.inference.least_squares import reduced
from ksepl_cli.lines.solver import solve_fully
from ksepl_cli.shooting.measurements import direct_readings
from ksepl_cli.shooting.objective import Linearisation, Objective
from ksepl_cli.shooting.scales import ORDER_IN_SPACE, Interval, differences_in
from ksepl_cli.shooting.unknowns import Role, Scalar, SplineFunction, Unknowns
from ksepl_cli.smoother.functions import curve_axis, smoothness_prior
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError


def with_curves(equation: Equation, objective: Objective, point: Real) -> tuple[Objective, Real]:
    """Return the objective in which each function is a spline, and the point at which those equal the constants."""
    scalars, coordinates, curves, coefficients = [], [], {}, []
    for scalar, coordinate in zip(objective.unknowns.scalars, point, strict=True):
        if scalar.role is not Role.FUNCTION:
            scalars.append(scalar)
            coordinates.append(coordinate)
            continue
        constant = scalar.value(coordinate)
        axis = curve_axis(*_range_of_variable(equation, objective, point, scalar.symbol), periodic=False)
        if _must_keep_sign(equation, scalar):
            just_within_bounds = scalar.knee if scalar.bounds.high > 0 else -scalar.knee
            curves[scalar.symbol] = SplineFunction(axis, constant or just_within_bounds, keeps_sign=True)
            coefficients.append(np.zeros(axis.size))
        else:
            unit = scalar.slope(coordinate)
            curves[scalar.symbol] = SplineFunction(axis, unit, keeps_sign=False)
            coefficients.append(np.full(axis.size, constant / unit))
    unknowns = Unknowns(tuple(scalars), curves)
    return replace(objective, unknowns=unknowns), np.concatenate([coordinates, *coefficients])


def with_smoothness(objective: Objective, at: Linearisation) -> Objective:
    """Return the objective with the roughness penalties that have the greatest marginal likelihood at this point."""
    unknowns = objective.unknowns
    problem = reduced(replace(objective, prior=None).rows(at))
    axes = {name: curve.axis for name, curve in unknowns.curves.items()}
    other_priors = np.zeros((0, unknowns.size))  # shooting has none
    prior = smoothness_prior(axes, unknowns.spans, problem, other_priors, at.point, objective.freedom)
    return replace(objective, prior=prior)


def _must_keep_sign(equation: Equation, scalar: Scalar) -> bool:
    """Return whether a function is bounded by zero, or is a diffusivity or a capacity, which cannot pass through it."""
    if 0 in scalar.bounds:
        return True
    for difference in differences_in(equation)[: len(equation.balances)]:
        for axes in _multiplied_derivatives(equation, difference, scalar.symbol):
            if len(axes) >= 2 or "t" in axes:
                return True
    return False


def _multiplied_derivatives(equation: Equation, node: Node, function: str, outside: str = "") -> Iterator[str]:
    """Yield, for each use of a function, the axes of the derivative whose coefficient it is.

    In ``dx(D(x)*u_x - v(x)*u)`` that is "xx" for D and "x" for v. ``outside`` has the axes from around this node.
    """
    if node.kind == "call" and node.value == function:
        yield outside
    elif node.kind == "name":
        name, axes = subscript(node.value)
        if name in equation.definitions:
            yield from _multiplied_derivatives(equation, equation.definitions[name].right, function, outside + axes)
    elif node.kind in ("*", "/"):
        for factor, other in (node.parts, node.parts[::-1]):
            yield from _multiplied_derivatives(equation, factor, function, outside + _highest_axes(equation, other))
    else:
        for part in node.parts:
            yield from _multiplied_derivatives(equation, part, function, outside + _axes_of_operator(node))


def _highest_axes(equation: Equation, node: Node) -> str:
    """Return the axes of the highest derivative in an expression, such as "xx"."""
    if node.kind != "name":
        within = [_highest_axes(equation, part) for part in node.parts]
        return _axes_of_operator(node) + max(within, key=len, default="")
    name, axes = subscript(node.value)
    if name in equation.definitions:
        return axes + _highest_axes(equation, equation.definitions[name].right)
    return axes


def _axes_of_operator(node: Node) -> str:
    """Return "x" for a call of dx, "xx" for one of lap, and nothing for any other node."""
    return "x" * ORDER_IN_SPACE.get(node.value, 0) if node.kind == "call" else ""


def _range_of_variable(equation: Equation, objective: Objective, point: Real, name: str) -> Interval:
    """Return the range of a function's variable: as the samples cover it, or else as the solution does."""
    variable = equation.functions[name]
    measurements = objective.measurements
    readings = direct_readings(equation, measurements)
    if variable == "t":
        values = np.array([*measurements.time, *(run.start for run in objective.runs)])
    elif variable in readings:
        values = readings[variable].values
    elif variable not in equation.fields and np.ptp(measurements.position) > 0:
        values = measurements.position
    else:
        values = np.concatenate([_covered(objective, point, run, variable) for run in range(len(objective.runs))])
    if not np.ptp(values) > 0:
        raise InputError(
            f"the data does not show how {name} varies with {variable}, as it covers only one value of that. "
            f"Write {name} as a formula with a few parameters."
        )
    return Interval(float(values.min()), float(values.max()))


def _covered(objective: Objective, point: Real, run: int, variable: str) -> Real:
    """Return the values that a field, or else the position, takes in one run's solution."""
    values = objective.values(point, run)
    solution, _ = solve_fully(objective.model, objective.runs[run].setting, [values], objective.resolutions[run])
    if variable in solution.layout.places:
        return solution.trajectory.states[:, solution.layout.places[variable]].ravel()
    return solution.layout.elements.breaks.ravel()
