"""First guesses, by regression on the equation's weak form over a smoothing spline.

Wide, smooth test functions average the spline's wiggles away. A pointwise regression would not, and noise in the
derivatives would shrink every coefficient towards zero.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ksepl_cli.inference.significance import TINY
from ksepl_cli.inference.starts import search_nonlinear
from ksepl_cli.smoother.model import Evaluation, SplineModel
from ksepl_cli.smoother.splines import Axis, Scaled, along
from ksepl_cli.support.arrays import Real

# The midpoint rule that integrates the weak form.
POINTS_PER_CELL = 3  # of the smoothing spline
MIN_POINTS_PER_AXIS = 24
MAX_POINTS = 200_000  # in a run's grid

CELLS_PER_TEST = 1.5  # of the smoothing spline, between the centres of two test functions
# The weak form is no more exact than this, so terms with a smaller relative singular value count as collinear.
COLLINEAR_CUTOFF = 1e-4
MUCH_UNEXPLAINED = 0.3  # of the largest term. Noise of that size shrinks a coefficient by a tenth.


@dataclass
class WeakRun:
    """One run's smoothing spline on a quadrature grid, and the test functions there."""

    evaluation: Evaluation
    tests: list[Any]  # for each axis, a sparse matrix (test functions, points)


@dataclass
class SplineWeakForm:
    """The equations of the observed components, integrated against test functions. ``weak_form`` makes one.

    It has a row for each run, equation and test function, in units of the equation's own field.
    """

    model: SplineModel
    observed: list[int]  # the components that have samples
    runs: list[WeakRun]
    widening: int = 1  # of the test functions in space, over their usual width

    def widened(self) -> "SplineWeakForm | None":
        """Return the form with test functions that are twice as wide in space, or None if they cannot grow."""
        widening = 2 * self.widening
        runs = [_weak_run(run.evaluation, widening) for run in self.runs]
        if [tests.shape for tests in runs[0].tests] == [tests.shape for tests in self.runs[0].tests]:
            return None
        return replace(self, runs=runs, widening=widening)

    def clear_cache(self) -> None:
        """Drop the stored derivatives of the states, as is needed after their coefficients have changed."""
        for run in self.runs:
            old = run.evaluation
            run.evaluation = Evaluation(self.model, old.points, old.state, old.inputs)

    def residuals(self, unknowns: Real) -> Real:
        """Return the weak residuals: ``(rows,)``."""
        return self._tested(unknowns, Evaluation.__call__, width=1)[:, 0]

    def columns(self, unknowns: Real) -> Real:
        """Return the weak residuals' derivative by each unknown: ``(rows, unknowns)``."""
        return self._tested(unknowns, Evaluation.jacobian, width=self.model.size)

    def _tested(self, unknowns: Real, quantity: Callable[[Evaluation, Any], Real], width: int) -> Real:
        """Integrate ``quantity(evaluation, equation)``, which has ``width`` values at each point: ``(rows, width)``."""
        rows = []
        for run in self.runs:
            evaluation = run.evaluation.using(unknowns)
            for component in self.observed:
                values = quantity(evaluation, self.model.balances[component].expression)
                values = values.reshape(*evaluation.shape, width)
                for axis, tests in enumerate(run.tests):
                    values = along(tests, values, axis)
                test_count = math.prod(values.shape[:-1])
                rows.append(values.reshape(test_count, width) / evaluation.state.scale[component])
        return np.vstack(rows)

    def pointwise_columns(self, unknowns: Real) -> Real:
        """Return the first run's columns, before any test function has averaged their fast changes away."""
        evaluation = self.runs[0].evaluation.using(unknowns)
        return np.vstack([evaluation.jacobian(self.model.balances[index].expression) for index in self.observed])

    def natural_scale(self, unknowns: Real) -> Real:
        """Return, for each unknown, the value at which its term would rival the largest; zero if it has no term."""
        column_norms = np.linalg.norm(self.columns(unknowns), axis=0)
        return np.asarray(self._largest_term(unknowns) / np.where(column_norms > 0, column_norms, np.inf))

    def unexplained(self, unknowns: Real) -> float:
        """Return the norm of the residuals, over that of the largest term."""
        return float(np.linalg.norm(self.residuals(unknowns)) / (self._largest_term(unknowns) + TINY))

    def _largest_term(self, unknowns: Real) -> float:
        """Return the greatest norm of a linear unknown's term, or of all the other terms together."""
        columns = self.columns(unknowns)
        magnitudes = self.model.linear_magnitudes(unknowns)  # zero for an unknown that enters nonlinearly
        other_terms = self.residuals(unknowns) - columns @ np.copysign(magnitudes, unknowns)
        return float(np.max(np.linalg.norm(columns, axis=0) * magnitudes, initial=np.linalg.norm(other_terms)))

    def regress(self, unknowns: Real, directions: Real) -> tuple[Real, float]:
        """Return the least-squares unknowns along ``directions (unknowns, n)``, and the norm of their residual.

        The equation must be linear along those directions.
        """
        residuals = self.residuals(unknowns)
        if not np.isfinite(residuals).all():
            return unknowns, np.inf
        if not directions.size:
            return unknowns, float(np.linalg.norm(residuals))
        columns = self.columns(unknowns) @ directions
        norms = np.linalg.norm(columns, axis=0)
        norms[norms == 0] = 1.0
        scaled_step, *_ = np.linalg.lstsq(columns / norms, residuals, rcond=COLLINEAR_CUTOFF)
        step = -scaled_step / norms
        return unknowns + directions @ step, float(np.linalg.norm(residuals + columns @ step))


def weak_form(
    model: SplineModel, states: Sequence[Scaled], inputs: Sequence[Mapping[str, Scaled]], observed: list[int]
) -> SplineWeakForm:
    """Set up the weak form over each run's state and measured inputs."""
    runs = []
    for state, run_inputs in zip(states, inputs, strict=True):
        points = _quadrature_points(state.spline.mesh.axes)
        runs.append(_weak_run(Evaluation(model, points, state, run_inputs), widening=1))
    return SplineWeakForm(model, observed, runs)


def _weak_run(evaluation: Evaluation, widening: int) -> WeakRun:
    """Return a run with its test functions, of which those in space are ``widening`` times as wide as usual."""
    axes = evaluation.state.spline.mesh.axes
    widenings = [1] + [widening] * (len(axes) - 1)
    return WeakRun(evaluation, list(map(_test_functions, axes, evaluation.points, evaluation.model.orders, widenings)))


def _quadrature_points(axes: Sequence[Axis]) -> list[Real]:
    """Return the points of the midpoint rule along each axis, thinned evenly if the grid would be too large."""
    counts = np.array([max(MIN_POINTS_PER_AXIS, POINTS_PER_CELL * axis.cells) for axis in axes])
    thinning = min(1, MAX_POINTS / counts.prod()) ** (1 / len(axes))
    counts = np.maximum(counts * thinning, MIN_POINTS_PER_AXIS).astype(int)
    points = []
    for axis, count in zip(axes, counts, strict=True):
        points.append(axis.breaks[0] + axis.length * (np.arange(count) + 0.5) / count)
    return points


def _test_functions(axis: Axis, points: Real, order: int, widening: int) -> Any:
    """Return the sparse matrix ``(test functions, points)`` that averages values along one axis.

    The test functions are B-splines. They vanish at the boundaries with enough derivatives that, for an equation of
    this ``order``, no derivative of the data counts there.
    """
    degree = max(int(order), 2)
    resolved_cells = min(axis.cells, len(points) / POINTS_PER_CELL)
    cells = max(degree + 2, round(resolved_cells / (CELLS_PER_TEST * widening)))
    test_axis = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree, axis.periodic)
    tests = test_axis.matrix(points).T.tocsr() * (cells / len(points))
    if axis.periodic:
        return tests
    return tests[degree:-degree]


def first_guesses(form: SplineWeakForm, guesses: Mapping[str, float]) -> Real:
    """Return starting values for all the model's unknowns, keeping the given ``guesses``.

    If the smoothing spline has followed noise that differs from sensor to sensor, that swamps a high derivative in
    space, and draws its coefficient to zero. So while much is unexplained, ever wider test functions are tried.
    """
    best = _regression(form, guesses)
    least_unexplained = form.unexplained(best)
    while least_unexplained > MUCH_UNEXPLAINED:
        wider = form.widened()
        if wider is None:
            break
        form = wider
        unknowns = _regression(form, guesses)
        unexplained = form.unexplained(unknowns)
        if unexplained < least_unexplained:
            best, least_unexplained = unknowns, unexplained
    return best


def _regression(form: SplineWeakForm, guesses: Mapping[str, float]) -> Real:
    """Return the unknowns that fit the weak form best, with each unknown function taken to be a constant.

    Those that enter linearly are regressed. The others are searched for, a decade at a time, and then polished.
    """
    model = form.model
    names = [*model.unknown, *model.curves]
    linear, nonlinear = _split_by_linearity(form, [name for name in names if name not in guesses])
    first_values = {**dict.fromkeys(nonlinear, 1.0), **guesses}
    start = np.array([first_values.get(name, 0.0) for name in names])

    # From a number for each name to all the unknowns. B-splines sum to 1, so equal coefficients make a constant.
    expansion = np.eye(model.size, len(names))
    expansion[len(model.unknown) :] = 0.0
    for name, span in model.spans.items():
        expansion[span, names.index(name)] = 1.0
    directions = expansion[:, [names.index(name) for name in linear]]

    def regress(numbers: Real) -> tuple[Real, float]:
        unknowns, residual = form.regress(expansion @ numbers, directions)
        return unknowns @ expansion / expansion.sum(axis=0), residual

    def terms(numbers: Real) -> Real:
        return form.pointwise_columns(expansion @ numbers) @ expansion

    # The quadrature's times stand in for the samples', as they bound the frequencies that the weak form can see.
    time_count = form.runs[0].evaluation.shape[0]
    return expansion @ search_nonlinear(regress, terms, start, [names.index(name) for name in nonlinear], time_count)


def _split_by_linearity(form: SplineWeakForm, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return those of these parameters and functions in which the weak form is jointly linear, and then the others.

    Of a product ``a * b``, the first counts as linear. One that is in no observed equation is in neither list.
    """
    model = form.model
    equations = [model.balances[index].expression for index in form.observed]
    linear, nonlinear = [], []
    linear_symbols: list[Any] = []
    for name in names:
        symbols = model.symbols_of(name, equations)
        if not symbols:
            continue
        terms = [model.derivative(equation, symbol) for equation in equations for symbol in symbols]
        if any(term.has(*symbols, *linear_symbols) for term in terms):
            nonlinear.append(name)
        else:
            linear.append(name)
            linear_symbols += symbols
    return linear, nonlinear


def other_guesses(form: SplineWeakForm, guesses: Mapping[str, float], first: Real) -> Iterator[Real]:
    """Yield starts in which the highest derivative's coefficient is at its natural scale, with either sign.

    Noise shrinks that coefficient most in the ``first`` guesses, and a fit seldom takes it back through zero. The other
    unknowns are regressed again for each start.
    """
    model = form.model
    orders = {}
    for name in model.algebra.parameters:
        if name in model.unknown and name not in guesses:
            orders[name] = model.space_order(name)
    if not any(orders.values()):
        return
    highest = max(orders, key=lambda name: orders[name])
    natural_scale = form.natural_scale(first)[model.unknown.index(highest)]
    if natural_scale > 0:
        yield first_guesses(form, {**guesses, highest: natural_scale})
        yield first_guesses(form, {**guesses, highest: -natural_scale})
