"""Known initial conditions, and the rows that impose them on a spline."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Basis, Mesh, along
from ksepl_cli.support.arrays import Real


class InitialValues(NamedTuple):
    """The initial values of one component, or of one of its time derivatives, in the data's units.

    ``values`` is either a function of a grid's axes, or an array on the grid of ``levels`` that is joined by straight
    lines.
    """

    component: int
    values: Real | Callable[[Sequence[Real]], Real]
    levels: Sequence[Real] = ()  # for each space axis
    order: int = 0  # of the time derivative that it gives


class InitialRows(NamedTuple):
    """The linear equations ``rows @ coefficients = targets`` that impose an initial condition."""

    rows: Basis  # one for each basis function in space
    targets: Real
    projections: list[Real]  # for each space axis, the matrix from the condition's values to spline coefficients


def initial_rows(condition: InitialValues, mesh: Mesh, samples: Samples, row_norm: float) -> InitialRows:
    """Return rows of length ``row_norm`` that equate the spline at its first time to the condition's L2 projection."""
    time, *space = mesh.axes
    points, projections = [], []
    for index, axis in enumerate(space):
        levels = condition.levels[index] if condition.levels else None
        at, projection = _l2_projection(axis, levels)
        points.append(at)
        projections.append(projection)

    values = condition.values(points) if callable(condition.values) else condition.values
    if condition.order == 0:
        values = values - samples.centre[condition.component]
    coefficients = values / samples.scale[condition.component]
    for index, projection in enumerate(projections):
        coefficients = along(projection, coefficients, index)

    in_time = time.basis(time.breaks[:1], condition.order)
    weight = row_norm / np.linalg.norm(in_time.values)
    space_indices = np.arange(coefficients.size)[:, None] * mesh.components + condition.component
    indices = space_indices + in_time.indices * mesh.strides[0]
    rows = Basis(indices.astype(np.int32), np.tile(weight * in_time.values, (coefficients.size, 1)))
    return InitialRows(rows, weight * coefficients.ravel(), projections)


def _l2_projection(axis: Axis, levels: Real | None) -> tuple[Real, Real]:
    """Return points, and the matrix ``(axis.size, points)`` from a function's values there to the nearest spline.

    The matrix is ``inv(B.T W B) B.T W``, for the basis ``B`` at Gauss points with weights ``W``. With ``levels``, those
    are the points, and the function is linear between them.
    """
    edges = axis.breaks
    if levels is not None:
        edges = np.union1d(axis.breaks, np.clip(levels, axis.breaks[0], axis.breaks[-1]))
    points, weights = axis.quadrature(edges)
    basis = axis.matrix(points)
    weighted = basis.T.multiply(weights).tocsr()
    mass = (weighted @ basis).toarray()
    if levels is None:
        return points, np.linalg.solve(mass, weighted.toarray())

    breaks = np.append(levels, levels[0] + axis.length) if axis.periodic else levels
    linear_interpolation = Axis(breaks, 1, axis.periodic).matrix(points)
    return levels, np.linalg.solve(mass, (weighted @ linear_interpolation).toarray())
