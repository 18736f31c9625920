"""A finer mesh, with its breaks where the equation fails between the collocation points."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.smoother.splines import Axis, Mesh, outer
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real

GROWTH = 1.45  # of the number of cells along an axis, on average over the axes
UNIMPORTANT = 0.03  # of the usual importance: the least that any place has, since the fitted field matters too
LEAST_GROWTH = 1.2  # along every axis, so that a change in the estimates shows the error of each
SPLIT = (0.7, 3.0)  # the fewest and the most new cells for an old one
GRADING = 0.4  # how fast the cells' widths may change, per width


def _importance(system: System, pulls: Real) -> list[Real]:
    """At each equation's collocation points, how much a residual there moves the estimates: the adjoint solution.

    Noise that the free boundary values take up makes large residuals near the ends, which matter little.
    """
    found, start = [], len(system.targets)
    for one in system.collocations[: len(system.model.balances)]:
        shares = outer([axis.shares(at) for axis, at in zip(system.mesh.axes, one.points, strict=True)])
        adjoint = (one.weights * np.linalg.norm(pulls[start : start + len(one.weights)], axis=1)).reshape(
            shares.shape
        ) / shares
        typical = float(np.sum(adjoint * shares))
        found.append(
            np.minimum(adjoint / typical, 1 / UNIMPORTANT) + UNIMPORTANT if typical > 0 else np.ones(shares.shape)
        )
        start += len(one.weights)
    return found


def _errors(system: System, coefficients: Real, unknowns: Real, index: int, importance: list[Real]) -> Real:
    """For each cell of one axis, the integral of the equation's residual between the points of that axis."""
    mesh, axis = system.mesh, system.mesh.axes[index]
    errors = np.zeros(axis.cells)
    assert system.run.rates is not None
    for one, rate, weights in zip(system.collocations, system.run.rates, importance, strict=False):
        points = list(one.points)
        points[index] = (axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * [0.25, 0.75]).ravel()
        nearest = np.searchsorted((one.points[index][1:] + one.points[index][:-1]) / 2, points[index])
        missed = np.abs(np.nan_to_num(system.evaluation(points, coefficients, unknowns)(one.residual.expression)))
        missed = (
            missed
            * weights.take(nearest, index)
            * outer([a.shares(at) for a, at in zip(mesh.axes, points, strict=True)])
        )
        errors += np.moveaxis(missed, index, 0).reshape(axis.cells, -1).sum(axis=1) / rate
    return errors


def _fewest(axis: Axis) -> int:
    return axis.cells + math.ceil((LEAST_GROWTH - 1) * axis.size)


def _graded(axis: Axis, splits: Real) -> Axis:
    middles, widths = (axis.breaks[1:] + axis.breaks[:-1]) / 2, np.diff(axis.breaks)
    wanted, slope = widths / splits, GRADING * middles
    wanted = np.minimum(
        np.minimum.accumulate(wanted - slope) + slope, np.minimum.accumulate((wanted + slope)[::-1])[::-1] - slope
    )
    fine = np.interp(np.arange(8 * axis.cells + 1) / 8, np.arange(axis.cells + 1), axis.breaks)
    density = np.exp(-np.interp((fine[1:] + fine[:-1]) / 2, middles, np.log(wanted)))
    counted = np.append(0, np.cumsum(density * np.diff(fine)))
    cells = max(round(counted[-1]), _fewest(axis))
    return replace(axis, breaks=np.interp(np.linspace(0, counted[-1], cells + 1), counted, fine))


def refined(system: System, coefficients: Real, unknowns: Real, pulls: Real) -> Mesh:
    """The new cells would all hold the same error, as far as the limits on their number allow.

    ``pulls (rows, unknowns)`` says how each row moves the estimates, in their standard deviations.
    """
    axes, importance = system.mesh.axes, _importance(system, pulls)
    errors = [np.log(_errors(system, coefficients, unknowns, index, importance) + 1e-300) for index in range(len(axes))]
    powers = [axis.degree - order + 3 for axis, order in zip(axes, system.model.orders, strict=True)]

    def splits(level: float) -> list[Real]:
        return [
            np.clip(np.exp(np.minimum((error - level) / power, 9)), *SPLIT)
            for error, power in zip(errors, powers, strict=True)
        ]

    def growth(level: float) -> float:
        cells = [max(split.sum(), _fewest(axis)) for split, axis in zip(splits(level), axes, strict=True)]
        return math.prod(
            (count + axis.degree) / (axis.cells + axis.degree) for count, axis in zip(cells, axes, strict=True)
        )

    top = max(error.max() for error in errors)
    level = next(
        (level for level in top - np.arange(0, 40, 0.25) if growth(level) >= GROWTH ** min(len(axes), 2)), top - 40
    )
    return replace(system.mesh, axes=tuple(map(_graded, axes, splits(level))))
