"""From an equation's text to the form that the spectral solver steps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy

from ksepl_cli.equation.algebra import NUMERIC, Algebra, Jet, evaluate, split
from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.equation.form import Derivative, Form, Multiplier, composed, piece, product
from ksepl_cli.equation.names import DERIVATIVES
from ksepl_cli.equation.roles import too_large
from ksepl_cli.equation.syntax import Node, Statement, joined
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real

Part = tuple[Any, Multiplier, Any]  # a constant factor, what is applied, and to what
_forms: dict[Any, Form] = {}


class _Splitter:
    def __init__(self, algebra: Algebra) -> None:
        self.algebra, dimensions = algebra, len(algebra.axes) - 1
        units = [tuple(row) for row in np.eye(dimensions, dtype=int).tolist()]
        self.one: Multiplier = ((1.0, (0,) * dimensions, 0),)
        self.operators: dict[str, Multiplier] = {
            "lap": tuple((1.0, tuple(2 * order for order in unit), 0) for unit in units),
            "inv_lap": ((1.0, (0,) * dimensions, 1),),
        } | {f"d{axis}": ((1.0, unit, 0),) for axis, unit in zip(algebra.axes[1:], units, strict=True)}
        self.components = [
            (name, part) for name in algebra.equation.state for part in range(1 + bool(algebra.complex_names))
        ]
        self.inside: list[Any] = []  # constants within sources

    def _is_constant(self, node: Node) -> bool:
        equation = self.algebra.equation
        return not any(
            one.kind == "name" and (equation.varies(one.value) or one.value in tuple(self.algebra.axes))
            for one in node.walk()
        )

    def parts(self, node: Node, statement: Statement) -> list[Part]:
        """Derivatives that stand outside every product stay multipliers, and so cost no transform."""
        algebra = self.algebra
        if node.kind in ("+", "-", "negative"):
            signs = [-1] if node.kind == "negative" else [1, 1 if node.kind == "+" else -1]
            return [
                (sign * c, m, s)
                for sign, part in zip(signs, node.parts, strict=True)
                for c, m, s in self.parts(part, statement)
            ]
        if node.kind in ("*", "/") and not self._is_constant(node):
            for constant, rest in (node.parts[::-1], node.parts)[: 1 + (node.kind == "*")]:
                if self._is_constant(constant):
                    factor = algebra.convert(constant, statement) ** (1 if node.kind == "*" else -1)
                    return [(factor * c, m, s) for c, m, s in self.parts(rest, statement)]
        if node.kind == "call" and node.value in DERIVATIVES:
            return [(c, composed(self.operators[node.value], m), s) for c, m, s in self.parts(node.parts[0], statement)]
        if node.kind == "name" and (definition := algebra.equation.definitions.get(node.value)):
            return self.parts(definition.right, definition)
        return [(sympy.S.One, self.one, algebra.convert(node, statement))]

    def monomials(self, expression: Any) -> list[tuple[Any, Any]]:
        """Multiplied out into constant factors, each with what it multiplies."""
        if self.algebra.is_constant(expression):
            return [(expression, sympy.S.One)]
        if expression.is_Add:
            return [pair for part in expression.args for pair in self.monomials(part)]
        whole_power = expression.is_Pow and expression.exp.is_Integer and expression.exp > 1
        if not (expression.is_Mul or whole_power):
            return [(sympy.S.One, expression)]
        pairs = [(sympy.S.One, sympy.S.One)]
        for factor in [expression.base] * int(expression.exp) if whole_power else expression.args:
            summed, more = defaultdict[Any, Any](int), self.monomials(factor)
            if len(pairs) * len(more) > limits.PIECES:
                raise too_large()
            for constant, rest in pairs:
                for other, further in more:
                    summed[rest * further] += constant * other
            pairs = [(constant, rest) for rest, constant in summed.items()]
        return pairs

    def real_parts(self, name: str, statement: Statement) -> Iterator[tuple[int, Any, Multiplier, Any]]:
        """Each piece of one field's equation, divided by the factor of its time derivative, which is left out."""
        algebra, order = self.algebra, self.algebra.equation.time_order(name)
        parts = self.parts(joined("-", statement.left, statement.right), statement)
        leading = sympy.Add(
            *(
                constant * algebra.leading(source, name)
                for constant, multiplier, source in parts
                if multiplier == self.one
            )
        )
        if leading == 0 or not algebra.is_constant(leading):
            raise Inexpressible(f"the time derivative of {name} has a factor that varies. Divide the equation by it.")
        for constant, multiplier, source in parts:
            for index, expression in zip(algebra.parts(name), split(constant / leading * source), strict=False):
                for factor, rest in self.monomials(expression):
                    if factor != 0 and (rest != algebra.jet(name, index, "t" * order) or multiplier != self.one):
                        yield (
                            self.components.index((name + "_" * (order > 1) + "t" * (order - 1), index)),
                            factor,
                            multiplier,
                            rest,
                        )

    def tree(self, expression: Any) -> Node:
        algebra = self.algebra
        if expression.is_number:
            return Node("number", float(expression))
        if algebra.is_constant(expression):
            self.inside += [] if expression in self.inside else [expression]
            return Node("coefficient", -1 - self.inside.index(expression))
        if expression.is_Symbol:
            if not isinstance(jet := algebra.meaning.get(expression), Jet):
                return Node("name", "txyz"[algebra.coordinates.index(expression)])
            if (key := (jet.name + "_" * bool(jet.orders[0]) + "t" * jet.orders[0], jet.part)) not in self.components:
                raise Inexpressible(f"the highest time derivative of {jet.name} must stand alone, in its own equation.")
            return Node("field", Derivative(self.components.index(key), jet.orders[1:], jet.inverse))
        if expression.is_Add:
            *others, last = expression.args
            negative = last.could_extract_minus_sign()
            return joined(
                "-" if negative else "+", self.tree(sympy.Add(*others)), self.tree(-last if negative else last)
            )
        parts = [
            self.tree(argument)
            for argument in expression.args
            if not (expression.is_Mul and argument.is_number and float(argument) == 1)
        ]
        if expression.is_Pow:
            whole = expression.exp.is_Integer and expression.exp > 1
            return product(parts[:1] * int(expression.exp)) if whole else joined("^", *parts)
        return product(parts) if expression.is_Mul else joined("call", *parts, value=NUMERIC[expression.func].__name__)


def derived_form(equation: Equation, space: str, complex_fields: bool) -> Form:
    if (
        key := (equation.balances, tuple(equation.definitions.values()), equation.inputs, space, complex_fields)
    ) not in _forms:
        if len(_forms) >= limits.SWEEP_CASES:
            _forms.clear()
        _forms[key] = _derive(equation, space, complex_fields)
    return _forms[key]


def _derive(equation: Equation, space: str, complex_fields: bool) -> Form:
    if equation.functions or equation.inputs:
        raise Inexpressible(
            "an unknown function or a measured input needs the smoother. Use estimator.method=smoother."
        )
    algebra = Algebra(equation, space, frozenset(equation.fields if complex_fields else ()))
    splitter, groups = _Splitter(algebra), defaultdict[Any, Any](int)
    for name, statement in zip(equation.fields, equation.balances, strict=True):
        for row, factor, multiplier, source in splitter.real_parts(name, statement):
            number, factor = factor.as_coeff_Mul()
            linear = isinstance(algebra.meaning.get(source), Jet)  # products under one factor share a transform
            groups[row, factor, multiplier, source if linear else bool(algebra.among(source, Jet))] += number * source
    pieces, factors = [], []
    for (row, factor, multiplier, _), source in groups.items():
        number, source = source.as_coeff_Mul()
        if number != 0:
            pieces.append(piece(row, multiplier, splitter.tree(source)))
            factors.append(number * factor)
    for row, (name, part) in enumerate(splitter.components):  # a time derivative is a component of its own
        if (rate := (name + ("t" if name not in equation.fields else "_t"), part)) in splitter.components:
            pieces.append(
                piece(row, splitter.one, Node("field", Derivative(splitter.components.index(rate), splitter.one[0][1])))
            )
            factors.append(sympy.S.NegativeOne)
    if len(pieces) > limits.PIECES:
        raise too_large()
    symbols, expressions = list(algebra.parameters.values()), [*factors, *reversed(splitter.inside)]

    def coefficients(values: Real) -> Real:
        known, out = (
            dict(zip(symbols, np.moveaxis(values, -1, 0), strict=True)),
            np.empty((*values.shape[:-1], len(expressions))),
        )
        with np.errstate(all="ignore"):
            for index, expression in enumerate(expressions):
                out[..., index] = evaluate(expression, known)
        return out

    @cache
    def is_nonlinear(name: str, among: tuple[str, ...]) -> bool:
        own, others = algebra.parameters[name], [algebra.parameters[other] for other in among]
        return any(constant.has(own) for constant in splitter.inside) or any(
            factor.diff(own).has(*others) for factor in factors
        )

    def nonlinear(names: Sequence[str]) -> list[str]:
        return [name for name in names if is_nonlinear(name, tuple(names))]

    return Form(
        tuple(splitter.components), algebra.axes[1:], equation.parameters, tuple(pieces), coefficients, nonlinear
    )
