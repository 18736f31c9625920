"""Evaluate the observations on a solution.

Values have the axes ``(sets, samples, points)``, where the last has length 1 except inside an integral.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ksepl_cli.lines.formulas import Bindings
from ksepl_cli.lines.instance import Instance
from ksepl_cli.lines.layout import StateLayout
from ksepl_cli.lines.probes import POSITION, TIME, Probe, Probes, Quadrature
from ksepl_cli.lines.setting import Points
from ksepl_cli.lines.stepping import Trajectory
from ksepl_cli.lines.system import scope_on_mesh
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError


def sampled_times(instance: Instance) -> Real:
    """Return every time since the start at which an observation reads the solution, in any set."""
    times = [np.zeros(1)]
    if instance.model.equation.is_steady:
        return times[0]
    for name, points in instance.setting.samples.items():
        scope = instance.scope.with_constants(_coordinates(points))
        for probe, _ in _probes_in(instance.model.probes, instance.model.observations[name]):
            times.append(np.unique(_coordinate(scope, probe.time, TIME, name) - instance.start))
    return np.concatenate(times)


def sampled_positions(instance: Instance) -> Real:
    """Return every position at which an observation reads a distributed variable, in the first set."""
    positions = [np.zeros(0)]
    for name, points in instance.setting.samples.items():
        scope = instance.scope.with_constants(_coordinates(points))
        for probe, is_integrated in _probes_in(instance.model.probes, instance.model.observations[name]):
            is_everywhere = is_integrated and probe.position is None
            if probe.variable in instance.model.distributed and not is_everywhere:
                positions.append(_coordinate(scope, probe.position, POSITION, name)[0].ravel())
    return np.concatenate(positions)


def _probes_in(probes: Probes, expression: Any, is_integrated: bool = False) -> Iterator[tuple[Probe, bool]]:
    """Yield the probes of an expression, each with whether it is inside an integral."""
    for symbol in probes.among(expression):
        yield probes.meaning[symbol], is_integrated
    for symbol in probes.among(expression, Quadrature):
        yield from _probes_in(probes, probes.meaning[symbol].integrand, True)


def _coordinates(points: Points) -> dict[Any, Real]:
    given = {TIME: points.times, POSITION: points.positions}
    return {symbol: np.reshape(values, (1, -1, 1)) for symbol, values in given.items() if values is not None}


def _coordinate(scope: Bindings, stated: Any, own: Any, name: str) -> Real:
    """Evaluate a probe's time or position: the one that it states, or else the samples' ``own``."""
    expression = own if stated is None else stated
    if not expression.free_symbols <= scope.constants.keys():
        lacking, example = ("time", "u(x,60)") if own == TIME else ("position", "u(0.5,t) or mean(u)")
        raise InputError(f"the samples of {name or 'the data'} have no {lacking}. State it in --observe: {example}.")
    return np.array(scope.value(expression), ndmin=3)


@dataclass(frozen=True)
class LineSolution:
    """A solved instance."""

    instance: Instance
    layout: StateLayout
    elapsed: Real  # the rising times of the trajectory, since the start
    trajectory: Trajectory

    def predictions(self) -> dict[str, Real]:
        """Return each observation at its samples, as ``(sets, samples)``."""
        on_mesh = scope_on_mesh(self.instance, self.layout)
        predictions = {}
        for name, points in self.instance.setting.samples.items():
            coordinates = _coordinates(points)
            values = self._value(self.instance.model.observations[name], on_mesh.with_constants(coordinates), False)
            count = max((array.size for array in coordinates.values()), default=1)
            predictions[name] = np.broadcast_to(values, (self.layout.sets, count, 1))[..., 0].copy()
        return predictions

    def _value(self, expression: Any, scope: Bindings, is_integrated: bool) -> Real:
        probes = self.instance.model.probes
        values = {
            symbol: self._probed(probes.meaning[symbol], scope, is_integrated) for symbol in probes.among(expression)
        }
        elements = self.layout.elements
        along_mesh = (self.layout.sets, 1, -1)
        for symbol in probes.among(expression, Quadrature):
            inner_scope = scope.with_constants({POSITION: elements.points.reshape(along_mesh)})
            integrand = self._value(probes.meaning[symbol].integrand, inner_scope, True)
            values[symbol] = np.sum(integrand * elements.weights.reshape(along_mesh), axis=2, keepdims=True)
        return scope.with_constants(values).value(expression)

    def _probed(self, probe: Probe, scope: Bindings, is_integrated: bool) -> Real:
        history = self.trajectory.rates if probe.is_rate else self.trajectory.states
        rows = self._rows(probe, scope)
        if probe.variable not in self.instance.model.distributed:
            return history[rows, self.layout.stencil(probe.variable).indices]
        if is_integrated and probe.position is None:
            indices, weights = self.layout.stencil(probe.variable, probe.order)
            nodal = history[rows[..., None], indices[:, None]]  # (sets, samples, cells, nodes)
            return np.einsum("scpn,stcn->stcp", weights, nodal).reshape(*nodal.shape[:2], -1)

        positions = _coordinate(scope, probe.position, POSITION, probe.variable)[..., 0]
        indices, weights = self.layout.stencil(probe.variable, probe.order, positions)
        return np.sum(history[rows, indices] * weights[:, :, 0], axis=2, keepdims=True)

    def _rows(self, probe: Probe, scope: Bindings) -> Index:
        """Return the index of the output at which each sample reads a probe. Each sampled time is an output."""
        if self.instance.model.equation.is_steady:
            return np.zeros((1, 1, 1), dtype=int)
        return np.searchsorted(self.elapsed, _coordinate(scope, probe.time, TIME, probe.variable) - self.instance.start)
