"""Tensor-product B-splines over time and any number of space axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from ksepl_cli.support.arrays import Index, Real

MIN_QUADRATURE_NODES = 4  # in each cell
MOST_RECALLED, MOST_RECALLED_POINTS = 16, 10_000  # evaluations that an axis keeps, and the points in each


def midpoints(points: Real) -> Real:
    """Return the points halfway between neighbours."""
    return (points[1:] + points[:-1]) / 2


def along(operation: Any, array: Real, axis: int) -> Real:
    """Apply a matrix, or a function of a matrix of columns, along one axis of an array."""
    moved = np.moveaxis(array, axis, 0)
    columns = moved.reshape(len(moved), -1)
    result = operation(columns) if callable(operation) else operation @ columns
    return np.moveaxis(result.reshape(len(result), *moved.shape[1:]), 0, axis)


def outer(factors: Sequence[Real]) -> Real:
    """Return the outer product of vectors, with one axis for each."""
    return reduce(np.multiply.outer, factors)


class Basis(NamedTuple):
    """Sparse rows of equal width, such as the basis functions that are not zero at each of some points."""

    indices: Index  # (rows, width): the columns, which rise along each row
    values: Real  # (rows, width)

    def matrix(self, size: int) -> sparse.csr_array:
        """Return the rows as a sparse matrix with ``size`` columns."""
        row_count, width = self.values.shape
        row_starts = np.arange(0, self.values.size + 1, width, dtype=np.int32)
        return sparse.csr_array((self.values.ravel(), self.indices.ravel(), row_starts), (row_count, size))


class _Evaluated(NamedTuple):
    """An axis's basis functions at some points, in both the forms that are asked for."""

    basis: Basis
    matrix: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Axis:
    """The B-splines of one degree in one variable. A cell is the interval between two breaks."""

    breaks: Real  # (cells + 1,), rising
    degree: int
    periodic: bool = False
    jumps: tuple[float, ...] = ()  # inner breaks at which a spline may jump. Its value there is the one from above.

    @classmethod
    def even(
        cls, low: float, high: float, cells: int, degree: int, periodic: bool = False, jumps: Sequence[float] = ()
    ) -> Self:
        """Make an axis of equal cells, or of about equal ones between ``jumps``.

        A periodic one gets enough that no basis function overlaps itself.
        """
        min_cells = degree + 1 if periodic else 1
        pieces = []
        for start, end in pairwise([low, *jumps, high]):
            own_cells = max(round(cells * (end - start) / (high - low)), min_cells)
            pieces.append(cls(np.linspace(start, end, own_cells + 1), degree, periodic))
        return cls.joined(pieces)

    @classmethod
    def joined(cls, pieces: Sequence["Axis"]) -> Self:
        """Make one axis of pieces that follow each other, with a jump between each two."""
        first, *others = pieces
        breaks = np.concatenate([first.breaks, *(piece.breaks[1:] for piece in others)])
        return cls(breaks, first.degree, first.periodic, jumps=tuple(float(piece.breaks[0]) for piece in others))

    @property
    def pieces(self) -> list["Axis"]:
        """The parts between the jumps, on each of which a spline is smooth."""
        edges = [0, *np.searchsorted(self.breaks, self.jumps), self.cells]
        return [Axis(self.breaks[start : end + 1], self.degree, self.periodic) for start, end in pairwise(edges)]

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.breaks) - 1

    @property
    def size(self) -> int:
        """The number of basis functions."""
        if self.periodic:
            return self.cells
        return self.cells + self.degree * (1 + len(self.jumps))

    @property
    def length(self) -> float:
        """The distance from the first break to the last."""
        return float(self.breaks[-1] - self.breaks[0])

    @cached_property
    def knots(self) -> Real:
        """The breaks, with ``degree`` more on each side: the periodic continuation, or copies of the boundary.

        A jump has as many copies.
        """
        if not self.periodic:
            repeated = np.repeat([self.breaks[0], *self.jumps, self.breaks[-1]], self.degree)
            return np.sort(np.concatenate([self.breaks, repeated]))
        before = self.breaks[-self.degree - 1 : -1] - self.length
        after = self.breaks[1 : self.degree + 1] + self.length
        return np.concatenate([before, self.breaks, after])

    def greville(self, lower_by: int = 0) -> Real:
        """Return the Greville points, one for each basis function: the means of ``degree`` successive knots.

        With ``lower_by``, they are those of a degree that much lower, and so that many fewer in each piece. A periodic
        axis ignores it, because it has no boundary values to leave free.
        """
        if self.jumps:
            ends = [*np.nextafter(self.jumps, -np.inf), np.inf]  # a point on a jump would count to the next piece
            by_piece = zip(self.pieces, ends, strict=True)
            return np.concatenate([np.minimum(piece.greville(lower_by), end) for piece, end in by_piece])
        axis = self if self.periodic else replace(self, degree=self.degree - lower_by)
        windows = np.lib.stride_tricks.sliding_window_view(axis.knots[1:-1], axis.degree)
        points = windows.mean(axis=1)[: axis.size]
        return np.sort(self._inside(points))

    def _inside(self, points: Real) -> Real:
        """Bring points into the axis's range, by wrapping if it is periodic and by clipping if not."""
        low, high = self.breaks[0], self.breaks[-1]
        if self.periodic:
            return low + (points - low) % self.length
        return np.clip(points, low, high)

    def shares(self, points: Real) -> Real:
        """Return the share of the axis that is nearest to each of these rising points. The shares sum to 1."""
        edges = np.concatenate([self.breaks[:1], midpoints(points), self.breaks[-1:]])
        return np.diff(edges) / self.length

    def quadrature(self, edges: Real | None = None) -> tuple[Real, Real]:
        """Return Gauss-Legendre points and weights, over each cell or each interval between ``edges``."""
        if edges is None:
            edges = self.breaks
        nodes, weights = np.polynomial.legendre.leggauss(max(MIN_QUADRATURE_NODES, self.degree + 1))
        half_widths = np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + half_widths * (nodes + 1)
        return points.ravel(), (half_widths * weights).ravel()

    def cell_of(self, points: Real) -> Index:
        """Return the index of the cell that holds each point."""
        cells = np.searchsorted(self.breaks, self._inside(points), side="right") - 1
        return np.clip(cells, 0, self.cells - 1)

    def basis(self, points: Real, order: int = 0) -> Basis:
        """Evaluate a derivative of the ``degree + 1`` basis functions that are not zero at each point."""
        return self._evaluated(points, order).basis

    def matrix(self, points: Real, order: int = 0) -> sparse.csr_array:
        """Return the matrix ``(points, size)`` that takes coefficients to a derivative's values."""
        return self._evaluated(points, order).matrix

    @cached_property
    def _recent(self) -> dict[tuple[bytes, int], "_Evaluated"]:
        """The latest evaluations, by their points and order, with the oldest first."""
        return {}

    def _evaluated(self, points: Real, order: int) -> "_Evaluated":
        """Evaluate the basis, or recall it: a fit asks for the same points at every iteration. Do not change it."""
        key = (np.asarray(points, float).tobytes(), order)
        evaluated = self._recent.pop(key, None)
        if evaluated is None:
            basis = self._basis(points, order)
            evaluated = _Evaluated(basis, basis.matrix(self.size))
        if len(points) <= MOST_RECALLED_POINTS:
            self._recent[key] = evaluated
        if len(self._recent) > MOST_RECALLED:
            del self._recent[next(iter(self._recent))]
        return evaluated

    def _basis(self, points: Real, order: int) -> Basis:
        """Work out what ``basis`` returns."""
        width = self.degree + 1
        jumps_passed = np.searchsorted(self.jumps, points, side="right")
        indices = (self.cell_of(points) + self.degree * jumps_passed)[:, None] + np.arange(width)

        # Basis functions that are `width` apart never overlap. So a spline whose coefficients are 1 at every
        # `width`-th place equals a single basis function at any point, and `width` such combs give them all.
        combs = np.arange(len(self.knots) - width)[:, None] % width == np.arange(width)
        comb_splines = BSpline.construct_fast(self.knots, combs.astype(float), self.degree)
        comb_values = comb_splines(self._inside(points), order)
        values = np.take_along_axis(comb_values, indices % width, axis=1)

        indices = (indices % self.size).astype(np.int32)  # on a periodic axis, the last functions are the first
        rising = np.argsort(indices, axis=1)
        return Basis(np.take_along_axis(indices, rising, axis=1), np.take_along_axis(values, rising, axis=1))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The tensor product of a time axis and the space axes, for several real components.

    Coefficients have the shape ``(*shape, components)``. Time is their slowest index, so normal matrices are banded.
    """

    axes: tuple[Axis, ...]
    components: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis functions along each axis."""
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return math.prod(self.shape) * self.components

    @property
    def strides(self) -> list[int]:
        """The distance between neighbours along each axis, in the flattened coefficients."""
        return [math.prod(self.shape[index + 1 :]) * self.components for index in range(len(self.axes))]

    @property
    def bandwidth(self) -> int:
        """The number of diagonals in a normal matrix's lower band. On a small mesh it may exceed ``size``."""
        overlaps = [axis.size - 1 if axis.periodic else axis.degree for axis in self.axes]
        return int(np.dot(overlaps, self.strides)) + self.components

    @property
    def stencil(self) -> int:
        """The number of one component's basis functions that are not zero at a point."""
        return math.prod(axis.degree + 1 for axis in self.axes)

    def greville(self) -> list[Real]:
        """Return the Greville points of each axis."""
        return [axis.greville() for axis in self.axes]

    def shares(self, points: Sequence[Real]) -> Real:
        """Return the share of the domain that is nearest to each point of a grid, in the grid's shape."""
        return outer([axis.shares(at) for axis, at in zip(self.axes, points, strict=True)])

    def on_grid(self, points: Sequence[Real], orders: Sequence[int], first_axis: int = 0) -> Basis:
        """Return the rows that give a derivative of the first component at each point of a grid.

        ``points`` and ``orders`` have an entry for each axis from ``first_axis`` on.
        """
        indices = np.zeros((1, 1), np.int32)
        values = np.ones((1, 1))
        axes, strides = self.axes[first_axis:], self.strides[first_axis:]
        for axis, stride, at, order in zip(axes, strides, points, orders, strict=True):
            # A Kronecker product, indexed by (earlier points, these points, earlier functions, these functions).
            basis = axis.basis(at, order)
            row_count = len(values) * len(at)
            indices = indices[:, None, :, None] + np.int32(stride) * basis.indices[None, :, None, :]
            values = values[:, None, :, None] * basis.values[None, :, None, :]
            indices = indices.reshape(row_count, -1)
            values = values.reshape(row_count, -1)
        return Basis(indices, values)

    def at_places(self, places: Real, component: Index) -> Basis:
        """Return the rows that give the value of ``component (points,)`` at scattered ``places (axes, points)``."""
        indices = component[:, None].astype(np.int32)
        values = np.ones((len(component), 1))
        for axis, stride, at in zip(self.axes, self.strides, places, strict=True):
            distinct, which = np.unique(at, return_inverse=True)
            basis = axis.basis(distinct)
            indices = indices[:, :, None] + np.int32(stride) * basis.indices[which, None, :]
            values = values[:, :, None] * basis.values[which, None, :]
            indices = indices.reshape(len(at), -1)
            values = values.reshape(len(at), -1)
        return Basis(indices, values)


@dataclass(frozen=True, eq=False)
class Spline:
    """A function of time and space, given by its coefficients on a mesh."""

    mesh: Mesh
    coefficients: Real  # (*mesh.shape, components)

    def on_grid(self, points: Sequence[Real], orders: Sequence[int] | None = None) -> Real:
        """Evaluate the spline, or its derivative of these orders, on a grid: ``(*grid, components)``."""
        values = self.coefficients
        for index, (axis, at) in enumerate(zip(self.mesh.axes, points, strict=True)):
            order = orders[index] if orders else 0
            values = along(axis.matrix(at, order), values, index)
        return values

    def moved_to(self, mesh: Mesh) -> "Spline":
        """Interpolate the spline on another mesh."""
        return interpolating(mesh, self.on_grid(mesh.greville()))


def interpolating(mesh: Mesh, values: Real) -> Spline:
    """Return the spline that has ``values (*mesh.shape, components)`` at the mesh's Greville points."""
    for index, axis in enumerate(mesh.axes):
        factors = splu(axis.matrix(axis.greville()).tocsc())
        values = along(factors.solve, values, index)
    return Spline(mesh, np.ascontiguousarray(values))


class Scaled(NamedTuple):
    """Fields in the data's units, held as ``centre + scale * spline``."""

    spline: Spline
    centre: Real  # (components,)
    scale: Real  # (components,)

    def on_grid(self, points: Sequence[Real], orders: Sequence[int] | None = None) -> Real:
        """Evaluate the fields, or their derivative of these orders, on a grid: ``(*grid, components)``."""
        values = self.spline.on_grid(points, orders) * self.scale
        if orders and any(orders):
            return values
        return values + self.centre
