"""The linear constraints that an equation puts on the dimensions of its unknowns.

A dimension is a product of powers, and is held as the exponent of each factor. A factor is either a base, which is an
axis, a field or a column, or the unknown unit of a parameter, of a function or of a bare number. A number counts as
unknown because it may be a quantity whose unit is not written, as the 7800 in ``7800*T_t`` is a density.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.names import CURVATURES, DERIVATIVES, subscript
from ksepl_cli.equation.roles import NameRole, role_of
from ksepl_cli.equation.syntax import EXTREMES, Node, Statement

# These are usually pure numbers, as in u^2/2 and 2*pi. Any other is as likely to be a property of a material.
USUALLY_PURE = (0.25, 0.5, 1, 2, 3, 4)
ORDER_IN_SPACE = {"dx": 1, "dy": 1, "dz": 1, "lap": 2, "inv_lap": -2}


class UnknownUnit(NamedTuple):
    """The unit of a parameter or a function, by its name; or one that the text hides, by a serial number."""

    label: str | int


Dimension = Mapping[str | UnknownUnit, float]  # the exponent of each base, by its name, and of each unknown unit
DIMENSIONLESS: Dimension = {}


@dataclass
class Constraints:
    """Products of powers that are dimensionless."""

    certain: list[Dimension] = field(default_factory=list)
    presumed: list[Dimension] = field(default_factory=list)  # the units of the numbers in USUALLY_PURE
    powers: dict[UnknownUnit, UnknownUnit] = field(default_factory=dict)  # the unit of each b^n, and that of its b


def constraints_of(equation: Equation, columns_with_units: Collection[str]) -> Constraints:
    """Return the constraints from the balances, the conditions and the observations."""
    walker = _DimensionWalker(equation)
    on_sides = [statement for side in equation.conditions.values() for statement in side]
    for statement in (*equation.balances, *on_sides, *equation.written_conditions):
        walker.add_statement(statement)
    for column, observation in equation.observations.items():
        dimension = walker.of(observation.right)
        if column in columns_with_units and column not in equation.fields:
            walker.equate(dimension, {column: 1})
    return walker.constraints


def _times(first: Dimension, second: Dimension, power: float = 1) -> Dimension:
    """Return the dimension of ``first * second^power``."""
    exponents = dict(first)
    for factor, exponent in second.items():
        exponents[factor] = exponents.get(factor, 0) + power * exponent
    return {factor: exponent for factor, exponent in exponents.items() if exponent}


def _is_known(dimension: Dimension) -> bool:
    return not any(isinstance(factor, UnknownUnit) for factor in dimension)


def _summands(node: Node) -> list[Node]:
    """List the terms of a sum, without their signs. Anything else is a sum of one term."""
    if node.kind not in ("+", "-", "negative"):
        return [node]
    return [summand for part in node.parts for summand in _summands(part)]


def _is_number(node: Node) -> bool:
    """Return whether a tree is arithmetic on numbers alone."""
    return not any(part.kind in ("name", "parameter", "call", "point") for part in node.walk())


@dataclass
class _DimensionWalker:
    """Finds the dimensions of trees, and collects the constraints that hold within them."""

    equation: Equation
    constraints: Constraints = field(default_factory=Constraints)
    _definitions: dict[str, Dimension] = field(default_factory=dict)  # of those that have been met
    _hidden_units: int = 0

    def _new_unknown(self) -> UnknownUnit:
        self._hidden_units += 1
        return UnknownUnit(self._hidden_units)

    def _hidden_unit(self) -> Dimension:
        """Return the dimension of something whose unit the text does not tell."""
        return {self._new_unknown(): 1}

    def _base(self, name: str) -> Dimension:
        """Return the dimension of an axis, a field or an input. The one axis of a line is x, whatever it is called."""
        return {"x" if name == self.equation.axes else name: 1}

    def equate(self, first: Dimension, second: Dimension) -> None:
        """Add the constraint that two dimensions are equal, if it says anything of an unknown unit."""
        ratio = _times(first, second, -1)
        if not _is_known(ratio):
            self.constraints.certain.append(ratio)

    def add_statement(self, statement: Statement) -> None:
        """Add the constraints of a statement. A term that is only a number has whatever unit the others have."""
        terms = _summands(statement.left) + _summands(statement.right)
        self._of_sum([term for term in terms if not _is_number(term)])

    def of(self, node: Node) -> Dimension:
        """Return a tree's dimension."""
        if node.kind in ("+", "-", "negative"):
            return self._of_sum(_summands(node))
        if node.kind in ("*", "/"):
            left, right = map(self.of, node.parts)
            return _times(left, right, 1 if node.kind == "*" else -1)
        if node.kind == "^":
            return self._of_power(*node.parts)
        if node.kind == "number":
            return self._of_number(node.value)
        if node.kind == "point":
            return self._of_point(node)
        return self._of_named(node)

    def _of_sum(self, terms: Sequence[Node]) -> Dimension:
        """Return the dimension that terms share.

        Terms with no unknown unit may disagree, as in u_t = u_xx, which leaves out a coefficient of 1. A time
        derivative then sets the dimension. Without one, the constraints are left to contradict one another.
        """
        dimensions = list(map(self.of, terms))
        for term, dimension in zip(terms, dimensions, strict=True):
            if _is_known(dimension) and self._has_time_derivative(term):
                for other in dimensions:
                    self.equate(other, dimension)
                return dimension

        if len(dimensions) == 1:
            return dimensions[0]
        shared = self._hidden_unit()
        for dimension in dimensions:
            self.equate(dimension, shared)
        return shared

    def _has_time_derivative(self, term: Node) -> bool:
        names = [part.value for part in term.walk() if part.kind in ("name", "point")]
        return any("t" in subscript(name)[1] and self.equation.varies(name) for name in names)

    def _of_number(self, value: float) -> Dimension:
        unit = self._hidden_unit()
        if value in USUALLY_PURE:
            self.constraints.presumed.append(unit)
        return unit

    def _of_power(self, base: Node, exponent: Node) -> Dimension:
        """Return the dimension of a power. That of ``u^n`` depends on the value of n, and so is not told."""
        dimension = self.of(base)
        if _is_number(exponent):
            with np.errstate(all="ignore"):
                power = float(evaluate(exponent, {}))
            raised = _times(DIMENSIONLESS, dimension, power)
            return raised if np.isfinite(list(raised.values())).all() else self._hidden_unit()
        self.equate(self.of(exponent), DIMENSIONLESS)
        if not dimension or _is_number(base):
            return DIMENSIONLESS
        of_base = self._new_unknown()
        of_power = self._new_unknown()
        self.equate(dimension, {of_base: 1})
        self.constraints.powers[of_power] = of_base
        return {of_power: 1}

    def _of_point(self, node: Node) -> Dimension:
        """Return the dimension of a value at a point, whose arguments are a position and a time."""
        axes = "x" if self.equation.is_steady else "xt"[-len(node.parts) :]
        for argument, axis in zip(node.parts, axes, strict=True):
            self.equate(self.of(argument), self._base(axis))
        return self._of_named(Node("name", node.value))

    def _of_named(self, node: Node) -> Dimension:
        """Return the dimension of a name or a call, by its role."""
        role = role_of(node, self.equation.scope)
        if role in (NameRole.PARAMETER, NameRole.UNKNOWN_FUNCTION):
            return {UnknownUnit(node.value): 1}
        if role is NameRole.BUILT_IN_FUNCTION:
            return self._of_call(node)
        if role is NameRole.CONSTANT:
            return DIMENSIONLESS
        if role is NameRole.DEFINITION:
            return self._of_definition(node.value)
        if role is not NameRole.DERIVATIVE:
            return self._base(node.value)

        base, axes = subscript(node.value)
        dimension = self._of_named(Node("name", base))
        for axis in axes:
            dimension = _times(dimension, self._base(axis), -1)
        return dimension

    def _of_definition(self, name: str) -> Dimension:
        """Return the dimension of a definition. A number that is given a name, as in ``rho = 2``, is a quantity."""
        if name not in self._definitions:
            expression = self.equation.definitions[name].right
            self._definitions[name] = self._hidden_unit() if _is_number(expression) else self.of(expression)
        return self._definitions[name]

    def _of_call(self, node: Node) -> Dimension:
        """Return the dimension of a built-in function's value."""
        name = node.value
        if name in EXTREMES:
            return self._of_sum(node.parts)
        argument = self.of(node.parts[0])
        if name in DERIVATIVES:
            return _times(argument, self._base(DERIVATIVES[name] or "x"), -ORDER_IN_SPACE[name])
        if name == "integral":
            return _times(argument, self._base("x"), 1 + CURVATURES[self.equation.geometry])
        if name in ("abs", "mean"):
            return argument
        if name == "sqrt":
            return _times(DIMENSIONLESS, argument, 0.5)
        if name != "step":
            self.equate(argument, DIMENSIONLESS)
        return DIMENSIONLESS
