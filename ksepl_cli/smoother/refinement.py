"""A finer mesh, with its breaks where the equation fails between the collocation points.

The method is goal-oriented: the equation's residual is weighted by the adjoint solution, which says how much a
residual at each place moves the estimates. New cells are sized so that all would hold the same weighted error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ksepl_cli.smoother.splines import Axis, Mesh, midpoints
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real

GROWTH_PER_AXIS = 1.45  # a refinement multiplies the coefficients by this for each axis, counting at most two axes
MIN_AXIS_GROWTH = 1.2  # every axis grows by this, so that a change in the estimates shows the error of each
# Of the mean importance: the least that any place has, since the fitted field matters too. Its inverse is the most.
MIN_IMPORTANCE = 0.03
MIN_SPLIT, MAX_SPLIT = 0.7, 3.0  # the fewest and the most new cells for an old one
MAX_LOG_SPLIT = 9  # far above log(MAX_SPLIT): it only keeps the exponential from overflowing
MAX_WIDTH_SLOPE = 0.4  # how fast the cells' widths may change with position
PROBE_POSITIONS = (0.25, 0.75)  # where in each cell the residual is measured
DENSITY_STEPS = 8  # in each old cell, over which the density of new cells is integrated
LOG_ERROR_RANGE, LOG_ERROR_STEP = 40, 0.25  # how far below the largest error, and how finely, a target is sought


def refined_mesh(system: System, coefficients: Real, unknowns: Real, influence: Real) -> Mesh:
    """Return a finer mesh whose cells would all hold the same error, as far as the limits on their number allow.

    ``influence (rows, unknowns)`` says how far a residual in each row moves each estimate, in its standard errors.
    """
    axes = system.mesh.axes
    importance = _importance(system, influence)
    log_errors = []
    for index in range(len(axes)):
        errors = _cell_errors(system, coefficients, unknowns, index, importance)
        log_errors.append(np.log(errors + 1e-300))

    # Lower the error that each new cell may hold, until the mesh grows enough.
    wanted_growth = GROWTH_PER_AXIS ** min(len(axes), 2)
    largest = max(errors.max() for errors in log_errors)
    for depth in np.arange(0, LOG_ERROR_RANGE + LOG_ERROR_STEP, LOG_ERROR_STEP):
        splits = _splits(system, log_errors, largest - depth)
        if _growth(axes, splits) >= wanted_growth:
            break

    finer_axes = [_graded_axis(axis, split) for axis, split in zip(axes, splits, strict=True)]
    return replace(system.mesh, axes=tuple(finer_axes))


def _importance(system: System, influence: Real) -> list[Real]:
    """Return the size of the adjoint solution, over its mean, on each equation's grid of collocation points.

    Noise that the free boundary values absorb makes large residuals near the boundaries, which matter little.
    """
    importance = []
    start = len(system.targets)
    for collocation in system.collocations[: len(system.model.balances)]:
        rows = slice(start, start + len(collocation.weights))
        start = rows.stop
        shares = system.mesh.shares(collocation.points)
        row_influence = collocation.weights * np.linalg.norm(influence[rows], axis=1)
        adjoint = row_influence.reshape(shares.shape) / shares
        mean = float(np.sum(adjoint * shares))
        if mean > 0:
            importance.append(np.minimum(adjoint / mean, 1 / MIN_IMPORTANCE) + MIN_IMPORTANCE)
        else:
            importance.append(np.ones(shares.shape))
    return importance


def _cell_errors(system: System, coefficients: Real, unknowns: Real, index: int, importance: list[Real]) -> Real:
    """Integrate ``|residual| * importance`` over each cell of the axis ``index``: ``(cells,)``.

    The residual is probed off the collocation points of that axis only, so it shows the error of that axis alone.
    """
    assert system.run.equation_scales is not None
    axis = system.mesh.axes[index]
    probes = (axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * PROBE_POSITIONS).ravel()
    errors = np.zeros(axis.cells)
    for equation, scale in enumerate(system.run.equation_scales):
        collocation = system.collocations[equation]
        points = _where_determined(system, collocation.points)
        points[index] = probes
        evaluation = system.evaluation(points, coefficients, unknowns)
        residual = np.abs(np.nan_to_num(evaluation(collocation.residual.expression)))

        nearest = [np.searchsorted(midpoints(known), at) for known, at in zip(collocation.points, points, strict=True)]
        weighted = residual * importance[equation][np.ix_(*nearest)] * system.mesh.shares(points)
        by_cell = np.moveaxis(weighted, index, 0).reshape(axis.cells, -1)
        errors += by_cell.sum(axis=1) / scale
    return errors


def _where_determined(system: System, collocation_points: Sequence[Real]) -> list[Real]:
    """Return the collocation points, or the sensors' positions along an axis where only those determine the spline.

    If the equation has no derivative along an axis, and the spline has more coefficients there than there are sensors,
    then its values between them are left to round-off. The mesh, and so the verdict, must not follow those.
    """
    points = list(collocation_points)
    for index, (axis, positions) in enumerate(zip(system.mesh.axes, system.run.samples.levels, strict=True)):
        if system.model.orders[index] == 0 and len(positions) < axis.size:
            points[index] = positions
    return points


def _splits(system: System, log_errors: Sequence[Real], log_target: float) -> list[Real]:
    """Return, for each axis, how many new cells each old one needs for their errors to meet the target.

    A cell's error is taken to vary as ``width^power``, so that number is ``(error / target)^(1 / power)``.
    """
    splits = []
    for axis, order, log_error in zip(system.mesh.axes, system.model.orders, log_errors, strict=True):
        power = axis.degree - order + 3
        log_split = np.minimum((log_error - log_target) / power, MAX_LOG_SPLIT)
        splits.append(np.clip(np.exp(log_split), MIN_SPLIT, MAX_SPLIT))
    return splits


def _growth(axes: Sequence[Axis], splits: Sequence[Real]) -> float:
    """Return about the factor by which these splits would multiply the number of coefficients."""
    growth = 1.0
    for axis, split in zip(axes, splits, strict=True):
        cells = max(split.sum(), _min_cells(axis))
        growth *= (cells + axis.degree * len(axis.pieces)) / (axis.cells + axis.degree * len(axis.pieces))
    return growth


def _min_cells(axis: Axis) -> int:
    """Return the fewest cells that an axis may have after a refinement."""
    return axis.cells + math.ceil((MIN_AXIS_GROWTH - 1) * axis.size)


def _graded_axis(axis: Axis, splits: Real) -> Axis:
    """Return an axis with about ``splits (cells,)`` new cells for each old one, and with the same jumps."""
    splits_by_piece = np.split(splits, np.searchsorted(axis.breaks, axis.jumps))
    return Axis.joined(list(map(_graded_piece, axis.pieces, splits_by_piece)))


def _graded_piece(axis: Axis, splits: Real) -> Axis:
    """Return the finer form of an axis that has no jumps, with cells whose widths change gradually."""
    centres = midpoints(axis.breaks)
    widths = np.diff(axis.breaks) / splits

    # No width may exceed another by more than MAX_WIDTH_SLOPE times their distance.
    ramp = MAX_WIDTH_SLOPE * centres
    limit_from_below = np.minimum.accumulate(widths - ramp) + ramp
    limit_from_above = np.minimum.accumulate((widths + ramp)[::-1])[::-1] - ramp
    widths = np.minimum(limit_from_below, limit_from_above)

    # Equidistribution: integrate the density of cells, 1 / width, and put breaks at equal steps of that integral.
    fractional_cells = np.arange(DENSITY_STEPS * axis.cells + 1) / DENSITY_STEPS
    positions = np.interp(fractional_cells, np.arange(axis.cells + 1), axis.breaks)
    density = np.exp(-np.interp(midpoints(positions), centres, np.log(widths)))
    cells_below = np.append(0, np.cumsum(density * np.diff(positions)))
    cells = max(round(cells_below[-1]), _min_cells(axis))
    breaks = np.interp(np.linspace(0, cells_below[-1], cells + 1), cells_below, positions)
    return replace(axis, breaks=breaks)
