"""What a symbol in an equation's expressions can stand for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy


class Jet(NamedTuple):
    """A derivative of one real quantity."""

    name: str  # a field or an input
    part: int  # 0 for its real part, and 1 for its imaginary part
    orders: tuple[int, ...]  # along t, and each space axis
    inverse: int = 0  # how often the Laplacian is inverted


class Curve(NamedTuple):
    """An unknown function, or one of its derivatives."""

    name: str
    order: int


@dataclass(frozen=True)
class PointValue:
    """The value of an expression at one position, or at one time, or both."""

    expression: Any
    position: Any  # an expression in the parameters, or None for the sample's own position
    time: Any  # likewise


@dataclass(frozen=True)
class Integral:
    """The integral of ``solid_angle * x^curvature * integrand`` over the line. A mean is divided by that of 1."""

    integrand: Any
    is_mean: bool


@dataclass(frozen=True)
class Divergence:
    """The expression ``d/dx(x^curvature * flux) / x^curvature``, with the derivative not carried out."""

    flux: Any
    curvature: int


Meaning = Jet | Curve | PointValue | Integral | Divergence | str  # of a symbol. Text is a parameter's name.


class Placeholder(sympy.Symbol):
    """The symbol of a point value, an integral or a divergence, which a solver will replace by a whole expression."""
