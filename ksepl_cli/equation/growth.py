"""Bounds on how far an equation may grow as it is written out, differentiated and multiplied out.

A short text can stand for a huge expression. Its parts are shared, so it is quick to build, but sympy and the solvers
visit each copy. So an expression is measured at each step of its making, with each shared part measured once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError


class Measure(NamedTuple):
    """What is known of a sympy expression without visiting its parts again."""

    size: int  # the number of its parts, with each copy counted
    depth: int
    symbols: frozenset[Any]
    jacobian_size: int  # an estimate of the size of its derivatives by all its symbols together
    is_finite: bool  # whether each number in it is finite in double precision
    is_complex: bool  # whether it holds the imaginary unit


def too_large() -> InputError:
    """Return the error for an equation that grows past the limit as it is written out."""
    return InputError(
        f"written out in full, the equation is past the limit of {limits.EQUATION_NODES} parts. Simplify it."
    )


def too_many_products() -> InputError:
    """Return the error for an equation that has too many terms once its brackets are multiplied out."""
    return InputError(f"multiplied out, the equation is past the limit of {limits.PIECES} products. Simplify it.")


def too_high_an_order() -> InputError:
    """Return the error for derivatives that add up to more than the highest order."""
    return InputError(f"a derivative is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one.")


@dataclass
class Budget:
    """A bound on the total of many steps, each of which is within its own limit."""

    remaining: int = limits.EQUATION_NODES

    def spend(self, parts: int) -> None:
        """Count this many parts, and raise InputError if they were not left."""
        self.remaining -= parts
        if self.remaining < 0:
            raise too_large()


@lru_cache(maxsize=limits.EQUATION_NODES)
def measure(expression: Any) -> Measure:
    """Measure a sympy expression.

    By the product and chain rules, the derivative through an argument holds about one copy of the whole expression.
    Only a sum needs none.
    """
    if not expression.args:
        return _measure_atom(expression)
    parts = [measure(argument) for argument in expression.args]
    size = 1 + sum(part.size for part in parts)
    jacobian_size = sum(part.jacobian_size for part in parts)
    if not expression.is_Add:
        jacobian_size += size * sum(len(part.symbols) for part in parts)
    return Measure(
        size=size,
        depth=1 + max(part.depth for part in parts),
        symbols=frozenset().union(*(part.symbols for part in parts)),
        jacobian_size=jacobian_size,
        is_finite=all(part.is_finite for part in parts),
        is_complex=any(part.is_complex for part in parts),
    )


def _measure_atom(atom: Any) -> Measure:
    """Measure a symbol, a real number, the imaginary unit, or sympy's complex infinity."""
    if atom.is_Symbol:
        return Measure(1, 0, frozenset([atom]), jacobian_size=1, is_finite=True, is_complex=False)
    if atom.is_Number:
        return Measure(1, 0, frozenset(), jacobian_size=0, is_finite=math.isfinite(atom), is_complex=False)
    return Measure(1, 0, frozenset(), jacobian_size=0, is_finite=bool(atom.is_finite), is_complex=True)


def require_few_products(expression: Any) -> int:
    """Raise InputError if ``sympy.expand_mul`` would make too many terms of any part. Return those of the whole."""
    counts = [require_few_products(argument) for argument in expression.args]
    if expression.is_Add:
        count = sum(counts)
    elif expression.is_Mul:
        count = math.prod(counts)
    elif expression.is_Pow and expression.exp == -1:  # the denominators of a product are multiplied out too
        count = counts[0]
    else:
        count = 1
    if count > limits.PIECES:
        raise too_many_products()
    return count


def bounded(expression: Any) -> Any:
    """Return an expression, or raise InputError if it is too large to differentiate and evaluate in good time."""
    measured = measure(expression)
    if measured.size > limits.EQUATION_NODES:
        raise too_large()
    if measured.depth > limits.EQUATION_DEPTH:
        raise InputError(
            f"the equation's functions, powers and brackets nest past the limit of {limits.EQUATION_DEPTH} levels. "
            "Simplify it."
        )
    if measured.jacobian_size > limits.JACOBIAN_NODES:
        raise InputError(
            "the equation's derivatives by its parameters and fields are past the limit of "
            f"{limits.JACOBIAN_NODES} parts. Simplify it."
        )
    return expression
