"""Apply the language's operators and functions to sympy's expressions, without setting off unbounded work in sympy."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ksepl_cli.equation.complex_parts import OF_COMPLEX_ARGUMENT, only_for_real_values, split
from ksepl_cli.equation.functions import SYMBOLIC, Bracket, number
from ksepl_cli.equation.growth import bounded, measure
from ksepl_cli.equation.symbols import Placeholder
from ksepl_cli.equation.syntax import EXTREMES, Node, numeric_function
from ksepl_cli.support.errors import InputError

ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
WHOLE_POWER = 16  # a larger exponent is kept as a decimal, so that its power is not multiplied out


def applied(node: Node, parts: Sequence[Any]) -> Any:
    """Apply a node's operator or function to the expressions of its parts. The result may not be finite."""
    takes_real_values = node.kind == "call" and node.value in ("step", *EXTREMES)
    if takes_real_values and any(measure(part).is_complex for part in parts):
        raise InputError(f"{node.value} takes real values. Apply it to abs(...) of a complex one.")
    if not any(measure(part).symbols for part in parts):
        return _of_numbers(node, parts)

    if node.kind == "call":
        result = _call(node.value, parts)
    elif node.kind == "^":
        result = _power(*parts)
    else:
        result = ARITHMETIC[node.kind](*parts)
    if result.is_Rational:  # the symbols have cancelled, and sympy would take a power with this to its last digit
        return number(float(result))
    return result


def _of_numbers(node: Node, parts: Sequence[Any]) -> Any:
    """Work out an operation on numbers in double precision."""
    values = []
    for part in parts:
        value = np.complex128(complex(part))
        values.append(value if value.imag else value.real)
    with np.errstate(all="ignore"):
        result = numeric_function(node)(*values)
    if not np.isfinite(result):
        return sympy.nan
    return number(result)


def _call(name: str, arguments: Sequence[Any]) -> Any:
    """Apply one of the language's functions."""
    if name in EXTREMES:
        extreme = arguments[0]
        for other in arguments[1:]:
            extreme = bounded(SYMBOLIC[name](extreme, other))
        return extreme
    (argument,) = arguments
    if name == "sqrt":
        return _real_power(argument, sympy.S.Half)
    if name == "abs":
        real, imaginary = split(argument)
        return _real_power(real**2 + imaginary**2, sympy.S.Half)
    is_complex = measure(argument).is_complex
    if is_complex and name == "sech":
        return 1 / SYMBOLIC["cosh"](argument)
    if is_complex and SYMBOLIC[name] not in OF_COMPLEX_ARGUMENT:
        raise only_for_real_values()
    return SYMBOLIC[name](argument)


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power, which is exact if it is small and whole."""
    is_whole = exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= WHOLE_POWER
    if not is_whole:
        return _real_power(base, exponent)
    coefficient, rest = base.as_coeff_Mul()
    if coefficient.is_Rational and abs(coefficient) != 1:  # as in u + u. Its powers would be kept to the last digit.
        base = number(float(coefficient)) * rest
    return base ** int(exponent)


def _real_power(base: Any, exponent: Any) -> Any:
    """Raise to a power that need not be whole.

    To choose the branch of ``(b^m)^n``, sympy multiplies b out. So it is shown such a base only if b is a plain symbol.
    """
    if measure(base).is_complex or measure(exponent).is_complex:
        raise only_for_real_values()
    if any(map(_may_be_power_of_compound, sympy.Mul.make_args(base))):
        base = Bracket(base)
    return base**exponent


def _may_be_power_of_compound(factor: Any) -> bool:
    """Return whether a factor is a power of anything but a symbol, or may become one when a solver fills it in."""
    if not factor.is_Pow:
        return isinstance(factor, Placeholder)
    return isinstance(factor.base, Placeholder) or not factor.base.is_Symbol
