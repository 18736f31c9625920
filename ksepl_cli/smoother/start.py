"""Where the search starts: smoothing splines for the fields, and a regression on the weak form for the unknowns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.functions import curve_axes
from ksepl_cli.smoother.gauss_newton import Point, minimise
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.presmoothing import Presmoothed, presmooth
from ksepl_cli.smoother.scales import equation_scales
from ksepl_cli.smoother.splines import Mesh, Scaled, midpoints
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import RunData, Tie, build_system
from ksepl_cli.smoother.weak_start import SplineWeakForm, first_guesses, weak_form
from ksepl_cli.smoother.work import CHEAP_SHARE, FULL_BUDGET, ITERATIONS_PER_MESH, Work, iteration_work
from ksepl_cli.support.arrays import Real

START_ACCURACY = 3e-3  # of the field's scale: how closely the smoothing spline follows clean data
FIRST_WEIGHT = 10.0  # of the equation. With much less, noise draws the parameters to zero, where they stay.
AMPLE_CELLS = 12  # an axis of the first mesh that has fewer is refined, if that is cheap
# Of the field's scale: an offset's prior standard deviation. It decides where the equation cannot tell offsets from a
# steady state.
OFFSET_PRIOR_STD = 1.0
HIDDEN_LEVELS = (0.3, 1.0, 3.0)  # times the observed fields' size: the constants that an unobserved field starts from


class TieStage(NamedTuple):
    """The weights of one stage in the release of the unobserved fields."""

    tie_weight: float
    equation_weight: float


# Nothing determines an unobserved field at first. So it is tied to its last values, ever more loosely, while the
# equation takes over.
TIE_STAGES = (TieStage(0.3, 0.3), TieStage(0.1, 1.0), TieStage(0.03, 1.0), TieStage(0.01, 3.0), TieStage(0.003, 10.0))


class Presmoothing(NamedTuple):
    """What the data shows before the equation is fitted."""

    form: SplineWeakForm  # over the splines of `fits`, whose coefficients it shares
    fits: list[Presmoothed]  # for each run


def presmooth_runs(model: SplineModel, runs: Sequence[RunData]) -> Presmoothing:
    """Fit a smoothing spline to each run, and set up the weak form over them.

    This also sets ``model.curves``, since the range of each unknown function comes from the data.
    """
    model.curves = curve_axes(model, [run.samples for run in runs])
    fits = [presmooth(run.samples, model.degrees, START_ACCURACY) for run in runs]
    states = [Scaled(fit.spline, run.samples.centre, run.samples.scale) for fit, run in zip(fits, runs, strict=True)]
    observed = np.unique(np.concatenate([run.samples.component for run in runs])).tolist()
    return Presmoothing(weak_form(model, states, [run.inputs for run in runs], observed), fits)


def start_fit(
    model: SplineModel, runs: Sequence[RunData], presmoothing: Presmoothing, guesses: Mapping[str, float], work: Work
) -> Smoother:
    """Return a fit at its first guesses, on its first meshes, ready to be solved.

    This renumbers each run's ``sensors`` and sets its ``equation_scales``, so a run serves only one fit.
    """
    unknown_count = _number_offsets(model, runs)
    variances = [min(fit.noise, run.samples.noise) ** 2 for fit, run in zip(presmoothing.fits, runs, strict=True)]
    noise = math.sqrt(np.mean(variances))

    systems = []
    for run, fit in zip(runs, presmoothing.fits, strict=True):
        systems.append(build_system(model, run, _first_mesh(fit.spline.mesh), noise))

    form = presmoothing.form
    smoother = Smoother(
        model=model,
        runs=runs,
        presmoothed=[run.evaluation.state for run in form.runs],
        hidden=[index for index in range(len(model.components)) if index not in form.observed],
        work=work,
        systems=systems,
        weight=FIRST_WEIGHT,
        prior=noise / OFFSET_PRIOR_STD * np.eye(unknown_count)[model.size :],
        point=Point([], np.zeros(unknown_count)),
        noise=noise,
        freedom=sum(len(run.samples) for run in runs) / 2,
        refinement_move=np.zeros(unknown_count),
    )
    if smoother.hidden:
        smoother.point = _start_with_hidden_fields(smoother, form, guesses)
    else:
        smoother.point = _start_from_weak_form(smoother, form, guesses)
    return smoother


def with_zero_offsets(smoother: Smoother, model_unknowns: Real) -> Real:
    """Extend values for the model's unknowns to all the unknowns of a fit."""
    return np.pad(model_unknowns, (0, smoother.unknown_count - len(model_unknowns)))


def _number_offsets(model: SplineModel, runs: Sequence[RunData]) -> int:
    """Place each run's offsets after the unknowns before them, and return the number of all unknowns."""
    unknown_count = model.size
    for run in runs:
        if run.sensors is not None:
            run.sensors = run.sensors + unknown_count
            unknown_count = int(run.sensors.max()) + 1
    return unknown_count


def _first_mesh(mesh: Mesh) -> Mesh:
    """Halve the cells of a smoothing spline's mesh, up to twice along each axis, where they are few and it is cheap.

    An equation's solution has finer features than noisy samples show. The axes with the fewest cells go first.
    """
    max_work = CHEAP_SHARE * FULL_BUDGET / ITERATIONS_PER_MESH
    cells = [axis.cells for axis in mesh.axes]
    each_axis_twice = np.argsort(cells + cells, kind="stable") % len(cells)
    for index in each_axis_twice:
        axis = mesh.axes[index]
        if axis.cells >= AMPLE_CELLS:
            continue
        axes = list(mesh.axes)
        axes[index] = replace(axis, breaks=np.union1d(axis.breaks, midpoints(axis.breaks)))
        finer = replace(mesh, axes=tuple(axes))
        if iteration_work(finer, 0) < max_work:
            mesh = finer
    return mesh


def _start_from_weak_form(smoother: Smoother, form: SplineWeakForm, guesses: Mapping[str, float]) -> Point:
    """Return the smoothing splines with the weak form's estimates, and set each run's ``equation_scales`` there."""
    unknowns = with_zero_offsets(smoother, first_guesses(form, guesses))
    for run, weak_run in zip(smoother.runs, form.runs, strict=True):
        run.equation_scales = equation_scales(weak_run.evaluation.using(unknowns))
    coefficients = []
    for state, system in zip(smoother.presmoothed, smoother.systems, strict=True):
        coefficients.append(state.spline.moved_to(system.mesh).coefficients.ravel())
    return Point(coefficients, unknowns)


def _start_with_hidden_fields(smoother: Smoother, form: SplineWeakForm, guesses: Mapping[str, float]) -> Point:
    """Start the unobserved fields from each of several constants, and return the point with the lowest cost."""
    points, costs = [], []
    for level in HIDDEN_LEVELS:
        for state in smoother.presmoothed:
            observed_size = np.hypot(state.centre[form.observed], state.scale[form.observed]).mean()
            state.spline.coefficients[..., smoother.hidden] = level * observed_size / state.scale[smoother.hidden]
        form.clear_cache()
        point = _start_from_weak_form(smoother, form, guesses)
        for stage in TIE_STAGES:
            point, cost = _solve_tied(smoother, point, stage)
        points.append(point)
        costs.append(cost)
    return points[costs.index(min(costs))]


def _solve_tied(smoother: Smoother, start: Point, stage: TieStage) -> tuple[Point, float]:
    """Take a few iterations with the unobserved fields tied to ``start``, and return the new point and its cost."""
    tied_systems = []
    for system, coefficients in zip(smoother.systems, start.coefficients, strict=True):
        tie = Tie(smoother.hidden, stage.tie_weight, coefficients)
        tied = build_system(smoother.model, system.run, system.mesh, smoother.noise, tie)
        tied.set_weight(stage.equation_weight, coefficients, start.unknowns)
        tied_systems.append(tied)
    solution = minimise(
        tied_systems, start, smoother.prior, smoother.all_directions, smoother.count_work, ITERATIONS_PER_MESH
    )
    return solution.point, solution.cost
