"""Split a balance into summands ``factor * multiplier(source)``, as the spectral solver needs it.

The factor is constant. The multiplier is made of the derivatives that stand outside every product, which act on each
Fourier mode alone and so cost no transform. The source is a product with no sums among its factors.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.algebra import Algebra, finite
from ksepl_cli.equation.complex_parts import split
from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.equation.form import Multiplier, composed
from ksepl_cli.equation.functions import Bracket
from ksepl_cli.equation.growth import Budget, bounded, measure, too_high_an_order, too_many_products
from ksepl_cli.equation.names import DERIVATIVES
from ksepl_cli.equation.syntax import Node, Statement, joined
from ksepl_cli.support import limits


class FourierSummand(NamedTuple):
    """The expression ``factor * multiplier(source)``."""

    factor: Any
    multiplier: Multiplier
    source: Any


class _Multiple(NamedTuple):
    """The expression ``factor * source``, in which the factor is constant."""

    factor: Any
    source: Any


@dataclass
class Splitter:
    """Splits the balances of one equation, within one bound on the work for them all."""

    algebra: Algebra
    _multiplications: Budget = field(default_factory=Budget)
    _sizes: Budget = field(default_factory=Budget)  # of the summands that have been returned

    @property
    def identity(self) -> Multiplier:
        """Return the multiplier that changes nothing."""
        return ((1.0, self._orders(""), 0),)

    def rates(self, name: str, balance: Statement) -> list[list[FourierSummand]]:
        """Return, for each real part of a field, the summands that cancel its highest time derivative."""
        algebra = self.algebra
        summands = self._summands(joined("-", balance.left, balance.right), balance)
        leading = self._leading_factor(name, summands)
        rate_axes = "t" * algebra.equation.time_order(name)

        by_part: list[list[FourierSummand]] = [[] for _ in algebra.parts(name)]
        for summand in summands:
            divided = bounded(summand.factor / leading * summand.source)
            real_parts = split(finite(divided, balance.right, balance))
            for part in algebra.parts(name):
                rate = algebra.jet(name, part, rate_axes)
                for factor, source in self._monomials(real_parts[part]):
                    self._sizes.spend(measure(factor).size + measure(source).size)
                    is_rate = source == rate and summand.multiplier == self.identity
                    if factor != 0 and not is_rate:
                        by_part[part].append(FourierSummand(factor, summand.multiplier, source))
        return by_part

    def _leading_factor(self, name: str, summands: list[FourierSummand]) -> Any:
        """Return the factor of a field's highest time derivative. Raises Inexpressible unless it is a constant."""
        plain = [summand for summand in summands if summand.multiplier == self.identity]
        leading = sympy.Add(*(summand.factor * self.algebra.leading(summand.source, name) for summand in plain))
        if leading == 0 or not self.algebra.is_constant(leading):
            raise Inexpressible(f"the time derivative of {name} has a factor that varies. Divide the equation by it.")
        return leading

    # Taking the derivatives and constants off a tree

    def _summands(self, node: Node, statement: Statement) -> list[FourierSummand]:
        """Split a tree into summands whose sources are not yet multiplied out."""
        definitions = self.algebra.equation.definitions
        if node.kind == "name" and node.value in definitions:
            return self._summands(definitions[node.value].right, definitions[node.value])
        if node.kind == "negative":
            return _scaled(-1, self._summands(node.parts[0], statement))
        if node.kind in ("+", "-"):
            left = self._summands(node.parts[0], statement)
            right = _scaled(1 if node.kind == "+" else -1, self._summands(node.parts[1], statement))
            if len(left) + len(right) > limits.PIECES:
                raise too_many_products()
            return left + right
        if node.kind == "call" and node.value in DERIVATIVES:
            return [self._differentiated(one, node.value) for one in self._summands(node.parts[0], statement)]

        with_constant = self._constant_factor(node, statement)
        if with_constant:
            constant, rest = with_constant
            return _scaled(constant, self._summands(rest, statement))
        return [FourierSummand(sympy.S.One, self.identity, self.algebra.convert(node, statement))]

    def _constant_factor(self, node: Node, statement: Statement) -> tuple[Any, Node] | None:
        """Split a product or a quotient into a constant and a tree that varies, if it is of that kind."""
        if node.kind not in ("*", "/") or self._is_constant(node):
            return None
        left, right = node.parts
        if self._is_constant(right):
            power = 1 if node.kind == "*" else -1
            return finite(self.algebra.convert(right, statement) ** power, node, statement), left
        if node.kind == "*" and self._is_constant(left):
            return self.algebra.convert(left, statement), right
        return None

    def _is_constant(self, node: Node) -> bool:
        """Return whether a tree names no field, definition or coordinate."""
        names = [part.value for part in node.walk() if part.kind == "name"]
        return not any(self.algebra.equation.varies(name) or name in tuple(self.algebra.axes) for name in names)

    def _differentiated(self, summand: FourierSummand, operator: str) -> FourierSummand:
        """Return a summand with one of dx, dy, dz, lap and inv_lap applied."""
        if operator == "lap":
            multiplier = tuple((1.0, self._orders(2 * axis), 0) for axis in self.algebra.axes[1:])
        elif operator == "inv_lap":
            multiplier = ((1.0, self._orders(""), 1),)
        else:
            multiplier = ((1.0, self._orders(DERIVATIVES[operator]), 0),)
        combined = composed(multiplier, summand.multiplier)
        if any(sum(orders) > limits.DERIVATIVE_ORDER for _, orders, _ in combined):
            raise too_high_an_order()
        return summand._replace(multiplier=combined)

    def _orders(self, axes: str) -> tuple[int, ...]:
        """Return the order along each space axis of the derivative that is written with these subscripts."""
        return tuple(axes.count(axis) for axis in self.algebra.axes[1:])

    # Multiplying out

    def _monomials(self, expression: Any) -> list[_Multiple]:
        """Multiply an expression out. The arguments of functions and of other than whole powers stay as they are."""
        if self.algebra.is_constant(expression):
            return [_Multiple(expression, sympy.S.One)]
        if isinstance(expression, Bracket):
            return self._monomials(expression.args[0])
        if expression.is_Add:
            return [monomial for term in expression.args for monomial in self._monomials(term)]
        if expression.is_Mul:
            factors = [self._monomials(factor) for factor in expression.args]
        elif is_repeated_product(expression):
            factors = [self._monomials(expression.base)] * int(expression.exp)
        else:
            return [_Multiple(sympy.S.One, expression)]

        monomials = [_Multiple(sympy.S.One, sympy.S.One)]
        for factor in factors:
            monomials = self._product(monomials, factor)
        return monomials

    def _product(self, first: list[_Multiple], second: list[_Multiple]) -> list[_Multiple]:
        """Multiply two sums of monomials, and collect those that have the same source."""
        if len(first) * len(second) > limits.PIECES:
            raise too_many_products()
        self._multiplications.spend(len(first) * len(second))
        factors: dict[Any, Any] = defaultdict(int)  # by source
        for one in first:
            for other in second:
                factors[one.source * other.source] += one.factor * other.factor
        return [_Multiple(bounded(factor), source) for source, factor in factors.items()]


def is_repeated_product(expression: Any) -> bool:
    """Return whether an expression is a whole power that is small enough to be worked out by multiplying."""
    return bool(expression.is_Pow and expression.exp.is_Integer and 1 < expression.exp <= limits.EXPRESSION_DEPTH)


def _scaled(constant: Any, summands: list[FourierSummand]) -> list[FourierSummand]:
    return [summand._replace(factor=bounded(constant * summand.factor)) for summand in summands]
