"""Gauss-Newton over the splines of every run and the unknowns that they share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.linear import Reduced, reduced
from ksepl_cli.smoother.system import Linearised, System
from ksepl_cli.support.arrays import Real

ITERATIONS = 25
HALVINGS = 8
CORRECTIONS = 4  # of the splines after a step, with the old factors. A heavy equation punishes any curvature.
SETTLED = 0.02  # of the noise's variance: a step that promises less moves nothing by over a seventh of its error bar
ROUND_OFF = 1e-24  # the mean square, of samples of size 1, below which nothing can be gained


class Point(NamedTuple):
    coefficients: list[Real]  # for each run
    unknowns: Real


class Solution(NamedTuple):
    point: Point
    cost: float
    linear: list[Linearised]  # at the point before the last small step
    problem: Reduced  # the same, over the unknowns alone
    settled: bool


def minimise(
    systems: Sequence[System],
    start: Point,
    prior: Real,
    directions: Real,
    tick: Callable[[], None],
    iterations: int = ITERATIONS,
) -> Solution:
    """``prior @ unknowns`` are further rows. The unknowns move along ``directions`` only."""
    point, count = start, sum(system.count for system in systems)
    for _ in range(iterations):
        tick()
        linear: list[Linearised] = []  # which frees the old factors before there are new ones
        linear += [
            system.linearise(c, point.unknowns, directions)
            for system, c in zip(systems, point.coefficients, strict=True)
        ]
        own = np.column_stack([prior @ point.unknowns, prior @ directions])
        problem = reduced(np.vstack([*(part.left for part in linear), own]))
        cost = _cost(
            [system.residuals(c, point.unknowns) for system, c in zip(systems, point.coefficients, strict=True)],
            own[:, 0],
        )
        step, promised = problem.step()
        small = cost - promised <= SETTLED * promised / count + ROUND_OFF * count
        for length in 0.5 ** np.arange(1 if small else HALVINGS):
            trial, lower = _step(systems, linear, point, length, step, directions, prior, promised)
            if lower < cost:
                point = trial
                break
        else:
            return Solution(point, cost, linear, problem, small or cost - promised < promised / np.sqrt(count))
        if small or (length == 1 and lower - promised <= SETTLED * promised / count and problem.is_small(step, count)):
            return Solution(point, lower, linear, problem, True)
    return Solution(point, lower, linear, problem, False)


def _cost(residuals: Sequence[Real], own: Real) -> float:
    total = sum(float(part @ part) for part in (*residuals, own))
    return total if np.isfinite(total) else np.inf


def _step(
    systems: Sequence[System],
    linear: Sequence[Linearised],
    point: Point,
    length: float,
    step: Real,
    directions: Real,
    prior: Real,
    promised: float,
) -> tuple[Point, float]:
    """A step of this length, and corrections that bring the splines back to the equation while they pay."""
    unknowns, whole = point.unknowns + length * directions @ step, length * np.append(1.0, step)
    coefficients = [c - part.moves @ whole for c, part in zip(point.coefficients, linear, strict=True)]
    best, count = (point, np.inf), sum(system.count for system in systems)
    for _ in range(1 + CORRECTIONS):
        residuals = [system.residuals(c, unknowns) for system, c in zip(systems, coefficients, strict=True)]
        if not (cost := _cost(residuals, prior @ unknowns)) < best[1]:
            break
        best = Point(coefficients, unknowns), cost
        if cost - promised <= SETTLED * promised / count:
            break
        coefficients = [c - part.solver.solve(r) for c, part, r in zip(coefficients, linear, residuals, strict=True)]
    return best
