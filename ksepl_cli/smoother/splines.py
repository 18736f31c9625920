"""Tensor-product B-splines over time and any number of space axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from ksepl_cli.support.arrays import Index, Real

FEWEST_NODES = 4  # of a quadrature, in each cell


class Basis(NamedTuple):
    """For each point, the basis functions that are not zero there, in rising order."""

    indices: Index  # (points, functions)
    values: Real

    def matrix(self, size: int) -> sparse.csr_array:
        starts = np.arange(0, self.values.size + 1, self.values.shape[1], dtype=np.int32)
        return sparse.csr_array((self.values.ravel(), self.indices.ravel(), starts), (len(self.values), size))


@dataclass(frozen=True, eq=False)
class Axis:
    breaks: Real
    degree: int
    periodic: bool = False

    @classmethod
    def even(cls, low: float, high: float, cells: int, degree: int, periodic: bool = False) -> Self:
        return cls(np.linspace(low, high, max(cells, degree + 1 if periodic else 1) + 1), degree, periodic)

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @property
    def size(self) -> int:
        return self.cells + (0 if self.periodic else self.degree)

    @property
    def length(self) -> float:
        return float(self.breaks[-1] - self.breaks[0])

    @cached_property
    def knots(self) -> Real:
        breaks, degree = self.breaks, self.degree
        if self.periodic:
            return np.concatenate(
                [breaks[-degree - 1 : -1] - self.length, breaks, breaks[1 : degree + 1] + self.length]
            )
        return np.pad(breaks, degree, mode="edge")

    def greville(self, less: int = 0) -> Real:
        """The Greville points of the splines that are ``less`` degrees lower. A period has no free values to leave."""
        lower = self if self.periodic else replace(self, degree=self.degree - less)
        points = np.lib.stride_tricks.sliding_window_view(lower.knots[1:-1], lower.degree).mean(axis=1)[: lower.size]
        return np.sort(self._wrapped(points))

    def _wrapped(self, points: Real) -> Real:
        low, high = self.breaks[[0, -1]]
        return low + (points - low) % self.length if self.periodic else np.clip(points, low, high)

    def shares(self, points: Real) -> Real:
        """How much of the axis each of these rising points stands for."""
        edges = np.concatenate([self.breaks[:1], (points[1:] + points[:-1]) / 2, self.breaks[-1:]])
        return np.diff(edges) / self.length

    def quadrature(self, edges: Real | None = None) -> tuple[Real, Real]:
        """Gauss points and weights, between the breaks or other ``edges``."""
        edges = self.breaks if edges is None else edges
        nodes, weights = np.polynomial.legendre.leggauss(max(FEWEST_NODES, self.degree + 1))
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()

    def cell_of(self, points: Real) -> Index:
        return np.clip(np.searchsorted(self.breaks, self._wrapped(points), side="right") - 1, 0, self.cells - 1)

    def basis(self, points: Real, order: int = 0) -> Basis:
        width = self.degree + 1
        indices = self.cell_of(points)[:, None] + np.arange(width)
        # Functions that are this many apart never overlap, so each column of a comb picks out just one.
        comb = np.arange(len(self.knots) - width)[:, None] % width == np.arange(width)
        values = BSpline.construct_fast(self.knots, comb.astype(float), self.degree)(self._wrapped(points), order)
        values, indices = np.take_along_axis(values, indices % width, axis=1), (indices % self.size).astype(np.int32)
        rising = np.argsort(indices, axis=1)
        return Basis(np.take_along_axis(indices, rising, axis=1), np.take_along_axis(values, rising, axis=1))

    def matrix(self, points: Real, order: int = 0) -> sparse.csr_array:
        return self.basis(points, order).matrix(self.size)


def along(operation: Any, array: Real, axis: int) -> Real:
    """A matrix, or a function of columns, applied along one axis."""
    moved = np.moveaxis(array, axis, 0)
    columns = moved.reshape(len(moved), -1)
    result = operation(columns) if callable(operation) else operation @ columns
    return np.moveaxis(result.reshape(len(result), *moved.shape[1:]), 0, axis)


def outer(factors: Sequence[Real]) -> Real:
    return reduce(np.multiply.outer, factors)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coefficients have the shape ``(*shape, components)``. Time is their slow index, so normal matrices are banded."""

    axes: tuple[Axis, ...]
    components: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.components

    @property
    def strides(self) -> list[int]:
        return [math.prod(self.shape[index + 1 :]) * self.components for index in range(len(self.axes))]

    @property
    def bandwidth(self) -> int:
        reaches = [axis.size - 1 if axis.periodic else axis.degree for axis in self.axes]
        return int(np.dot(reaches, self.strides)) + self.components

    @property
    def stencil(self) -> int:
        return math.prod(axis.degree + 1 for axis in self.axes)

    def on_grid(self, points: Sequence[Real], orders: Sequence[int], first: int = 0) -> Basis:
        """A derivative of the first component, at every combination of ``points`` along the axes from ``first`` on."""
        indices, values = np.zeros((1, 1), np.int32), np.ones((1, 1))
        for axis, stride, at, order in zip(self.axes[first:], self.strides[first:], points, orders, strict=True):
            basis, shape = axis.basis(at, order), (len(values) * len(at), -1)
            indices = (indices[:, None, :, None] + np.int32(stride) * basis.indices[None, :, None, :]).reshape(shape)
            values = (values[:, None, :, None] * basis.values[None, :, None, :]).reshape(shape)
        return Basis(indices, values)

    def at_places(self, places: Real, component: Index) -> Basis:
        """The values of these components, each at its own one of ``places (axes, points)``."""
        indices, values = component[:, None].astype(np.int32), np.ones((len(component), 1))
        for axis, stride, at in zip(self.axes, self.strides, places, strict=True):
            distinct, which = np.unique(at, return_inverse=True)
            basis = axis.basis(distinct)
            indices = (indices[:, :, None] + np.int32(stride) * basis.indices[which, None, :]).reshape(len(at), -1)
            values = (values[:, :, None] * basis.values[which, None, :]).reshape(len(at), -1)
        return Basis(indices, values)


@dataclass(frozen=True, eq=False)
class Spline:
    mesh: Mesh
    coefficients: Real

    def on_grid(self, points: Sequence[Real], orders: Sequence[int] | None = None) -> Real:
        """``(*points, components)``."""
        values = self.coefficients
        for index, (axis, at) in enumerate(zip(self.mesh.axes, points, strict=True)):
            values = along(axis.matrix(at, orders[index] if orders else 0), values, index)
        return values

    def moved_to(self, mesh: Mesh) -> "Spline":
        return interpolating(mesh, self.on_grid([axis.greville() for axis in mesh.axes]))


def interpolating(mesh: Mesh, values: Real) -> Spline:
    """The spline with these values at the mesh's Greville points."""
    for index, axis in enumerate(mesh.axes):
        values = along(splu(axis.matrix(axis.greville()).tocsc()).solve, values, index)
    return Spline(mesh, np.ascontiguousarray(values))


class Scaled(NamedTuple):
    """Splines of centred and scaled components."""

    spline: Spline
    centre: Real
    scale: Real

    def on_grid(self, points: Sequence[Real], orders: Sequence[int] | None = None) -> Real:
        return self.spline.on_grid(points, orders) * self.scale + (0.0 if orders and any(orders) else self.centre)
