"""First guesses, by regression on the equation's weak form over a smoothing spline.

Wide, smooth test functions average the spline's wiggles away. A pointwise regression would not, and noise in the
derivatives would shrink every coefficient towards zero.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.inference.starts import search_nonlinear
from ksepl_cli.smoother.model import Evaluation, SplineModel
from ksepl_cli.smoother.splines import Axis, Scaled, along
from ksepl_cli.support.arrays import Real

POINTS_PER_CELL = 3
FEWEST_POINTS, MOST_POINTS = 24, 200_000  # along an axis, and in all
CELLS_PER_TEST = 1.5  # of the smoothing spline, between the centres of two test functions
DEPENDENT = 1e-4  # the weak form is no more exact than this, so it cannot tell closer terms apart


class SplineWeakForm:
    """Only the equations of the ``observed`` components are used."""

    def __init__(
        self, model: SplineModel, states: Sequence[Scaled], inputs: Sequence[Mapping[str, Scaled]], observed: list[int]
    ) -> None:
        self.model, self.observed, self.runs = model, observed, []
        for state, given in zip(states, inputs, strict=True):
            axes = state.spline.mesh.axes
            counts = np.array([max(FEWEST_POINTS, POINTS_PER_CELL * axis.cells) for axis in axes])
            counts = np.maximum(counts * min(1, MOST_POINTS / counts.prod()) ** (1 / len(axes)), FEWEST_POINTS).astype(
                int
            )
            points = [
                axis.breaks[0] + axis.length * (np.arange(n) + 0.5) / n for axis, n in zip(axes, counts, strict=True)
            ]
            tests = [_tests(axis, at, order) for axis, at, order in zip(axes, points, model.orders, strict=True)]
            self.runs.append((Evaluation(model, points, state, given), tests))

    def forget(self) -> None:
        """After the states have changed."""
        self.runs = [(Evaluation(self.model, old.points, old.state, old.inputs), tests) for old, tests in self.runs]

    def _tested(self, unknowns: Real, quantity: Any) -> Real:
        """``quantity(evaluation, residual)`` against every test function, with each equation in its field's units."""
        rows = []
        for evaluation, tests in self.runs:
            for scale, residual in ((evaluation.state.scale[i], self.model.balances[i]) for i in self.observed):
                values = quantity(evaluation.using(unknowns), residual.expression).reshape(*evaluation.shape, -1)
                for axis, matrix in enumerate(tests):
                    values = along(matrix, values, axis)
                rows.append(values.reshape(-1, values.shape[-1]) / scale)
        return np.vstack(rows)

    def residuals(self, unknowns: Real) -> Real:
        return self._tested(unknowns, lambda evaluation, expression: evaluation(expression))[:, 0]

    def columns(self, unknowns: Real) -> Real:
        if not len(unknowns):
            return self.residuals(unknowns)[:, None][:, :0]
        return self._tested(unknowns, lambda evaluation, expression: evaluation.by_unknowns(expression))

    def terms(self, unknowns: Real) -> Real:
        """The columns of the first run, before any test function has averaged their fast changes away."""
        evaluation = self.runs[0][0].using(unknowns)
        return np.vstack([evaluation.by_unknowns(self.model.balances[index].expression) for index in self.observed])

    def natural_scale(self, unknowns: Real) -> Real:
        """For each unknown, the value at which its term would rival the largest; zero if it has no term."""
        columns = self.columns(unknowns)
        sizes, factors = np.linalg.norm(columns, axis=0), self.model.factors(unknowns)
        rest = self.residuals(unknowns) - columns @ np.copysign(factors, unknowns)
        largest = np.max(sizes * factors, initial=np.linalg.norm(rest))
        return np.asarray(largest / np.where(sizes > 0, sizes, np.inf))

    def regress(self, unknowns: Real, directions: Real) -> tuple[Real, float]:
        """The best point along ``directions (unknowns, n)``, in which the equation is linear, and its residual."""
        residuals, columns = self.residuals(unknowns), self.columns(unknowns) @ directions if directions.size else None
        if not np.isfinite(residuals).all():
            return unknowns, np.inf
        if columns is None:
            return unknowns, float(np.linalg.norm(residuals))
        sizes = np.linalg.norm(columns, axis=0)
        sizes[sizes == 0] = 1.0
        step = -np.linalg.lstsq(columns / sizes, residuals, rcond=DEPENDENT)[0] / sizes
        return unknowns + directions @ step, float(np.linalg.norm(residuals + columns @ step))


def _tests(axis: Axis, points: Real, order: int) -> Any:
    """B-splines that vanish at the ends with enough derivatives that no derivative of the data counts there."""
    degree = max(int(order), 2)
    cells = max(degree + 2, round(min(axis.cells, len(points) / POINTS_PER_CELL) / CELLS_PER_TEST))
    matrix = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree, axis.periodic).matrix(points).T.tocsr() * (
        cells / len(points)
    )
    return matrix if axis.periodic else matrix[degree:-degree]


def first_guesses(form: SplineWeakForm, guesses: Mapping[str, float]) -> Real:
    """Unknowns that enter linearly are regressed. The others are searched for, a decade at a time, and then polished.

    Each unknown function starts as a constant.
    """
    model, algebra = form.model, form.model.algebra
    symbols = [algebra.parameters[name] for name in model.unknown]
    expressions = [model.balances[index].expression for index in form.observed]
    free = [
        i for i, name in enumerate(model.unknown) if name not in guesses and any(e.has(symbols[i]) for e in expressions)
    ]
    linear: list[int] = []
    for index in free:
        if not any(
            model.slope(e, symbols[index]).has(symbols[other]) for e in expressions for other in (*linear, index)
        ):
            linear.append(index)
    identity = np.eye(model.size)
    constants = [identity[span].sum(axis=0) for span in model.spans.values()]
    directions = np.array([*identity[linear], *constants]).reshape(len(linear) + len(constants), model.size).T
    start = np.zeros(model.size)
    start[: len(symbols)] = [
        guesses.get(name, float(i in free and i not in linear)) for i, name in enumerate(model.unknown)
    ]

    regress, times = partial(form.regress, directions=directions), form.runs[0][0].shape[0]
    return search_nonlinear(regress, form.terms, start, [i for i in free if i not in linear], times)


def other_guesses(form: SplineWeakForm, guesses: Mapping[str, float], first: Real) -> Iterator[Real]:
    """Noise shrinks the highest derivative's coefficient most, and a fit seldom takes it back through zero.

    So that term is given the size of the largest, with either sign, and the others are found again.
    """
    model = form.model
    orders = {
        name: model.order(name) for name in model.algebra.parameters if name in model.unknown and name not in guesses
    }
    if not any(orders.values()):
        return
    natural_scale = form.natural_scale(first)[model.unknown.index(name := max(orders, key=orders.__getitem__))]
    for sign in (1, -1) if natural_scale > 0 else ():
        yield first_guesses(form, {**guesses, name: sign * natural_scale})
