"""An equation in sympy's terms. Its expressions are built from our own trees: sympy never sees a user's text.

Every quantity is real. A complex field is two of them, and each derivative of each is a symbol of its own.
"""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from ksepl_cli.equation.description import AXES, DERIVATIVES, Equation, Inexpressible, Statement, subscript, too_large
from ksepl_cli.equation.syntax import CONSTANTS, FUNCTIONS, OPERATORS, Node, slip
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

SYMBOLIC = {name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")}
SYMBOLIC |= {"arctan": sympy.atan, "sqrt": sympy.sqrt, "sech": lambda value: 1 / sympy.cosh(value)}
NUMERIC = {SYMBOLIC[name]: FUNCTIONS[name] for name in SYMBOLIC if name not in ("sqrt", "sech")}
ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
WHOLE_POWER = 16  # a larger power is not multiplied out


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


class Algebra:
    """``space`` names the data's space axes. On a line, the equation may call the one axis x, y or z."""

    def __init__(self, equation: Equation, space: str, complex_names: frozenset[str] = frozenset()) -> None:
        self.equation, self.complex_names = equation, complex_names
        self.axes = "t" + (equation.axes if len(space) == len(equation.axes) == 1 else space)
        if lacking := [axis for axis in equation.axes if axis not in self.axes]:
            raise InputError(f"the equation uses {lacking[0]}, but the space axes are {', '.join(space)}. Use those.")
        self.meaning: dict[Any, Any] = {}  # a Jet, a Curve, or a parameter's name
        self.coordinates = [sympy.Symbol(axis) for axis in self.axes]
        self._symbols: dict[Any, Any] = {}
        self.parameters = {name: self.symbol(name) for name in equation.parameters}

    def symbol(self, meaning: Jet | Curve | str) -> Any:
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
        return self.coordinates[self.axes.index(variable)] if variable in tuple(AXES) else self.jet(variable)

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
        jets = self.dependencies(expression)
        if _size(expression) * (1 + len(jets)) > limits.EQUATION_NODES:
            raise too_large()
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
        """With every derivative carried out."""
        if node.kind in ("number", "name", "parameter"):
            return self._leaf(node)
        if node.kind == "call" and node.value in self.equation.functions:
            self.argument(node.value)
            return self.symbol(Curve(node.value, 0))
        parts = [self.convert(part, statement) for part in node.parts]
        if node.kind == "call" and node.value in DERIVATIVES:
            if node.value == "lap":
                return sympy.Add(*(self.derivative(self.derivative(parts[0], a), a) for a in range(1, len(self.axes))))
            if node.value == "inv_lap":
                return self._inverse_laplacian(parts[0])
            return self.derivative(parts[0], self.axes.index(DERIVATIVES[node.value]))
        if not any(part.free_symbols for part in parts):  # sympy would work out 9^9^9 to its last digit
            with np.errstate(all="ignore"):
                function = FUNCTIONS[node.value] if node.kind == "call" else OPERATORS[node.kind]
                value = function(*(np.real_if_close(complex(part), tol=1e-300)[()] for part in parts))
            result = _number(value) if np.isfinite(value) else sympy.nan
        elif node.kind == "^":
            whole = parts[1].is_Float and float(parts[1]).is_integer() and abs(parts[1]) <= WHOLE_POWER
            result = parts[0] ** (int(parts[1]) if whole else parts[1])
        elif node.kind == "call":
            result = (
                sympy.sqrt(sum(part**2 for part in split(parts[0])))
                if node.value == "abs"
                else SYMBOLIC[node.value](parts[0])
            )
        else:
            result = ARITHMETIC[node.kind](*parts)
        if result.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise slip(statement.text, node.at, "this is not finite. Correct it.")
        return result

    def _leaf(self, node: Node) -> Any:
        name, equation = node.value, self.equation
        if node.kind == "number" or name in CONSTANTS:
            return _number(CONSTANTS.get(name, name))
        if node.kind == "parameter" or not (equation.varies(name) or name in ("i", *AXES)):
            return self.parameters[name]
        if not equation.varies(name):
            return sympy.I if name == "i" else self.coordinates[self.axes.index(name)]
        base, axes = (name, "") if name in (*equation.fields, *equation.inputs) else subscript(name)
        if definition := equation.definitions.get(base):
            return reduce(self.derivative, map(self.axes.index, axes), self.convert(definition.right, definition))
        return sympy.Add(*(sympy.I**part * self.jet(base, part, axes) for part in self.parts(base)))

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
            if not any(self.meaning[s].orders[0] for s in self.among(residual, Jet)):
                raise slip(statement.text, 0, "the time derivative cancels out. Correct the equation.")
            if (factor := self.leading(residual, name)) != 0 and self.is_constant(factor):
                residual = residual / factor
            residuals += split(residual)[: len(self.parts(name))]
        return residuals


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
        if expression.is_number:
            return float(expression)
        parts = [evaluate(argument, values) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            values[expression] = reduce(operator.add if expression.is_Add else operator.mul, sorted(parts, key=np.size))
        else:
            values[expression] = (
                np.asarray(parts[0]) ** parts[1] if expression.is_Pow else NUMERIC[expression.func](parts[0])
            )
    return values[expression]


def substituted(algebra: Algebra, values: Mapping[str, float]) -> dict[Any, Any]:
    return {algebra.parameters[name]: np.float64(value) for name, value in values.items()}
