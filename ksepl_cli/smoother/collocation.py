"""Where the equation and its boundary conditions are imposed, and their derivative by the splines' coefficients."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.model import Evaluation, Residual
from ksepl_cli.smoother.splines import Basis, Mesh
from ksepl_cli.support.arrays import Real


class Collocation(NamedTuple):
    """The rows that impose one residual: its weighted values on a grid of points."""

    residual: Residual
    points: list[Real]  # along each axis
    weights: Real  # (grid points,)


def collocation_points(mesh: Mesh, residual: Residual, has_initial_condition: bool) -> list[Real]:
    """Return the axes of the grid on which a residual is imposed.

    An equation of order ``k`` along an axis gets ``k`` fewer points than there are basis functions. That leaves the
    initial and boundary values free, and any more would lock the fit.
    """
    boundary = residual.boundary
    if boundary is None:
        return [axis.greville(order) for axis, order in zip(mesh.axes, residual.orders, strict=True)]
    points = mesh.greville()
    if has_initial_condition:
        points[0] = points[0][1:]  # an initial condition need not meet the boundary condition
    points[boundary.axis] = mesh.axes[boundary.axis].breaks[[boundary.end]]
    return points


def jacobian_rows(residual: Residual, evaluation: Evaluation, weights: Real | float = 1.0) -> Basis:
    """Return a weighted residual's derivative by the coefficients, with a row for each point of the evaluation's grid.

    By the chain rule, a row is the sum over jets of ``d residual / d jet`` times that jet's basis functions. Those are
    products of a basis in time and one in space. So jets of the same order in time are summed over space first, and
    the basis in time is applied once at the end.
    """
    model, mesh = evaluation.model, evaluation.state.spline.mesh
    times, *space_points = evaluation.points
    components = sorted({model.component(jet) for jet in residual.jet_derivatives}) or [0]
    time_order_count = residual.orders[0] + 1
    space_basis = mesh.on_grid(space_points, [0] * len(space_points), first_axis=1)
    place_count, space_width = space_basis.values.shape
    row_count = len(times) * place_count
    row_weights = np.broadcast_to(weights, row_count).reshape(len(times), place_count)

    in_space = np.zeros((len(times), place_count, time_order_count, space_width, len(components)))
    for jet, derivative in residual.jet_derivatives.items():
        time_order, *space_orders = model.algebra.meaning[jet].orders
        component = model.component(jet)
        by_jet = np.nan_to_num(evaluation(derivative)).reshape(row_weights.shape)
        factor = by_jet * row_weights * evaluation.state.scale[component]
        jet_basis = mesh.on_grid(space_points, space_orders, first_axis=1)
        in_space[:, :, time_order, :, components.index(component)] += factor[..., None] * jet_basis.values

    time_bases = [mesh.axes[0].basis(times, order) for order in range(time_order_count)]
    in_time = np.stack([basis.values for basis in time_bases], axis=-1)  # (times, time width, time orders)

    # Both values and indices are (times, places, time width, space width * components).
    values = in_time[:, None] @ in_space.reshape(len(times), place_count, time_order_count, -1)
    time_indices = time_bases[0].indices * np.int32(mesh.strides[0])
    space_indices = space_basis.indices[..., None] + np.array(components, np.int32)
    indices = time_indices[:, None, :, None] + space_indices.reshape(place_count, 1, -1)
    return Basis(indices.reshape(row_count, -1), values.reshape(row_count, -1))
