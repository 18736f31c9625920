"""The solution on a grid of times and positions, to a tolerance: for a simulated truth, and for a prediction."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ksepl_cli.lines.model import LineModel
from ksepl_cli.lines.refinement import resolve
from ksepl_cli.lines.setting import Points, RunSetting, Values
from ksepl_cli.lines.solver import Resolution, solve
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import log

TOLERANCE = 3e-7  # the RMS error, over each quantity's range. The greatest error is then about 1e-6.
NOTABLE_ERROR = 1e-4  # likewise. A sharp front may keep the solver from its tolerance, and past this the user is told.


def solve_on_grid(
    model: LineModel,
    setting: RunSetting,
    values: Values,
    axes: Mapping[str, Real],
    quantities: Mapping[str, Collection[str]],
) -> dict[str, Real]:
    """Return each quantity on the grid of ``axes``, which are t, x or both. Raises SolveFailed if there is no solution.

    ``quantities`` gives the axes along which each one varies. Its array has length 1 along any other. The samples of
    ``setting`` are not used.
    """
    samples = {}
    shapes = {}
    for name, own_axes in quantities.items():
        levels = [at if axis in own_axes else at[-1:] for axis, at in axes.items()]
        coordinates = {axis: mesh.ravel() for axis, mesh in zip(axes, np.meshgrid(*levels, indexing="ij"), strict=True)}
        samples[name] = Points(coordinates.get("t"), coordinates.get("x"))
        shapes[name] = [len(at) for at in levels]
    setting = replace(setting, samples=samples)

    resolution = resolve(model, setting, values, TOLERANCE, Resolution())
    if resolution.error > NOTABLE_ERROR:
        log.warning(
            "The solver reached its limit of work at an error of %.0e of the solution's range.", resolution.error
        )
    solved = solve(model, setting, [values], resolution)
    return {name: solved[name].reshape(shape) for name, shape in shapes.items()}
