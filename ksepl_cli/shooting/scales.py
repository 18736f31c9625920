"""The likely size of each unknown, in any units, by scale analysis.

The terms of a sum are taken to be of one size, as are the two sides of a statement, and the argument of a function to
be about 1. A size is a product of powers, so these rules are linear in the logarithms of the unknowns. Their
least-squares solution gives each unknown in terms of the time scale and the length scale, whose ranges the data shows.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.description import Equation, subscript
from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.names import CURVATURES
from ksepl_cli.equation.syntax import CONSTANTS, Node, Statement, joined
from ksepl_cli.support.arrays import Real

# The last three entries of a size: its power of the time scale and of the length scale, and the logarithm of the rest.
TIME, LENGTH, NUMBER = -3, -2, -1
ORDER_IN_SPACE = {"dx": 1, "dy": 1, "dz": 1, "lap": 2}
KEEP_SIZE = ("abs", "mean")  # functions whose argument may have any size
# Terms that have no partner to cancel them, such as a small dispersion, can be this much smaller or larger than others.
IMBALANCE = 10.0


class Interval(NamedTuple):
    """The numbers from ``low`` to ``high``."""

    low: float
    high: float

    @property
    def size(self) -> float:
        """Return the largest absolute value."""
        return max(abs(self.low), abs(self.high))

    @property
    def width(self) -> float:
        """Return the distance between the ends."""
        return self.high - self.low


@dataclass(frozen=True)
class DataScales:
    """What the data and the known values say of sizes."""

    time: Interval  # the shortest and the longest time scale that the samples can show
    length: Interval  # likewise
    ranges: Mapping[str, Interval]  # of t, x, the measured fields and inputs, and the observed columns
    known: Mapping[str, float]  # a typical value of each known parameter


class Summand(NamedTuple):
    """One term of a sum."""

    sign: int
    node: Node


def terms_of(node: Node, sign: int = 1) -> Iterator[Summand]:
    """Yield the terms of a sum. Anything else is a sum of one term."""
    if node.kind == "negative":
        yield from terms_of(node.parts[0], -sign)
    elif node.kind in ("+", "-"):
        yield from terms_of(node.parts[0], sign)
        yield from terms_of(node.parts[1], sign if node.kind == "+" else -sign)
    elif node.kind != "number" or node.value != 0:
        yield Summand(sign, node)


def constant_value(node: Node, values: Mapping[str, float]) -> float | None:
    """Return the value of an expression in numbers and these names, or None if it holds anything else.

    A node of the kind "parameter" is the coefficient of one of --terms. Those of a text are of the kind "name".
    """
    if any(part.kind in ("point", "parameter") for part in node.walk()):
        return None
    try:
        return float(evaluate(node, dict(values)))
    except KeyError:
        return None


def differences_in(equation: Equation) -> list[Node]:
    """Return each balance, condition and observation as its left side minus its right."""
    statements: list[Statement] = list(equation.balances)
    if equation.coordinate is not None:
        statements += [statement for end in equation.ends for statement in end.statements]
    differences = [joined("-", statement.left, statement.right) for statement in statements]
    for name, condition in equation.initial_conditions.items():
        if condition.value is not None:
            differences.append(joined("-", Node("name", name), condition.value))
    for column, statement in equation.observations.items():
        differences.append(joined("-", Node("name", column_symbol(column)), statement.right))
    return differences


def column_symbol(column: str) -> str:
    """Return the name under which an observed column takes part, which no parameter or field can have."""
    return f"column {column}"


@dataclass
class _Analysis:
    """The rules that the statements give. A size is a vector: a power of each open name, then TIME, LENGTH, NUMBER."""

    equation: Equation
    scales: DataScales
    names: list[str]  # whose sizes are open: unknown parameters and functions, and fields that are not measured
    rules: list[Real] = field(default_factory=list)  # sizes that should be 1
    definitions: dict[str, Real] = field(default_factory=dict)  # the sizes of those that have been met

    def unit(self, index: int) -> Real:
        """Return the size that has only this entry."""
        return np.asarray(np.eye(len(self.names) + 3)[index])

    def number(self, value: float) -> Real:
        """Return the size of a number. Zero and infinity have none, and count as 1."""
        logarithm = math.log(abs(value)) if 0 < abs(value) < math.inf else 0.0
        return logarithm * self.unit(NUMBER)

    def is_open(self, size: Real) -> bool:
        """Return whether a size depends on an open name."""
        return bool(size[:TIME].any())

    def require_equal(self, size: Real, other: Real) -> None:
        """Add the rule that two sizes are the same, if it says anything of an open name."""
        if self.is_open(size - other):
            self.rules.append(size - other)

    def size_of(self, node: Node) -> Real:
        """Return the size of an expression, and add the rules within it."""
        value = constant_value(node, self.scales.known)
        if value is not None:
            return self.number(value)
        if node.kind == "parameter":
            return self._of_parameter(node.value)
        if node.kind == "name":
            return self._of_name(node.value)
        if node.kind == "point":
            return self._of_point(node)
        if node.kind in ("+", "-", "negative"):
            return self._of_sum(list(terms_of(node)))
        if node.kind == "*":
            return self.size_of(node.parts[0]) + self.size_of(node.parts[1])
        if node.kind == "/":
            return self.size_of(node.parts[0]) - self.size_of(node.parts[1])
        if node.kind == "^":
            return self._of_power(*node.parts)
        return self._of_call(node)

    def _of_parameter(self, name: str) -> Real:
        if name in self.scales.known:
            return self.number(self.scales.known[name])
        return self.unit(self.names.index(name))

    def _of_name(self, name: str) -> Real:
        if name in self.equation.parameters and not self.equation.varies(name):
            return self._of_parameter(name)
        if name == "t" or (name == self.equation.axes and not self.equation.varies(name)):
            return self.unit(TIME if name == "t" else LENGTH)
        base, axes = (name, "") if name in self.scales.ranges else subscript(name)
        if base in self.equation.definitions:
            if base not in self.definitions:
                self.definitions[base] = self.size_of(self.equation.definitions[base].right)
            size = self.definitions[base]
        elif base in self.scales.ranges:
            values = self.scales.ranges[base]
            size = self.number(values.width if axes and values.width else values.size)
        else:
            size = self.unit(self.names.index(base))
        order_in_time = axes.count("t")
        return size - order_in_time * self.unit(TIME) - (len(axes) - order_in_time) * self.unit(LENGTH)

    def _of_point(self, node: Node) -> Real:
        is_lumped = subscript(node.value)[0] in self.equation.lumped
        for argument, scale in zip(node.parts, (TIME,) if is_lumped else (LENGTH, TIME), strict=False):
            self.require_equal(self.size_of(argument), self.unit(scale))
        return self._of_name(node.value)

    def _of_sum(self, terms: list[Summand]) -> Real:
        """Compare each term with the time derivative if there is one, or else with the terms that are not open."""
        if not terms:
            return self.number(1.0)
        sizes = [self.size_of(term.node) for term in terms]
        rates = [size for size, term in zip(sizes, terms, strict=True) if self._is_rate(term.node)]
        closed = [size for size in sizes if not self.is_open(size)]
        common = np.mean(rates[:1] or closed or sizes[:1], axis=0)
        for size in sizes:
            self.require_equal(size, common)

        # A measured field less a level, as in T - 293, is only as large as the field's change.
        if len(terms) == 2 and terms[0].sign != terms[1].sign:
            for term in terms:
                if term.node.kind == "name" and term.node.value in self.equation.fields:
                    values = self.scales.ranges.get(term.node.value)
                    if values and values.width:
                        return self.number(values.width)
        return np.asarray(common)

    def _is_rate(self, node: Node) -> bool:
        names = [part.value for part in node.walk() if part.kind == "name" and self.equation.varies(part.value)]
        return any("t" in subscript(name)[1] for name in names)

    def _of_power(self, base: Node, exponent: Node) -> Real:
        power = constant_value(exponent, self.scales.known)
        if power is None or not math.isfinite(power):
            self.require_equal(self.size_of(exponent), self.number(1.0))
            power = 1.0
        return power * self.size_of(base)

    def _of_call(self, node: Node) -> Real:
        if node.value in self.equation.functions:
            return self.unit(self.names.index(node.value))
        if node.value in ("min", "max"):
            return self._of_sum([term for part in node.parts for term in terms_of(part)])
        argument = self.size_of(node.parts[0])
        if node.value in ORDER_IN_SPACE:
            return argument - ORDER_IN_SPACE[node.value] * self.unit(LENGTH)
        if node.value == "integral":
            return argument + (1 + CURVATURES[self.equation.geometry]) * self.unit(LENGTH)
        if node.value == "sqrt":
            return argument / 2
        if node.value == "step":
            return self.number(1.0)
        if node.value in KEEP_SIZE:
            return argument
        self.require_equal(argument, self.number(1.0))
        return self._of_factor(node)

    def _of_factor(self, node: Node) -> Real:
        """Return the size of a function such as exp(-5000/T): its value on the measured fields, or else 1."""
        middles = {name: (values.low + values.high) / 2 for name, values in self.scales.ranges.items()}
        fields = {name: middle for name, middle in middles.items() if self.equation.varies(name)}
        value = constant_value(node, {**fields, **self.scales.known})
        if node.value == "exp" and value is not None:
            return self.number(value)
        return self.number(1.0)


def likely_sizes(equation: Equation, scales: DataScales) -> dict[str, Interval]:
    """Return the range of the absolute value of each unknown parameter and function, and each field not measured."""
    parameters = [name for name in equation.parameters if name not in scales.known]
    hidden = [name for name in equation.fields if name not in scales.ranges]
    analysis = _Analysis(equation, scales, [*parameters, *equation.functions, *hidden])
    for difference in differences_in(equation):
        analysis.size_of(difference)
    for boundary in equation.boundaries:
        if boundary.position is not None:
            analysis.require_equal(analysis.size_of(boundary.position), analysis.number(scales.length.high))
    for condition in equation.initial_conditions.values():
        if condition.time is not None:
            analysis.require_equal(analysis.size_of(condition.time), analysis.unit(TIME))

    rules = np.reshape(analysis.rules, (-1, len(analysis.names) + 3))
    powers = -np.linalg.pinv(rules[:, :TIME]) @ rules[:, TIME:]  # a size that no rule fixes comes out as 1
    # NUMBER is a logarithm already, so it is a power of e, with no range. The two other ranges add in quadrature.
    ends = np.log([scales.time, scales.length, (math.e, math.e)])
    centres = powers @ ends.mean(axis=1)
    half_widths = np.linalg.norm(powers * np.ptp(ends, axis=1) / 2, axis=1) + math.log(IMBALANCE)
    lows, highs = np.exp(np.clip([centres - half_widths, centres + half_widths], -300, 300))
    return {name: Interval(low, high) for name, low, high in zip(analysis.names, lows, highs, strict=True)}


def levels_of(equation: Equation, scales: DataScales) -> dict[str, str | float]:
    """Find the unknown parameters that are subtracted from something known, and so lie within or near its range.

    Returns for each that thing: the name of a coordinate, field or column, as for ``x - x0`` and ``T(x,0) = T0``, or a
    number, as for ``1 - beta``.
    """
    unknown = set(equation.parameters) - set(scales.known) - set(CONSTANTS)
    sums = [list(terms_of(node)) for node in _all_nodes(equation) if node.kind in ("+", "-")]
    levels: dict[str, str | float] = {}
    for terms in sums:
        parameters = [term for term in terms if term.node.kind == "name" and term.node.value in unknown]
        for parameter in parameters:
            for other in terms:
                if other.sign == parameter.sign:
                    continue
                number = constant_value(other.node, scales.known)
                if other.node.kind == "name" and other.node.value in scales.ranges:
                    levels.setdefault(parameter.node.value, other.node.value)
                elif len(terms) == 2 and parameter.sign < 0 and number and math.isfinite(number):
                    levels.setdefault(parameter.node.value, number)
    return levels


def phases_of(equation: Equation) -> set[str]:
    """Return the names that are added to the argument of a sine or a cosine."""
    angles = [node.parts[0] for node in _all_nodes(equation) if node.kind == "call" and node.value in ("sin", "cos")]
    return {term.node.value for angle in angles for term in terms_of(angle) if term.node.kind == "name"}


def _all_nodes(equation: Equation) -> list[Node]:
    """Return every node of the statements and the definitions."""
    trees = differences_in(equation) + [statement.right for statement in equation.definitions.values()]
    return [node for tree in trees for node in tree.walk()]
