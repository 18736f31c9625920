"""First guesses, by regression on the equation's weak form over a smoothing spline.

Wide, smooth test functions average the spline's wiggles away. A pointwise regression would not, and noise in the
derivatives would shrink every coefficient towards zero.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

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
        columns = self.columns(unknowns)
        column_norms = np.linalg.norm(columns, axis=0)
        magnitudes = self.model.linear_magnitudes(unknowns)
        other_terms = self.residuals(unknowns) - columns @ np.copysign(magnitudes, unknowns)
        largest_term = np.max(column_norms * magnitudes, initial=np.linalg.norm(other_terms))
        return np.asarray(largest_term / np.where(column_norms > 0, column_norms, np.inf))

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
        axes = state.spline.mesh.axes
        points = _quadrature_points(axes)
        tests = [_test_functions(axis, at, order) for axis, at, order in zip(axes, points, model.orders, strict=True)]
        runs.append(WeakRun(Evaluation(model, points, state, run_inputs), tests))
    return SplineWeakForm(model, observed, runs)


def _quadrature_points(axes: Sequence[Axis]) -> list[Real]:
    """Return the points of the midpoint rule along each axis, thinned evenly if the grid would be too large."""
    counts = np.array([max(MIN_POINTS_PER_AXIS, POINTS_PER_CELL * axis.cells) for axis in axes])
    thinning = min(1, MAX_POINTS / counts.prod()) ** (1 / len(axes))
    counts = np.maximum(counts * thinning, MIN_POINTS_PER_AXIS).astype(int)
    points = []
    for axis, count in zip(axes, counts, strict=True):
        points.append(axis.breaks[0] + axis.length * (np.arange(count) + 0.5) / count)
    return points


def _test_functions(axis: Axis, points: Real, order: int) -> Any:
    """Return the sparse matrix ``(test functions, points)`` that averages values along one axis.

    The test functions are B-splines. They vanish at the boundaries with enough derivatives that, for an equation of
    this ``order``, no derivative of the data counts there.
    """
    degree = max(int(order), 2)
    resolved_cells = min(axis.cells, len(points) / POINTS_PER_CELL)
    cells = max(degree + 2, round(resolved_cells / CELLS_PER_TEST))
    test_axis = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree, axis.periodic)
    tests = test_axis.matrix(points).T.tocsr() * (cells / len(points))
    if axis.periodic:
        return tests
    return tests[degree:-degree]


def first_guesses(form: SplineWeakForm, guesses: Mapping[str, float]) -> Real:
    """Return starting values for all the model's unknowns, keeping the given ``guesses``.

    Parameters that enter linearly are regressed. The others are searched for, a decade at a time, and then polished.
    Each unknown function starts as a constant.
    """
    model = form.model
    linear, nonlinear = _split_by_linearity(form, guesses)

    start = np.zeros(model.size)
    for index, name in enumerate(model.unknown):
        if name in guesses:
            start[index] = guesses[name]
        elif index in nonlinear:
            start[index] = 1.0

    # B-splines sum to 1, so moving all of a function's coefficients together adds a constant to it.
    moved_together: list[int | slice] = [*linear, *model.spans.values()]
    directions = np.zeros((model.size, len(moved_together)))
    for column, indices in enumerate(moved_together):
        directions[indices, column] = 1.0

    regress = partial(form.regress, directions=directions)
    time_count = form.runs[0].evaluation.shape[0]
    return search_nonlinear(regress, form.pointwise_columns, start, nonlinear, time_count)


def _split_by_linearity(form: SplineWeakForm, guesses: Mapping[str, float]) -> tuple[list[int], list[int]]:
    """Return the indices of parameters in which the weak form is jointly linear, and those of the other parameters.

    Of a product ``a * b``, the first counts as linear. A parameter that has a guess, or is in no observed equation, is
    in neither list.
    """
    model = form.model
    equations = [model.balances[index].expression for index in form.observed]
    linear, nonlinear = [], []
    linear_symbols: list[Any] = []
    for index, name in enumerate(model.unknown):
        symbol = model.algebra.parameters[name]
        if name in guesses or not any(equation.has(symbol) for equation in equations):
            continue
        terms = [model.derivative(equation, symbol) for equation in equations]
        if any(term.has(symbol, *linear_symbols) for term in terms):
            nonlinear.append(index)
        else:
            linear.append(index)
            linear_symbols.append(symbol)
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
