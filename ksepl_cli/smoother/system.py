"""The least-squares problem of one run on one mesh: its rows, their residuals, and their linearisation.

The rows come in this order. The first four kinds are linear in the splines' coefficients, and are built once.

1. The samples.
2. A penalty on the roughness of the free initial and boundary values.
3. Known initial conditions.
4. A tie of unobserved components to earlier values, while the search starts.
5. The equation, and then its boundary conditions, at their collocation points.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ksepl_cli.data.record import Record
from ksepl_cli.smoother.banded import LeastSquares, factorise, normal_matrix
from ksepl_cli.smoother.collocation import Collocation, collocation_points, jacobian_rows
from ksepl_cli.smoother.initial_conditions import InitialValues, initial_rows
from ksepl_cli.smoother.model import Evaluation, Residual, SplineModel
from ksepl_cli.smoother.penalties import free_value_penalty
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Basis, Mesh, Scaled, Spline
from ksepl_cli.support.arrays import Index, Real

# The most that a row may outweigh the samples. The normal equations square it and have 16 digits, so a much heavier
# row would lose the samples in round-off.
MAX_RELATIVE_WEIGHT = 1e5
# A row counts as at least this share of the longest of its kind, so that a vanishing row gets a finite weight.
MIN_RELATIVE_ROW_NORM = 1e-9


@dataclass
class RunData:
    """What is known of one run, whatever the mesh."""

    samples: Samples
    inputs: Mapping[str, Scaled] = field(default_factory=dict)  # splines through the measured inputs
    initial_conditions: Sequence[InitialValues] = ()
    sensors: Index | None = None  # (samples,): which of the unknowns is each sample's offset
    equation_scales: Real | None = None  # (equations,): the size of each one's terms, once the search has started
    whole_record: Record | None = None  # if the samples are fewer than it has, and stand for them

    @property
    def sensor_count(self) -> int:
        """The number of the record's own sensors, though the samples may be averages over several."""
        count = int(self.samples.sensors.max()) + 1
        if self.whole_record is None:
            return count
        positions = math.prod(len(self.whole_record.axes[name]) for name in self.whole_record.space)
        return count * positions // math.prod(len(levels) for levels in self.samples.levels[1:])


class Tie(NamedTuple):
    """A penalty that holds some components near given coefficients."""

    components: list[int]
    weight: float  # at 1, it holds as firmly as the samples do
    coefficients: Real  # (mesh.size,)


class SnapshotRows(NamedTuple):
    """Where a system imposes an initial condition that is made of samples, whose noise the standard errors include."""

    rows: slice
    projections: list[Real]  # for each space axis, the matrix from the snapshot's values to spline coefficients


class Linearised(NamedTuple):
    """A system's linearisation with the splines eliminated, as in variable projection.

    Let ``A`` be the rows' derivative by the coefficients. Let ``B`` hold their residual in column 0, and then their
    derivative along each direction of the unknowns. After a step ``s`` in those directions, the best coefficients have
    moved by ``-absorbed @ [1, *s]``, and the residual is ``projected @ [1, *s]``.
    """

    solver: LeastSquares  # of A
    absorbed: Real  # (coefficients, 1 + directions): the least-squares solution X of A @ X = B
    projected: Real  # (rows, 1 + directions): B - A @ X

    @property
    def jacobian(self) -> Real:
        """The derivative ``(rows, directions)`` of the residuals along each direction, with the splines refitted."""
        return self.projected[:, 1:]

    @property
    def spline_response(self) -> Real:
        """The derivative ``(coefficients, directions)`` of the best coefficients along each direction."""
        return -self.absorbed[:, 1:]


@dataclass(eq=False)
class System:
    """The rows of one run on one mesh. ``build_system`` makes the linear ones, and ``set_weight`` the others.

    In every method, ``coefficients`` is the flat vector ``(mesh.size,)`` of the centred and scaled splines.
    """

    model: SplineModel
    run: RunData
    mesh: Mesh
    sample_count: int  # at least 1, so that weights are defined in a run with no samples
    max_row_norm: float
    linear_rows: list[sparse.csr_array]
    targets: Real  # what the linear rows should equal
    linear_normal: Real  # their normal matrix
    penalty_rows: slice  # where the roughness penalty is among the rows
    snapshot_rows: list[SnapshotRows]
    collocations: list[Collocation] = field(default_factory=list)  # of the equations, then the boundary conditions

    def scaled(self, coefficients: Real) -> Scaled:
        """Return the fields that these coefficients describe, in the data's units."""
        spline = Spline(self.mesh, coefficients.reshape(*self.mesh.shape, -1))
        return Scaled(spline, self.run.samples.centre, self.run.samples.scale)

    def evaluation(self, points: Sequence[Real], coefficients: Real, unknowns: Real) -> Evaluation:
        """Return an evaluator of expressions on the grid of ``points``."""
        return Evaluation(self.model, points, self.scaled(coefficients), self.run.inputs).using(unknowns)

    def set_weight(self, weight: float, coefficients: Real, unknowns: Real) -> bool:
        """Collocate the equation at this weight, and return whether a larger one could still make a difference.

        At a weight of 1, a residual as large as the equation's terms costs as much as a residual as large as the data.
        No row gets longer than ``max_row_norm``. Boundary conditions always have that length, and so do the equations
        of a run that has no ``equation_scales``.
        """
        self.collocations = []
        can_rise = False
        for index, residual in enumerate((*self.model.balances, *self.model.conditions)):
            points = collocation_points(self.mesh, residual, bool(self.run.initial_conditions))
            weights = self._max_weights(residual, points, coefficients, unknowns)
            if residual.boundary is None and self.run.equation_scales is not None:
                shares = self.mesh.shares(points).ravel()
                wanted = weight * np.sqrt(self.sample_count * shares) / self.run.equation_scales[index]
                if np.mean(wanted < weights) > 0.5:  # most rows are below their limit
                    can_rise = True
                weights = np.minimum(wanted, weights)
            self.collocations.append(Collocation(residual, points, weights))
        return can_rise

    def _max_weights(self, residual: Residual, points: Sequence[Real], coefficients: Real, unknowns: Real) -> Real:
        """Return the weight at which each of a residual's rows has the length ``max_row_norm``."""
        rows = jacobian_rows(residual, self.evaluation(points, coefficients, unknowns))
        norms = np.linalg.norm(rows.values, axis=1)
        min_norm = MIN_RELATIVE_ROW_NORM * norms.max() or 1.0
        return self.max_row_norm / np.maximum(norms, min_norm)

    def linear_residuals(self, coefficients: Real, unknowns: Real) -> Real:
        """Return the residuals of the linear rows. For a sample, that is spline plus offset minus measurement."""
        values = np.concatenate([block @ coefficients for block in self.linear_rows])
        residuals = values - self.targets
        if self.run.sensors is not None:
            residuals[: self.sample_count] += unknowns[self.run.sensors]
        return np.asarray(residuals)

    def residuals(self, coefficients: Real, unknowns: Real) -> Real:
        """Return the weighted residuals of all rows."""
        return self._residuals(coefficients, unknowns, self._evaluations(coefficients, unknowns))

    def _evaluations(self, coefficients: Real, unknowns: Real) -> list[Evaluation]:
        """Return an evaluator at the points of each collocation."""
        return [self.evaluation(collocation.points, coefficients, unknowns) for collocation in self.collocations]

    def _residuals(self, coefficients: Real, unknowns: Real, evaluations: Sequence[Evaluation]) -> Real:
        """Return the weighted residuals of all rows, from evaluators that may already hold the fields' derivatives."""
        parts = [self.linear_residuals(coefficients, unknowns)]
        for collocation, evaluation in zip(self.collocations, evaluations, strict=True):
            parts.append(collocation.weights * evaluation(collocation.residual.expression).ravel())
        return np.concatenate(parts)

    def linearise(self, coefficients: Real, unknowns: Real, directions: Real) -> Linearised:
        """Linearise the rows and eliminate the splines. The unknowns may move along ``directions (unknowns, n)``."""
        evaluations = self._evaluations(coefficients, unknowns)
        by_coefficients, by_unknowns = [], []
        for collocation, evaluation in zip(self.collocations, evaluations, strict=True):
            by_coefficients.append(jacobian_rows(collocation.residual, evaluation, collocation.weights))
            by_unknowns.append(collocation.weights[:, None] * evaluation.jacobian(collocation.residual.expression))
        solver = factorise(self.mesh, self.linear_rows, self.linear_normal, by_coefficients)

        columns = np.zeros((solver.row_count, 1 + directions.shape[1]))
        columns[:, 0] = self._residuals(coefficients, unknowns, evaluations)
        columns[len(self.targets) :, 1:] = np.vstack(by_unknowns) @ directions[: self.model.size]
        if self.run.sensors is not None:
            columns[: self.sample_count, 1:] = directions[self.run.sensors]
        projection = solver.project(columns)
        return Linearised(solver, projection.coefficients, projection.residuals)


def build_system(model: SplineModel, run: RunData, mesh: Mesh, noise: float, tie: Tie | None = None) -> System:
    """Assemble a run's linear rows on a mesh. ``noise`` sets the weight of the roughness penalty."""
    samples = run.samples
    sample_count = max(len(samples), 1)
    max_row_norm = MAX_RELATIVE_WEIGHT * math.sqrt(sample_count / mesh.size)

    blocks = []
    if len(samples):
        blocks.append(mesh.at_places(samples.places, samples.component))
        blocks += free_value_penalty(model, mesh, samples, len(run.initial_conditions), noise)
    row_count = sum(len(block.values) for block in blocks)
    penalty_rows = slice(len(samples), row_count)
    targets = [samples.values, np.zeros(row_count - len(samples))]

    snapshot_rows = []
    for condition in run.initial_conditions:
        initial = initial_rows(condition, mesh, samples, max_row_norm)
        blocks.append(initial.rows)
        targets.append(initial.targets)
        rows = slice(row_count, row_count + len(initial.targets))
        row_count = rows.stop
        if not callable(condition.values):
            snapshot_rows.append(SnapshotRows(rows, initial.projections))

    if tie is not None:
        by_component = np.arange(mesh.size, dtype=np.int32).reshape(-1, mesh.components)
        tied = by_component[:, tie.components].reshape(-1, 1)
        weight = tie.weight * math.sqrt(sample_count / len(tied))
        blocks.append(Basis(tied, np.full(tied.shape, weight)))
        targets.append(weight * tie.coefficients[tied.ravel()])

    return System(
        model=model,
        run=run,
        mesh=mesh,
        sample_count=sample_count,
        max_row_norm=max_row_norm,
        linear_rows=[block.matrix(mesh.size) for block in blocks],
        targets=np.concatenate(targets),
        linear_normal=normal_matrix(mesh, blocks),
        penalty_rows=penalty_rows,
        snapshot_rows=snapshot_rows,
    )
