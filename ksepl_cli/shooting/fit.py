"""The ``Fit`` of a polished optimum, for the diagnostics."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.inference.collinearity import INVOLVED
from ksepl_cli.inference.fit import Fit, Refitter, Residuals, SingleRun, UnknownFunction
from ksepl_cli.inference.least_squares import MIN_SINGULAR_VALUE
from ksepl_cli.inference.significance import SIGNIFICANT, TINY
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.shooting.descent import Goal, descend, newton_step
from ksepl_cli.shooting.first_snapshot import first_snapshot_error
from ksepl_cli.shooting.refinement import LINEAR_RANGE, Optimum
from ksepl_cli.shooting.task import Task
from ksepl_cli.smoother.functions import approximation_error, reported_points
from ksepl_cli.spec.recorded import as_selected
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Mask, Real, rms

# Times a parameter's natural scale. A refit simply fails where the model turns ill-posed, so a profile may go this far.
PROFILE_RANGE = 2.0
# For the Jacobian's columns at length 1. A smaller singular value is within the error of the forward differences.
COLLINEAR = 2e-5
NO_EFFECT = 1e-8  # of the data's size, for a unit change of a coordinate: the round-off in a forward difference
REFIT = Goal(standard_errors=0.5, accuracy=0.0, evaluations=8)
FEWEST_FOR_NOISE = 200  # samples of a quantity. With fewer, differences may understate its noise by a third.
ON_BOUND = 1e-6  # in coordinates


def fit_of_optimum(task: Task, optimum: Optimum, other_optimum: Mapping[str, float]) -> Fit:
    """Return the fit that the refinement has ended with."""
    objective, at = optimum.objective, optimum.at
    measurements = objective.measurements
    values, slopes = _values_and_slopes(optimum)
    covariance = objective.problem(at).covariance()
    residuals = _residuals(optimum, covariance, slopes)
    snapshot_error = first_snapshot_error(optimum, residuals.influence)
    units = {record.units.get(name, "") for record in task.records for name in record.fields}
    # What there is to predict is the change at each sensor; for a single profile, it is that across the sensors.
    groups = measurements.sensor if np.ptp(measurements.time) > 0 else measurements.quantity
    return Fit(
        names=[scalar.name for scalar in objective.unknowns.scalars],
        unknowns=values,
        covariance=covariance * np.outer(slopes, slopes),
        natural_scale=_natural_scale(optimum, slopes),
        numerical_error=np.hypot(optimum.last_move * slopes, snapshot_error),
        residuals=residuals,
        sample_count=len(residuals.values),
        make_refitter=partial(_refitter, optimum, covariance, slopes),
        rmse=rms(at.predictions - measurements.values),
        unit=units.pop() if len(units) == 1 else "",
        change=rms(objective.weighting.centred(measurements.values, groups)) or 1.0,
        noise_bound=_noise_bound(task, optimum),
        discretisation_error=optimum.last_change,
        profile_range=PROFILE_RANGE,
        from_file=task.from_file,
        places=_places(task, optimum),
        converged=optimum.has_converged,
        collinear=_collinear_names(optimum),
        terms_are_distinct=True,  # no free state follows the noise, so a profile that rises can be believed
        functions=_functions(task, optimum),
        runs=[] if task.per_run else _single_runs(optimum),
        other_optimum=other_optimum,
        objection=_objection_to_bounds(optimum),
    )


def _places(task: Task, optimum: Optimum) -> Real | None:
    """Return the samples' times, and their positions if they have any, for a single run in time that is from a file."""
    record, *others = task.records
    if others or not task.from_file or "t" not in record.axes:
        return None
    measurements = optimum.objective.measurements
    return as_selected(record, np.array([measurements.time, measurements.position])[: len(record.axes)])


def _values_and_slopes(optimum: Optimum) -> tuple[Real, Real]:
    """Return the unknowns as they are reported, and the derivative of each by its coordinate.

    The coefficients of a function that keeps its sign are reported as 1 at the optimum. B-splines sum to 1, so near the
    optimum the function is its own values times the spline of those coefficients.
    """
    unknowns, point = optimum.objective.unknowns, optimum.at.point
    values, slopes = point.copy(), np.ones(len(point))
    for index, scalar in enumerate(unknowns.scalars):
        values[index] = scalar.value(point[index])
        slopes[index] = scalar.slope(point[index])
    for name, curve in unknowns.curves.items():
        if curve.keeps_sign:
            values[unknowns.spans[name]] = 1.0
    return values, slopes


def _functions(task: Task, optimum: Optimum) -> dict[str, UnknownFunction]:
    """Return each unknown function as a linear combination of the unknowns that are reported."""
    unknowns = optimum.objective.unknowns
    functions = {}
    for name, curve in unknowns.curves.items():
        at = reported_points(curve.axis)
        splines = curve.axis.matrix(at).toarray()
        values = curve.values(splines, optimum.at.point[unknowns.spans[name]])
        factors = values if curve.keeps_sign else np.full(len(at), curve.unit)
        basis = np.zeros((len(at), unknowns.size))
        basis[:, unknowns.spans[name]] = factors[:, None] * splines
        functions[name] = UnknownFunction(
            task.equation.functions[name], at, basis, approximation_error(curve.axis, values)
        )
    return functions


def _residuals(optimum: Optimum, covariance: Real, slopes: Real) -> Residuals:
    """Return the scaled residuals, with their linear response to a change in the samples."""
    objective, at = optimum.objective, optimum.at
    measurements = objective.measurements
    values = objective.residuals(at.predictions)

    # The projection is made from an orthonormal basis, which stays accurate where the covariance is nearly singular.
    columns = objective.rows(at)[:, 1:]  # the first column is the residual
    left, singular_values, _ = np.linalg.svd(columns / (np.linalg.norm(columns, axis=0) + TINY), full_matrices=False)
    absorbed = left[: len(values), singular_values > MIN_SINGULAR_VALUE]

    def leftover(made_up: Real) -> Real:
        """Return what a linear refit would leave of made-up noise."""
        return np.asarray(made_up - absorbed @ (absorbed.T @ made_up))

    may_have_offsets = not objective.unknowns.offset_units and measurements.sensor.max() < limits.OFFSETS
    return Residuals(
        values=values,
        fitted=objective.weighting.centred(measurements.values, measurements.quantity) + values,
        cells=measurements.cells,
        influence=objective.jacobian(at) @ covariance * slopes,
        leftover=leftover,
        sensors=measurements.sensor if may_have_offsets else None,
    )


def _effects(optimum: Optimum) -> Real:
    """Return the RMS change of the scaled predictions for a unit change of each coordinate."""
    return np.asarray(np.sqrt(np.mean(optimum.objective.jacobian(optimum.at) ** 2, axis=0)))


def _natural_scale(optimum: Optimum, slopes: Real) -> Real:
    """Return the change in each scalar that would move the predictions by the data's size, within its likely range."""
    scalars = optimum.objective.unknowns.scalars
    changes = (slopes / (_effects(optimum) + TINY))[: len(scalars)]
    return np.minimum(changes, [max(scalar.likely.size, scalar.knee) for scalar in scalars])


def _noise_bound(task: Task, optimum: Optimum) -> float:
    """Return the scaled noise that differences of neighbouring samples show, or infinity if they cannot show it."""
    objective = optimum.objective
    measurements, weighting = objective.measurements, objective.weighting
    if task.sigma is not None and task.sigma.absolute is None:
        return math.inf
    squares = np.zeros(len(measurements))
    for number, record in enumerate(task.records):
        for name, array in record.fields.items():
            own = (measurements.run == number) & (measurements.quantity == measurements.quantities.index(name))
            if own.sum() < FEWEST_FOR_NOISE:
                return math.inf
            squares[own] = (white_noise(array) / weighting.sigma[own]) ** 2
    return math.sqrt(squares.mean())


def _collinear_names(optimum: Optimum) -> list[str]:
    """Return the scalars that have no effect, or that take part in a combination which has none."""
    objective = optimum.objective
    columns = objective.problem(optimum.at).columns
    if columns.shape[1] == 0:
        return []
    columns = np.where(_effects(optimum) > NO_EFFECT, columns / (np.linalg.norm(columns, axis=0) + TINY), 0.0)
    _, singular_values, combinations = np.linalg.svd(columns, full_matrices=False)
    shares = np.linalg.norm(combinations[singular_values < COLLINEAR], axis=0)
    return [scalar.name for scalar, share in zip(objective.unknowns.scalars, shares, strict=False) if share > INVOLVED]


def on_bounds(optimum: Optimum) -> Mask:
    """Say of each unknown whether it ends on one of its bounds."""
    return np.asarray(np.abs(optimum.objective.unknowns.bounds - optimum.at.point).min(axis=0) < ON_BOUND)


def _objection_to_bounds(optimum: Optimum) -> Verdict | None:
    """Object to a fit that would be significantly better beyond a bound, as every other estimate makes up for that."""
    objective = optimum.objective
    names = [scalar.name for scalar, held in zip(objective.unknowns.scalars, on_bounds(optimum), strict=False) if held]
    _, unbounded_cost = objective.problem(optimum.at).step()
    if not names or optimum.cost - unbounded_cost <= SIGNIFICANT**2 * objective.noise_variance(unbounded_cost):
        return None
    reason = f"The estimate of {', '.join(names)} ends on a bound, and the data calls for a value well beyond it."
    return Verdict("misfit", f"{reason} Widen the bounds, or check the equation.")


def _refitter(optimum: Optimum, covariance: Real, slopes: Real) -> Refitter:
    """Return refits at the final resolution. No part of the state is free."""
    count = len(optimum.objective.unknowns.scalars)
    variances = np.diag(covariance) * slopes**2
    return Refitter(variances[:count], free_values=0, rise=partial(_rise_when_held, optimum, covariance))


def _rise_when_held(optimum: Optimum, covariance: Real, index: int, shift: float) -> float:
    """Return how much the cost rises with one scalar held ``shift`` from its estimate, and all else fitted again."""
    objective, point = optimum.objective, optimum.at.point
    scalar = objective.unknowns.scalars[index]
    held = scalar.value(point[index]) + shift
    if not scalar.bounds.low <= held <= scalar.bounds.high:
        return math.inf
    distance = scalar.coordinate(held) - point[index]
    step = distance * covariance[index] / covariance[index, index]
    if np.abs(step).max() <= LINEAR_RANGE:
        return float(distance**2 / covariance[index, index])

    is_free = np.arange(len(point)) != index
    # The others start where the linearisation expects them, or else where they are.
    for start in (point + step, np.where(is_free, point, point + step)):
        try:
            at = objective.linearise(np.clip(start, *objective.unknowns.bounds))
        except SolveFailed:
            continue
        return descend(objective, at, REFIT, is_free).cost - optimum.cost
    return math.inf


def _single_runs(optimum: Optimum) -> list[SingleRun]:
    """Fit the parameters to each of several runs on its own, with any functions and offsets held."""
    objective = optimum.objective
    unknowns, measurements = objective.unknowns, objective.measurements
    if len(objective.runs) == 1 or not unknowns.scalars or any(scalar.run is not None for scalar in unknowns.scalars):
        return []
    count = len(unknowns.scalars)
    is_free = np.arange(unknowns.size) < count
    runs = []
    for number in range(len(objective.runs)):
        is_own = measurements.run == number
        weighting = replace(objective.weighting, sigma=np.where(is_own, objective.weighting.sigma, np.inf))
        own = replace(objective, weighting=weighting, prior=None)
        step, cost = newton_step(own, optimum.at, is_free)
        at = optimum.at.moved(step)
        if np.abs(step).max() > LINEAR_RANGE:
            at, cost, _ = descend(own, optimum.at, REFIT, is_free)
        problem = own.problem(at)
        variances = np.diag(problem._replace(columns=problem.columns[:, :count]).covariance())
        slopes = [scalar.slope(coordinate) for scalar, coordinate in zip(unknowns.scalars, at.point, strict=False)]
        std = np.array(slopes) * np.sqrt(variances * cost / max(is_own.sum() - count, 1))
        runs.append(SingleRun(unknowns.scalar_values(at.point), std))
    return runs
