"""A fit's samples and splines as plain arrays, and back."""

from typing import TYPE_CHECKING

import numpy as np

from ksepl_cli.smoother.splines import Axis, Mesh, Scaled, Spline
from ksepl_cli.support.arrays import Arrays

if TYPE_CHECKING:
    from ksepl_cli.smoother.search import Smoother


def as_arrays(smoother: "Smoother") -> list[Arrays]:
    """For each run. Values are in the data's own units."""
    stored, unknowns, model = [], smoother.point.unknowns, smoother.model
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        samples, axes = system.run.samples, system.mesh.axes
        centre, scale = samples.centre[samples.component], samples.scale[samples.component]
        fitted = samples.values + system.residuals(coefficients, unknowns)[: len(samples)]
        stored.append({
            "places": samples.places,
            "component": samples.component,
            "observed": centre + scale * samples.values,
            "fitted": centre + scale * fitted,
            "offset": scale * smoother.offsets_of(system.run),
            "coefficients": samples.centre + samples.scale * coefficients.reshape(*system.mesh.shape, -1),
            "degrees": np.array([axis.degree for axis in axes]),
            "periodic": np.array([axis.periodic for axis in axes], np.int8),
            "unknowns": unknowns[: model.size],
            **{f"breaks_{name}": axis.breaks for name, axis in zip("txyz", axes, strict=False)},
        })  # fmt: skip
    return stored


def fitted_state(arrays: Arrays) -> Scaled:
    sides = zip("txyz", arrays["degrees"].tolist(), arrays["periodic"].tolist(), strict=False)
    axes = tuple(Axis(arrays[f"breaks_{name}"], degree, bool(periodic)) for name, degree, periodic in sides)
    count = arrays["coefficients"].shape[-1]
    return Scaled(Spline(Mesh(axes, count), arrays["coefficients"]), np.zeros(count), np.ones(count))
