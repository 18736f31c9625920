"""The language's functions as sympy sees them, and the evaluation of sympy's expressions on arrays.

Each function knows only its value and its derivative. sympy's own also reason about their arguments: to learn whether
``tanh(a)`` is real, they multiply ``a`` out into real and imaginary parts, which takes exponential time. Declaring the
symbols real does not prevent that, since a quotient or a root of real numbers need not be real.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy

from ksepl_cli.equation.syntax import ALL_FUNCTIONS


def number(value: complex) -> Any:
    """Return a real or complex number as an expression. Zero is exact, so that what it multiplies drops out."""
    total = sympy.S.Zero
    if value.real:
        total += sympy.Float(value.real, 17)
    if value.imag:
        total += sympy.Float(value.imag, 17) * sympy.I
    return total


class Step(sympy.Function):
    """The unit step, which is 1 from 0 on. Its derivative is taken as 0, so a solver must treat the jump itself."""

    @classmethod
    def eval(cls, value: Any) -> Any:
        if value.is_Number and value is not sympy.nan:
            return sympy.Integer(int(bool(value >= 0)))
        return None

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Minimum(sympy.Function):
    """The lesser of two values."""

    def fdiff(self, argindex: int = 1) -> Any:
        is_first = Step(self.args[1] - self.args[0])
        return is_first if argindex == 1 else 1 - is_first


class Maximum(sympy.Function):
    """The greater of two values."""

    def fdiff(self, argindex: int = 1) -> Any:
        is_first = Step(self.args[0] - self.args[1])
        return is_first if argindex == 1 else 1 - is_first


class _Smooth(sympy.Function):
    """A function of one real argument, whose value is in NUMERIC and whose derivative is in SLOPES."""

    @classmethod
    def eval(cls, value: Any) -> Any:
        if not value.is_Number:
            return None
        with np.errstate(all="ignore"):
            return number(NUMERIC[cls](float(value)))

    def fdiff(self, argindex: int = 1) -> Any:
        return SLOPES[type(self)](self.args[0])


class Bracket(_Smooth):
    """Its argument, which sympy does not look into when it takes a power of this."""


class Sin(_Smooth):
    """The sine."""


class Cos(_Smooth):
    """The cosine."""


class Tan(_Smooth):
    """The tangent."""


class Sinh(_Smooth):
    """The hyperbolic sine."""


class Cosh(_Smooth):
    """The hyperbolic cosine."""


class Tanh(_Smooth):
    """The hyperbolic tangent."""


class Sech(_Smooth):
    """The hyperbolic secant. As 1/cosh, its derivative would be inf/inf far from its peak."""


class Arctan(_Smooth):
    """The inverse of the tangent."""


class Exp(_Smooth):
    """The exponential."""

    def _eval_power(self, exponent: Any) -> Any:
        """Write 1/exp(a) as exp(-a), which does not overflow for a large a."""
        if exponent.is_Integer:
            return Exp(exponent * self.args[0])
        return None


class Erf(_Smooth):
    """The error function."""


class Erfc(_Smooth):
    """The complementary error function."""


SLOPES: dict[Any, Callable[[Any], Any]] = {
    Bracket: lambda _: sympy.S.One,
    Sin: Cos,
    Cos: lambda value: -Sin(value),
    Tan: lambda value: 1 + Tan(value) ** 2,
    Sinh: Cosh,
    Cosh: Sinh,
    Tanh: lambda value: 1 - Tanh(value) ** 2,
    Sech: lambda value: -Sech(value) * Tanh(value),
    Arctan: lambda value: 1 / (1 + value**2),
    Exp: Exp,
    Erf: lambda value: 2 / math.sqrt(math.pi) * Exp(-(value**2)),
    Erfc: lambda value: -2 / math.sqrt(math.pi) * Exp(-(value**2)),
}
# By their names in the language. sqrt and abs become powers.
SYMBOLIC: dict[str, Any] = {
    "sin": Sin,
    "cos": Cos,
    "tan": Tan,
    "sinh": Sinh,
    "cosh": Cosh,
    "tanh": Tanh,
    "sech": Sech,
    "arctan": Arctan,
    "exp": Exp,
    "log": sympy.log,  # its own, which the derivative of a power brings in anyway
    "step": Step,
    "min": Minimum,
    "max": Maximum,
    "erf": Erf,
    "erfc": Erfc,
}
NUMERIC: dict[Any, Callable[..., Any]] = {function: ALL_FUNCTIONS[name] for name, function in SYMBOLIC.items()}
NUMERIC[Bracket] = operator.pos


def evaluate(expression: Any, values: dict[Any, Any]) -> Any:
    """Evaluate an expression on arrays. ``values`` has the symbols' values, and keeps the parts' for the next call."""
    if expression in values:
        return values[expression]
    if expression.is_Atom:
        return float(expression)

    parts = [evaluate(argument, values) for argument in expression.args]
    if expression.is_Add:
        value = reduce(operator.add, sorted(parts, key=np.size))
    elif expression.is_Mul:
        value = reduce(operator.mul, sorted(parts, key=np.size))
    elif expression.is_Pow:
        value = np.asarray(parts[0]) ** parts[1]
    else:
        value = NUMERIC[expression.func](*parts)
    values[expression] = value
    return value
