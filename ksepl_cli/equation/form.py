"""An equation in the form that the spectral solver steps: ``component_t + sum(coefficient * multiplier(source)) = 0``.

A multiplier acts on each Fourier mode alone. A source is a component, or an expression that is worked out at each
point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.names import SPACE_AXES, is_name
from ksepl_cli.equation.syntax import Node, joined
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Complex, Mask, Real

NOT_POLYNOMIAL = 3  # the degree that sin(u) or 1/u is dealiased for, which cannot be done exactly
RELATIVE_STEP = 1e-6  # of a central difference: near the cube root of the round-off, where its error is least
POWERS_OF_I = (1, 1j, -1, -1j)
# A sum of weight * derivative * inv_lap^n. Each entry has the weight, the derivative's order along each axis, and n.
Multiplier = tuple[tuple[float, tuple[int, ...], int], ...]


class Derivative(NamedTuple):
    """The value of a leaf of the kind "field" in a source. Other leaves are numbers, t, x, y, z, and "coefficient"."""

    component: int
    orders: tuple[int, ...]
    inverse: int = 0


class Piece(NamedTuple):
    """One summand ``multiplier(source)``, without its coefficient."""

    row: int  # the component whose equation it is in
    multiplier: Multiplier
    source: Node

    @property
    def linear(self) -> bool:
        """Return whether the source is a lone component."""
        return self.source.kind == "field"

    @property
    def degree(self) -> int:
        """Return the number of factors in the source that are fields, as counted for dealiasing."""
        return _degree(self.source)


@dataclass(frozen=True)
class Form:
    """An equation as a sum of pieces, with coefficients that follow from its parameters."""

    components: tuple[tuple[str, int], ...]  # a field or its time derivative, and 0 or 1 for its real or imaginary part
    axes: str
    parameters: tuple[str, ...]
    pieces: tuple[Piece, ...]
    coefficients: Callable[[Real], Real]  # from (..., parameters): those of the pieces, then those inside sources
    nonlinear: Callable[[Sequence[str]], list[str]]  # which of these parameters enter other than as a common factor
    means: tuple[float, ...] = ()  # (components,): what its products are split about, if it is centred

    @property
    def degree(self) -> int:
        """Return the degree to dealias for, which is that of the highest piece, from 1 up to the limit."""
        highest = max([1, *(piece.degree for piece in self.pieces)])
        return min(highest, limits.TERM_DEGREE)

    @property
    def coupled(self) -> bool:
        """Return whether a linear piece puts one component into the equation of another."""
        return any(piece.linear and piece.source.value.component != piece.row for piece in self.pieces)

    def plain_factors(self) -> Mask:
        """Return, for each parameter, whether it only multiplies a term. A frequency or an exponent, say, does not."""
        return np.array([not self.nonlinear([name]) for name in self.parameters], bool)

    def slopes(self, values: Real) -> Real:
        """Return the derivatives ``(coefficients, parameters)`` of the one by the other, by central differences.

        A plain factor is varied about zero by a power of two, which makes its derivatives exact.
        """
        is_plain = self.plain_factors()
        _, exponents = np.frexp(values)
        magnitudes = np.where(values == 0, 1.0, 2.0**exponents)
        steps = np.where(is_plain, 1.0, RELATIVE_STEP) * magnitudes
        centres = np.where(np.diag(is_plain), 0.0, values)
        above = self.coefficients(centres + np.diag(steps))
        below = self.coefficients(centres - np.diag(steps))
        return ((above - below) / (2 * steps[:, None])).T

    def in_basis(self, basis: Real) -> "Form":
        """Return the same equation in other parameters p, where ``basis @ p`` are the present ones."""

        def coefficients(values: Real) -> Real:
            """Return the coefficients. A matrix product might round a row according to how many rows there are."""
            return self.coefficients(np.sum(values[..., None, :] * basis, axis=-1))

        return replace(self, coefficients=coefficients)

    def by_coefficient(self) -> "Form":
        """Return the same equation with its coefficients as the parameters, so that each piece is a term."""
        count = len(self.coefficients(np.ones(len(self.parameters))))
        names = tuple(str(index) for index in range(count))
        return replace(self, parameters=names, coefficients=np.asarray, nonlinear=lambda _: [])

    def rates(self, values: Real, wavenumbers: Real) -> Complex:
        """Return the complex rates ``(components, waves)`` at which the linear terms amplify and turn each wave."""
        count = len(self.components)
        matrices = np.zeros((wavenumbers.shape[1], count, count), complex)
        for piece, coefficient in zip(self.pieces, self.coefficients(values), strict=False):
            if piece.linear:
                column = piece.source.value.component
                matrices[:, piece.row, column] -= coefficient * symbol(piece.multiplier, wavenumbers)
        if self.coupled:
            return np.linalg.eigvals(np.nan_to_num(matrices)).T
        return np.diagonal(matrices, axis1=1, axis2=2).T


def symbol(multiplier: Multiplier, wavenumbers: Real) -> Complex:
    """Return a multiplier's factor for each of ``wavenumbers (axes, waves)``. inv_lap leaves out the mean."""
    laplacian = -np.sum(wavenumbers**2, axis=0)
    divisor = np.where(laplacian == 0, np.inf, laplacian)
    total = np.zeros(wavenumbers.shape[1], complex)
    for weight, orders, inverse in multiplier:
        powers = np.prod(wavenumbers ** np.array(orders)[:, None], axis=0)
        total += weight * POWERS_OF_I[sum(orders) % 4] * powers / divisor**inverse
    return total


def composed(first: Multiplier, second: Multiplier) -> Multiplier:
    """Return the multiplier that applies both of these."""
    weights: dict[tuple[tuple[int, ...], int], float] = {}
    for first_weight, first_orders, first_inverse in first:
        for second_weight, second_orders, second_inverse in second:
            orders = tuple(one + other for one, other in zip(first_orders, second_orders, strict=True))
            key = (orders, first_inverse + second_inverse)
            weights[key] = weights.get(key, 0.0) + first_weight * second_weight
    return tuple((weight, orders, inverse) for (orders, inverse), weight in weights.items())


def _degree(node: Node) -> int:
    """Return a source's degree in the fields, as counted for dealiasing."""
    if node.kind == "field":
        return 1
    degrees = [_degree(part) for part in node.parts]
    if not any(degrees):
        return 0
    if node.kind in ("+", "-", "negative"):
        return max(degrees)
    if node.kind != "*":
        return max(NOT_POLYNOMIAL, *degrees)

    known = [part for part, degree in zip(node.parts, degrees, strict=True) if degree == 0]
    if any(map(_varies_in_space, known)):  # such a factor has waves of its own
        return sum(degrees) + 1
    return sum(degrees)


def _varies_in_space(node: Node) -> bool:
    return any(is_name(leaf, *SPACE_AXES) for leaf in node.walk())


def product(factors: Sequence[Node]) -> Node:
    """Return the tree that multiplies one or more factors, from the left."""
    total = factors[0]
    for factor in factors[1:]:
        total = joined("*", total, factor)
    return total


def _factors(node: Node) -> list[Node]:
    """List the factors of a product. Anything else is a product of one factor."""
    if node.kind != "*":
        return [node]
    return [factor for part in node.parts for factor in _factors(part)]


def piece(row: int, multiplier: Multiplier, source: Node) -> Piece:
    """Return a piece in which as many derivatives as possible have moved from the source to the multiplier.

    Those of a lone component do, and so does the one in ``f^p f_x = (f^(p+1))_x / (p+1)``.
    """
    if source.kind == "field":
        derivative = source.value
        own: Multiplier = ((1.0, derivative.orders, derivative.inverse),)
        component = Derivative(derivative.component, (0,) * len(derivative.orders))
        return Piece(row, composed(multiplier, own), Node("field", component))

    factors = _factors(source)
    if any(factor.kind != "field" for factor in factors):
        return Piece(row, multiplier, source)
    *others, highest = sorted((factor.value for factor in factors), key=lambda value: sum(value.orders))
    base = others[0]
    extra_orders = tuple(high - low for high, low in zip(highest.orders, base.orders, strict=True))
    is_power_of_base = set(others) == {highest._replace(orders=base.orders)}
    is_first_derivative = sum(extra_orders) == 1 and min(extra_orders) >= 0
    if not (is_power_of_base and is_first_derivative):
        return Piece(row, multiplier, source)
    outer: Multiplier = ((1 / len(factors), extra_orders, 0),)
    return Piece(row, composed(multiplier, outer), product([Node("field", base)] * len(factors)))
