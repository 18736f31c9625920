"""Rows that regularise a spline where neither the samples nor the equation determine it."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.smoother.model import Side, SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Basis, Mesh, outer
from ksepl_cli.support.arrays import Real

ROUGHNESS_ORDER = 3  # the derivative that is penalised

# The prior standard deviation of a third difference of free initial or boundary values, over the samples' spacing, in
# units of the field's scale. It only says that they are not far rougher than the field.
FREE_VALUE_ROUGHNESS = 3.0


def roughness_rows(
    mesh: Mesh, samples: Samples, direction: int, points: Sequence[Real], orders: Sequence[int], weight: float
) -> list[Basis]:
    """Return a block of rows for each component, which penalise a third derivative along the axis ``direction``.

    The rows are at the grid of ``points``, and act on the spline's derivative of these ``orders``. Each derivative is
    multiplied by the samples' spacing, so that a row is like a finite difference. Its square counts once for each
    sample nearby.
    """
    orders = list(orders)
    orders[direction] += ROUGHNESS_ORDER
    factors = []
    for index, (axis, at, order) in enumerate(zip(mesh.axes, points, orders, strict=True)):
        spacing = samples.spacing(index, at)
        factor = spacing**order
        if len(at) > 1:
            samples_nearby = axis.shares(at) * axis.length / spacing
            factor = factor * np.sqrt(samples_nearby)
        factors.append(factor)
    basis = mesh.on_grid(points, orders)
    values = basis.values * outer(factors).reshape(-1, 1)
    return [Basis(basis.indices + np.int32(component), weight * values) for component in range(mesh.components)]


def free_value_penalty(
    model: SplineModel, mesh: Mesh, samples: Samples, initial_condition_count: int, noise: float
) -> list[Basis]:
    """Return rows that penalise the roughness of the initial and boundary values that no condition fixes.

    Between samples, nothing else determines those values. The weight is proportional to ``noise``, so the penalty
    vanishes on clean data.
    """
    weight = noise / FREE_VALUE_ROUGHNESS
    rows = []

    time_order = int(model.orders[0])
    if initial_condition_count < time_order * mesh.components:
        rows += _roughness_across(mesh, samples, 0, mesh.axes[0].breaks[0], time_order, weight)
    for time in mesh.axes[0].jumps:
        rows += _roughness_across(mesh, samples, 0, time, time_order, weight)

    for index in range(1, len(mesh.axes)):
        if mesh.axes[index].periodic:
            continue
        free_per_component = math.ceil(model.orders[index] / 2)  # the two boundaries share the equation's order
        for boundary in (Side(index, 0), Side(index, -1)):
            given = sum(condition.boundary == boundary for condition in model.conditions)
            if given < free_per_component * mesh.components:
                position = mesh.axes[index].breaks[boundary.end]
                rows += _roughness_across(mesh, samples, index, position, free_per_component, weight)
    return rows


def _roughness_across(
    mesh: Mesh, samples: Samples, axis: int, place: float, order_count: int, weight: float
) -> list[Basis]:
    """Return rows for the roughness along the other axes, at one ``place`` of an axis.

    They act on each derivative along that axis whose order is below ``order_count``.
    """
    points = mesh.greville()
    points[axis] = np.array([place])
    rows = []
    for normal_order in range(order_count):
        orders = [0] * len(mesh.axes)
        orders[axis] = normal_order
        for direction in range(len(mesh.axes)):
            if direction != axis:
                rows += roughness_rows(mesh, samples, direction, points, orders, weight)
    return rows
