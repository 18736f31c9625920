"""Unknown functions of one variable: splines whose smoothness the data chooses, by the marginal likelihood."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ksepl_cli.inference.fit import UnknownFunction
from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.inference.significance import TINY
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis
from ksepl_cli.support.arrays import Real

CURVE_CELLS = 16
CURVE_DEGREE = 5
PENALTY_ORDERS = (2, 3)  # the derivatives that may be penalised, of which the data chooses one
PENALTY_WEIGHTS = np.logspace(2, -7, 28)  # the candidates, relative to the largest singular value of the data's rows
REPORTED_POINTS = 101


def curve_axis(low: float, high: float, periodic: bool) -> Axis:
    """Return the spline basis of an unknown function over this range."""
    return Axis.even(low, high, CURVE_CELLS, CURVE_DEGREE, periodic)


def curve_axes(model: SplineModel, runs: Sequence[Samples]) -> dict[str, Axis]:
    """Return the basis of each unknown function, over the range of its variable that the data covers."""
    axes = {}
    for name, variable in model.algebra.equation.functions.items():
        if variable in model.algebra.equation.fields:
            low, high = _measured_range(runs, model.components.index((variable, 0)))
            periodic = False
        else:
            index = model.algebra.axes.index(variable)
            low = min(run.bounds[index, 0] for run in runs)
            high = max(run.bounds[index, 1] for run in runs)
            periodic = runs[0].periodic[index]
        axes[name] = curve_axis(low, high, periodic)
    return axes


def _measured_range(runs: Sequence[Samples], component: int) -> tuple[float, float]:
    """Return a component's least and greatest measurement, or -1 and 1 if it is unobserved or constant."""
    measurements = []
    for run in runs:
        measurements.append(run.centre[component] + run.scale[component] * run.values[run.component == component])
    values = np.concatenate(measurements)
    low = values.min(initial=np.inf)
    high = values.max(initial=-np.inf)
    if low < high:
        return low, high
    return -1.0, 1.0


def smoothness_prior(
    curves: Mapping[str, Axis],
    spans: Mapping[str, slice],
    problem: Reduced,
    other_rows: Real,
    unknowns: Real,
    freedom: float,
) -> Real:
    """Return the prior ``(rows, unknowns)``: ``other_rows``, and below them a roughness penalty for each function.

    Each function in turn gets the penalty with the greatest marginal likelihood, while the others keep theirs.
    ``curves`` holds each function's basis, and ``spans`` the place of its coefficients among the unknowns.
    ``problem`` is linearised at ``unknowns`` and has no prior. ``freedom`` is its residual degrees of freedom.
    """
    candidates = {name: _candidate_penalties(axis, spans[name], problem) for name, axis in curves.items()}
    chosen = {name: penalties[0] for name, penalties in candidates.items()}
    sweeps = min(len(candidates), 2)  # with several functions, each is chosen again once the others have been
    for _ in range(sweeps):
        for name, penalties in candidates.items():
            coefficients = unknowns[spans[name]]
            deviances = []
            for penalty in penalties:
                chosen[name] = penalty
                prior = np.vstack([other_rows, *chosen.values()])
                deviances.append(_deviance(_with_prior(problem, prior, unknowns), penalty, coefficients, freedom))
            chosen[name] = penalties[deviances.index(min(deviances))]
    return np.vstack([other_rows, *chosen.values()])


def _candidate_penalties(axis: Axis, span: slice, problem: Reduced) -> list[Real]:
    """Return the rows ``(rank, unknowns)`` of each order and weight of penalty that a function may get."""
    data_norm = float(np.linalg.norm(problem.columns[:, span], 2)) or 1.0
    penalties = []
    for order in PENALTY_ORDERS:
        roughness = _roughness(axis, order)
        rows = np.zeros((len(roughness), problem.columns.shape[1]))
        rows[:, span] = roughness
        for weight in PENALTY_WEIGHTS:
            penalties.append(weight * data_norm * rows)
    return penalties


def _roughness(axis: Axis, order: int) -> Real:
    """Return orthogonal rows ``(rank, axis.size)`` whose squares sum to a multiple of a squared derivative's integral.

    The rank leaves out the polynomials that the derivative removes, of which only the constant is periodic.
    """
    points = np.linspace(axis.breaks[0], axis.breaks[-1], 4 * axis.cells + 1)
    _, singular_values, vt = np.linalg.svd(axis.matrix(points, order).toarray(), full_matrices=False)
    rank = axis.size - (1 if axis.periodic else order)
    return (singular_values / singular_values[0])[:rank, None] * vt[:rank]


def _with_prior(problem: Reduced, prior: Real, unknowns: Real) -> Reduced:
    """Add ``|prior @ unknowns|^2`` to the cost of a problem that is linearised at ``unknowns``."""
    data_rows = np.column_stack([problem.residual, problem.columns])
    prior_rows = np.column_stack([prior @ unknowns, prior])
    return reduced(np.vstack([data_rows, prior_rows]))


def _deviance(posterior: Reduced, penalty: Real, coefficients: Real, freedom: float) -> float:
    """Return -2 log of the marginal likelihood under one function's penalty, up to a constant.

    With the noise's variance profiled out, that is ``freedom * log(cost) + log det(J.T J) - log det(P P.T)``, for the
    posterior's columns ``J`` and the penalty's orthogonal rows ``P``. So that penalties of different rank compare, each
    unpenalised coefficient gets a prior as wide as the function is large.
    """
    _, cost = posterior.step()
    cost = max(cost, TINY)
    singular_values = np.linalg.svd(posterior.columns, compute_uv=False)
    log_det_posterior = 2 * np.log(singular_values + TINY).sum()
    log_det_penalty = 2 * np.log(np.linalg.norm(penalty, axis=1)).sum()

    unpenalised_count = len(coefficients) - len(penalty)
    function_size = max(float(np.abs(coefficients).max()), TINY)
    unpenalised_term = unpenalised_count * np.log(function_size**2 * freedom / cost)
    return float(freedom * np.log(cost) + log_det_posterior - log_det_penalty + unpenalised_term)


def as_unknown_functions(model: SplineModel, unknowns: Real) -> dict[str, UnknownFunction]:
    """Return, for each unknown function, the map from all the fit's ``unknowns`` to its values across its range."""
    functions = {}
    for name, axis in model.curves.items():
        at = reported_points(axis)
        basis = np.zeros((len(at), len(unknowns)))
        basis[:, model.spans[name]] = axis.matrix(at).toarray()
        error = approximation_error(axis, basis @ unknowns)
        functions[name] = UnknownFunction(model.algebra.equation.functions[name], at, basis, error)
    return functions


def reported_points(axis: Axis) -> Real:
    """Return the values of its variable at which a function is reported."""
    return np.linspace(axis.breaks[0], axis.breaks[-1], REPORTED_POINTS)


def approximation_error(axis: Axis, values: Real) -> Real:
    """Estimate how far a function's spline may be from the truth for lack of cells, at each of its reported points.

    As for any mesh, the estimate is the difference from the nearest spline with half as many cells. That is next to
    nothing for a smooth function. Around a jump, where a spline rings, it oscillates, so its envelope is taken.
    """
    differences = []
    for cells in (axis.cells // 2, axis.cells // 2 - 1):  # since one mesh may happen to suit a jump
        coarse = Axis.even(axis.breaks[0], axis.breaks[-1], cells, axis.degree, axis.periodic)
        basis = coarse.matrix(reported_points(axis)).toarray()
        differences.append(np.abs(values - basis @ np.linalg.lstsq(basis, values)[0]))
    return np.asarray(maximum_filter1d(np.max(differences, axis=0), size=2 * len(values) // axis.cells))
