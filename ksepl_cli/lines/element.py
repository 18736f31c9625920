"""Spectral elements: continuous piecewise polynomials, by their values at the Gauss-Lobatto nodes of each cell.

The nodes are also the points of quadrature, which makes the mass matrix diagonal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ksepl_cli.support.arrays import Index, Real

DEGREE = 5

_HIGHEST = legendre.Legendre.basis(DEGREE)
NODES = np.concatenate([[-1.0], np.sort(_HIGHEST.deriv().roots().real), [1.0]])
WEIGHTS = 2 / (DEGREE * (DEGREE + 1) * _HIGHEST(NODES) ** 2)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, DEGREE))  # from values at the nodes to coefficients
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
DIFFERENTIATION = legendre.legvander(NODES, DEGREE - 1) @ legendre.legder(TO_LEGENDRE)

# Coefficients are evaluated this far inside a cell, as a share of its width. So each side of a jump gets its own
# value, and 1/r stays finite at a centre.
INSET = 1e-8


class Stencil(NamedTuple):
    """A linear map from a few entries of a vector to values at points, for each set of values and each cell."""

    indices: Index  # (sets, cells, entries)
    weights: Real  # (sets, cells, points, entries), where an axis of length 1 is broadcast


@dataclass(frozen=True)
class Elements:
    """The cells of one mesh for each set of values. The meshes differ only where a parameter moves them."""

    breaks: Real  # (sets, cells + 1)

    @property
    def cells(self) -> int:
        return self.breaks.shape[1] - 1

    @property
    def node_count(self) -> int:
        return self.cells * DEGREE + 1

    @cached_property
    def nodes(self) -> Index:
        """The number of each cell's nodes, ``(cells, DEGREE + 1)``. Neighbours share one."""
        return DEGREE * np.arange(self.cells)[:, None] + np.arange(DEGREE + 1)

    @cached_property
    def half_widths(self) -> Real:
        return np.diff(self.breaks)[..., None] / 2

    @cached_property
    def points(self) -> Real:
        """The points of quadrature, ``(sets, cells, DEGREE + 1)``."""
        return self.breaks[:, :-1, None] + self.half_widths * (1 + (1 - INSET) * NODES)

    @cached_property
    def weights(self) -> Real:
        return self.half_widths * WEIGHTS

    def at_nodes(self, order: int) -> Stencil:
        """Return the map from nodal values to a derivative at the points of quadrature."""
        matrix = np.linalg.matrix_power(DIFFERENTIATION, order)
        return Stencil(self.nodes[None], matrix / self.half_widths[..., None] ** order)

    def at_positions(self, positions: Real, order: int) -> Stencil:
        """Return the map from nodal values to a derivative at ``positions``, which are ``(sets or 1, count)``.

        The stencil has a cell for each position. A position outside the mesh counts as the nearer end.
        """
        positions = np.clip(positions, self.breaks[:, :1], self.breaks[:, -1:])
        cells = np.array([np.searchsorted(breaks[1:-1], at) for breaks, at in zip(self.breaks, positions, strict=True)])
        sets = np.arange(len(cells))[:, None]
        half_widths = self.half_widths[sets, cells, 0]
        local = (positions - self.breaks[sets, cells]) / half_widths - 1
        powers = np.vander(local.ravel(), DEGREE + 1, increasing=True)
        weights = powers @ (_TO_POWERS @ np.linalg.matrix_power(DIFFERENTIATION, order))
        weights /= half_widths.reshape(-1, 1) ** order
        return Stencil(self.nodes[cells], weights.reshape(*cells.shape, 1, DEGREE + 1))

    def to_nodes(self, values: Real, density: Real) -> Real:
        """Return nodal values ``(sets, nodes)`` with the same integral of ``density * values``, jumps included."""
        masses = self.weights * density
        return self._summed(masses * values) / self._summed(masses)

    def _summed(self, values: Real) -> Real:
        """Add up what the cells on both sides of each node give it."""
        totals = np.zeros((len(values), self.node_count))
        totals[:, :-1] = values[..., :-1].reshape(len(values), -1)
        totals[:, DEGREE::DEGREE] += values[..., -1]
        return totals
