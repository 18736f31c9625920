"""The error that the estimates inherit from a measured initial condition: of its noise, and of its interpolation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.lines.setting import SampledFunction, Values
from ksepl_cli.shooting.objective import profile_through
from ksepl_cli.shooting.refinement import Optimum
from ksepl_cli.support.arrays import Real

MOST_PATTERNS = 12  # of a snapshot's noise. These are its longest waves: shorter ones die out before they are observed.
SMALL = 1e-3  # of a perturbation, so that the response to it is linear


def first_snapshot_error(optimum: Optimum, influence: Real) -> Real:
    """Return the standard deviation that the first snapshots add to each unknown. ``influence`` is the residuals'."""
    objective, at = optimum.objective, optimum.at
    measurements = objective.measurements
    sigma = objective.weighting.in_data_units(at.predictions)
    variances = np.zeros(influence.shape[1])
    for number, run in enumerate(objective.runs):
        if not run.first_snapshots:
            continue
        in_run = measurements.run == number
        sets = [objective.values(at.point, number)]
        for name, snapshot in run.first_snapshots.items():
            own = in_run & (measurements.quantity == measurements.quantities.index(name))
            noise = math.sqrt(np.sum((at.predictions - measurements.values)[own] ** 2) / max(own.sum(), 1))
            noise = min(noise, white_noise(snapshot.values))  # later samples may be larger, and noisier
            sets += _perturbed(sets[0], name, snapshot, noise)
        solved = objective.solve_run(number, sets)
        responses = (solved[1:] - solved[0]) / SMALL / sigma[in_run]
        variances += np.sum((responses @ influence[in_run]) ** 2, axis=0)
    return np.sqrt(variances)


def _perturbed(values: Values, name: str, snapshot: SampledFunction, noise: float) -> list[Values]:
    """Return the values with a small share of each error added to one field's initial condition.

    The noise is split into orthonormal cosines. The error of the cubic is taken to be half its distance from straight
    lines between the samples.
    """
    count = len(snapshot.at)
    phases = np.pi * np.outer(np.arange(min(count, MOST_PATTERNS)), np.arange(count) + 0.5) / count
    patterns = np.cos(phases) / np.linalg.norm(np.cos(phases), axis=1, keepdims=True)
    cubic = profile_through(snapshot)

    def with_noise(pattern: Real, positions: Real) -> Real:
        return cubic(positions) + SMALL * noise * np.interp(positions, snapshot.at, pattern)

    def straighter(positions: Real) -> Real:
        return cubic(positions) + SMALL * (np.interp(positions, *snapshot) - cubic(positions)) / 2

    profiles: list[Callable[[Real], Real]] = [straighter]
    profiles += [partial(with_noise, pattern) for pattern in patterns]
    return [replace(values, initial={**values.initial, name: profile}) for profile in profiles]
