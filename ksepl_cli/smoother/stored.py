"""A fit's samples and splines as plain arrays, and back."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ksepl_cli.smoother.splines import Axis, Mesh, Scaled, Spline
from ksepl_cli.support.arrays import Arrays, Real

if TYPE_CHECKING:
    from ksepl_cli.smoother.state import Smoother

AXIS_NAMES = "txyz"
ROUND_OFF = 1e-6  # of an interval between rows: a time this near to a row is that row's


def as_arrays(smoother: "Smoother") -> list[Arrays]:
    """Return the arrays that are stored of each run, with values in the data's own units."""
    unknowns = smoother.point.unknowns
    stored = []
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        samples, mesh = system.run.samples, system.mesh
        centre = samples.centre[samples.component]
        scale = samples.scale[samples.component]
        fitted = samples.values + system.linear_residuals(coefficients, unknowns)[: len(samples)]
        arrays = {
            "places": samples.places,
            "component": samples.component,
            "observed": centre + scale * samples.values,
            "fitted": centre + scale * fitted,
            "offset": scale * smoother.offsets_of(system.run),
            # B-splines sum to 1, so the centre can be added to the coefficients.
            "coefficients": samples.centre + samples.scale * coefficients.reshape(*mesh.shape, -1),
            "degrees": np.array([axis.degree for axis in mesh.axes]),
            "periodic": np.array([axis.periodic for axis in mesh.axes], np.int8),
            "unknowns": unknowns[: smoother.model.size],
        }
        for name, axis in zip(AXIS_NAMES, mesh.axes, strict=False):
            arrays[f"breaks_{name}"] = axis.breaks
        arrays["jumps_t"] = np.array(mesh.axes[0].jumps)
        stored.append(arrays)
    return stored


def fitted_state(arrays: Arrays) -> Scaled:
    """Rebuild one run's fitted fields from its stored arrays."""
    axes = []
    for name, degree, periodic in zip(AXIS_NAMES, arrays["degrees"], arrays["periodic"], strict=False):
        jumps = tuple(arrays.get(f"jumps_{name}", ()))
        axes.append(Axis(arrays[f"breaks_{name}"], int(degree), bool(periodic), jumps))
    coefficients = arrays["coefficients"]
    components = coefficients.shape[-1]
    spline = Spline(Mesh(tuple(axes), components), coefficients)
    return Scaled(spline, centre=np.zeros(components), scale=np.ones(components))


def fitted_on_grid(arrays: Arrays, points: Sequence[Real]) -> Real:
    """Evaluate one run's fitted fields on a grid: ``(times, *positions, components)``.

    They are NaN within a sudden change, between the last row before it and the first after it. Nothing is known there.
    """
    times, sample_times = np.array(points[0], float), arrays["places"][0]
    is_unknown = np.zeros(len(times), bool)
    for jump in arrays.get("jumps_t", ()):
        last_before = sample_times[sample_times < jump].max()
        margin = ROUND_OFF * (jump - last_before)
        times[np.abs(times - jump) < margin] = jump
        is_unknown |= (times > last_before + margin) & (times < jump)
    values = fitted_state(arrays).on_grid([times, *points[1:]])
    values[is_unknown] = np.nan
    return values
