"""A plain smoothing spline through the samples, which knows nothing of the equation. Its mesh is the fit's first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.banded import LeastSquares, normal_matrix
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Basis, Mesh, Spline, outer
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

ROUGHNESS = 3  # the derivative that is penalised
STIFFNESS = 0.03  # the penalty's weight against a sample's: it acts on waves of about two sample spacings
COST_OF_FREEDOM = 1.4  # in the score of generalised cross-validation, against its habit of undersmoothing
STEP = 2.0  # the factor by which the number of cells is changed
FIRST_CELLS = 2


class Presmoothed(NamedTuple):
    spline: Spline
    misfit: float  # the noise that its residuals suggest
    score: float


def fits_in_memory(mesh: Mesh, samples: int) -> bool:
    return max(mesh.size * min(mesh.bandwidth, mesh.size), samples * mesh.stencil) <= limits.SMOOTHER_ENTRIES


def roughness_rows(mesh: Mesh, samples: Samples, axis: int, points: Sequence[Real], orders: Sequence[int]) -> Basis:
    """A third difference along ``axis`` over the samples' own spacing, counted once for each sample nearby."""
    orders = [order + ROUGHNESS * (index == axis) for index, order in enumerate(orders)]
    factors = []
    for index, (at, order) in enumerate(zip(points, orders, strict=True)):
        spacing = samples.spacing(index, at)
        nearby = mesh.axes[index].shares(at) * mesh.axes[index].length / spacing if len(at) > 1 else 1.0
        factors.append(spacing**order * np.sqrt(nearby))
    indices, values = mesh.on_grid(points, orders)
    return Basis(indices, values * outer(factors).reshape(-1, 1))


def each_component(rows: Basis, components: Sequence[int], weight: float = 1.0) -> list[Basis]:
    return [Basis(rows.indices + np.int32(component), weight * rows.values) for component in components]


def _fit(mesh: Mesh, samples: Samples, accuracy: float) -> Presmoothed:
    data, points = mesh.at_places(samples.places, samples.component), [axis.greville() for axis in mesh.axes]
    rows = [data]
    for axis in range(len(points)):
        rough = roughness_rows(mesh, samples, axis, points, [0] * len(points))
        rows += each_component(rough, range(mesh.components), min(STIFFNESS, accuracy))
    solver = LeastSquares(mesh, rows, normal_matrix(mesh, rows))
    coefficients = solver.solve(np.pad(samples.values, (0, solver.ends[-1] - len(samples))))
    left = np.mean((solver.matrices[0] @ coefficients - samples.values) ** 2)
    observed = len(np.unique(samples.component))
    used = (
        observed
        * math.prod(min(a.size, len(at)) for a, at in zip(mesh.axes, samples.levels, strict=True))
        / len(samples)
    )
    score = max(left, accuracy**2) / (1 - COST_OF_FREEDOM * used) ** 2 if COST_OF_FREEDOM * used < 1 else np.inf
    return Presmoothed(
        Spline(mesh, coefficients.reshape(*mesh.shape, -1)), math.sqrt(left / max(1 - used, 1 / STEP**2)), score
    )


def presmooth(samples: Samples, degrees: Sequence[int], accuracy: float) -> Presmoothed:
    """On the coarsest even mesh that follows the samples to their noise, or to ``accuracy`` of their size.

    All axes are refined together while that may help. Each is then coarsened while that does no harm.
    """
    tried: dict[tuple[int, ...], Presmoothed] = {}

    def mesh_of(cells: Sequence[int]) -> Mesh:
        axes = map(Axis.even, *samples.bounds.T, cells, degrees, samples.periodic)
        return Mesh(tuple(axes), len(samples.scale))

    def fit(cells: tuple[int, ...]) -> Presmoothed:
        if cells not in tried:
            tried[cells] = _fit(mesh_of(cells), samples, accuracy)
        return tried[cells]

    most = [
        max(1, int(len(levels) / COST_OF_FREEDOM) - degree // 2)
        for levels, degree in zip(samples.levels, degrees, strict=True)
    ]
    cells = tuple(min(FIRST_CELLS, count) for count in most)
    if not fits_in_memory(mesh_of(cells), len(samples)):
        limit = limits.SMOOTHER_ENTRIES // mesh_of(cells).stencil
        raise InputError(
            f"{len(samples)} samples are past the smoother's limit of {limit}. Use fewer, with --select or --every."
        )
    explained = max(accuracy, samples.noise * (1 + 3 / math.sqrt(len(samples))) if math.isfinite(samples.noise) else 0)
    while fit(cells).misfit > explained:
        finer = tuple(min(round(STEP * count), limit) for count, limit in zip(cells, most, strict=True))
        if finer == cells or not fits_in_memory(mesh_of(finer), len(samples)):
            break
        cells = finer
    cells = min(tried, key=lambda key: tried[key].score)
    for axis in np.argsort(cells)[::-1]:
        while cells[axis] > 1:
            coarser = tuple(math.ceil(count / STEP) if index == axis else count for index, count in enumerate(cells))
            if fit(coarser).score > fit(cells).score:
                break
            cells = coarser
    return fit(cells)
