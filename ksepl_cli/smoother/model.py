"""The equation as the smoother evaluates it: residuals on a grid of points, and their derivatives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.equation.algebra import Algebra, Curve, Jet, evaluate, split, substituted
from ksepl_cli.equation.description import SIDES, Inexpressible, Statement
from ksepl_cli.equation.syntax import parse
from ksepl_cli.smoother.splines import Axis, Scaled
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

# Above the equation's order, in time and in space. A lower degree in more dimensions keeps the rows short.
EXTRA_DEGREES = {1: (3, 4), 2: (3, 3), 3: (2, 2)}


class Residual(NamedTuple):
    expression: Any
    by_jet: dict[Any, Any]  # its derivative by each jet of a field
    orders: tuple[int, ...]  # the highest along each axis
    side: tuple[int, int] | None = None  # of a condition: its axis, and which end


@dataclass
class SplineModel:
    """The unknowns are a vector: the parameters in ``unknown``, then the coefficients of each unknown function."""

    algebra: Algebra
    known: Mapping[str, float]
    curves: dict[str, Axis] = field(default_factory=dict)

    def __post_init__(self) -> None:
        algebra, equation = self.algebra, self.algebra.equation
        if equation.uses("inv_lap"):
            raise Inexpressible(
                "inv_lap needs periodic data on a full grid, and an equation that can be stepped in time."
            )
        self.unknown = [name for name in equation.parameters if name not in self.known]
        self.components = algebra.components
        self.balances = [self.residual(expression) for expression in algebra.balances()]
        self.conditions = []
        for side, statements in equation.conditions.items():
            if SIDES[side][0] >= len(algebra.axes):
                raise InputError(f"--{side} is an end of y, and the data has one space axis. Use --left and --right.")
            parts = (part for statement in statements for part in split(algebra.residual(statement)) if part != 0)
            self.conditions += [self.residual(part, SIDES[side]) for part in parts]
        self.orders = np.max([residual.orders for residual in self.balances], axis=0)
        highest = np.max([residual.orders for residual in (*self.balances, *self.conditions)], axis=0)
        in_time, in_space = EXTRA_DEGREES[len(highest) - 1]
        self.degrees = [int(max(order, 1) + (in_space if axis else in_time)) for axis, order in enumerate(highest)]
        self._slopes: dict[tuple[Any, Any], Any] = {}

    def residual(self, expression: Any, side: tuple[int, int] | None = None) -> Residual:
        algebra = self.algebra
        jets = [jet for jet in algebra.dependencies(expression) if algebra.meaning[jet].name in algebra.equation.fields]
        orders = np.max([[0] * len(algebra.axes), *(algebra.meaning[jet].orders for jet in jets)], axis=0)
        return Residual(expression, {jet: algebra.partial(expression, jet) for jet in jets}, tuple(orders), side)

    def component(self, jet: Any) -> int:
        return self.components.index(self.algebra.meaning[jet][:2])

    @property
    def spans(self) -> dict[str, slice]:
        """Where each function's coefficients are among the unknowns."""
        ends = np.cumsum([len(self.unknown), *(axis.size for axis in self.curves.values())]).tolist()
        return {name: slice(start, end) for name, start, end in zip(self.curves, ends, ends[1:], strict=False)}

    @property
    def size(self) -> int:
        return len(self.unknown) + sum(axis.size for axis in self.curves.values())

    def slope(self, expression: Any, symbol: Any) -> Any:
        if (expression, symbol) not in self._slopes:
            self._slopes[expression, symbol] = expression.diff(symbol)
        return self._slopes[expression, symbol]

    def expressions(self, texts: Iterable[str]) -> dict[str, Any]:
        """Terms that need not be in the equation, by their text."""
        trees = {text: parse(text) for text in texts}
        return {text: self.algebra.convert(tree, Statement(tree, tree, text)) for text, tree in trees.items()}

    def term(self, name: str) -> list[Any]:
        """What a parameter multiplies, in each equation."""
        return [self.slope(one.expression, self.algebra.parameters[name]) for one in self.balances]

    def factors(self, unknowns: Real) -> Real:
        """The unknowns' sizes, where that times their term is a part of the equation. A frequency's, say, is not."""
        parameters = self.algebra.parameters
        inside = [any(part.has(parameters[name]) for part in self.term(name)) for name in self.unknown]
        return np.where(np.pad(inside, (0, self.size - len(inside))), 0.0, np.abs(unknowns[: self.size]))

    def needing(self, name: str) -> list[str]:
        """The parameters that have no effect if this one is zero, as a frequency has none without an amplitude."""
        symbol = self.algebra.parameters[name]
        terms = {other: [part for part in self.term(other) if part != 0] for other in self.unknown}
        return [other for other, parts in terms.items() if parts and all(part.subs(symbol, 0) == 0 for part in parts)]

    def order(self, name: str) -> int:
        """The highest derivative in space that a parameter's term has."""
        return int(max(max(self.residual(part).orders[1:]) for part in self.term(name)))


class Evaluation:
    """Expressions at every combination of ``points``, for one state. Derivatives of the fields are made as needed."""

    def __init__(self, model: SplineModel, points: Sequence[Real], state: Scaled, inputs: Mapping[str, Scaled]) -> None:
        self.model, self.points, self.state, self.inputs = model, points, state, inputs
        self.shape = tuple(map(len, points))
        self.given: dict[Any, Any] = dict(zip(model.algebra.coordinates, np.ix_(*points), strict=True))
        self._grids: dict[Any, Real] = {}
        self.values = self.given
        self.unknowns: Real = np.zeros(0)

    def using(self, unknowns: Real) -> "Evaluation":
        model = self.model
        self.unknowns = unknowns
        self.values = substituted(model.algebra, {**model.known, **dict(zip(model.unknown, unknowns, strict=False))})
        return self

    def _given(self, symbol: Any) -> Any:
        if symbol not in self.given:
            jet: Jet = self.model.algebra.meaning[symbol]
            source = self.inputs.get(jet.name, self.state)
            if (key := (id(source), jet.orders)) not in self._grids:
                self._grids[key] = source.on_grid(self.points, jet.orders)
            self.given[symbol] = self._grids[key][
                ..., jet.part if jet.name in self.inputs else self.model.component(symbol)
            ]
        return self.given[symbol]

    def _curve_basis(self, curve: Curve) -> tuple[Any, tuple[int, ...]]:
        argument = self._given(self.model.algebra.argument(curve.name))
        axis = self.model.curves[curve.name]
        return axis.matrix(np.nan_to_num(argument.ravel()), curve.order), argument.shape

    def __call__(self, expression: Any) -> Real:
        for symbol in expression.free_symbols - self.values.keys():
            if isinstance(meaning := self.model.algebra.meaning.get(symbol), Curve):
                matrix, shape = self._curve_basis(meaning)
                self.values[symbol] = (matrix @ self.unknowns[self.model.spans[meaning.name]]).reshape(shape)
            else:
                self.values[symbol] = self._given(symbol)
        return np.broadcast_to(evaluate(expression, self.values), self.shape)

    def by_unknowns(self, expression: Any) -> Real:
        """``(points, unknowns)``."""
        model, algebra = self.model, self.model.algebra
        columns = np.zeros((*self.shape, model.size))
        for index, name in enumerate(model.unknown):
            columns[..., index] = self(model.slope(expression, algebra.parameters[name]))
        for symbol in algebra.among(expression, Curve):
            matrix, shape = self._curve_basis(curve := algebra.meaning[symbol])
            columns[..., model.spans[curve.name]] += self(model.slope(expression, symbol))[
                ..., None
            ] * matrix.toarray().reshape(*shape, -1)
        return np.nan_to_num(columns.reshape(-1, model.size) if model.size else np.zeros((np.prod(self.shape), 0)))
