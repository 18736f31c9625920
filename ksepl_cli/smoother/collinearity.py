"""The test for collinear terms, on the smoother's fitted state.

That state may hold roughness that no sample sees, and high derivatives are mostly made of it. So the terms are averaged
over smooth windows. Their errors are taken from a second state: the smoothing spline that knows nothing of the
equation.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.inference.collinearity import (
    CLEAN_STATE_ERROR,
    DISTINCT,
    PLAINLY_DISTINCT,
    WeakestCombination,
    weakest_combination,
)
from ksepl_cli.inference.significance import EXACT
from ksepl_cli.smoother.model import Evaluation, SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Scaled, along
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real, rms

TIMES = 16  # at which the terms are compared
NARROWINGS = (1.0, 1.5, 2.25, 3.5, 5.0)  # of the windows, from the widest that fit twice between the boundaries
STEADY_ROUGHNESS = 2.5  # times that of the noise. For twenty sensors, chance passes this about once in a hundred times.

Terms = Mapping[str, list[Any]]  # by name: its expression in each equation


class Comparison(NamedTuple):
    """The terms on the fitted state, against their difference from those on the smoothing spline."""

    weakest: WeakestCombination
    gap: float  # the RMS difference between the two states, in units of the field's scale


class Collinearity(NamedTuple):
    """What the comparison of the parameters' terms shows."""

    names: list[str]  # of those that are collinear
    are_distinct: bool  # whether all are plainly not


def find_collinearity(smoother: Smoother) -> Collinearity:
    """Test whether the parameters' terms are collinear, or plainly distinct. They may be neither.

    On noisy data the profile likelihood decides, as a rule. The smoothing spline is a poor state where sensors are few,
    and its errors would condemn terms that the fit tells well apart. But the state takes up the offsets of many
    sensors as short, steady waves, on which any terms differ and any profile rises. If there are such offsets, the
    terms must differ in their changes over time.
    """
    if not _parameters_terms(smoother.model):
        return Collinearity([], are_distinct=True)
    if any(run.sensors is None and has_steady_roughness(run.samples) for run in smoother.runs):
        weakest, _ = compare_terms(smoother, {}, changes_only=True)
        names = weakest.names if weakest.size < DISTINCT else []
        return Collinearity(names, are_distinct=weakest.size > PLAINLY_DISTINCT)

    weakest, gap = compare_terms(smoother, {})
    # The combination's size is in units of what a state error of ``gap`` adds to it.
    equivalent_state_error = weakest.size * gap
    # On clean data the smoothing spline is far the worse state, and its error alone would condemn distinct terms.
    is_collinear = smoother.noise <= EXACT and equivalent_state_error < min(gap, CLEAN_STATE_ERROR)
    return Collinearity(weakest.names if is_collinear else [], are_distinct=weakest.size > PLAINLY_DISTINCT)


def has_steady_roughness(samples: Samples) -> bool:
    """Return whether the readings differ from sensor to sensor in a way that lasts, as they do with offsets.

    The mean profiles of the record's two halves share such roughness, but not that of any noise. It takes some twenty
    sensors to measure.
    """
    component, row, *place = samples.cells
    is_late = row > row.max() / 2
    shape = (2, len(samples.scale), *(len(levels) for levels in samples.levels[1:]))
    cell = np.ravel_multi_index((is_late, component, *place), shape)
    sums = np.bincount(cell, samples.values, minlength=math.prod(shape))
    counts = np.bincount(cell, minlength=math.prod(shape))
    early, late = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0).reshape(shape)
    shared, differing = white_noise((early + late) / 2), white_noise((early - late) / 2)
    return math.isfinite(shared) and shared > max(STEADY_ROUGHNESS * differing, CLEAN_STATE_ERROR)


def compare_terms(smoother: Smoother, candidates: Terms, changes_only: bool = False) -> Comparison:
    """Find the weakest combination of the parameters' terms and these others, or of their changes over time."""
    terms = {**_parameters_terms(smoother.model), **candidates}
    on_fitted, on_presmoothed, width_numbers = [], [], []
    gap = 0.0
    for system, coefficients, presmoothed in zip(
        smoother.systems, smoother.point.coefficients, smoother.presmoothed, strict=True
    ):
        fitted = system.scaled(coefficients)
        presmoothed = presmoothed._replace(spline=presmoothed.spline.moved_to(system.mesh))
        # An unobserved field has no smoothing spline, so both states take the fitted one.
        presmoothed.spline.coefficients[..., smoother.hidden] = fitted.spline.coefficients[..., smoother.hidden]
        points = _points(system)
        gap = max(gap, rms(presmoothed.spline.on_grid(points) - fitted.spline.on_grid(points)))

        averages = _averages(smoother, system, fitted, terms)
        on_fitted += averages
        on_presmoothed += _averages(smoother, system, presmoothed, terms)
        width_numbers += [np.full(one.shape[-1], number) for number, one in enumerate(averages, start=1)]
    values = np.concatenate(on_fitted, axis=-1)
    errors = np.concatenate(on_presmoothed, axis=-1) - values
    if changes_only:
        values, errors = (part - part.mean(axis=1, keepdims=True) for part in (values, errors))
    return Comparison(weakest_combination(list(terms), values, errors, np.concatenate(width_numbers)), gap)


def _parameters_terms(model: SplineModel) -> Terms:
    """Return each parameter's term. One that is only in a boundary condition has none."""
    return {name: model.term(name) for name in model.unknown if any(part != 0 for part in model.term(name))}


def _points(system: System) -> list[Real]:
    """Return times that are spread evenly over the mesh's cells, and quadrature points along each space axis."""
    time, *space = system.mesh.axes
    in_cells = (np.arange(TIMES) + 0.5) / TIMES * time.cells
    times = np.interp(in_cells, np.arange(time.cells + 1), time.breaks)
    return [times, *(axis.quadrature()[0] for axis in space)]


def _averages(smoother: Smoother, system: System, state: Scaled, terms: Terms) -> list[Real]:
    """Average the terms on one state over windows. There is an array ``(terms, times, windows)`` for each width."""
    model = smoother.model
    evaluation = Evaluation(model, _points(system), state, system.run.inputs).using(smoother.point.unknowns)
    by_term = [np.stack([evaluation(part) for part in term], axis=-1) for term in terms.values()]
    assert system.run.equation_scales is not None
    values = np.nan_to_num(by_term) / system.run.equation_scales  # (terms, times, *positions, equations)
    orders = np.max([model.residual(part).orders[1:] for term in terms.values() for part in term], axis=0)

    averages = []
    for narrowing in NARROWINGS:
        averaged = values
        for index, (axis, order) in enumerate(zip(system.mesh.axes[1:], orders, strict=True)):
            averaged = along(_windows(axis, int(order), narrowing), averaged, 2 + index)
        averages.append(averaged.reshape(len(terms), TIMES, -1))
    return averages


def _windows(axis: Axis, order: int, narrowing: float) -> Any:
    """Return the sparse matrix that averages values at an axis's quadrature points over B-spline windows.

    They vanish at their edges with more than ``order`` derivatives. None crosses the seam of a periodic axis: a period
    that is slightly wrong makes a kink there, at which any terms differ.
    """
    points, weights = axis.quadrature()
    degree = max(order, 1) + 1
    cells = math.ceil((degree + 2) * narrowing)
    shapes = Axis.even(axis.breaks[0], axis.breaks[-1], cells, degree).matrix(points)
    return shapes.T.multiply(weights * cells / axis.length).tocsr()[degree:-degree]
