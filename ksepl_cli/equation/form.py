"""An equation in the form that the spectral solver steps: ``component_t + sum(coefficient * multiplier(source)) = 0``.

A multiplier acts on each Fourier mode alone. A source is a component, or an expression that is worked out at each
point.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.syntax import Node, joined
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Complex, Mask, Real

NOT_POLYNOMIAL = 3  # the degree that sin(u) or 1/u is dealiased for, which cannot be done exactly
Multiplier = tuple[tuple[float, tuple[int, ...], int], ...]  # a sum of weight * derivative * inv_lap^n


class Derivative(NamedTuple):
    """The value of a leaf of the kind "field" in a source. Other leaves are numbers, t, x, y, z, and "coefficient"."""

    component: int
    orders: tuple[int, ...]
    inverse: int = 0


class Piece(NamedTuple):
    row: int
    multiplier: Multiplier
    source: Node

    @property
    def linear(self) -> bool:
        return self.source.kind == "field"

    @property
    def degree(self) -> int:
        """The number of factors in the source that are fields, as counted for dealiasing."""
        return _degree(self.source)


@dataclass(frozen=True)
class Form:
    components: tuple[tuple[str, int], ...]  # a field or its time derivative, and 0 or 1 for its real or imaginary part
    axes: str
    parameters: tuple[str, ...]
    pieces: tuple[Piece, ...]
    coefficients: Callable[[Real], Real]  # from (..., parameters): those of the pieces, then those inside sources
    nonlinear: Callable[[Sequence[str]], list[str]]  # which of these parameters enter other than as a common factor
    means: tuple[float, ...] = ()  # (components,): what its products are split about, if it is centred

    @property
    def degree(self) -> int:
        return min(max((piece.degree for piece in self.pieces), default=1), limits.TERM_DEGREE) or 1

    @property
    def coupled(self) -> bool:
        return any(piece.linear and piece.source.value.component != piece.row for piece in self.pieces)

    def plain_factors(self) -> Mask:
        """For each parameter, whether it only multiplies a term. A frequency or an exponent, say, does not."""
        return np.array([not self.nonlinear([name]) for name in self.parameters], bool)

    def slopes(self, values: Real) -> Real:
        """``(coefficients, parameters)``: the derivative of the one by the other. It is exact where they are linear."""
        linear = self.plain_factors()
        steps = np.where(linear, 1.0, 1e-6) * np.where(values == 0, 1.0, 2.0 ** np.frexp(values)[1])
        centres = np.where(np.diag(linear), 0.0, values)
        return (
            (self.coefficients(centres + np.diag(steps)) - self.coefficients(centres - np.diag(steps)))
            / (2 * steps[:, None])
        ).T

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
        """``(components, waves)``: the complex rates at which the linear terms amplify and turn each wave."""
        count = len(self.components)
        matrices = np.zeros((wavenumbers.shape[1], count, count), complex)
        for piece, coefficient in zip(self.pieces, self.coefficients(values), strict=False):
            if piece.linear:
                matrices[:, piece.row, piece.source.value.component] -= coefficient * symbol(
                    piece.multiplier, wavenumbers
                )
        return (np.linalg.eigvals(np.nan_to_num(matrices)) if self.coupled else np.diagonal(matrices, 0, 1, 2)).T


def symbol(multiplier: Multiplier, wavenumbers: Real) -> Complex:
    """What a multiplier does to each wave. The inverse Laplacian leaves out the mean."""
    laplacian, total = -np.sum(wavenumbers**2, axis=0), np.zeros(wavenumbers.shape[1], complex)
    for weight, orders, inverse in multiplier:
        term = weight * (1, 1j, -1, -1j)[sum(orders) % 4] * np.prod(wavenumbers ** np.array(orders)[:, None], axis=0)
        total += term / np.where(laplacian == 0, np.inf, laplacian) ** inverse
    return total


def composed(first: Multiplier, second: Multiplier) -> Multiplier:
    weights: dict[tuple[tuple[int, ...], int], float] = {}
    for weight, orders, inverse in first:
        for other, more, further in second:
            key = tuple(map(sum, zip(orders, more, strict=True))), inverse + further
            weights[key] = weights.get(key, 0.0) + weight * other
    return tuple((weight, *key) for key, weight in weights.items())


def _degree(node: Node) -> int:
    degrees = [_degree(part) for part in node.parts]
    if not node.parts:
        return int(node.kind == "field")
    if node.kind == "*":  # a known function of place has waves of its own
        return sum(degrees) + (
            max(degrees) > 0
            and any(not degree and _varies(part) for degree, part in zip(degrees, node.parts, strict=True))
        )
    return max(degrees) if node.kind in ("+", "-", "negative") or not max(degrees) else max(NOT_POLYNOMIAL, *degrees)


def _varies(node: Node) -> bool:
    return any(leaf.kind == "name" and leaf.value in ("x", "y", "z") for leaf in node.walk())


def product(factors: Sequence[Node]) -> Node:
    return factors[0] if len(factors) == 1 else joined("*", product(factors[:-1]), factors[-1])


def _factors(node: Node) -> Iterator[Node]:
    for part in node.parts if node.kind == "*" else ():
        yield from _factors(part)
    if node.kind != "*":
        yield node


def piece(row: int, multiplier: Multiplier, source: Node) -> Piece:
    """A derivative of a lone component joins the multiplier. So does that in ``f^p f_x = (f^(p+1))_x / (p+1)``."""
    if source.kind == "field":
        own = source.value
        return Piece(
            row,
            composed(multiplier, ((1.0, own.orders, own.inverse),)),
            Node("field", Derivative(own.component, (0,) * len(own.orders))),
        )
    factors = list(_factors(source))
    if all(factor.kind == "field" for factor in factors):
        *others, last = sorted((factor.value for factor in factors), key=lambda value: sum(value.orders))
        step = tuple(np.subtract(last.orders, others[0].orders).tolist())
        if set(others) == {last._replace(orders=others[0].orders)} and sum(step) == sum(map(abs, step)) == 1:
            return Piece(
                row,
                composed(multiplier, ((1 / len(factors), step, 0),)),
                product([Node("field", others[0])] * len(factors)),
            )
    return Piece(row, multiplier, source)
