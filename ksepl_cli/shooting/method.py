"""Shooting as a method: from a ``Task`` to a ``Fit``, with the arrays that are stored of it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ksepl_cli.lines.model import build_model
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.shooting.fit import fit_of_optimum, on_bounds
from ksepl_cli.shooting.functions import with_curves
from ksepl_cli.shooting.objective import Objective, Tally
from ksepl_cli.shooting.ranges import list_scalars
from ksepl_cli.shooting.refinement import Optimum, refine
from ksepl_cli.shooting.rivals import best_rival, differing, margin_of
from ksepl_cli.shooting.runs import prepare_runs
from ksepl_cli.shooting.start import COARSE, find_optima
from ksepl_cli.shooting.stored import as_arrays
from ksepl_cli.shooting.task import ShootingResult, Task
from ksepl_cli.shooting.unknowns import Unknowns
from ksepl_cli.shooting.weighting import first_weighting
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.numerics import searching


@searching()
def shoot(task: Task, progress: Callable[[float], None]) -> ShootingResult:
    """Fit a fully specified problem. ``progress`` is told the work so far, as a share of a typical fit's."""
    if task.initial:
        task = replace(task, equation=task.equation.with_initial(task.initial, tuple(task.records[0].fields)))
    objective = pose_objective(task, progress)
    try:
        optimum, other_optimum = _best_optimum(task, objective)
        fit = fit_of_optimum(task, optimum, other_optimum)
        runs = [as_arrays(optimum, number) for number in range(len(task.records))]
    except SolveFailed as failure:
        raise InputError(
            f"the model could not be solved accurately at the values that fit best. {failure} "
            "Check the equation, or keep its parameters in range with --bounds."
        ) from None
    return ShootingResult(fit, runs, float(objective.measurements.time.max()), _notes(optimum))


def pose_objective(task: Task, progress: Callable[[float], None]) -> Objective:
    """Return the objective on coarse meshes, in which each unknown function is a constant."""
    runs, measurements = prepare_runs(task)
    unknowns = Unknowns(list_scalars(task, runs, measurements))
    if len(measurements) <= unknowns.size:
        raise InputError(
            f"{len(measurements)} samples are too few for {unknowns.size} unknowns. "
            "Give more data, or the values of some parameters with --fix."
        )
    weighting = first_weighting(measurements, task.sigma)
    model = build_model(task.equation)
    return Objective(model, runs, measurements, unknowns, weighting, [COARSE] * len(runs), Tally(progress))


def _best_optimum(task: Task, objective: Objective) -> tuple[Optimum, dict[str, float]]:
    """Return the lowest optimum, and the values that differ at another if that fits as well."""
    best, *others = find_optima(objective)
    noise = math.sqrt(objective.noise_variance(best.cost))
    has_own_levels = task.sigma is None and len(objective.measurements.quantities) > 1
    if task.equation.functions or task.offsets:  # which the search has left out, so its other optima mean little
        whole, point = with_curves(task.equation, objective, best.at.point)
        if task.offsets:
            whole, point = _with_offsets(whole, point)
        return refine(whole, point, noise, has_own_levels), {}

    optimum = refine(objective, best.at.point, noise, has_own_levels)
    rival = best_rival(optimum, others)
    if rival is None:
        return optimum, {}
    if rival.cost < optimum.cost - margin_of(optimum):
        return refine(objective, rival.at.point, noise, has_own_levels), {}
    scalars = objective.unknowns.scalars
    values = objective.unknowns.scalar_values(rival.at.point)
    indices = np.flatnonzero(differing(optimum, rival.at.point))
    return optimum, {scalars[index].name: float(values[index]) for index in indices}


def _with_offsets(objective: Objective, point: Real) -> tuple[Objective, Real]:
    """Return the objective with an offset for each sensor, and the point at which those are zero."""
    measurements = objective.measurements
    _, first_samples = np.unique(measurements.sensor, return_index=True)
    if len(first_samples) > limits.OFFSETS:
        count = len(first_samples)
        raise InputError(f"--offsets: {count} sensors are past the limit of {limits.OFFSETS}. Leave it out.")
    units = objective.weighting.in_data_units(measurements.values)[first_samples]
    unknowns = replace(objective.unknowns, offset_units=tuple(units))
    return replace(objective, unknowns=unknowns), np.pad(point, (0, len(units)))


def _notes(optimum: Optimum) -> list[str]:
    """Tell the user of the solver's error, of estimates on bounds, and of the sensors' offsets."""
    objective, point = optimum.objective, optimum.at.point
    unknowns = objective.unknowns
    notes = [
        f"Shooting took {objective.tally.solves} solves. "
        f"The last refinement changed the fitted values by {optimum.last_change:.0e} of the data's size."
    ]
    if not optimum.is_resolved:
        notes.append("The solver reached its limit while the estimates still moved. The standard errors include that.")
    for scalar, value, is_held in zip(
        unknowns.scalars, unknowns.scalar_values(point), on_bounds(optimum), strict=False
    ):
        if is_held:
            bound = min(scalar.bounds, key=lambda bound: abs(bound - value))
            notes.append(f"{scalar.name} ends on its bound of {bound:g}, so its standard error holds on one side only.")
    if unknowns.offset_units:
        notes.append(f"The sensors' offsets are {', '.join(f'{offset:.3g}' for offset in unknowns.offsets(point))}.")
    return notes
