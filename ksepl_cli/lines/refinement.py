"""Choose a resolution at which the observations meet a tolerance: solve, measure the error, refine, and repeat.

The error in time is the change under a tighter tolerance. The error in space is the change when every cell is halved
and any infinite boundary is pushed out. The highest Legendre coefficient in each cell says where to refine.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ksepl_cli.lines.accuracy import spreads_of
from ksepl_cli.lines.element import DEGREE, TO_LEGENDRE
from ksepl_cli.lines.mesh import LineMesh
from ksepl_cli.lines.model import LineModel
from ksepl_cli.lines.readings import LineSolution, sampled_times
from ksepl_cli.lines.setting import RunSetting, SolveFailed, Values
from ksepl_cli.lines.solver import Resolution, solve, solve_fully
from ksepl_cli.support.arrays import Index, Real, rms

MAX_ROUNDS = 8
MAX_UNKNOWNS = 1500  # of a mesh that is returned. The one that checks it has twice as many.
# The work of a solve is its unknowns times its evaluations. Refinement stops before that passes this many times the
# limit on evaluations. A front with a corner converges so slowly that it would otherwise take minutes.
WORK_PER_ALLOWED_EVALUATION = 30
MAX_PIECES = 4  # into which a cell is split in one round
TIGHTENING = 8.0  # of the tolerance in time, for the solve that measures the error
MAX_TIGHTENING = 100.0  # of that tolerance in one round
STEP_TOLERANCE_SHARE = 0.05  # the first tolerance of a step, as a share of that of the observations: errors add up
MIN_STEP_TOLERANCE = 1e-12
# The solution is also inspected at these shares of the duration, since a front must be resolved between samples too.
INSPECTED_SHARES = tuple(np.union1d(np.geomspace(1e-2, 1, 9), np.linspace(0, 1, 25))[1:-1])
SMALLEST_RANGE = 1e-6  # of an observation's size. A smaller range is that of a constant, and no measure of its error.


@np.errstate(all="ignore")
def resolve(
    model: LineModel, setting: RunSetting, values: Values, tolerance: float, start: Resolution | None = None
) -> Resolution:
    """Refine until each observation's RMS error is below ``tolerance`` times its range, or the work would be too much.

    The result holds the mesh, and says what error was reached. Raises SolveFailed if the first mesh has no solution.
    """
    start = start or Resolution()
    rough = Resolution(max_evaluations=start.max_evaluations, mesh=start.mesh)
    solution, mesh = solve_fully(model, setting, [values], rough, INSPECTED_SHARES)
    spreads = spreads_of(solution.layout, solution.trajectory.states)
    step_tolerance = min(start.tolerance, STEP_TOLERANCE_SHARE * tolerance)
    resolution = Resolution(step_tolerance, start.max_evaluations, mesh, spreads)

    measured: list[Resolution] = []
    for _ in range(MAX_ROUNDS):
        try:
            solution, _ = solve_fully(model, setting, [values], resolution, INSPECTED_SHARES)
            exact = solve(model, setting, [values], finer(resolution))
            resolution = replace(resolution, error=_difference(solution.predictions(), exact))
            has_stalled = bool(measured) and resolution.error > measured[-1].error / 2
            measured.append(resolution)
            if resolution.error <= tolerance:
                break
            refined = _refined(solution, resolution, exact, tolerance, has_stalled)
        except SolveFailed:
            break
        if refined is None:
            break
        resolution = refined
    return min(measured, key=lambda one: one.error, default=resolution)


def _refined(
    solution: LineSolution, resolution: Resolution, exact: Mapping[str, Real], tolerance: float, has_stalled: bool
) -> Resolution | None:
    """Refine in time, in space or in both, as their errors ask. Returns None if that cannot be afforded."""
    instance = solution.instance
    mesh = resolution.mesh
    exact_in_time = exact
    if mesh is not None:
        exact_in_time = solve(instance.model, instance.setting, instance.sets, _tighter(resolution))
    time_error = _difference(solution.predictions(), exact_in_time)
    space_error = _difference(exact_in_time, exact)

    step_tolerance = resolution.tolerance
    if time_error > tolerance / 2:
        step_tolerance *= max(tolerance / (4 * time_error), 1 / MAX_TIGHTENING)
    if mesh is not None and space_error > tolerance / 2:
        pieces = _pieces(solution, mesh, tolerance / (4 * space_error))
        if has_stalled:  # the indicator has missed the cause
            pieces = np.maximum(pieces, 2)
        growth = float(pieces.mean())
        unknowns = growth * solution.layout.size
        work = unknowns * growth * solution.trajectory.evaluations  # a front takes steps for each cell that it crosses
        if unknowns > MAX_UNKNOWNS or work > WORK_PER_ALLOWED_EVALUATION * resolution.max_evaluations:
            return None
        mesh = mesh.split(pieces).extended()
    if step_tolerance < MIN_STEP_TOLERANCE:
        return None
    return replace(resolution, tolerance=step_tolerance, mesh=mesh, error=np.nan)


def finer(resolution: Resolution) -> Resolution:
    """Return a resolution with half the cells' widths, infinite boundaries further out, and a tighter tolerance."""
    mesh = resolution.mesh
    if mesh is not None:
        mesh = mesh.split(np.full(mesh.cells, 2)).extended()
    return replace(_tighter(resolution), mesh=mesh)


def _tighter(resolution: Resolution) -> Resolution:
    return replace(resolution, tolerance=resolution.tolerance / TIGHTENING, error=np.nan)


def _difference(rough: Mapping[str, Real], exact: Mapping[str, Real]) -> float:
    """Return the RMS difference between two predictions as a share of the range, for the worst observation."""
    greatest = 0.0
    for name, values in exact.items():
        size = float(np.abs(values).max(initial=0))
        if size > 0:
            spread = float(np.ptp(values))
            scale = spread if spread > SMALLEST_RANGE * size else size
            greatest = max(greatest, rms((rough[name] - values) / scale))
    return greatest


def _pieces(solution: LineSolution, mesh: LineMesh, reduction: float) -> Index:
    """Return how many cells to make of each, so that the greatest indicator of error falls by this factor."""
    indicators = _indicators(solution, mesh)
    if indicators.max() == 0:
        return np.ones(mesh.cells, dtype=int)
    # The error at a sensor falls faster than the highest coefficient does, so the exponent is that of the error.
    pieces = (indicators / (reduction * indicators.max())) ** (1 / (DEGREE + 1))
    return np.clip(np.ceil(pieces), 1, MAX_PIECES).astype(int)


def _indicators(solution: LineSolution, mesh: LineMesh) -> Real:
    """Return each cell's greatest Legendre coefficient of the highest degree, relative to its variable's spread.

    It counts for less long before the next sample, and far outside the core, since diffusion damps such errors. The
    two weights are empirical. They only steer the refinement, whose result is checked by a finer solve.
    """
    layout = solution.layout
    states = solution.trajectory.states
    spreads = dict(zip(layout.model.variables, spreads_of(layout, states), strict=True))
    tails = np.zeros((len(states), mesh.cells))
    for variable in layout.model.distributed:
        nodal = states[:, layout.places[variable][layout.elements.nodes]]
        tails = np.maximum(tails, np.abs(nodal @ TO_LEGENDRE[-1]) / spreads[variable])

    sampled = np.unique(np.maximum(sampled_times(solution.instance), 0))
    next_sample = sampled[np.minimum(np.searchsorted(sampled, solution.elapsed), len(sampled) - 1)]
    nearness_in_time = np.divide(solution.elapsed, next_sample, out=np.ones(len(states)), where=next_sample > 0)
    low, high = mesh.core
    outside = np.maximum(0, np.maximum(low - mesh.breaks[1:], mesh.breaks[:-1] - high))
    nearness_in_space = 1 / (1 + outside / ((high - low) / 10 or np.inf)) ** 4
    return np.max(tails * nearness_in_time[:, None] ** 2, axis=0) * nearness_in_space
