"""Partial derivatives of sympy's expressions.

sympy's own ``diff`` searches the whole of each part again at every level, and differentiates each copy of a shared
part. For a conductivity such as van Genuchten's, that takes longer than the fit.
"""

from functools import lru_cache
from typing import Any

import sympy

from ksepl_cli.equation.growth import measure
from ksepl_cli.support import limits


@lru_cache(maxsize=limits.EQUATION_NODES)
def differentiate(expression: Any, symbol: Any) -> Any:
    """Differentiate by a symbol, by the chain rule through each argument that depends on it."""
    if expression == symbol:
        return sympy.S.One
    terms = []
    for index, argument in enumerate(expression.args):
        if symbol in measure(argument).symbols:
            terms.append(sympy.Mul(*_by_argument(expression, index), differentiate(argument, symbol)))
    return sympy.Add(*terms)


def _by_argument(expression: Any, index: int) -> tuple[Any, ...]:
    """Return the factors of the derivative of a sum, a product, a power or a function by one of its arguments."""
    if expression.is_Add:
        return ()
    if expression.is_Mul:
        return (*expression.args[:index], *expression.args[index + 1 :])
    if expression.is_Pow and index == 0:
        return (expression.exp, expression.base ** (expression.exp - 1))
    if expression.is_Pow:
        return (expression, sympy.log(expression.base))
    return (expression.fdiff(index + 1),)
