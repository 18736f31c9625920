"""The smoother's search: start, solve, raise the equation's weight, and refine the mesh.

The weight and the mesh each stop changing when the estimates do, or when the allowed work is spent.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ksepl_cli.inference.least_squares import reduced
from ksepl_cli.inference.significance import EXACT, SIGNIFICANT, TINY
from ksepl_cli.smoother.functions import smoothness_prior
from ksepl_cli.smoother.gauss_newton import Point, minimise
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.presmoothing import fits_in_memory
from ksepl_cli.smoother.refinement import refined_mesh
from ksepl_cli.smoother.splines import Mesh
from ksepl_cli.smoother.start import presmooth_runs, start_fit, with_zero_offsets
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import RunData, build_system
from ksepl_cli.smoother.weak_start import SplineWeakForm, other_guesses
from ksepl_cli.smoother.work import ITERATIONS_PER_MESH, OVERRUN, ShareDone, allowed_work, iteration_work
from ksepl_cli.support.arrays import Real, rms
from ksepl_cli.support.errors import log

WEIGHT_FACTOR = 10  # by which the equation's weight is raised
MAX_REFINEMENTS = 12

MOVE_TOLERANCE = 0.4  # in standard errors: a smaller move of the estimates ends the search
# While work is cheap, this one holds. Standard errors may be so wide, as for a scratch assay, that a mesh's error of
# a third of one is 7% of the estimate.
STRICT_MOVE_TOLERANCE = 0.05
CHANCE_MOVE = 2.0  # standard deviations of the move that noise alone makes
# Of an unknown's natural scale: a smaller move ends the search even on clean data, whose standard errors vanish.
NEGLIGIBLE_MOVE = 5e-7
SCORE_BLOCKS = 16  # of successive samples, whose summed scores give a rough standard error under correlated noise

# While a finer mesh takes more than this share off the noise estimate, the residuals are still the mesh's own error,
# and the search goes on. It does not below the negligible noise, which is in units of the field's scale.
MIN_NOISE_REDUCTION = 0.1
NEGLIGIBLE_NOISE = 10 * NEGLIGIBLE_MOVE
MESH_LIMITED_BUDGET = 4.0  # times the budget: what a fit may take while only the mesh keeps it from being exact


def search(
    model: SplineModel,
    runs: Sequence[RunData],
    guesses: Mapping[str, float],
    progress: ShareDone,
    thorough: bool = True,
) -> Smoother:
    """Fit the model's unknowns and each run's fields to the samples, and return the finished fit.

    ``guesses`` may start some of the parameters. ``progress`` is called at every iteration with the share of the budget
    that is spent. A search that is not ``thorough`` has a small budget and no restarts. Raises FloatingPointError if
    the search breaks down.
    """
    presmoothing = presmooth_runs(model, runs)
    smoother = start_fit(model, runs, presmoothing, guesses, allowed_work(progress, thorough))
    start = smoother.point
    _solve(smoother)
    if thorough and _should_restart(smoother):
        _try_other_starts(smoother, presmoothing.form, guesses, start)
    _raise_weight(smoother)
    smoother.resolved = _refine(smoother)
    if not math.isfinite(smoother.solution.cost):
        raise FloatingPointError

    smoother.presmoothed_scale = _presmoothed_scale(smoother, presmoothing.form)
    smoother.work.limit = smoother.work.done + OVERRUN * smoother.work.budget  # for the refits of the checks
    return smoother


def _solve(smoother: Smoother) -> None:
    """Minimise the cost at the present weight and meshes, and estimate the noise from the residuals."""
    start = smoother.point
    smoother.weight_can_rise = False
    for system, coefficients in zip(smoother.systems, start.coefficients, strict=True):
        if system.set_weight(smoother.weight, coefficients, start.unknowns):
            smoother.weight_can_rise = True

    smoother.discard_solution()
    if smoother.model.curves:
        smoother.prior = _choose_prior(smoother)
    solution = minimise(smoother.systems, start, smoother.prior, smoother.all_directions, smoother.count_work)
    smoother.accept_solution(solution)

    smoother.residual = _sample_residuals(smoother)
    smoother.freedom = _residual_freedom(smoother)
    smoother.noise = math.sqrt(smoother.residual @ smoother.residual / smoother.freedom)


def _choose_prior(smoother: Smoother) -> Real:
    """Return the prior's rows, with the smoothness of each unknown function chosen afresh at the present point."""
    unknowns = smoother.point.unknowns
    rows = []
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        rows.append(system.linearise(coefficients, unknowns, smoother.all_directions).projected)
    without_prior = reduced(np.vstack(rows))
    model = smoother.model
    offsets_prior = smoother.prior[: smoother.unknown_count - model.size]  # the first rows, one for each offset
    return smoothness_prior(model.curves, model.spans, without_prior, offsets_prior, unknowns, smoother.freedom)


def _sample_residuals(smoother: Smoother) -> Real:
    """Return fitted minus measured for every sample, run after run."""
    residuals = []
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        residuals.append(system.linear_residuals(coefficients, smoother.point.unknowns)[: system.sample_count])
    return np.concatenate(residuals)


def _residual_freedom(smoother: Smoother) -> float:
    """Estimate the residual degrees of freedom, which are at least 1.

    For the splines' hat matrix ``H`` and random signs ``z``, Hutchinson's estimate of ``trace((I - H)^2)`` is
    ``|(I - H) z|^2``. Each parameter takes one more.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(smoother.residual), 1))
    trace = float(np.sum(smoother.residuals_of(signs) ** 2))
    return max(trace - len(smoother.model.unknown), 1.0)


def _should_restart(smoother: Smoother) -> bool:
    """Whether other starts are worth trying: the first solve did not converge, or it was cheap.

    Even one that converges may be at a false optimum, as for a logistic reaction with a spare term and heavy noise.
    """
    if smoother.hidden:  # which have had several starts already
        return False
    return not smoother.solution.converged or smoother.work.is_cheap(len(smoother.runs))


def _try_other_starts(smoother: Smoother, form: SplineWeakForm, guesses: Mapping[str, float], first: Point) -> None:
    """Solve from other guesses than the ``first``, and move to any result that has a significantly lower cost.

    This work is not charged to the budget.
    """
    work_before = smoother.work.done
    for values in other_guesses(form, guesses, first.unknowns[: smoother.model.size]):
        start = Point(first.coefficients, with_zero_offsets(smoother, values))
        _try_start(smoother, start)
    smoother.work.done = work_before


def _try_start(smoother: Smoother, start: Point) -> None:
    """Minimise from another start, and move to the result if it has a significantly lower cost."""
    try:
        rival = minimise(smoother.systems, start, smoother.prior, smoother.all_directions, smoother.count_work)
    except (FloatingPointError, np.linalg.LinAlgError):
        return
    if rival.cost < smoother.solution.cost - (SIGNIFICANT * smoother.noise) ** 2:
        log.debug("another start lowers the cost from %.3g to %.3g", smoother.solution.cost, rival.cost)
        smoother.point = rival.point
        del rival  # which frees its factors
        _solve(smoother)


def _raise_weight(smoother: Smoother) -> None:
    """Raise the equation's weight and solve again, until that no longer moves the estimates."""
    while smoother.weight_can_rise and smoother.work.done < smoother.work.budget:
        before = smoother.point.unknowns
        smoother.weight *= WEIGHT_FACTOR
        _solve(smoother)
        if _is_small_move(smoother, smoother.point.unknowns - before):
            break


def _refine(smoother: Smoother) -> bool:
    """Refine the meshes and solve again, and return whether the estimates stopped moving before a limit was reached."""
    work = smoother.work
    budget = work.budget
    for refinement in range(MAX_REFINEMENTS):
        meshes = _finer_meshes(smoother)
        if not all(fits_in_memory(mesh, len(run.samples)) for mesh, run in zip(meshes, smoother.runs, strict=True)):
            break
        per_iteration = max(iteration_work(mesh, smoother.unknown_count) for mesh in meshes)
        work_after = work.done + ITERATIONS_PER_MESH * per_iteration
        if refinement > 0 and work_after > budget:  # without one refinement, the mesh's error would be unknown
            break
        work.limit = max(work.limit, work_after)  # so that a solve that is begun is not cut short

        unknowns_before = smoother.point.unknowns
        noise_before = smoother.noise
        residual_before = smoother.residual
        influence_before = _influence(smoother)
        _move_to_meshes(smoother, meshes)
        _solve(smoother)
        smoother.refinements += 1
        unknowns = smoother.point.unknowns
        smoother.refinement_move = _beyond_chance(smoother, unknowns - unknowns_before, influence_before)
        smoother.refinement_change = rms(smoother.residual - residual_before)
        log.debug("mesh %s, weight %g: %s, noise %.3g", meshes[0].shape, smoother.weight, unknowns[:5], smoother.noise)

        noise_is_falling = NEGLIGIBLE_NOISE < smoother.noise < (1 - MIN_NOISE_REDUCTION) * noise_before
        if work.is_cheap(len(smoother.runs)):
            has_settled = _is_small_move(smoother, unknowns - unknowns_before, STRICT_MOVE_TOLERANCE)
        else:
            has_settled = _is_small_move(smoother, smoother.refinement_move)
        if has_settled and not noise_is_falling:
            return True

        budget = work.budget
        if noise_is_falling and _mesh_prevents_exact_fit(smoother):
            budget *= MESH_LIMITED_BUDGET

    return smoother.refinements > 0 and _is_small_move(smoother, smoother.refinement_move)


def _beyond_chance(smoother: Smoother, move: Real, influence_before: Real) -> Real:
    """Return the part of each unknown's move that noise does not explain, as in Hausman's test.

    A finer mesh lets the free boundary values follow more of the noise, so it weighs the samples a little differently.
    That moves the estimates at every refinement, and is no error of the mesh.
    """
    influence = _influence(smoother)
    relative_change = np.linalg.norm(influence - influence_before, axis=0) / (np.linalg.norm(influence, axis=0) + TINY)
    by_chance = CHANCE_MOVE * relative_change * _rough_standard_errors(smoother)
    return np.asarray(np.sqrt(np.maximum(move**2 - by_chance**2, 0.0)))


def _influence(smoother: Smoother) -> Real:
    """Return how far a unit change in each sample moves each unknown: ``(samples, unknowns)``."""
    return np.asarray(smoother.sample_jacobian @ smoother.solution.problem.covariance())


def _finer_meshes(smoother: Smoother) -> list[Mesh]:
    """Return a mesh for each run that is refined where its error moves the model's unknowns."""
    point, solution = smoother.point, smoother.solution
    covariance = solution.problem.covariance()
    in_standard_errors = (covariance / np.sqrt(np.diag(covariance)))[:, : smoother.model.size]
    meshes = []
    for system, coefficients, linearised in zip(smoother.systems, point.coefficients, solution.linearised, strict=True):
        influence = linearised.jacobian @ in_standard_errors
        meshes.append(refined_mesh(system, coefficients, point.unknowns, influence))
    return meshes


def _move_to_meshes(smoother: Smoother, meshes: Sequence[Mesh]) -> None:
    """Interpolate each run's splines on its new mesh, and build its system there."""
    coefficients = [
        system.scaled(old).spline.moved_to(mesh).coefficients.ravel()
        for system, old, mesh in zip(smoother.systems, smoother.point.coefficients, meshes, strict=True)
    ]
    smoother.point = Point(coefficients, smoother.point.unknowns)

    # The old factors and systems are freed before the new ones take memory.
    smoother.discard_solution()
    smoother.systems = []
    for run, mesh in zip(smoother.runs, meshes, strict=True):
        smoother.systems.append(build_system(smoother.model, run, mesh, smoother.noise))


def _mesh_prevents_exact_fit(smoother: Smoother) -> bool:
    """Whether the last refinement moved some unknown of the model by more than an exact fit allows."""
    move = smoother.refinement_move[: smoother.model.size]
    return bool(np.any(move > EXACT * smoother.natural_scale))


def _is_small_move(smoother: Smoother, move: Real, tolerance: float = MOVE_TOLERANCE) -> bool:
    """Whether each of the model's unknowns moved by at most ``tolerance`` standard errors, or negligibly."""
    size = smoother.model.size
    standard_errors = _rough_standard_errors(smoother)[:size]
    allowed = np.maximum(tolerance * standard_errors, NEGLIGIBLE_MOVE * smoother.natural_scale)
    return bool(np.all(np.abs(move[:size]) / allowed <= 1))


def _rough_standard_errors(smoother: Smoother) -> Real:
    """Return quick standard errors of all unknowns: the larger of the white-noise and the block sandwich estimate.

    A sample's score is its residual times its row of the Jacobian. The sandwich estimate is the norm, over blocks of
    successive samples, of each block's summed scores times the covariance. It allows for correlated noise.
    """
    white = smoother.noise * np.sqrt(np.diag(smoother.solution.problem.covariance()))
    scaled_scores = _influence(smoother) * smoother.residual[:, None]
    block_sums = np.array([block.sum(axis=0) for block in np.array_split(scaled_scores, SCORE_BLOCKS)])
    sandwich = np.linalg.norm(block_sums, axis=0)
    return np.maximum(white, sandwich)


def _presmoothed_scale(smoother: Smoother, form: SplineWeakForm) -> Real:
    """Return each parameter's natural scale on the smoothing splines, or 0 if its term has no derivative in space.

    The fitted state may hold roughness that no sample sees. That inflates a high derivative, and would give a spare
    u_xxxx so small a natural scale that no estimate of it counted as determined.
    """
    model = smoother.model
    scales = form.natural_scale(smoother.point.unknowns[: model.size])[: len(model.unknown)]
    has_derivative = [model.space_order(name) > 0 for name in model.unknown]
    return np.where(has_derivative, scales, 0.0)
