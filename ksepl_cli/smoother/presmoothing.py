"""A plain smoothing spline through the samples, which knows nothing of the equation. Its mesh is the fit's first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.banded import factorise, normal_matrix
from ksepl_cli.smoother.penalties import roughness_rows
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Mesh, Spline
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

# The most that the roughness penalty weighs against a sample. It then acts on waves of about two sample spacings.
MAX_PENALTY_WEIGHT = 0.03
# Generalised cross-validation tends to undersmooth, so its score counts each coefficient this many times.
GCV_INFLATION = 1.4
# The least share of the samples that counts as residual degrees of freedom. It keeps the noise estimate finite on a
# mesh that could interpolate them.
MIN_RESIDUAL_FREEDOM = 0.25
FIRST_CELLS = 2  # along each axis
CELL_FACTOR = 2.0  # by which the number of cells is raised or lowered

Cells = tuple[int, ...]  # the number of cells along each axis


class Presmoothed(NamedTuple):
    """A smoothing spline, and how well it follows the samples."""

    spline: Spline
    noise: float  # the standard deviation that its residuals suggest, in units of the samples' scales
    gcv: float  # its score in generalised cross-validation: lower is better


def fits_in_memory(mesh: Mesh, sample_count: int) -> bool:
    """Whether the normal matrix and the samples' rows are each within the smoother's limit."""
    band_entries = mesh.size * min(mesh.bandwidth, mesh.size)
    row_entries = sample_count * mesh.stencil
    return max(band_entries, row_entries) <= limits.SMOOTHER_ENTRIES


def presmooth(samples: Samples, degrees: Sequence[int], accuracy: float) -> Presmoothed:
    """Fit a smoothing spline on the coarsest even mesh that follows the samples to their noise, or to ``accuracy``.

    All axes are refined together while that may help. From the mesh with the best cross-validation score, each axis is
    then coarsened while that does no harm. ``accuracy`` is in units of the samples' scales.
    """
    fits = _fit_finer_meshes(samples, degrees, accuracy)
    cells = min(fits, key=lambda tried: fits[tried].gcv)
    for axis in np.argsort(cells)[::-1]:
        while cells[axis] > 1:
            coarser = (*cells[:axis], math.ceil(cells[axis] / CELL_FACTOR), *cells[axis + 1 :])
            if coarser not in fits:
                fits[coarser] = _fit(_even_mesh(samples, degrees, coarser), samples, accuracy)
            if fits[coarser].gcv > fits[cells].gcv:
                break
            cells = coarser
    return fits[cells]


def _fit_finer_meshes(samples: Samples, degrees: Sequence[int], accuracy: float) -> dict[Cells, Presmoothed]:
    """Fit ever finer meshes, until the residuals are small enough or the samples or the memory allow no finer one."""
    max_cells = []
    for levels, degree in zip(samples.levels, degrees, strict=True):
        max_cells.append(max(1, int(len(levels) / GCV_INFLATION) - degree // 2))

    cells = tuple(min(FIRST_CELLS, most) for most in max_cells)
    mesh = _even_mesh(samples, degrees, cells)
    if not fits_in_memory(mesh, len(samples)):
        limit = limits.SMOOTHER_ENTRIES // mesh.stencil
        raise InputError(
            f"{len(samples)} samples are past the smoother's limit of {limit}. Use fewer, with --select or --every."
        )

    tolerance = accuracy
    if math.isfinite(samples.noise):
        sampling_margin = 1 + 3 / math.sqrt(len(samples))
        tolerance = max(accuracy, samples.noise * sampling_margin)

    fits = {cells: _fit(mesh, samples, accuracy)}
    while fits[cells].noise > tolerance:
        finer = tuple(min(round(CELL_FACTOR * count), most) for count, most in zip(cells, max_cells, strict=True))
        mesh = _even_mesh(samples, degrees, finer)
        if finer == cells or not fits_in_memory(mesh, len(samples)):
            break
        cells = finer
        fits[cells] = _fit(mesh, samples, accuracy)
    return fits


def _even_mesh(samples: Samples, degrees: Sequence[int], cells: Cells) -> Mesh:
    """Make a mesh of equal cells over the samples' bounds."""
    axes = []
    for index, (low, high) in enumerate(samples.bounds):
        jumps = samples.jumps if index == 0 else []
        axes.append(Axis.even(low, high, cells[index], degrees[index], samples.periodic[index], jumps))
    return Mesh(tuple(axes), len(samples.scale))


def _fit(mesh: Mesh, samples: Samples, accuracy: float) -> Presmoothed:
    """Fit a penalised spline on one mesh, and score it by generalised cross-validation.

    With ``p`` coefficients for ``n`` samples, the score is ``mean square / (1 - GCV_INFLATION * p / n)^2``. Residuals
    below ``accuracy`` do not improve it.
    """
    points = mesh.greville()
    penalty_weight = min(MAX_PENALTY_WEIGHT, accuracy)
    rows = [mesh.at_places(samples.places, samples.component)]
    for direction in range(len(points)):
        rows += roughness_rows(mesh, samples, direction, points, [0] * len(points), penalty_weight)
    solver = factorise(mesh, [block.matrix(mesh.size) for block in rows], normal_matrix(mesh, rows))
    targets = np.pad(samples.values, (0, solver.row_count - len(samples)))
    coefficients = solver.solve(targets)
    mean_square = np.mean((solver.blocks[0] @ coefficients - samples.values) ** 2)

    # The samples determine no more coefficients along an axis than they have levels there.
    determined = [min(axis.size, len(levels)) for axis, levels in zip(mesh.axes, samples.levels, strict=True)]
    observed_components = len(np.unique(samples.component))
    coefficients_per_sample = observed_components * math.prod(determined) / len(samples)

    gcv = np.inf
    if GCV_INFLATION * coefficients_per_sample < 1:
        gcv = max(mean_square, accuracy**2) / (1 - GCV_INFLATION * coefficients_per_sample) ** 2
    noise = math.sqrt(mean_square / max(1 - coefficients_per_sample, MIN_RESIDUAL_FREEDOM))
    return Presmoothed(Spline(mesh, coefficients.reshape(*mesh.shape, -1)), noise, gcv)
