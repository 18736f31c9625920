"""The ``Fit`` of a finished search, for the diagnostics."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.equation.terms import LIBRARY
from ksepl_cli.inference.fit import Fit, Refitter, Residuals, SingleRun
from ksepl_cli.smoother.collinearity import find_collinearity
from ksepl_cli.smoother.functions import as_unknown_functions
from ksepl_cli.smoother.gauss_newton import Point, SplineOptimum, cost_after_one_step, minimise
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.numerical_error import numerical_error
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import RunData
from ksepl_cli.smoother.whole_record import residuals_of_whole_record
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real, rms

REFIT_ITERATIONS = 5  # a refit starts where the linearisation expects its optimum, so it needs few
# If one linearisation confirms the rise that was expected to within this share, the refit is not iterated.
NEARLY_LINEAR = 0.4


def fit_of_smoother(smoother: Smoother, unit: str, from_file: bool) -> Fit:
    """Return the fit that a search has ended with. ``unit`` is the data's."""
    model, samples = smoother.model, [run.samples for run in smoother.runs]
    parameters = len(model.unknown)
    problem = smoother.solution.problem
    collinearity = find_collinearity(smoother)
    whole = residuals_of_whole_record(smoother)
    return Fit(
        names=model.unknown,
        unknowns=smoother.point.unknowns,
        covariance=problem.covariance(),
        natural_scale=np.maximum(smoother.natural_scale[:parameters], smoother.presmoothed_scale),
        numerical_error=numerical_error(smoother),
        residuals=residuals_of_samples(smoother, smoother.residual, smoother.sample_jacobian, problem.pseudo_inverse()),
        sample_count=whole.sample_count,
        make_refitter=partial(_refitter, smoother),
        rmse=whole.rmse,
        averaged_variance=max(whole.scaled_rmse**2 - rms(smoother.residual) ** 2, 0.0),
        unit=unit,
        change=_change_in_time(samples),
        noise_bound=rms(np.array([one.noise for one in samples])),
        discretisation_error=smoother.refinement_change,
        from_file=from_file,
        converged=smoother.solution.converged or _is_at_rest(smoother),
        collinear=collinearity.names,
        terms_are_distinct=collinearity.are_distinct,
        unconstrained=_unconstrained_fields(smoother),
        candidates=_candidate_columns(smoother),
        functions=as_unknown_functions(model, smoother.point.unknowns),
        runs=_single_runs(smoother),
    )


def residuals_of_samples(smoother: Smoother, values: Real, jacobian: Real, normal_inverse: Real) -> Residuals:
    """Return these residuals with their coordinates, for a linear fit with ``jacobian (samples, unknowns)``.

    ``normal_inverse`` is the pseudo-inverse of that fit's normal matrix.
    """
    samples = [run.samples for run in smoother.runs]
    influence = jacobian @ normal_inverse

    def leftover(made_up: Real) -> Real:
        return np.asarray(smoother.residuals_of(made_up) - influence @ (jacobian.T @ made_up))

    has_offsets = smoother.unknown_count > smoother.model.size
    return Residuals(
        values=values,
        fitted=np.concatenate([one.values for one in samples]) + values,
        cells=_cells_in_turn(samples),
        influence=influence,
        leftover=leftover,
        sensors=None if has_offsets else _sensors(smoother.runs),
    )


def term_columns(smoother: Smoother, terms: Sequence[Any]) -> list[Real]:
    """Return how the rows would move per unit of each term, were it added to the first equation.

    There is an array ``(rows, terms)`` for each run. The splines have been fitted again.
    """
    columns = []
    point = smoother.point
    for system, coefficients, linearised in zip(
        smoother.systems, point.coefficients, smoother.solution.linearised, strict=True
    ):
        equation = system.collocations[0]
        evaluation = system.evaluation(equation.points, coefficients, point.unknowns)
        equation_rows = slice(len(system.targets), len(system.targets) + len(equation.weights))
        rows = np.zeros((len(linearised.projected), len(terms)))
        for index, term in enumerate(terms):
            rows[equation_rows, index] = equation.weights * np.nan_to_num(evaluation(term)).ravel()
        columns.append(linearised.solver.project(rows).residuals if terms else rows)
    return columns


def sample_rows(smoother: Smoother, by_run: Sequence[Real]) -> Real:
    """Stack the samples' rows of each run's array, in which they come first."""
    return np.vstack([rows[: len(run.samples)] for rows, run in zip(by_run, smoother.runs, strict=True)])


def _cells_in_turn(runs: Sequence[Samples]) -> Index:
    """Return the cells of all samples, with the runs laid one after another in time."""
    cells = []
    first_time = 0
    for samples in runs:
        shifted = samples.cells.copy()
        shifted[1] += first_time
        cells.append(shifted)
        first_time += len(samples.levels[0])
    return np.hstack(cells)


def _sensors(runs: Sequence[RunData]) -> Index | None:
    """Number the sensors of all runs in turn. Return None if they are more than --offsets takes."""
    sensors = []
    count = 0
    for run in runs:
        sensors.append(count + run.samples.sensors)
        count += run.sensor_count
    return np.concatenate(sensors) if count <= limits.OFFSETS else None


def _change_in_time(runs: Sequence[Samples]) -> float:
    """Return the RMS distance of the samples from their own place's mean over time."""
    deviations = []
    for samples in runs:
        field_and_place = np.delete(samples.cells, 1, axis=0)
        numbers = np.ravel_multi_index(tuple(field_and_place), field_and_place.max(axis=1) + 1)
        means = np.bincount(numbers, samples.values) / np.maximum(np.bincount(numbers), 1)
        deviations.append(samples.values - means[numbers])
    return rms(np.concatenate(deviations))


def _is_at_rest(smoother: Smoother) -> bool:
    """Return whether a further step would move no unknown by more than its standard error and the mesh's error.

    The search may then have stopped only because the splines still creep, as they do at a front beyond which a
    diffusivity vanishes.
    """
    problem = smoother.solution.problem
    step, _ = problem.step()
    return bool(np.all(step**2 <= smoother.noise**2 * np.diag(problem.covariance()) + smoother.refinement_move**2))


def _refitter(smoother: Smoother) -> Refitter:
    """Return refits on the present mesh, which use all the samples."""
    variances = np.diag(smoother.solution.problem.covariance())[: len(smoother.model.unknown)]
    free_values = max(len(smoother.residual) - smoother.freedom, 0.0)
    return Refitter(variances, free_values, partial(_rise_when_held, smoother))


def _rise_when_held(smoother: Smoother, index: int, shift: float) -> float:
    """Return how much the cost rises with one parameter held ``shift`` from its estimate, and all else fitted again.

    The prior on the sensors' offsets is left out. It only picks one of the solutions that the data cannot tell apart,
    and must not make a parameter look determined.
    """
    solution, point = smoother.solution, smoother.point
    covariance = solution.problem.covariance()
    step = shift * covariance[index] / covariance[index, index]
    coefficients = []
    for old, linearised in zip(point.coefficients, solution.linearised, strict=True):
        coefficients.append(old + linearised.spline_response @ step)
    start = Point(coefficients, point.unknowns + step)

    offset_count = smoother.unknown_count - smoother.model.size
    offsets_prior, other_prior = smoother.prior[:offset_count], smoother.prior[offset_count:]
    least_cost = _least_cost(solution) - float(np.sum((offsets_prior @ point.unknowns) ** 2))
    others = np.delete(smoother.all_directions, index, axis=1)
    parabola = shift**2 / covariance[index, index]
    try:
        rise = cost_after_one_step(smoother.systems, start, other_prior, others) - least_cost
        if abs(rise - parabola) <= NEARLY_LINEAR * parabola:
            return rise
        refit = minimise(smoother.systems, start, other_prior, others, smoother.count_work, REFIT_ITERATIONS)
    except (FloatingPointError, np.linalg.LinAlgError):
        return math.inf
    return _least_cost(refit) - least_cost


def _least_cost(solution: SplineOptimum) -> float:
    """Return the cost where a search stopped, or the lower one that it was heading for if it had not converged."""
    _, predicted_cost = solution.problem.step()
    return min(solution.cost, predicted_cost)


def _unconstrained_fields(smoother: Smoother) -> list[str]:
    """Return the unobserved fields that act on no observed one, however indirectly."""
    model = smoother.model
    constrained = set(range(len(model.components))) - set(smoother.hidden)
    for _ in smoother.hidden:  # each pass follows one more link
        for component in list(constrained):
            constrained.update(model.component(jet) for jet in model.balances[component].jet_derivatives)
    names = [model.components[component][0] for component in smoother.hidden if component not in constrained]
    return list(dict.fromkeys(names))


def _candidate_columns(smoother: Smoother) -> dict[str, Real]:
    """Return, for each term that the equation may lack, how the samples' residuals would move per unit of it."""
    terms = _candidate_terms(smoother.model)
    columns = sample_rows(smoother, term_columns(smoother, list(terms.values())))
    return dict(zip(terms, columns.T, strict=True))


def _candidate_terms(model: SplineModel) -> dict[str, Any]:
    """Return discovery's library and a constant source, in the first field, along each space axis, by their text."""
    algebra = model.algebra
    if algebra.complex_names:  # the library's terms are real
        return {}
    texts = []
    for name in (*LIBRARY, "1"):
        for axis in algebra.axes[1:]:
            texts.append(name.replace("x", axis).replace("u", algebra.equation.fields[0]))
    return model.expressions(texts)


def _single_runs(smoother: Smoother) -> list[SingleRun]:
    """Fit the parameters to each of several runs on its own, with any functions and offsets held."""
    if len(smoother.runs) == 1:
        return []
    parameters = len(smoother.model.unknown)
    directions = smoother.all_directions[:, :parameters]
    runs = []
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        start = Point([coefficients], smoother.point.unknowns)
        own = minimise([system], start, smoother.prior, directions, smoother.count_work, REFIT_ITERATIONS)
        freedom = max(smoother.freedom * system.sample_count / len(smoother.residual), 1)
        variances = own.cost / freedom * np.diag(own.problem.covariance())
        runs.append(SingleRun(own.point.unknowns[:parameters], np.sqrt(variances)))
    return runs
