"""Gauss-Newton over the splines of every run and the unknowns that they share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.smoother.system import Linearised, System
from ksepl_cli.support.arrays import Real

ITERATIONS = 25
HALVINGS = 8
CORRECTIONS = 4  # of the splines after a step, with the old factors. A heavy equation punishes any curvature.
CORRECTION_WORK = 0.05  # of an iteration
FURTHER, LONGEST = 0.3, 16  # a step that gains this share more than it promised is doubled, up to this length
SETTLED = 0.02  # of the noise's variance: a step that promises less moves nothing by over a seventh of its error bar
ROUND_OFF = 1e-24  # the mean square, of samples of size 1, below which nothing can be gained


Tick = Callable[[float], bool]  # hears of work, in iterations, and says whether more can be afforded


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
    tick: Tick,
    iterations: int = ITERATIONS,
) -> Solution:
    """``prior @ unknowns`` are further rows. The unknowns move along ``directions`` only."""
    point, count = start, sum(system.count for system in systems)
    for remaining in reversed(range(iterations)):
        affordable = tick(1.0)
        linear: list[Linearised] = []  # which frees the old factors before there are new ones
        pairs = list(zip(systems, point.coefficients, strict=True))
        linear += [system.linearise(c, point.unknowns, directions) for system, c in pairs]
        own = np.column_stack([prior @ point.unknowns, prior @ directions])
        problem = reduced(np.vstack([*(part.left for part in linear), own]))
        cost = _cost([system.residuals(c, point.unknowns) for system, c in pairs], own[:, 0])
        step, promised = problem.step()
        small = cost - promised <= SETTLED * promised / count + ROUND_OFF * count
        attempt = partial(_step, systems, linear, point, step, directions, prior, promised, tick)

        for length in 0.5 ** np.arange(1 if small else HALVINGS):
            trial, lower = attempt(length)
            if lower < cost:
                break
        else:
            return Solution(point, cost, linear, problem, small or cost - promised < promised / np.sqrt(count))
        # Noise in the state adds curvature to the normal matrix that the cost does not have, and so shortens steps.
        while (
            not small
            and 1 <= length < LONGEST
            and promised - lower > FURTHER * (problem.residual @ problem.residual - promised) > 0
        ):
            length *= 2
            longer = attempt(length)
            if longer[1] >= lower:
                break
            trial, lower = longer
        point = trial
        settled = small or (
            length == 1 and lower - promised <= SETTLED * promised / count and problem.is_small(step, count)
        )
        if settled or not (affordable and remaining):
            break
    return Solution(point, lower, linear, problem, bool(settled))


def _cost(residuals: Sequence[Real], own: Real) -> float:
    total = sum(float(part @ part) for part in (*residuals, own))
    return total if np.isfinite(total) else np.inf


def _step(
    systems: Sequence[System],
    linear: Sequence[Linearised],
    point: Point,
    step: Real,
    directions: Real,
    prior: Real,
    promised: float,
    tick: Tick,
    length: float,
) -> tuple[Point, float]:
    """A step of this length, and corrections that bring the splines back to the equation while they pay."""
    unknowns, whole = point.unknowns + length * directions @ step, np.append(min(length, 1.0), length * step)
    coefficients = [c - part.moves @ whole for c, part in zip(point.coefficients, linear, strict=True)]
    best, count = (point, np.inf), sum(system.count for system in systems)
    for _ in range(1 + CORRECTIONS):
        tick(CORRECTION_WORK)
        residuals = [system.residuals(c, unknowns) for system, c in zip(systems, coefficients, strict=True)]
        if not (cost := _cost(residuals, prior @ unknowns)) < best[1]:
            break
        best = Point(coefficients, unknowns), cost
        if cost - promised <= SETTLED * promised / count and length <= 1:
            break
        coefficients = [c - part.solver.solve(r) for c, part, r in zip(coefficients, linear, residuals, strict=True)]
    return best
