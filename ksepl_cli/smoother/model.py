"""The equation as the smoother evaluates it: residuals on a grid of points, and their derivatives.

Expressions are sympy's. A jet is the symbol for one derivative of one real component, such as ``u_xx``. A balance is
the residual of one component's differential equation. A curve is an unknown function, such as ``D(x)``.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.equation.algebra import Algebra, Curve, Jet, Step, evaluate, split, substituted
from ksepl_cli.equation.description import SIDES, Inexpressible
from ksepl_cli.equation.differentiation import differentiate
from ksepl_cli.equation.growth import measure
from ksepl_cli.equation.syntax import Statement, parse
from ksepl_cli.smoother.splines import Axis, Scaled
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

# How far the splines' degree exceeds the equation's order, by the number of space axes. A lower degree in more
# dimensions keeps the rows short.
EXTRA_DEGREE_IN_TIME = {1: 3, 2: 3, 3: 2}
EXTRA_DEGREE_IN_SPACE = {1: 4, 2: 3, 3: 2}


class Side(NamedTuple):
    """One side of the domain."""

    axis: int
    end: int  # an index into the axis's breaks: 0 or -1


class Residual(NamedTuple):
    """An expression that is zero where a differential equation or a boundary condition holds."""

    expression: Any
    jet_derivatives: dict[Any, Any]  # its derivative by each jet of a field
    orders: tuple[int, ...]  # the highest order of derivative along each axis
    boundary: Side | None = None  # where it applies, if it is a boundary condition


@dataclass
class SplineModel:
    """An equation and its boundary conditions, as residuals of spline fields and a vector of unknowns.

    That vector holds the parameters in ``unknown``, and then the coefficients of each unknown function.
    """

    algebra: Algebra
    known: Mapping[str, float]
    curves: dict[str, Axis] = field(default_factory=dict)  # the basis of each unknown function

    # These follow from the fields above.
    unknown: list[str] = field(init=False)  # the parameters to estimate
    components: list[tuple[str, int]] = field(init=False)  # a field's name, and 0 or 1 for its real or imaginary part
    balances: list[Residual] = field(init=False)  # one for each component
    conditions: list[Residual] = field(init=False)  # the boundary conditions
    orders: Any = field(init=False)  # (axes,): the balances' highest order of derivative
    degrees: list[int] = field(init=False)  # of the splines, along each axis
    _derivatives: dict[tuple[Any, Any], Any] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        """Refuse an equation that splines cannot express, and fill in the derived fields."""
        equation = self.algebra.equation
        if equation.uses("inv_lap"):
            raise Inexpressible(
                "inv_lap needs periodic data on a full grid, and an equation that can be stepped in time."
            )
        if equation.needs_shooting:
            raise Inexpressible(
                "the smoother takes no conditions in the equation's text, observations, integrals or steady problems. "
                "Give all the initial and boundary conditions, and use the method shooting."
            )
        self.unknown = [name for name in equation.parameters if name not in self.known]
        self.components = self.algebra.components
        self.balances = [self.residual(expression) for expression in self.algebra.balances()]
        self.conditions = self._boundary_conditions()
        self._require_fixed_jumps()
        self.orders = np.max([balance.orders for balance in self.balances], axis=0)
        self.degrees = _spline_degrees([*self.balances, *self.conditions])

    def _require_fixed_jumps(self) -> None:
        """Refuse a step that is differentiated, or whose place is estimated. Smooth splines would miss its impulse."""
        algebra = self.algebra
        fixed = {*algebra.coordinates, *(algebra.parameters[name] for name in algebra.parameters if name in self.known)}
        steps = [step for residual in (*self.balances, *self.conditions) for step in residual.expression.atoms(Step)]
        if algebra.has_dropped_impulse or any(step.free_symbols - fixed for step in steps):
            raise Inexpressible(
                "the smoother takes no step that is inside a derivative, or whose place is unknown. Give all the "
                "initial and boundary conditions, so that the method shooting is used, or smooth the step with tanh."
            )

    def _boundary_conditions(self) -> list[Residual]:
        """Return a residual for the real and for the imaginary part of each boundary condition."""
        conditions = []
        for side, statements in self.algebra.equation.conditions.items():
            boundary = Side(*SIDES[side])
            if boundary.axis >= len(self.algebra.axes):
                raise InputError(
                    f"--{side} is a boundary of y, and the data has one space axis. Use --left and --right."
                )
            for statement in statements:
                for part in split(self.algebra.residual(statement)):
                    if part != 0:
                        conditions.append(self.residual(part, boundary))
        return conditions

    def residual(self, expression: Any, boundary: Side | None = None) -> Residual:
        """Differentiate an expression by the fields' jets, and find its order along each axis."""
        algebra = self.algebra
        jet_derivatives = {}
        orders = np.zeros(len(algebra.axes), int)
        for symbol in algebra.dependencies(expression):
            jet = algebra.meaning[symbol]
            if jet.name in algebra.equation.fields:
                jet_derivatives[symbol] = algebra.partial(expression, symbol)
                orders = np.maximum(orders, jet.orders)
        return Residual(expression, jet_derivatives, tuple(orders), boundary)

    def component(self, symbol: Any) -> int:
        """Return the index of the component of which a jet is a derivative."""
        jet = self.algebra.meaning[symbol]
        return self.components.index((jet.name, jet.part))

    @property
    def spans(self) -> dict[str, slice]:
        """The place of each unknown function's coefficients among the unknowns."""
        spans = {}
        start = len(self.unknown)
        for name, axis in self.curves.items():
            spans[name] = slice(start, start + axis.size)
            start += axis.size
        return spans

    @property
    def size(self) -> int:
        """The number of unknowns: parameters, and coefficients of unknown functions."""
        return len(self.unknown) + sum(axis.size for axis in self.curves.values())

    def derivative(self, expression: Any, symbol: Any) -> Any:
        """Differentiate an expression by a symbol, and keep the result for the next call."""
        key = (expression, symbol)
        if key not in self._derivatives:
            self._derivatives[key] = differentiate(expression, symbol)
        return self._derivatives[key]

    def expressions(self, texts: Iterable[str]) -> dict[str, Any]:
        """Parse terms that need not be in the equation, and return their expressions by their text."""
        expressions = {}
        for text in texts:
            tree = parse(text)
            expressions[text] = self.algebra.convert(tree, Statement(tree, tree, text))
        return expressions

    def term(self, name: str) -> list[Any]:
        """Return each balance's derivative by a parameter, which is the term that a linear parameter multiplies."""
        symbol = self.algebra.parameters[name]
        return [self.derivative(balance.expression, symbol) for balance in self.balances]

    def symbols_of(self, name: str, expressions: Sequence[Any]) -> list[Any]:
        """Return a parameter's symbol, or those of a function and its derivatives, as far as these hold them."""
        algebra = self.algebra
        if name in algebra.parameters:
            symbol = algebra.parameters[name]
            return [symbol] if any(expression.has(symbol) for expression in expressions) else []
        curves = dict.fromkeys(symbol for expression in expressions for symbol in algebra.among(expression, Curve))
        return [symbol for symbol in curves if algebra.meaning[symbol].name == name]

    def linear_magnitudes(self, unknowns: Real) -> Real:
        """Return ``|unknown|`` for each unknown that enters linearly, and 0 for the others: ``(size,)``.

        Only a linear unknown times its term is a part of the equation. That of a frequency, say, is not.
        """
        magnitudes = np.abs(unknowns[: self.size])
        for index, name in enumerate(self.unknown):
            symbol = self.algebra.parameters[name]
            if any(part.has(symbol) for part in self.term(name)):
                magnitudes[index] = 0.0
        return magnitudes

    def space_order(self, name: str) -> int:
        """Return the highest order of derivative in space that a parameter's term has."""
        orders = [max(self.residual(part).orders[1:]) for part in self.term(name)]
        return int(max(orders))


def _spline_degrees(residuals: Sequence[Residual]) -> list[int]:
    """Choose the splines' degree along each axis, from the highest derivative that these residuals take."""
    time_order, *space_orders = np.max([residual.orders for residual in residuals], axis=0)
    dimensions = len(space_orders)
    degrees = [int(max(time_order, 1)) + EXTRA_DEGREE_IN_TIME[dimensions]]
    for order in space_orders:
        degrees.append(int(max(order, 1)) + EXTRA_DEGREE_IN_SPACE[dimensions])
    return degrees


def _off_centre(radii: Real) -> Real:
    """Move a point at the centre of a cylinder or a sphere, where 1/r is infinite, halfway to the next point."""
    if len(radii) > 1 and radii[0] == 0:
        return np.concatenate([radii[1:2] / 2, radii[1:]])
    return radii


class Evaluation:
    """Evaluates expressions for one state, on the grid of all combinations of ``points``.

    Call ``using`` to set the unknowns first. Derivatives of the fields are computed when first needed, and kept.
    """

    def __init__(self, model: SplineModel, points: Sequence[Real], state: Scaled, inputs: Mapping[str, Scaled]) -> None:
        """Start with no unknowns, and nothing evaluated."""
        if model.algebra.equation.is_radial:
            points = [points[0], _off_centre(points[1])]
        self.model = model
        self.points = points
        self.state = state
        self.inputs = inputs
        self.shape = tuple(len(at) for at in points)
        self.unknowns: Real = np.zeros(0)
        self._coordinates: dict[Any, Any] = dict(zip(model.algebra.coordinates, np.ix_(*points), strict=True))
        self._grids: dict[Any, Real] = {}  # all components of a derivative, by its source and orders
        self._values: dict[Any, Any] = {}  # by symbol, for the present unknowns

    def using(self, unknowns: Real) -> "Evaluation":
        """Set the unknowns, and return this same evaluation."""
        estimates = dict(zip(self.model.unknown, unknowns, strict=False))
        self.unknowns = unknowns
        self._values = substituted(self.model.algebra, {**self.model.known, **estimates})
        return self

    def __call__(self, expression: Any) -> Real:
        """Return an expression's values, in the grid's shape."""
        for symbol in measure(expression).symbols - self._values.keys():
            meaning = self.model.algebra.meaning.get(symbol)
            if isinstance(meaning, Curve):
                matrix, shape = self._curve_basis(meaning)
                coefficients = self.unknowns[self.model.spans[meaning.name]]
                self._values[symbol] = (matrix @ coefficients).reshape(shape)
            else:
                self._values[symbol] = self._coordinate_or_jet(symbol)
        return np.broadcast_to(evaluate(expression, self._values), self.shape)

    def jacobian(self, expression: Any) -> Real:
        """Return an expression's derivative by each unknown, with NaN as zero: ``(grid points, model.size)``."""
        model, algebra = self.model, self.model.algebra
        columns = np.zeros((*self.shape, model.size))
        for index, name in enumerate(model.unknown):
            columns[..., index] = self(model.derivative(expression, algebra.parameters[name]))
        for symbol in algebra.among(expression, Curve):
            curve = algebra.meaning[symbol]
            matrix, shape = self._curve_basis(curve)
            by_curve = self(model.derivative(expression, symbol))
            curve_by_coefficients = matrix.toarray().reshape(*shape, -1)
            columns[..., model.spans[curve.name]] += by_curve[..., None] * curve_by_coefficients
        return np.nan_to_num(columns.reshape(math.prod(self.shape), model.size))

    def _coordinate_or_jet(self, symbol: Any) -> Real:
        """Return the values of a coordinate, or of a derivative of a field or input. They broadcast to the grid."""
        if symbol in self._coordinates:
            return self._coordinates[symbol]
        jet: Jet = self.model.algebra.meaning[symbol]
        if jet.name in self.inputs:
            source, component = self.inputs[jet.name], jet.part
        else:
            source, component = self.state, self.model.component(symbol)
        key = (id(source), jet.orders)
        if key not in self._grids:
            self._grids[key] = source.on_grid(self.points, jet.orders)
        return self._grids[key][..., component]

    def _curve_basis(self, curve: Curve) -> tuple[Any, tuple[int, ...]]:
        """Return the matrix from an unknown function's coefficients to its flattened values, and their shape."""
        argument = self._coordinate_or_jet(self.model.algebra.argument(curve.name))
        axis = self.model.curves[curve.name]
        return axis.matrix(np.nan_to_num(argument.ravel()), curve.order), argument.shape
