"""Derive the form that the spectral solver steps from an equation's text."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy

from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.equation.differentiation import differentiate
from ksepl_cli.equation.form import Derivative, Form, Multiplier, Piece, piece, product
from ksepl_cli.equation.functions import SYMBOLIC, Bracket, evaluate
from ksepl_cli.equation.growth import Budget, measure, too_many_products
from ksepl_cli.equation.names import AXES, time_derivative
from ksepl_cli.equation.splitting import Splitter, is_repeated_product
from ksepl_cli.equation.symbols import Jet
from ksepl_cli.equation.syntax import Node, joined
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real

FUNCTION_NAMES = {function: name for name, function in SYMBOLIC.items()}
Component = tuple[str, int]  # a field or its time derivative, and 0 or 1 for its real or imaginary part

_forms: dict[Any, Form] = {}  # those derived so far. An Equation holds dicts, so it cannot be the key of lru_cache.


def derived_form(equation: Equation, space: str, complex_fields: bool) -> Form:
    """Return an equation's form on these space axes. Raises Inexpressible if it has none."""
    key = (equation.balances, tuple(equation.definitions.values()), equation.inputs, space, complex_fields)
    if key not in _forms:
        if len(_forms) >= limits.SWEEP_CASES:
            _forms.clear()
        _forms[key] = _derive(equation, space, complex_fields)
    return _forms[key]


def _derive(equation: Equation, space: str, complex_fields: bool) -> Form:
    """Split the balances, make one piece of each group of summands, and link the time derivatives."""
    if equation.functions or equation.inputs:
        raise Inexpressible(
            "an unknown function or a measured input needs the smoother. Use estimator.method=smoother."
        )
    algebra = Algebra(equation, space, frozenset(equation.fields if complex_fields else ()))
    components = [(name, part) for name in equation.state for part in range(2 if complex_fields else 1)]
    splitter = Splitter(algebra)
    trees = _Trees(algebra, components)

    pieces = []
    factors = []
    for group, total in _grouped(splitter, components).items():
        number, source = total.as_coeff_Mul()
        if number != 0:
            pieces.append(piece(group.row, group.multiplier, trees.of(source)))
            factors.append(number * group.factor)
    for link in _links(equation, components, splitter.identity):
        pieces.append(link)
        factors.append(sympy.S.NegativeOne)
    if len(pieces) > limits.PIECES:
        raise too_many_products()

    coefficients = _Coefficients(algebra.parameters, factors, trees.constants)
    return Form(
        components=tuple(components),
        axes=algebra.axes[1:],
        parameters=equation.parameters,
        pieces=tuple(pieces),
        coefficients=coefficients.at,
        nonlinear=coefficients.nonlinear,
    )


class _Group(NamedTuple):
    """What the summands of one piece have in common. Products under one factor then share a Fourier transform."""

    row: int  # the component whose equation they are in
    factor: Any  # without its number
    multiplier: Multiplier
    jet: Any  # the source if it is linear, and so a piece of its own; otherwise None
    has_fields: bool  # a forcing is kept apart from the products


def _grouped(splitter: Splitter, components: Sequence[Component]) -> dict[_Group, Any]:
    """Return the sum of the sources in each group of summands."""
    algebra = splitter.algebra
    equation = algebra.equation
    totals: dict[_Group, Any] = defaultdict(int)
    for name, balance in zip(equation.fields, equation.balances, strict=True):
        stepped = equation.state_of(name)[-1]
        for part, summands in enumerate(splitter.rates(name, balance)):
            row = components.index((stepped, part))
            for summand in summands:
                number, factor = summand.factor.as_coeff_Mul()
                jets = algebra.among(summand.source, Jet)
                jet = summand.source if summand.source in jets else None
                totals[_Group(row, factor, summand.multiplier, jet, bool(jets))] += number * summand.source
    return totals


def _links(equation: Equation, components: Sequence[Component], identity: Multiplier) -> list[Piece]:
    """Return the pieces that say that one component is the time derivative of another, as u_t is of u."""
    _, undifferentiated, _ = identity[0]
    links = []
    for row, (name, part) in enumerate(components):
        rate = f"{name}_t" if name in equation.fields else f"{name}t"
        if (rate, part) in components:
            source = Node("field", Derivative(components.index((rate, part)), undifferentiated))
            links.append(piece(row, identity, source))
    return links


@dataclass
class _Trees:
    """Turns the sources into trees, which the solver evaluates without sympy."""

    algebra: Algebra
    components: Sequence[Component]
    constants: list[Any] = field(default_factory=list)  # within the sources. The first is the last of the coefficients.
    _copies: Budget = field(default_factory=Budget)  # for the bases of powers that are written as products

    def of(self, expression: Any) -> Node:
        """Return an expression as a tree."""
        if not measure(expression).symbols:
            with np.errstate(all="ignore"):
                return Node("number", float(evaluate(expression, {})))
        if self.algebra.is_constant(expression):
            if expression not in self.constants:
                self.constants.append(expression)
            return Node("coefficient", -1 - self.constants.index(expression))
        if expression.is_Symbol:
            return self._of_symbol(expression)
        if expression.is_Add:
            return self._of_sum(expression)
        if expression.is_Mul:
            factors = [self.of(factor) for factor in expression.args]
            return product([factor for factor in factors if factor != Node("number", 1.0)])
        if is_repeated_product(expression):
            base = self.of(expression.base)
            self._copies.spend(int(expression.exp - 1) * sum(1 for _ in base.walk()))
            return product([base] * int(expression.exp))

        arguments = [self.of(argument) for argument in expression.args]
        if isinstance(expression, Bracket):
            return arguments[0]
        if expression.is_Pow:
            return joined("^", *arguments)
        return joined("call", *arguments, value=FUNCTION_NAMES[expression.func])

    def _of_symbol(self, symbol: Any) -> Node:
        """Return the leaf for a coordinate or a jet."""
        if symbol in self.algebra.coordinates:
            return Node("name", AXES[self.algebra.coordinates.index(symbol)])
        jet = self.algebra.meaning[symbol]
        component = (time_derivative(jet.name, jet.orders[0]), jet.part)
        if component not in self.components:
            raise Inexpressible(f"the highest time derivative of {jet.name} must stand alone, in its own equation.")
        return Node("field", Derivative(self.components.index(component), jet.orders[1:], jet.inverse))

    def _of_sum(self, expression: Any) -> Node:
        """Return a sum in which a negative term is subtracted, which saves the solver a multiplication."""
        first, *others = expression.args
        total = self.of(first)
        for term in others:
            if term.could_extract_minus_sign():
                total = joined("-", total, self.of(-term))
            else:
                total = joined("+", total, self.of(term))
        return total


@dataclass(eq=False)
class _Coefficients:
    """A form's coefficients, as expressions in the parameters."""

    parameters: dict[str, Any]  # the symbol of each
    factors: Sequence[Any]  # of the pieces
    constants: Sequence[Any]  # within the sources
    _partners: dict[str, set[Any]] = field(default_factory=dict)  # the symbols in the factors' derivatives by each

    def at(self, values: Real) -> Real:
        """Return the coefficients ``(..., coefficients)`` for the parameters' ``values (..., parameters)``."""
        known = dict(zip(self.parameters.values(), np.moveaxis(values, -1, 0), strict=True))
        expressions = [*self.factors, *reversed(self.constants)]
        coefficients = np.empty((*values.shape[:-1], len(expressions)))
        with np.errstate(all="ignore"):
            for index, expression in enumerate(expressions):
                coefficients[..., index] = evaluate(expression, known)
        return coefficients

    def nonlinear(self, names: Sequence[str]) -> list[str]:
        """Return those of these parameters in which the equation is not linear, when all of them vary together."""
        varying = {self.parameters[name] for name in names}
        return [name for name in names if self._is_within_source(name) or self._partners_of(name) & varying]

    def _is_within_source(self, name: str) -> bool:
        return any(self.parameters[name] in measure(constant).symbols for constant in self.constants)

    def _partners_of(self, name: str) -> set[Any]:
        """Return the symbols on which the factors' derivatives by a parameter depend."""
        if name not in self._partners:
            slopes = [differentiate(factor, self.parameters[name]) for factor in self.factors]
            self._partners[name] = {symbol for slope in slopes for symbol in measure(slope).symbols}
        return self._partners[name]
