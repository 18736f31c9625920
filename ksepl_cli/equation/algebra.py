"""An equation in sympy's terms. Its expressions are built from our own trees: sympy never sees a user's text.

Every quantity is real. A complex field is two of them, and each derivative of each is a symbol of its own. Every
expression that is returned is within the limits of ``growth.bounded``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ksepl_cli.equation.arithmetic import applied
from ksepl_cli.equation.complex_parts import split
from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.equation.differentiation import differentiate
from ksepl_cli.equation.functions import NUMERIC, Step, evaluate, number
from ksepl_cli.equation.growth import Budget, bounded, measure, too_high_an_order, too_large
from ksepl_cli.equation.names import AXES, CURVATURES, DERIVATIVES, INTEGRALS, is_name, subscript
from ksepl_cli.equation.roles import NameRole
from ksepl_cli.equation.symbols import Curve, Divergence, Integral, Jet, Meaning, Placeholder, PointValue
from ksepl_cli.equation.syntax import CONSTANTS, Node, Statement, slip
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

# The solvers take all that they need for expressions from here.
__all__ = [
    "NUMERIC",
    "Algebra",
    "Curve",
    "Divergence",
    "Integral",
    "Jet",
    "PointValue",
    "Step",
    "evaluate",
    "split",
    "substituted",
]

SOLID_ANGLES = (1.0, 2 * np.pi, 4 * np.pi)  # by curvature: for a unit area of a slab, and a unit length of a cylinder


class Algebra:
    """Converts the trees of one equation to expressions, and keeps what each symbol in them means.

    ``space`` names the data's space axes. On a line, the equation may call the one axis x, y or z. With
    ``keeps_fluxes``, each outermost dx or lap becomes a Divergence, for a solver on a line that conserves mass.
    """

    def __init__(
        self, equation: Equation, space: str, complex_names: frozenset[str] = frozenset(), keeps_fluxes: bool = False
    ) -> None:
        self.equation = equation
        self.complex_names = complex_names
        self.keeps_fluxes = keeps_fluxes
        self.curvature = CURVATURES[equation.geometry]
        self.solid_angle = SOLID_ANGLES[self.curvature]
        self.axes = "t" + _space_axes(equation, space)
        self.coordinates = [sympy.Symbol(axis) for axis in self.axes]
        self.meaning: dict[Any, Any] = {}  # a Meaning for each symbol but the coordinates
        self.has_dropped_impulse = False  # whether a step has been differentiated along an axis on which it jumps
        self._symbols: dict[Meaning, Any] = {}
        self._derivatives: dict[tuple[Any, int], Any] = {}  # by expression and axis
        self._budget = Budget(limits.JACOBIAN_NODES)  # for the sizes of all those together
        self.parameters = {name: self.symbol(name) for name in equation.parameters}

    # Symbols

    def symbol(self, meaning: Meaning) -> Any:
        """Return the symbol that has this meaning. Symbols are numbered, so that no name of a user's reaches sympy."""
        if meaning in self._symbols:
            return self._symbols[meaning]
        if isinstance(meaning, Jet) and sum(meaning.orders) > limits.DERIVATIVE_ORDER:
            raise too_high_an_order()
        kind = Placeholder if isinstance(meaning, PointValue | Integral | Divergence) else sympy.Symbol
        symbol = kind(f"s{len(self._symbols):04}")
        self._symbols[meaning] = symbol
        self.meaning[symbol] = meaning
        return symbol

    def parts(self, name: str) -> range:
        """Return the real parts that a field or an input has: 0, and also 1 if it is complex."""
        return range(2 if name in self.complex_names else 1)

    @property
    def components(self) -> list[tuple[str, int]]:
        """Return each field's name with each of its parts."""
        return [(name, part) for name in self.equation.fields for part in self.parts(name)]

    def jet(self, name: str, part: int = 0, axes: str = "") -> Any:
        """Return the symbol for one part of a field or an input, differentiated along each letter of ``axes``."""
        return self.symbol(Jet(name, part, tuple(map(axes.count, self.axes))))

    def argument(self, function: str) -> Any:
        """Return the symbol of an unknown function's variable."""
        variable = self.equation.functions[function]
        if variable in self.complex_names:
            raise InputError(f"{function} is a function of the complex field {variable}. Use a real variable.")
        if variable in self.equation.fields:
            return self.jet(variable)
        return self.coordinates[self.axes.index(variable)]

    def among(self, expression: Any, kind: type) -> list[Any]:
        """List the symbols in an expression whose meaning is of one kind, in a fixed order."""
        found = [symbol for symbol in measure(expression).symbols if isinstance(self.meaning.get(symbol), kind)]
        return sorted(found, key=lambda symbol: symbol.name)

    def is_constant(self, expression: Any) -> bool:
        """Return whether an expression holds only numbers and parameters."""
        return all(isinstance(self.meaning.get(symbol), str) for symbol in measure(expression).symbols)

    def dependencies(self, expression: Any) -> list[Any]:
        """List the jets that an expression depends on, directly or through an unknown function."""
        arguments = [self.argument(self.meaning[curve].name) for curve in self.among(expression, Curve)]
        return self.among(sympy.Tuple(expression, *arguments), Jet)

    # Derivatives

    def partial(self, expression: Any, symbol: Any) -> Any:
        """Differentiate by a jet or a coordinate, which unknown functions may depend on too."""
        total = differentiate(expression, symbol)
        for curve in self.among(expression, Curve):
            name, order = self.meaning[curve]
            if self.argument(name) == symbol:
                total += differentiate(expression, curve) * self.symbol(Curve(name, order + 1))
        return total

    def derivative(self, expression: Any, axis: int) -> Any:
        """Return the total derivative along an axis."""
        if (expression, axis) not in self._derivatives:
            total = bounded(self._by_chain_rule(expression, axis))
            self._budget.spend(measure(total).size)
            self._derivatives[expression, axis] = total
        return self._derivatives[expression, axis]

    def _by_chain_rule(self, expression: Any, axis: int) -> Any:
        """Add up the derivatives by the coordinate, through each jet, and through each profile such as u(x,0)."""
        if axis == 0 and (self.among(expression, PointValue) or self.among(expression, Integral)):
            raise InputError(
                "a definition that holds a mean or a value at a point has no time derivative. Write it out."
            )
        jets = self.dependencies(expression)
        if measure(expression).size * (1 + len(jets)) > limits.EQUATION_NODES:
            raise too_large()
        for step in expression.atoms(Step):
            if step.has(self.coordinates[axis]) or self.dependencies(step):
                self.has_dropped_impulse = True

        total = self.partial(expression, self.coordinates[axis])
        for symbol in jets:
            jet = self.meaning[symbol]
            orders = list(jet.orders)
            orders[axis] += 1
            total += self.partial(expression, symbol) * self.symbol(jet._replace(orders=tuple(orders)))
        for symbol in self.among(expression, PointValue):
            point = self.meaning[symbol]
            if point.position is None:
                slope = PointValue(self.derivative(point.expression, axis), None, point.time)
                total += differentiate(expression, symbol) * self.symbol(slope)
        return total

    def _laplacian(self, expression: Any, keeps_fluxes: bool) -> Any:
        """Return the Laplacian in the equation's geometry."""
        slopes = [self.derivative(expression, axis) for axis in range(1, len(self.axes))]
        if keeps_fluxes:
            return self.symbol(Divergence(slopes[0], self.curvature))
        laplacian = sympy.Add(*(self.derivative(slope, axis) for axis, slope in enumerate(slopes, start=1)))
        if self.curvature:
            laplacian += self.curvature * slopes[0] / self.coordinates[1]
        return laplacian

    def _inverse_laplacian(self, expression: Any) -> Any:
        """Invert the Laplacian of each jet in a linear combination of them. A constant is left out."""
        slopes = {symbol: differentiate(expression, symbol) for symbol in self.among(expression, Jet)}
        remainder = expression.xreplace(dict.fromkeys(slopes, sympy.S.Zero))
        if not all(map(self.is_constant, [*slopes.values(), remainder])):
            raise Inexpressible(
                "inv_lap inside a product applies only to a sum of fields. Move it outside the product."
            )
        terms = []
        for symbol, slope in slopes.items():
            jet = self.meaning[symbol]
            terms.append(slope * self.symbol(jet._replace(inverse=jet.inverse + 1)))
        return sympy.Add(*terms)

    # From trees to expressions

    def convert(self, node: Node, statement: Statement) -> Any:
        """Return a tree as an expression. Every derivative is carried out, but for the fluxes that are kept."""
        return self._convert(node, statement, self.keeps_fluxes)

    def _convert(self, node: Node, statement: Statement, keeps_fluxes: bool) -> Any:
        if node.kind == "number":
            return number(node.value)
        if node.kind == "parameter":
            return self.parameters[node.value]
        if node.kind == "name":
            return self._named(node.value, keeps_fluxes)
        if node.kind == "point":
            return self._point_value(node, statement)
        if node.kind == "call" and node.value in self.equation.functions:
            self.argument(node.value)  # which refuses a complex one
            return self.symbol(Curve(node.value, 0))

        if node.kind == "call" and node.value in (*DERIVATIVES, *INTEGRALS):
            operand = self._convert(node.parts[0], statement, keeps_fluxes=False)
            return bounded(self._operator(node.value, operand, keeps_fluxes))
        parts = [self._convert(part, statement, keeps_fluxes) for part in node.parts]
        return finite(bounded(applied(node, parts)), node, statement)

    def _operator(self, name: str, operand: Any, keeps_fluxes: bool) -> Any:
        """Apply a derivative or an integral in space."""
        if name in INTEGRALS:
            return self.symbol(Integral(operand, is_mean=name == "mean"))
        if name == "inv_lap":
            return self._inverse_laplacian(operand)
        if name == "lap":
            return self._laplacian(operand, keeps_fluxes)
        if keeps_fluxes:
            return self.symbol(Divergence(operand, 0))
        return self.derivative(operand, self.axes.index(DERIVATIVES[name]))

    def _point_value(self, node: Node, statement: Statement) -> Any:
        """Return the symbol for a field with arguments, such as ``c_x(0,t)``."""
        position = time = None
        if not self.equation.is_steady and not is_name(node.parts[-1], "t"):
            time = self.convert(node.parts[-1], statement)
        has_position = self.equation.is_steady or len(node.parts) == 2
        if has_position and not is_name(node.parts[0], *AXES):
            position = self.convert(node.parts[0], statement)
        expression = self._named(node.value, keeps_fluxes=False)
        return self.symbol(PointValue(expression, position, time))

    def _named(self, name: str, keeps_fluxes: bool) -> Any:
        """Return the expression that a name stands for."""
        role = self.equation.role(name)
        if role is NameRole.PARAMETER:
            return self.parameters[name]
        if role is NameRole.COORDINATE:
            return self.coordinates[self.axes.index(name)]
        if role is NameRole.CONSTANT:
            return sympy.I if name == "i" else number(CONSTANTS[name])

        base, axes = subscript(name) if role is NameRole.DERIVATIVE else (name, "")
        if base in self.equation.definitions:
            return self._defined(self.equation.definitions[base], axes, keeps_fluxes)
        return sympy.Add(*(sympy.I**part * self.jet(base, part, axes) for part in self.parts(base)))

    def _defined(self, definition: Statement, axes: str, keeps_fluxes: bool) -> Any:
        """Write a definition out, and differentiate it along each letter of ``axes``."""
        expression = self._convert(definition.right, definition, keeps_fluxes and not axes)
        if keeps_fluxes and axes and axes == self.axes[1:]:  # flux_x is dx(flux)
            return self.symbol(Divergence(expression, 0))
        for axis in axes:
            expression = self.derivative(expression, self.axes.index(axis))
        return expression

    # Statements

    def residual(self, statement: Statement) -> Any:
        """Return a statement's left side minus its right."""
        return self.convert(statement.left, statement) - self.convert(statement.right, statement)

    def leading(self, expression: Any, field: str) -> Any:
        """Return the factor of a field's highest time derivative."""
        return differentiate(expression, self.jet(field, 0, "t" * self.equation.time_order(field)))

    def balances(self) -> list[Any]:
        """Return a residual for each component.

        A constant factor of the time derivative is divided out. Otherwise zero for all the coefficients would fit.
        """
        residuals: list[Any] = []
        for name, statement in zip(self.equation.fields, self.equation.balances, strict=True):
            residual = self.residual(statement)
            if not self.equation.is_steady:
                residual = self._with_unit_rate(residual, name, statement)
            residuals += split(bounded(residual))[: len(self.parts(name))]
        return residuals

    def _with_unit_rate(self, residual: Any, field: str, statement: Statement) -> Any:
        """Divide a residual by the factor of its time derivative, if that is constant."""
        if not any(self.meaning[symbol].orders[0] for symbol in self.among(residual, Jet)):
            raise slip(statement.text, 0, "the time derivative cancels out. Correct the equation.")
        factor = self.leading(residual, field)
        if factor != 0 and self.is_constant(factor):
            return residual / factor
        return residual


def _space_axes(equation: Equation, space: str) -> str:
    """Return the equation's names for the data's space axes, or raise InputError if the two do not go together."""
    if equation.is_radial and len(space) > 1:
        raise InputError(f"the radius is one space axis, and the data has {len(space)}. Leave out --geometry.")
    axes = equation.axes if len(space) == len(equation.axes) == 1 else space
    for axis in equation.axes:
        if axis not in axes:
            raise InputError(f"the equation uses {axis}, but the space axes are {', '.join(space)}. Use those.")
    for axis in axes:
        if axis in equation.fields:
            raise InputError(f"{axis} is a space axis of the data, so it cannot name a field. Choose another name.")
    return axes


def finite(expression: Any, node: Node, statement: Statement) -> Any:
    """Return the expression of a node, or raise InputError if a number in it is infinite or undefined."""
    if not measure(expression).is_finite:
        raise slip(statement.text, node.at, "this is not finite. Correct it.")
    return expression


def substituted(algebra: Algebra, values: Mapping[str, float]) -> dict[Any, Any]:
    """Return the values of parameters by their symbols, as ``evaluate`` takes them. This substitutes nothing."""
    return {algebra.parameters[name]: np.float64(value) for name, value in values.items()}
