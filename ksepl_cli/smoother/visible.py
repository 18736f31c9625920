"""The terms as far as the samples show them.

A fitted state may hold roughness that no sample sees, and high derivatives are mostly made of that. So terms are
averaged over smooth windows, and the fitted state is compared with the plain smoothing spline.
"""

import math
from typing import Any

import numpy as np

from ksepl_cli.inference.checks import within_errors
from ksepl_cli.smoother.model import Evaluation
from ksepl_cli.smoother.search import Smoother
from ksepl_cli.smoother.splines import Axis, along
from ksepl_cli.support.arrays import Real

TIMES = 16
NARROWINGS = (1.0, 1.5, 2.25, 3.5, 5.0)  # of the windows, from the widest that fit twice between open ends


def _windows(axis: Axis, order: int, narrowing: float) -> Any:
    """Each is an average, and vanishes with enough derivatives that none of the state counts at its edges."""
    (points, weights), degree = axis.quadrature(), max(order, 1) + 1
    cells = math.ceil((degree + 2) * narrowing)
    shapes = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree, axis.periodic).matrix(points)
    windows = shapes.T.multiply(weights * cells / axis.length).tocsr()
    return windows if axis.periodic else windows[degree:-degree]


def _averaged(smoother: Smoother, evaluation: Evaluation, axes: list[Axis], rates: Real) -> list[Real]:
    """For each width of the windows, ``(parameters, times, windows)``."""
    model = smoother.model
    slopes = [
        [evaluation(model.slope(one.expression, model.algebra.parameters[name])) / rate for name in model.unknown]
        for one, rate in zip(model.balances, rates, strict=True)
    ]
    found = []
    for narrowing in NARROWINGS:
        values: Real = np.nan_to_num(np.stack(slopes, axis=-1))
        for index, (axis, order) in enumerate(zip(axes, model.orders[1:], strict=True)):
            values = along(_windows(axis, int(order), narrowing), values, 2 + index)
        found.append(values.reshape(len(values), TIMES, -1))
    return found


def alike_in_data(smoother: Smoother) -> list[str]:
    """The parameters whose terms differ by little more than the fitted state and the smoothing spline do."""
    parts: list[list[Real]] = [[], []]
    for system, coefficients, plain in zip(smoother.systems, smoother.point.coefficients, smoother.plain, strict=True):
        time, *axes = system.mesh.axes
        times = np.interp((np.arange(TIMES) + 0.5) / TIMES * time.cells, np.arange(time.cells + 1), time.breaks)
        points = [times, *(axis.quadrature()[0] for axis in axes)]
        assert system.run.rates is not None
        for found, state in zip(parts, (system.scaled(coefficients), plain), strict=True):
            evaluation = Evaluation(smoother.model, points, state, system.run.inputs).using(smoother.point.unknowns)
            found += _averaged(smoother, evaluation, axes, system.run.rates)
    shells = np.concatenate([np.full(one.shape[-1], 1 + n % len(NARROWINGS)) for n, one in enumerate(parts[0])])
    terms, others = (np.concatenate(found, axis=-1) for found in parts)
    return within_errors(smoother.model.unknown, terms, others - terms, shells)
