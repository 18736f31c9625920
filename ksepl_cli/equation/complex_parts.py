"""The real and the imaginary part of an expression in which every symbol is real."""

from functools import reduce
from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.functions import Cos, Cosh, Exp, Sin, Sinh
from ksepl_cli.equation.growth import bounded, measure, too_large
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

# The parts of f(a + i*b).
OF_COMPLEX_ARGUMENT = {
    Exp: lambda a, b: (Exp(a) * Cos(b), Exp(a) * Sin(b)),
    Sin: lambda a, b: (Sin(a) * Cosh(b), Cos(a) * Sinh(b)),
    Cos: lambda a, b: (Cos(a) * Cosh(b), -Sin(a) * Sinh(b)),
    Sinh: lambda a, b: (Sinh(a) * Cos(b), Cosh(a) * Sin(b)),
    Cosh: lambda a, b: (Cosh(a) * Cos(b), Sinh(a) * Sin(b)),
}


class ComplexParts(NamedTuple):
    """Two real expressions, which stand for ``real + i*imaginary``."""

    real: Any
    imaginary: Any


def only_for_real_values() -> InputError:
    """Return the error for a function or a power whose parts are not known."""
    return InputError(
        "of a complex value, only whole powers, abs, exp, sin, cos, sinh and cosh are taken. Apply others to abs(...)."
    )


def split(expression: Any) -> ComplexParts:
    """Return the real and the imaginary part of an expression."""
    if not measure(expression).is_complex:
        return ComplexParts(expression, sympy.S.Zero)
    if expression == sympy.I:
        return ComplexParts(sympy.S.Zero, sympy.S.One)

    arguments = [split(argument) for argument in expression.args]
    if expression.is_Add:
        real = sympy.Add(*(term.real for term in arguments))
        imaginary = sympy.Add(*(term.imaginary for term in arguments))
        return _bounded_parts(real, imaginary)
    if expression.is_Mul:
        return reduce(_product, arguments)
    if expression.is_Pow and expression.exp.is_Integer:
        return _whole_power(arguments[0], int(expression.exp))
    if expression.func in OF_COMPLEX_ARGUMENT:
        return _bounded_parts(*OF_COMPLEX_ARGUMENT[expression.func](*arguments[0]))
    raise only_for_real_values()


def _bounded_parts(real: Any, imaginary: Any) -> ComplexParts:
    return ComplexParts(bounded(real), bounded(imaginary))


def _product(first: ComplexParts, second: ComplexParts) -> ComplexParts:
    real = first.real * second.real - first.imaginary * second.imaginary
    imaginary = first.real * second.imaginary + first.imaginary * second.real
    return _bounded_parts(real, imaginary)


def _whole_power(base: ComplexParts, exponent: int) -> ComplexParts:
    """Multiply a power out."""
    if abs(exponent) > limits.EXPRESSION_DEPTH:
        raise too_large()
    if exponent < 0:
        squared_modulus = base.real**2 + base.imaginary**2
        base = _bounded_parts(base.real / squared_modulus, -base.imaginary / squared_modulus)
    power = base
    for _ in range(abs(exponent) - 1):
        power = _product(power, base)
    return power
