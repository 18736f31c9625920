"""What the checks of a finished fit need to know of the smoother."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ksepl_cli.data.noise import white_noise
from ksepl_cli.inference.checks import SIGNIFICANT
from ksepl_cli.inference.findings import Findings, Linearisation
from ksepl_cli.inference.verdict import EXACT
from ksepl_cli.smoother.gauss_newton import Point, minimise
from ksepl_cli.smoother.splines import along
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.support.arrays import Real, rms

REFITS = 5  # iterations, with a combination held or a run on its own


def columns_for(smoother: Smoother, expressions: Sequence[Any]) -> list[Real]:
    """For each run, ``(rows, expressions)``: how its rows would move if the first equation gained each term."""
    columns = []
    for system, coefficients, linear in zip(
        smoother.systems, smoother.point.coefficients, smoother.solution.linearised, strict=True
    ):
        one, rows = system.collocations[0], np.zeros((len(linear.projected), len(expressions)))
        evaluation = system.evaluation(one.points, coefficients, smoother.point.unknowns)
        for index, expression in enumerate(expressions):
            rows[len(system.targets) :][: len(one.weights), index] = (
                one.weights * np.nan_to_num(evaluation(expression)).ravel()
            )
        columns.append(linear.solver.project(rows)[1] if expressions else rows)
    return columns


def _shares(smoother: Smoother, expressions: Iterable[Any]) -> Real:
    """The size of each term, over that of the first equation's time derivative."""
    system, point = smoother.systems[0], smoother.point
    evaluation = system.evaluation(system.collocations[0].points, point.coefficients[0], point.unknowns)
    assert system.run.equation_scales is not None
    return np.array([rms(np.nan_to_num(evaluation(one))) / system.run.equation_scales[0] or 1.0 for one in expressions])


def _worsening(smoother: Smoother, step: Real) -> float:
    """With the combination that ``step`` changes held there, and all else fitted again."""
    solution = smoother.solution
    held, scales = (
        solution.problem.columns.T @ (solution.problem.columns @ step),
        np.sqrt(np.diag(solution.problem.covariance())),
    )
    others = scales[:, None] * np.linalg.svd((held * scales)[None])[2][1:].T
    moved: list[Real] = [
        c - part.absorbed[:, 1:] @ step
        for c, part in zip(smoother.point.coefficients, solution.linearised, strict=True)
    ]
    try:
        start = Point(moved, smoother.point.unknowns + step)
        refit = minimise(smoother.systems, start, smoother.prior, others, smoother.count_work, REFITS)
        return min(refit.cost, refit.problem.step()[1]) - solution.cost
    except FloatingPointError:
        return np.inf


def _bowing(values: Real, levels: Sequence[Real]) -> Real:
    """How far straight lines between these values are from a smooth curve, on average: a twelfth of its curvature."""
    bowing = np.zeros_like(values)
    for axis, at in enumerate(levels):
        slopes = np.diff(np.moveaxis(values, axis, -1)) / np.diff(at)
        np.moveaxis(bowing, axis, -1)[..., 1:-1] += np.diff(slopes) * (at[2:] - at[:-2]) / 2 / 12
    return bowing


def _first_state_error(smoother: Smoother) -> Real:
    """What a first snapshot that was taken as known does to the unknowns: by its noise, and by its straight lines."""
    white = smoother.solution.problem.covariance()
    variances, bias = np.zeros((2, len(white)))
    for system, linear in zip(smoother.systems, smoother.solution.linearised, strict=True):
        for (rows, matrices), state in zip(
            system.snapshot_rows, system.run.initial_conditions if len(white) else (), strict=False
        ):
            values = np.asarray(state.values) / system.run.samples.scale[state.component]
            influence = (system.max_row_norm * linear.projected[rows, 1:] @ white).reshape(*map(len, matrices), -1)
            for axis, matrix in enumerate(matrices):
                influence = along(matrix.T, influence, axis)
            influence = influence.reshape(values.size, -1)
            variances += min(smoother.noise, white_noise(values)) ** 2 * np.sum(influence**2, axis=0)
            bias += _bowing(values, state.levels).ravel() @ influence
    return np.sqrt(variances + bias**2)


def _penalty_error(smoother: Smoother) -> Real:
    """How far the penalty on the free values pulls the unknowns."""
    pull = np.zeros(len(smoother.point.unknowns))
    for system, coefficients, linear in zip(
        smoother.systems, smoother.point.coefficients, smoother.solution.linearised, strict=True
    ):
        pull += (
            system.linear_residuals(coefficients, smoother.point.unknowns)[system.penalty_rows]
            @ linear.projected[system.penalty_rows, 1:]
        )
    return np.asarray(smoother.solution.problem.covariance() @ pull)


def linearisation(
    smoother: Smoother, candidates: Mapping[str, Any], distinct: bool = False, alike: Sequence[str] = ()
) -> Linearisation:
    samples, residual, model = [run.samples for run in smoother.runs], smoother.residual, smoother.model
    starts = np.cumsum([0, *(len(one.levels[0]) for one in samples)])  # runs follow one another in time
    cells = [
        one.cells + np.eye(len(one.cells), 1, -1, dtype=int) * start
        for one, start in zip(samples, starts, strict=False)
    ]
    extra = np.vstack(
        [part[: len(one)] for part, one in zip(columns_for(smoother, list(candidates.values())), samples, strict=True)]
    )
    natural_scale = smoother.natural_scale
    blur = 0.0 if smoother.resolved else np.max(smoother.refinement_move[: model.size] / natural_scale, initial=0.0)
    return Linearisation(
        names=model.unknown,
        estimates=smoother.point.unknowns,
        natural_scale=natural_scale[: len(model.unknown)],
        problem=smoother.solution.problem,
        residual=residual,
        columns=np.vstack(
            [part.projected[: len(one), 1:] for part, one in zip(smoother.solution.linearised, samples, strict=True)]
        ),
        fitted=np.concatenate([one.values for one in samples]) + residual,
        cells=np.hstack(cells),
        leftover=smoother.residuals_of,
        worsening=partial(_worsening, smoother),
        candidates=dict(zip(candidates, (extra / _shares(smoother, candidates.values())).T, strict=True)),
        blur=blur,
        distinct=distinct,
        alike=alike,
        presmoothed_scale=smoother.presmoothed_scale,
        numerical=np.linalg.norm(
            [smoother.refinement_move, _first_state_error(smoother), _penalty_error(smoother)], axis=0
        ),
    )


def own_estimates(smoother: Smoother, joint: Findings) -> tuple[list[dict[str, Any]], Real | None]:
    """Each run's own estimates, with any functions held; and how far they differ, if by more than noise explains."""
    names, unknowns, runs = smoother.model.unknown, smoother.point.unknowns, []
    white = smoother.noise * np.sqrt(np.diag(smoother.solution.problem.covariance()))[: len(names)]
    widening = np.maximum(np.sqrt(np.diag(joint.noise.covariance))[: len(names)] / np.maximum(white, 1e-300), 1.0)
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        free = np.eye(len(unknowns))[:, : len(names)]
        own = minimise([system], Point([coefficients], unknowns), smoother.prior, free, smoother.count_work, REFITS)
        noise = math.sqrt(own.cost / max(smoother.freedom * system.sample_count / len(joint.noise.sizes), 1))
        std = np.hypot(
            widening * noise * np.sqrt(np.diag(own.problem.covariance())), smoother.refinement_move[: len(names)]
        )
        runs.append((own.point.unknowns[: len(names)], std))
    estimates, std = np.array(runs).transpose(1, 0, 2)
    listed = [
        {"estimates": dict(zip(names, e.tolist(), strict=True)), "std": dict(zip(names, s.tolist(), strict=True))}
        for e, s in runs
    ]

    weights = 1 / np.maximum(std, EXACT**2 * joint.natural_scale) ** 2
    apart = estimates - np.sum(weights * estimates, axis=0) / weights.sum(axis=0)
    beyond = special.chdtrc(len(runs) - 1, np.sum(weights * apart**2, axis=0)) < special.ndtr(-SIGNIFICANT) * 10
    spread = np.sqrt(np.sum(weights * apart**2, axis=0) / weights.sum(axis=0) * len(runs) / (len(runs) - 1))
    return listed, 2 * spread * beyond if beyond.any() and not joint.alike else None
