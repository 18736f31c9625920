"""The sizes of an equation's terms, which give its residual and its unknowns a scale that is free of units."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.smoother.gauss_newton import Point
from ksepl_cli.smoother.model import Evaluation, Residual, SplineModel
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real, rms


def equation_scales(evaluation: Evaluation) -> Real:
    """Return the root mean square of each equation's largest term with a time derivative: ``(equations,)``.

    A nearly steady field has almost no such term. So the scale is at least that of a change by the field's own size
    over the whole record.
    """
    model, state = evaluation.model, evaluation.state
    duration = state.spline.mesh.axes[0].length
    scales = []
    for balance, field_scale in zip(model.balances, state.scale, strict=True):
        term_sizes = []
        for jet, derivative in balance.jet_derivatives.items():
            time_order = model.algebra.meaning[jet].orders[0]
            if time_order > 0:
                term_sizes.append(rms(np.nan_to_num(evaluation(jet * derivative))))
        min_scale = field_scale / duration ** balance.orders[0]
        scales.append(max(max(term_sizes), min_scale))
    return np.array(scales)


def natural_scales(model: SplineModel, systems: Sequence[System], point: Point) -> Real:
    """Return the change in each unknown that would alter a residual by as much as its largest term: ``(model.size,)``.

    The least such change counts, over all runs, equations and boundary conditions. An unknown with no effect gets 1.
    """
    magnitudes = model.linear_magnitudes(point.unknowns)
    sensitivity = np.zeros(model.size)
    for system, coefficients in zip(systems, point.coefficients, strict=True):
        assert system.run.equation_scales is not None
        for index, collocation in enumerate(system.collocations):
            residual = collocation.residual
            evaluation = system.evaluation(collocation.points, coefficients, point.unknowns)
            column_sizes = np.sqrt(np.mean(evaluation.jacobian(residual.expression) ** 2, axis=0))
            if residual.boundary is None:
                residual_scale = system.run.equation_scales[index]
            else:
                residual_scale = _boundary_condition_scale(residual, evaluation)
            largest_unknown_term = np.max(column_sizes * magnitudes, initial=0.0)
            largest_term = max(residual_scale, largest_unknown_term, 1e-300)
            sensitivity = np.maximum(sensitivity, column_sizes / largest_term)
    return 1 / np.where(sensitivity > 0, sensitivity, 1.0)


def _boundary_condition_scale(condition: Residual, evaluation: Evaluation) -> float:
    """Return the size of a boundary condition's largest term, if each field varied by its scale across the domain.

    The terms' actual values give no scale, since those of a condition such as ``u_x = 0`` vanish.
    """
    model, state = evaluation.model, evaluation.state
    term_sizes = []
    for jet, derivative in condition.jet_derivatives.items():
        orders = model.algebra.meaning[jet].orders
        lengths = math.prod(axis.length**order for axis, order in zip(state.spline.mesh.axes, orders, strict=True))
        coefficient = rms(np.nan_to_num(evaluation(derivative)))
        term_sizes.append(coefficient * state.scale[model.component(jet)] / lengths)
    return max(term_sizes)
