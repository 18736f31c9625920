"""One run on one mesh: its rows, their values, and their linearisation.

The rows are the samples, a penalty on the roughness of the free initial and boundary values, a known first state, and
the equation and its conditions at their collocation points.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.banded import LeastSquares, normal_matrix
from ksepl_cli.smoother.model import Evaluation, Residual, SplineModel
from ksepl_cli.smoother.presmoothing import each_component, roughness_rows
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis, Basis, Mesh, Scaled, Spline, along, outer
from ksepl_cli.support.arrays import Index, Real

HEAVIEST = 1e5  # a row's length against the samples'. The normal equations square it, and have 16 digits.
# Times the field's size: a third difference of the free values, over the samples' spacing, is below this.
ROUGHEST = 3.0


class InitialCondition(NamedTuple):
    """A known first state: one component's values on a grid, joined by straight lines; or a function of a grid."""

    component: int
    values: Real | Callable[[Sequence[Real]], Real]
    levels: Sequence[Real] = ()
    order: int = 0  # of the time derivative that it gives


@dataclass
class RunData:
    samples: Samples
    inputs: Mapping[str, Scaled] = field(default_factory=dict)
    first: Sequence[InitialCondition] = ()
    sensors: Index | None = None  # for each sample, which of the unknowns is its offset
    rates: Real | None = None  # for each equation, the size of its terms


class Tie(NamedTuple):
    """Holds some components near these coefficients. At a weight of 1, it holds as firmly as the samples do."""

    components: list[int]
    weight: float
    coefficients: Real


class Collocation(NamedTuple):
    residual: Residual
    points: list[Real]
    weights: Real


class Linearised(NamedTuple):
    """With the splines eliminated: column 0 is for the residual, and the others for the unknowns."""

    solver: LeastSquares
    moves: Real  # (coefficients, 1 + unknowns): what the splines take up of each column
    left: Real  # (rows, 1 + unknowns): and what they leave


def collocation_points(mesh: Mesh, residual: Residual, first_known: bool = False) -> list[Real]:
    """As many as leave the initial and boundary values free. Any more would lock the fit."""
    if residual.side is None:
        return [axis.greville(order) for axis, order in zip(mesh.axes, residual.orders, strict=True)]
    points = [axis.greville() for axis in mesh.axes]
    points[0] = points[0][int(first_known) :]  # a known first state need not meet the condition
    index, end = residual.side
    points[index] = mesh.axes[index].breaks[[end]]
    return points


def projection(axis: Axis, levels: Real | None) -> tuple[Real, Real]:
    """Points, and the matrix from values there to the nearest spline. With ``levels``, straight lines join those."""
    edges = axis.breaks if levels is None else np.union1d(axis.breaks, np.clip(levels, *axis.breaks[[0, -1]]))
    points, weights = axis.quadrature(edges)
    basis = axis.matrix(points)
    tested = basis.T.multiply(weights).tocsr()
    if levels is None:
        return points, np.linalg.solve((tested @ basis).toarray(), tested.toarray())
    breaks = np.append(levels, levels[0] + axis.length) if axis.periodic else levels
    lines = Axis(breaks, 1, axis.periodic).matrix(points)
    return levels, np.linalg.solve((tested @ basis).toarray(), (tested @ lines).toarray())


class System:
    """``noise`` sets the penalty, which so vanishes on clean data."""

    def __init__(self, model: SplineModel, run: RunData, mesh: Mesh, noise: float, tie: Tie | None = None) -> None:
        self.model, self.run, self.mesh, samples = model, run, mesh, run.samples
        self.count = max(len(samples), 1)
        self.heaviest = HEAVIEST * math.sqrt(self.count / mesh.size)
        self.fixed = [mesh.at_places(samples.places, samples.component)] if len(samples) else []
        self.fixed += self._penalty(noise) if len(samples) else []
        targets = [samples.values, np.zeros(sum(len(block.values) for block in self.fixed) - len(samples))]
        self.penalised = slice(len(samples), len(samples) + len(targets[1]))
        self.first_rows: list[tuple[slice, list[Real]]] = []  # of a first state made of samples, with its projections
        for state in run.first:
            start = sum(map(len, targets))
            rows, values, matrices = self._first_state(state)
            self.fixed.append(rows)
            targets.append(values)
            self.first_rows += [] if callable(state.values) else [(slice(start, start + len(values)), matrices)]
        if tie:
            places = np.arange(mesh.size, dtype=np.int32).reshape(-1, mesh.components)[:, tie.components].reshape(-1, 1)
            weight = tie.weight * math.sqrt(self.count / len(places))
            self.fixed.append(Basis(places, np.full(places.shape, weight)))
            targets.append(weight * tie.coefficients[places.ravel()])
        self.targets, self.normal = np.concatenate(targets), normal_matrix(mesh, self.fixed)
        self.collocations: list[Collocation] = []

    def _penalty(self, noise: float) -> list[Basis]:
        """Between samples, nothing else holds the free values. It says only that they are not far rougher than the
        field.
        """
        mesh, rows = self.mesh, []
        sides = [condition.side for condition in self.model.conditions]
        for index, axis in enumerate(mesh.axes):
            for end in (0,) if index == 0 else () if axis.periodic else (0, -1):
                free = int(self.model.orders[index] if index == 0 else -(-self.model.orders[index] // 2))
                known = len(self.run.first) if index == 0 else sides.count((index, end))
                points = [other.breaks[[end]] if other is axis else other.greville() for other in mesh.axes]
                for order in range(free if known < free * mesh.components else 0):
                    orders = [order * (other is axis) for other in mesh.axes]
                    for direction in set(range(len(points))) - {index}:
                        rough = roughness_rows(mesh, self.run.samples, direction, points, orders)
                        rows += each_component(rough, range(mesh.components), noise / ROUGHEST)
        return rows

    def _first_state(self, state: InitialCondition) -> tuple[Basis, Real, list[Real]]:
        mesh, samples = self.mesh, self.run.samples
        levels: Sequence[Real | None] = state.levels or [None] * (len(mesh.axes) - 1)
        points, matrices = zip(*map(projection, mesh.axes[1:], levels), strict=True)
        values = state.values(points) if callable(state.values) else state.values
        values = (values - samples.centre[state.component] * (state.order == 0)) / samples.scale[state.component]
        for axis, matrix in enumerate(matrices):
            values = along(matrix, values, axis)
        start = mesh.axes[0].basis(mesh.axes[0].breaks[:1], state.order)
        weight = self.heaviest / np.linalg.norm(start.values)
        indices = np.arange(values.size)[:, None] * mesh.components + state.component + start.indices * mesh.strides[0]
        rows = Basis(indices.astype(np.int32), np.tile(weight * start.values, (values.size, 1)))
        return rows, weight * values.ravel(), list(matrices)

    def scaled(self, coefficients: Real) -> Scaled:
        spline = Spline(self.mesh, coefficients.reshape(*self.mesh.shape, -1))
        return Scaled(spline, self.run.samples.centre, self.run.samples.scale)

    def evaluation(self, points: Sequence[Real], coefficients: Real, unknowns: Real) -> Evaluation:
        return Evaluation(self.model, points, self.scaled(coefficients), self.run.inputs).using(unknowns)

    def weigh(self, weight: float, coefficients: Real, unknowns: Real) -> bool:
        """At a weight of 1, missing the equation by its whole size costs as much as missing the data by its own.

        Returns whether a larger weight could still make a difference.
        """
        self.collocations, room = [], False
        for index, residual in enumerate((*self.model.balances, *self.model.conditions)):
            points = collocation_points(self.mesh, residual, bool(self.run.first))
            unit = Collocation(residual, points, np.ones(1))
            lengths = np.linalg.norm(self._rows(unit, self.evaluation(points, coefficients, unknowns)).values, axis=1)
            most = self.heaviest / np.maximum(lengths, 1e-9 * lengths.max() or 1.0)
            wanted = np.inf
            if residual.side is None and self.run.rates is not None:
                shares = outer([axis.shares(at) for axis, at in zip(self.mesh.axes, points, strict=True)]).ravel()
                wanted = weight * np.sqrt(self.count * shares) / self.run.rates[index]
                room |= bool(np.mean(wanted < most) > 0.5)
            self.collocations.append(unit._replace(weights=np.minimum(wanted, most)))
        return room

    def _rows(self, collocation: Collocation, evaluation: Evaluation) -> Basis:
        """The derivative of one residual by the coefficients, built as time's basis times that of space."""
        mesh, model, (times, *places) = self.mesh, self.model, collocation.points
        components = sorted({model.component(jet) for jet in collocation.residual.by_jet}) or [0]
        space = mesh.on_grid(places, [0] * len(places), first=1)
        weights = np.broadcast_to(collocation.weights, math.prod(evaluation.shape)).reshape(len(times), -1)
        by_time_order = np.zeros(
            (*weights.shape, collocation.residual.orders[0] + 1, space.values.shape[1], len(components))
        )
        for jet, slope in collocation.residual.by_jet.items():
            (order, *orders), component = model.algebra.meaning[jet].orders, model.component(jet)
            factor = (
                np.nan_to_num(evaluation(slope)).reshape(weights.shape) * weights * self.run.samples.scale[component]
            )
            by_time_order[:, :, order, :, components.index(component)] += (
                factor[..., None] * mesh.on_grid(places, orders, 1).values
            )
        time = [mesh.axes[0].basis(times, order) for order in range(by_time_order.shape[2])]
        values = np.stack([basis.values for basis in time], axis=-1)[:, None] @ by_time_order.reshape(
            *by_time_order.shape[:3], -1
        )
        within = (space.indices[..., None] + np.array(components, np.int32)).reshape(len(space.indices), 1, -1)
        indices = (time[0].indices * np.int32(mesh.strides[0]))[:, None, :, None] + within
        return Basis(indices.reshape(weights.size, -1), values.reshape(weights.size, -1))

    def _evaluations(self, coefficients: Real, unknowns: Real) -> list[Evaluation]:
        return [self.evaluation(one.points, coefficients, unknowns) for one in self.collocations]

    def fixed_residuals(self, coefficients: Real, unknowns: Real) -> Real:
        """Of the rows that are linear, which come first."""
        fixed = np.concatenate([block.matrix(self.mesh.size) @ coefficients for block in self.fixed]) - self.targets
        if self.run.sensors is not None:
            fixed[: self.count] += unknowns[self.run.sensors]
        return np.asarray(fixed)

    def residuals(self, coefficients: Real, unknowns: Real, evaluations: Sequence[Evaluation] = ()) -> Real:
        fixed = self.fixed_residuals(coefficients, unknowns)
        pairs = zip(self.collocations, evaluations or self._evaluations(coefficients, unknowns), strict=True)
        return np.concatenate([fixed, *(one.weights * at(one.residual.expression).ravel() for one, at in pairs)])

    def linearise(self, coefficients: Real, unknowns: Real, directions: Real) -> Linearised:
        """The unknowns may move along ``directions (unknowns, n)``."""
        pairs = list(zip(self.collocations, evaluations := self._evaluations(coefficients, unknowns), strict=True))
        solver = LeastSquares(self.mesh, self.fixed, self.normal, [self._rows(one, at) for one, at in pairs])
        columns = np.zeros((solver.ends[-1], 1 + directions.shape[1]))
        columns[:, 0] = self.residuals(coefficients, unknowns, evaluations)
        slopes = [one.weights[:, None] * at.by_unknowns(one.residual.expression) for one, at in pairs]
        columns[len(self.targets) :, 1:] = np.vstack(slopes) @ directions[: self.model.size]
        if self.run.sensors is not None:
            columns[: self.count, 1:] = directions[self.run.sensors]
        return Linearised(solver, *solver.project(columns))
