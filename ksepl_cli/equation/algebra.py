"""An equation in sympy's terms. Its expressions are built from our own trees: sympy never sees a user's text.

Every quantity is real. A complex field is two of them, and each derivative of each is a symbol of its own.
"""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.equation.names import AXES, CURVATURES, DERIVATIVES, INTEGRALS, is_name, subscript
from ksepl_cli.equation.roles import too_large
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, CONSTANTS, EXTREMES, OPERATORS, Node, Statement, slip
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError


class Step(sympy.Function):
    """The unit step, which is 1 from 0 on. Its derivative is taken as 0, so a solver must treat the jump itself."""

    @classmethod
    def eval(cls, value: Any) -> Any:
        return sympy.Integer(int(bool(value >= 0))) if value.is_Number and value is not sympy.nan else None

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Minimum(sympy.Function):
    """The lesser of two values. Unlike sympy's own, it does not try to order its arguments, which is slow."""

    def fdiff(self, argindex: int = 1) -> Any:
        is_first = Step(self.args[1] - self.args[0])
        return is_first if argindex == 1 else 1 - is_first


class Maximum(sympy.Function):
    """The greater of two values."""

    def fdiff(self, argindex: int = 1) -> Any:
        is_first = Step(self.args[0] - self.args[1])
        return is_first if argindex == 1 else 1 - is_first


SYMBOLIC = {name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")}
SYMBOLIC |= {"arctan": sympy.atan, "sqrt": sympy.sqrt, "sech": lambda value: 1 / sympy.cosh(value)}
SYMBOLIC |= {"step": Step, "min": Minimum, "max": Maximum, "erf": sympy.erf, "erfc": sympy.erfc}
NUMERIC = {SYMBOLIC[name]: ALL_FUNCTIONS[name] for name in SYMBOLIC if name not in ("sqrt", "sech")}
ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
WHOLE_POWER = 16  # a larger power is not multiplied out
SOLID_ANGLES = (1.0, 2 * np.pi, 4 * np.pi)  # by curvature: for a unit area of a slab, and a unit length of a cylinder


class Jet(NamedTuple):
    """A derivative of one real quantity."""

    name: str  # a field or an input
    part: int  # 0 for its real part, and 1 for its imaginary part
    orders: tuple[int, ...]  # along t, and each space axis
    inverse: int = 0  # how often the Laplacian is inverted


class Curve(NamedTuple):
    """An unknown function, or one of its derivatives."""

    name: str
    order: int


@dataclass(frozen=True)
class PointValue:
    """The value of an expression at one position, or at one time, or both."""

    expression: Any
    position: Any  # an expression in the parameters, or None for the sample's own position
    time: Any  # likewise


@dataclass(frozen=True)
class Integral:
    """The integral of ``solid_angle * x^curvature * integrand`` over the line. A mean is divided by that of 1."""

    integrand: Any
    is_mean: bool


@dataclass(frozen=True)
class Divergence:
    """The expression ``d/dx(x^curvature * flux) / x^curvature``, with the derivative not carried out."""

    flux: Any
    curvature: int


Meaning = Jet | Curve | PointValue | Integral | Divergence | str  # of a symbol. Text is a parameter's name.


class Algebra:
    """Converts the trees of one equation to expressions, and keeps what each symbol in them means.

    ``space`` names the data's space axes. On a line, the equation may call the one axis x, y or z. With
    ``keeps_fluxes``, each outermost dx or lap becomes a Divergence, for a solver on a line that conserves mass.
    """

    def __init__(
        self, equation: Equation, space: str, complex_names: frozenset[str] = frozenset(), keeps_fluxes: bool = False
    ) -> None:
        self.equation, self.complex_names, self.keeps_fluxes = equation, complex_names, keeps_fluxes
        self.curvature = CURVATURES[equation.geometry]
        self.solid_angle = SOLID_ANGLES[self.curvature]
        if equation.is_radial and len(space) > 1:
            raise InputError(f"the radius is one space axis, and the data has {len(space)}. Leave out --geometry.")
        self.axes = "t" + (equation.axes if len(space) == len(equation.axes) == 1 else space)
        if lacking := [axis for axis in equation.axes if axis not in self.axes]:
            raise InputError(f"the equation uses {lacking[0]}, but the space axes are {', '.join(space)}. Use those.")
        for axis in self.axes:
            if axis in equation.fields:
                raise InputError(f"{axis} is a space axis of the data, so it cannot name a field. Choose another name.")
        self.meaning: dict[Any, Any] = {}  # a Meaning for each symbol but the coordinates
        self.has_dropped_impulse = False  # whether a step has been differentiated along an axis on which it jumps
        self.coordinates = [sympy.Symbol(axis) for axis in self.axes]
        self._symbols: dict[Any, Any] = {}
        self.parameters = {name: self.symbol(name) for name in equation.parameters}

    def symbol(self, meaning: Meaning) -> Any:
        if meaning not in self._symbols:
            if isinstance(meaning, Jet) and sum(meaning.orders) > limits.DERIVATIVE_ORDER:
                raise InputError(f"a derivative is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one.")
            self._symbols[meaning] = symbol = sympy.Symbol(f"s{len(self._symbols):04}")
            self.meaning[symbol] = meaning
        return self._symbols[meaning]

    def parts(self, name: str) -> range:
        return range(1 + (name in self.complex_names))

    @property
    def components(self) -> list[tuple[str, int]]:
        return [(name, part) for name in self.equation.fields for part in self.parts(name)]

    def jet(self, name: str, part: int = 0, axes: str = "") -> Any:
        return self.symbol(Jet(name, part, tuple(map(axes.count, self.axes))))

    def argument(self, function: str) -> Any:
        variable = self.equation.functions[function]
        if variable in self.complex_names:
            raise InputError(f"{function} is a function of the complex field {variable}. Use a real variable.")
        if variable in self.equation.fields:
            return self.jet(variable)
        return self.coordinates[self.axes.index(variable)]

    def among(self, expression: Any, kind: type) -> list[Any]:
        """The symbols of one kind in an expression, in a fixed order."""
        return sorted((s for s in expression.free_symbols if isinstance(self.meaning.get(s), kind)), key=str)

    def is_constant(self, expression: Any) -> bool:
        return all(isinstance(self.meaning.get(symbol), str) for symbol in expression.free_symbols)

    def partial(self, expression: Any, symbol: Any) -> Any:
        """The derivative by a jet or a coordinate, which unknown functions may depend on too."""
        total = expression.diff(symbol)
        for curve in self.among(expression, Curve):
            name, order = self.meaning[curve]
            if self.argument(name) == symbol:
                total += expression.diff(curve) * self.symbol(Curve(name, order + 1))
        return total

    def dependencies(self, expression: Any) -> list[Any]:
        """The jets that an expression depends on."""
        arguments = [self.argument(self.meaning[curve].name) for curve in self.among(expression, Curve)]
        return self.among(sympy.Tuple(expression, *arguments), Jet)

    def derivative(self, expression: Any, axis: int) -> Any:
        """The total derivative along an axis."""
        if axis == 0 and (self.among(expression, PointValue) or self.among(expression, Integral)):
            raise InputError(
                "a definition that holds a mean or a value at a point has no time derivative. Write it out."
            )
        jets = self.dependencies(expression)
        if _size(expression) * (1 + len(jets)) > limits.EQUATION_NODES:
            raise too_large()
        for step in expression.atoms(Step):
            self.has_dropped_impulse |= step.has(self.coordinates[axis]) or bool(self.dependencies(step))
        total = self.partial(expression, self.coordinates[axis])
        for symbol in jets:
            jet = self.meaning[symbol]
            orders = tuple(order + (index == axis) for index, order in enumerate(jet.orders))
            total += self.partial(expression, symbol) * self.symbol(jet._replace(orders=orders))
        return total

    def _inverse_laplacian(self, expression: Any) -> Any:
        jets = self.among(expression, Jet)
        slopes = [expression.diff(symbol) for symbol in jets]
        if not all(map(self.is_constant, [*slopes, expression.xreplace(dict.fromkeys(jets, sympy.S.Zero))])):
            raise Inexpressible(
                "inv_lap inside a product applies only to a sum of fields. Move it outside the product."
            )
        meanings: list[Any] = [self.meaning[symbol] for symbol in jets]
        return sympy.Add(
            *(
                slope * self.symbol(jet._replace(inverse=jet.inverse + 1))
                for slope, jet in zip(slopes, meanings, strict=True)
            )
        )

    def convert(self, node: Node, statement: Statement) -> Any:
        """Return a tree as an expression. Every derivative is carried out, but for the fluxes that are kept."""
        return self._convert(node, statement, self.keeps_fluxes)

    def _convert(self, node: Node, statement: Statement, keeps_fluxes: bool) -> Any:
        if node.kind in ("number", "name", "parameter"):
            return self._leaf(node, keeps_fluxes)
        if node.kind == "point":
            return self._point_value(node, statement)
        if node.kind == "call" and node.value in self.equation.functions:
            self.argument(node.value)
            return self.symbol(Curve(node.value, 0))
        if node.kind == "call" and node.value in (*DERIVATIVES, *INTEGRALS):
            operand = self._convert(node.parts[0], statement, keeps_fluxes=False)
            return self._operator(node.value, operand, keeps_fluxes)

        parts = [self._convert(part, statement, keeps_fluxes) for part in node.parts]
        result = _applied(node, parts)
        if result.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise slip(statement.text, node.at, "this is not finite. Correct it.")
        return result

    def _operator(self, name: str, operand: Any, keeps_fluxes: bool) -> Any:
        """Apply a derivative or an integral in space."""
        if name in INTEGRALS:
            return self.symbol(Integral(operand, is_mean=name == "mean"))
        if name == "inv_lap":
            return self._inverse_laplacian(operand)
        if name != "lap":
            if keeps_fluxes:
                return self.symbol(Divergence(operand, 0))
            return self.derivative(operand, self.axes.index(DERIVATIVES[name]))

        slopes = [self.derivative(operand, axis) for axis in range(1, len(self.axes))]
        if keeps_fluxes:
            return self.symbol(Divergence(slopes[0], self.curvature))
        laplacian = sympy.Add(*(self.derivative(slope, axis) for axis, slope in enumerate(slopes, start=1)))
        if self.curvature:
            laplacian += self.curvature * slopes[0] / self.coordinates[1]
        return laplacian

    def _point_value(self, node: Node, statement: Statement) -> Any:
        """Return the symbol for a field with arguments, such as ``c_x(0,t)``."""
        position = time = None
        if not self.equation.is_steady and not is_name(node.parts[-1], "t"):
            time = self.convert(node.parts[-1], statement)
        has_position = self.equation.is_steady or len(node.parts) == 2
        if has_position and not is_name(node.parts[0], *AXES):
            position = self.convert(node.parts[0], statement)
        expression = self._leaf(Node("name", node.value), keeps_fluxes=False)
        return self.symbol(PointValue(expression, position, time))

    def _leaf(self, node: Node, keeps_fluxes: bool) -> Any:
        name, equation = node.value, self.equation
        if node.kind == "number":
            return _number(name)
        if node.kind == "parameter" or not equation.varies(name):
            return self._constant_or_coordinate(name)
        base, axes = (name, "") if name in (*equation.fields, *equation.inputs) else subscript(name)
        if base not in equation.definitions:
            return sympy.Add(*(sympy.I**part * self.jet(base, part, axes) for part in self.parts(base)))

        definition = equation.definitions[base]
        expression = self._convert(definition.right, definition, keeps_fluxes and not axes)
        if keeps_fluxes and axes == self.axes[1:] != "":  # flux_x is dx(flux)
            return self.symbol(Divergence(expression, 0))
        return reduce(self.derivative, map(self.axes.index, axes), expression)

    def _constant_or_coordinate(self, name: str) -> Any:
        if name in CONSTANTS:
            return _number(CONSTANTS[name])
        if name == "i":
            return sympy.I
        if name in tuple(AXES):
            return self.coordinates[self.axes.index(name)]
        return self.parameters[name]

    def residual(self, statement: Statement) -> Any:
        return self.convert(statement.left, statement) - self.convert(statement.right, statement)

    def leading(self, expression: Any, field: str) -> Any:
        """The factor of a field's highest time derivative."""
        return expression.diff(self.jet(field, 0, "t" * self.equation.time_order(field)))

    def balances(self) -> list[Any]:
        """A residual for each component. A constant factor of the time derivative is divided out, or zero would fit."""
        residuals: list[Any] = []
        for name, statement in zip(self.equation.fields, self.equation.balances, strict=True):
            residual = self.residual(statement)
            if not self.equation.is_steady:
                residual = self._with_unit_rate(residual, name, statement)
            residuals += split(residual)[: len(self.parts(name))]
        return residuals

    def _with_unit_rate(self, residual: Any, field: str, statement: Statement) -> Any:
        """Divide a residual by the factor of its time derivative, if that is constant."""
        if not any(self.meaning[symbol].orders[0] for symbol in self.among(residual, Jet)):
            raise slip(statement.text, 0, "the time derivative cancels out. Correct the equation.")
        factor = self.leading(residual, field)
        if factor != 0 and self.is_constant(factor):
            return residual / factor
        return residual


def _applied(node: Node, parts: list[Any]) -> Any:
    """Apply a node's operator or function to its converted parts."""
    is_call = node.kind == "call"
    if is_call and node.value in ("step", *EXTREMES) and any(part.has(sympy.I) for part in parts):
        raise InputError(f"{node.value} takes real values. Apply it to abs(...) of a complex one.")
    if not any(part.free_symbols for part in parts):  # sympy would work out 9^9^9 to its last digit
        function = ALL_FUNCTIONS[node.value] if is_call else OPERATORS[node.kind]
        with np.errstate(all="ignore"):
            value = function(*(np.real_if_close(complex(part), tol=1e-300)[()] for part in parts))
        return _number(value) if np.isfinite(value) else sympy.nan
    if node.kind == "^":
        base, exponent = parts
        is_whole = exponent.is_Float and float(exponent).is_integer() and abs(exponent) <= WHOLE_POWER
        return base ** (int(exponent) if is_whole else exponent)
    if not is_call:
        return ARITHMETIC[node.kind](*parts)
    if node.value == "abs":
        return sympy.sqrt(sum(part**2 for part in split(parts[0])))
    if node.value in EXTREMES:
        return reduce(SYMBOLIC[node.value], parts)
    return SYMBOLIC[node.value](parts[0])


def _number(value: complex) -> Any:
    return sympy.Add(*(sympy.Float(part, 17) * unit for part, unit in ((value.real, 1), (value.imag, sympy.I)) if part))


def _size(expression: Any) -> int:
    """Counted only up to the limit."""
    return sum(1 for _ in zip(sympy.preorder_traversal(expression), range(limits.EQUATION_NODES + 1), strict=False))


def split(expression: Any) -> tuple[Any, Any]:
    """The real and the imaginary part, where every symbol is real."""
    if not expression.has(sympy.I):
        return expression, sympy.S.Zero
    if expression == sympy.I:
        return sympy.S.Zero, sympy.S.One
    parts = [split(argument) for argument in expression.args]
    if expression.is_Add:
        return sympy.Add(*(real for real, _ in parts)), sympy.Add(*(imaginary for _, imaginary in parts))
    if expression.is_Pow and expression.exp.is_Integer:
        (a, b), count = parts[0], int(expression.exp)
        parts = [(a, b) if count > 0 else (a / (a**2 + b**2), -b / (a**2 + b**2))] * abs(count)
    elif not expression.is_Mul:
        if expression.func not in (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh):
            raise InputError("of a complex value, only whole powers, abs, exp, sin, cos, sinh and cosh are taken.")
        a, b = sympy.symbols("a b", real=True)
        real, imaginary = expression.func(a + sympy.I * b).as_real_imag()
        return real.xreplace({a: parts[0][0], b: parts[0][1]}), imaginary.xreplace({a: parts[0][0], b: parts[0][1]})
    real, imaginary = parts[0]
    for a, b in parts[1:]:
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
        if _size(real) > limits.EQUATION_NODES:
            raise too_large()
    return real, imaginary


def evaluate(expression: Any, values: dict[Any, Any]) -> Any:
    """On arrays. ``values`` holds those of the symbols, and keeps those of the parts for the next expression."""
    if expression not in values:
        if expression.is_number and not expression.has(Minimum, Maximum, Step):
            return float(expression)
        parts = [evaluate(argument, values) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            values[expression] = reduce(operator.add if expression.is_Add else operator.mul, sorted(parts, key=np.size))
        else:
            values[expression] = (
                np.asarray(parts[0]) ** parts[1] if expression.is_Pow else NUMERIC[expression.func](*parts)
            )
    return values[expression]


def substituted(algebra: Algebra, values: Mapping[str, float]) -> dict[Any, Any]:
    return {algebra.parameters[name]: np.float64(value) for name, value in values.items()}
