"""The terms as far as the samples show them.

A fitted state may hold roughness that no sample sees, and high derivatives are mostly made of that. So terms are
averaged over smooth windows, and the fitted state is compared with the plain smoothing spline.
"""

import math
from typing import Any

import numpy as np

from ksepl_cli.inference.checks import Mixture, least_mixture
from ksepl_cli.inference.verdict import EXACT
from ksepl_cli.smoother.model import Evaluation, SplineModel
from ksepl_cli.smoother.splines import Axis, along
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real, rms

TIMES = 16
PLAIN = 5.0  # times its error: nearer than this, noise in the terms can still draw a search astray
FAIR = 10.0  # times the noise: the most that the fitted state is taken to be wrong by
NARROWINGS = (1.0, 1.5, 2.25, 3.5, 5.0)  # of the windows, from the widest that fit twice between the ends

Terms = dict[str, list[Any]]  # by name: its expression in each equation


def _windows(axis: Axis, order: int, narrowing: float) -> Any:
    """Each is an average, and vanishes with enough derivatives that none of the state counts at its edges.

    None crosses a seam, since a period that is slightly wrong makes a kink there, at which terms differ.
    """
    (points, weights), degree = axis.quadrature(), max(order, 1) + 1
    cells = math.ceil((degree + 2) * narrowing)
    shapes = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree).matrix(points)
    return shapes.T.multiply(weights * cells / axis.length).tocsr()[degree:-degree]


def _averaged(evaluation: Evaluation, system: System, terms: Terms) -> list[Real]:
    """For each width of the windows, ``(terms, times, windows)``."""
    assert system.run.equation_scales is not None
    orders = np.max([system.model.residual(part).orders[1:] for term in terms.values() for part in term], axis=0)
    values = np.nan_to_num([np.stack([evaluation(part) for part in term], axis=-1) for term in terms.values()])
    found = []
    for narrowing in NARROWINGS:
        averaged = values / system.run.equation_scales
        for index, (axis, order) in enumerate(zip(system.mesh.axes[1:], orders, strict=True)):
            averaged = along(_windows(axis, int(order), narrowing), averaged, 2 + index)
        found.append(averaged.reshape(len(terms), TIMES, -1))
    return found


def _own_terms(model: SplineModel) -> Terms:
    """A parameter of a condition has none."""
    return {name: model.term(name) for name in model.unknown if any(part != 0 for part in model.term(name))}


def mixture_of(smoother: Smoother, candidates: Terms) -> tuple[Mixture, float]:
    """Of the parameters' terms and these others; and the gap between the two states that it is judged by."""
    model, own, gap = smoother.model, _own_terms(smoother.model), 0.0
    parts: tuple[list[Real], list[Real]] = ([], [])
    for system, coefficients, plain in zip(
        smoother.systems, smoother.point.coefficients, smoother.presmoothed, strict=True
    ):
        (time, *axes), fitted = system.mesh.axes, system.scaled(coefficients)
        plain = plain._replace(spline=plain.spline.moved_to(system.mesh))
        plain.spline.coefficients[..., smoother.hidden] = fitted.spline.coefficients[..., smoother.hidden]
        times = np.interp((np.arange(TIMES) + 0.5) / TIMES * time.cells, np.arange(time.cells + 1), time.breaks)
        points = [times, *(axis.quadrature()[0] for axis in axes)]
        gap = max(gap, rms(plain.spline.on_grid(points) - fitted.spline.on_grid(points)))
        for found, state in zip(parts, (fitted, plain), strict=True):
            evaluation = Evaluation(model, points, state, system.run.inputs).using(smoother.point.unknowns)
            found += _averaged(evaluation, system, own | candidates)
    shells = np.concatenate([np.full(one.shape[-1], 1 + n % len(NARROWINGS)) for n, one in enumerate(parts[0])])
    terms, others = (np.concatenate(found, axis=-1) for found in parts)
    return least_mixture([*own, *candidates], terms, others - terms, shells), gap


def compare_terms(smoother: Smoother) -> tuple[bool, list[str]]:
    """Whether the parameters' terms differ plainly; and those that differ by less than the two states do.

    On exact data the smoothing spline is far the worse of the two, so only a part of their gap counts against terms.
    Some always does, since the error of the mesh alone can tell two terms apart.
    """
    if not _own_terms(smoother.model):
        return True, []
    mixture, gap = mixture_of(smoother, {})
    faint = mixture.size * max(gap / (FAIR * max(smoother.noise, EXACT)), 1.0) < 1
    biased = any(run.sensors is not None for run in smoother.runs)  # the smoothing spline knows nothing of offsets
    return mixture.size > PLAIN, mixture.names if faint and not biased else []
