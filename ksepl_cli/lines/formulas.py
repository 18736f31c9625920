"""Evaluate the model's sympy expressions on arrays, with all that stays constant in a solve worked out beforehand.

Arrays have three axes, of which the first counts the sets of values.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from typing import Any, Self

import numpy as np
import sympy

from ksepl_cli.equation.algebra import NUMERIC
from ksepl_cli.equation.growth import measure
from ksepl_cli.lines.tables import PiecewiseCubic
from ksepl_cli.support.arrays import Real

Formula = Callable[[], Real]
WORTH_SHARING = 100  # parts of an expression. In a smaller one, looking for repeats takes longer than it saves.


class Tabulated(sympy.Function):
    """``Tabulated(number, order, argument)`` is a derivative of an unknown function or of a measured input."""

    def fdiff(self, argindex: int = 3) -> Any:
        number, order, argument = self.args
        return Tabulated(number, order + 1, argument)


class Power(sympy.Function):
    """``Power(base, exponent)`` is a power of the state. If the exponent is fractional, it is 0 for a negative base.

    A concentration that is 0 in truth may be slightly negative in a solve, and its root must not end that solve.
    """

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        if argindex == 1:
            return exponent * Power(base, exponent - 1)
        return self * sympy.log(base)


def _power(base: Real, exponent: Real) -> Real:
    if np.all(exponent == np.round(exponent)):
        return base**exponent
    return np.where(base > 0, np.abs(base) ** exponent, 0.0)


@dataclass(frozen=True)
class Bindings:
    """The values of symbols. A formula reads the arrays in ``buffers`` afresh at each call."""

    constants: Mapping[Any, Any]
    tables: Sequence[PiecewiseCubic]
    buffers: Mapping[Any, Real] = field(default_factory=dict)

    def with_constants(self, constants: Mapping[Any, Any]) -> Self:
        return replace(self, constants={**self.constants, **constants})

    def value(self, expression: Any) -> Real:
        """Evaluate an expression once."""
        return self.formula(expression)()

    def formula(self, expression: Any) -> Formula:
        """Return a function that evaluates the expression on what the buffers then hold."""
        if measure(expression).size > WORTH_SHARING:
            return self._formula_with_shared_parts(expression)
        return _as_formula(self._folded(expression))

    def _formula_with_shared_parts(self, expression: Any) -> Formula:
        """Return a formula that works out each repeated part once, as the chain rule makes many copies."""
        parts, remainder = _common_subexpressions(expression)
        folded = dict(self.constants)
        inner = replace(self, constants=folded)
        formulas = {}
        values: dict[Any, Real] = {}
        for symbol, part in parts:
            folded[symbol] = inner._folded(part)
            if callable(folded[symbol]):
                formulas[symbol] = folded[symbol]
                folded[symbol] = partial(values.__getitem__, symbol)
        whole = _as_formula(inner._folded(remainder))

        def evaluate() -> Real:
            for symbol, formula in formulas.items():
                values[symbol] = formula()
            return whole()

        return evaluate

    def _folded(self, expression: Any) -> Any:
        """Return the value of an expression that reads no buffer, or else its formula."""
        if expression.is_Symbol:
            if expression in self.constants:
                return self.constants[expression]
            return _returning(self.buffers[expression])
        if expression.is_Atom:
            return np.float64(expression)
        if isinstance(expression, Tabulated):
            number, order, argument = expression.args
            return _applied(partial(self.tables[int(number)].derivative, int(order)), [self._folded(argument)])

        parts = [self._folded(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            combine = operator.add if expression.is_Add else operator.mul
            constants_first = sorted(parts, key=callable)
            return reduce(lambda left, right: _applied(combine, [left, right]), constants_first)
        if expression.is_Pow:
            return _applied(operator.pow, parts)
        if isinstance(expression, Power):
            return _applied(_power, parts)
        return _applied(NUMERIC[expression.func], parts)


@lru_cache(maxsize=256)
def _common_subexpressions(expression: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """Return a symbol and an expression for each repeated part, innermost first, and the whole in those symbols."""
    parts, (remainder,) = sympy.cse([expression], sympy.numbered_symbols("shared"), order="none")
    return parts, remainder


def _returning(value: Real) -> Formula:
    return lambda: value


def _as_formula(part: Any) -> Formula:
    return part if callable(part) else _returning(part)


def _applied(function: Callable[..., Any], parts: list[Any]) -> Any:
    """Apply a function of one or two arguments to values at once, and to formulas when the result is called."""
    if not any(map(callable, parts)):
        return function(*parts)
    first = _as_formula(parts[0])
    if len(parts) == 1:
        return lambda: function(first())
    second = _as_formula(parts[1])
    return lambda: function(first(), second())
