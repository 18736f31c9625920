"""How far the smoother's own approximations may have moved the unknowns. The standard errors include this."""

from collections.abc import Sequence

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.smoother.splines import along
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.support.arrays import Real


def numerical_error(smoother: Smoother) -> Real:
    """Return, for each unknown, the errors of the mesh, the roughness penalty and a first snapshot, in quadrature."""
    errors = [smoother.refinement_move, _penalty_bias(smoother), _first_snapshot_error(smoother)]
    return np.asarray(np.linalg.norm(errors, axis=0))


def _penalty_bias(smoother: Smoother) -> Real:
    """Return how far the penalty on the roughness of the free initial and boundary values moves the unknowns."""
    point, solution = smoother.point, smoother.solution
    score = np.zeros(smoother.unknown_count)
    for system, coefficients, linearised in zip(smoother.systems, point.coefficients, solution.linearised, strict=True):
        penalties = system.linear_residuals(coefficients, point.unknowns)[system.penalty_rows]
        score += penalties @ linearised.jacobian[system.penalty_rows]
    return np.asarray(solution.problem.covariance() @ score)


def _first_snapshot_error(smoother: Smoother) -> Real:
    """Return the error of taking the first snapshot for the initial condition: of its noise, and its straight lines."""
    variances = np.zeros(smoother.unknown_count)
    bias = np.zeros(smoother.unknown_count)
    if smoother.unknown_count == 0:
        return bias
    covariance = smoother.solution.problem.covariance()
    for system, linearised in zip(smoother.systems, smoother.solution.linearised, strict=True):
        for snapshot, condition in zip(system.snapshot_rows, system.run.initial_conditions, strict=False):
            # How each coefficient of the initial condition moves the unknowns, and from that how each value does.
            influence = system.max_row_norm * linearised.jacobian[snapshot.rows] @ covariance
            influence = influence.reshape(*map(len, snapshot.projections), -1)
            for axis, projection in enumerate(snapshot.projections):
                influence = along(projection.T, influence, axis)
            values = np.asarray(condition.values) / system.run.samples.scale[condition.component]
            influence = influence.reshape(values.size, -1)

            noise = min(smoother.noise, white_noise(values))
            variances += noise**2 * np.sum(influence**2, axis=0)
            bias += _interpolation_error(values, condition.levels).ravel() @ influence
    return np.sqrt(variances + bias**2)


def _interpolation_error(values: Real, positions: Sequence[Real]) -> Real:
    """Return the mean error of straight lines between gridded values, near each: ``h^2 u'' / 12`` along every axis."""
    error = np.zeros_like(values)
    for axis, at in enumerate(positions):
        slopes = np.diff(np.moveaxis(values, axis, -1)) / np.diff(at)
        spacing = (at[2:] - at[:-2]) / 2
        np.moveaxis(error, axis, -1)[..., 1:-1] += np.diff(slopes) * spacing / 12
    return error
