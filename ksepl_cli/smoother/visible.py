"""The terms as far as the samples show them.

A fitted state may hold roughness that no sample sees, and high derivatives are mostly made of that. So terms are
averaged over smooth windows, and the fitted state is compared with the plain smoothing spline.
"""

import math
from typing import Any

import numpy as np

from ksepl_cli.inference.checks import least_mixture
from ksepl_cli.smoother.model import Evaluation
from ksepl_cli.smoother.search import Smoother
from ksepl_cli.smoother.splines import Axis, along
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real, rms

TIMES = 16
PLAIN = 5.0  # times its error: nearer than this, noise in the terms can still draw a search astray
FAIR = 10.0  # times the noise: the most that the fitted state is taken to be wrong by
NARROWINGS = (1.0, 1.5, 2.25, 3.5, 5.0)  # of the windows, from the widest that fit twice between the ends


def _windows(axis: Axis, order: int, narrowing: float) -> Any:
    """Each is an average, and vanishes with enough derivatives that none of the state counts at its edges.

    None crosses a seam, since a period that is slightly wrong makes a kink there, at which terms differ.
    """
    (points, weights), degree = axis.quadrature(), max(order, 1) + 1
    cells = math.ceil((degree + 2) * narrowing)
    shapes = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree).matrix(points)
    return shapes.T.multiply(weights * cells / axis.length).tocsr()[degree:-degree]


def _averaged(evaluation: Evaluation, system: System) -> list[Real]:
    """For each width of the windows, ``(parameters, times, windows)``."""
    model, axes, rates = system.model, system.mesh.axes[1:], system.run.rates
    assert rates is not None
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


def compare_terms(smoother: Smoother) -> tuple[bool, list[str]]:
    """Whether the parameters' terms differ plainly; and those that differ by less than the two states do.

    On exact data the smoothing spline is far the worse of the two, so only a part of their gap counts against terms.
    """
    model, gap = smoother.model, 0.0
    parts: tuple[list[Real], list[Real]] = ([], [])
    if not model.unknown:
        return True, []
    for system, coefficients, plain in zip(smoother.systems, smoother.point.coefficients, smoother.plain, strict=True):
        (time, *axes), fitted = system.mesh.axes, system.scaled(coefficients)
        plain = plain._replace(spline=plain.spline.moved_to(system.mesh))
        plain.spline.coefficients[..., smoother.hidden] = fitted.spline.coefficients[..., smoother.hidden]
        times = np.interp((np.arange(TIMES) + 0.5) / TIMES * time.cells, np.arange(time.cells + 1), time.breaks)
        points = [times, *(axis.quadrature()[0] for axis in axes)]
        gap = max(gap, rms(plain.spline.on_grid(points) - fitted.spline.on_grid(points)))
        for found, state in zip(parts, (fitted, plain), strict=True):
            evaluation = Evaluation(model, points, state, system.run.inputs).using(smoother.point.unknowns)
            found += _averaged(evaluation, system)
    shells = np.concatenate([np.full(one.shape[-1], 1 + n % len(NARROWINGS)) for n, one in enumerate(parts[0])])
    terms, others = (np.concatenate(found, axis=-1) for found in parts)
    mixture = least_mixture(model.unknown, terms, others - terms, shells)
    faint = mixture.size * max(gap / max(FAIR * smoother.noise, 1e-300), 1.0) < 1
    return mixture.size > PLAIN, mixture.names if faint else []
