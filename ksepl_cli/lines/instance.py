"""A model with numbers in it: for several sets of values, its domain, its clock and its initial state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ksepl_cli.lines.formulas import Bindings
from ksepl_cli.lines.mesh import LineDomain
from ksepl_cli.lines.model import LineModel, Transport
from ksepl_cli.lines.probes import HIGH, LOW, POSITION, TIME, Quadrature
from ksepl_cli.lines.setting import RunSetting, SolveFailed, Values
from ksepl_cli.lines.tables import function_splines, input_curve
from ksepl_cli.support.arrays import Real

# Positions that differ by less than this share of their size are one: a cell between them would be all round-off.
SAME_POSITION = 1e-7


@dataclass(frozen=True)
class Instance:
    """The problem for several sets of values that lie close together, and that are solved side by side."""

    model: LineModel
    setting: RunSetting
    sets: Sequence[Values]
    scope: Bindings  # has the parameters and the tables
    start: Real  # (sets, 1, 1)

    def for_each_set(self, expression: Any) -> Real:
        """Evaluate an expression in the parameters."""
        return np.broadcast_to(self.scope.value(expression), self.start.shape).ravel()

    def initial_values(self, variable: str, positions: Real) -> Real:
        """Evaluate an initial condition at ``positions``, whose first of three axes counts the sets.

        A variable that has none starts from 0. In a steady problem, this is where Newton's method starts.
        """
        if variable in self.sets[0].initial:
            rows = []
            for values, at in zip(self.sets, positions, strict=True):
                given = values.initial[variable]
                rows.append(given(at.ravel()).reshape(at.shape) if callable(given) else np.full(at.shape, given))
            return np.array(rows, dtype=float)
        if variable in self.model.initial:
            scope = self.scope.with_constants({POSITION: positions, TIME: self.start})
            return np.broadcast_to(scope.value(self.model.initial[variable]), positions.shape)
        return np.zeros(positions.shape)

    def frozen_transport(self, positions: Real, elapsed: float) -> dict[str, Transport]:
        """Return the first set's coefficients at rising positions and at one time, for the initial state at rest."""
        everywhere = np.broadcast_to(positions, (len(self.sets), 1, len(positions)))
        constants = {POSITION: everywhere, TIME: self.start + elapsed, LOW: positions[0], HIGH: positions[-1]}
        for symbol, probe in self.model.probes.meaning.items():
            if isinstance(probe, Quadrature) or probe.order > 0 or probe.is_rate:
                constants[symbol] = np.float64(0)
            else:
                constants[symbol] = self.initial_values(probe.variable, everywhere)
        scope = self.scope.with_constants(constants)
        zeros = np.zeros(everywhere.shape)
        frozen = {}
        for field, transport in self.model.transport.items():
            frozen[field] = Transport(*((scope.value(coefficient) + zeros)[0, 0] for coefficient in transport))
        return frozen

    def domain(self) -> LineDomain:
        """Return the ends, and the jumps that lie between them in the first set."""
        ends = []
        for index, end in enumerate(self.model.ends):
            if end.position is not None:
                ends.append(self.for_each_set(end.position))
            else:
                assert self.setting.extent is not None
                ends.append(np.full(len(self.sets), self.setting.extent[index]))
        low, high = ends
        if not (low < high).all():
            raise SolveFailed(f"The domain from {low[0]:g} to {high[0]:g} is empty.")

        jumps = [self.for_each_set(jump) for jump in self.model.jumps]
        anchors = [low]
        inside = []
        for index in np.argsort([jump[0] for jump in jumps]):
            jump = jumps[index]
            margin = SAME_POSITION * np.abs(jump)
            if (anchors[-1] < jump - margin).all() and (jump + margin < high).all():
                anchors.append(jump)
                inside.append(int(index))
        return LineDomain(np.column_stack([*anchors, high]), tuple(inside))


def instantiate(model: LineModel, setting: RunSetting, sets: Sequence[Values]) -> Instance:
    """Put the values of the parameters, the unknown functions and the measured inputs into a model."""
    constants = {}
    for name, symbol in model.parameters.items():
        constants[symbol] = np.array([values.parameters[name] for values in sets], dtype=float).reshape(-1, 1, 1)
    tables = []
    for name in model.probes.tables:
        if name in model.equation.functions:
            tables.append(function_splines([values.functions[name] for values in sets]))
        else:
            tables.append(input_curve(setting.inputs[name]))
    scope = Bindings(constants, tables)
    start = setting.start if model.start is None else scope.value(model.start)
    return Instance(model, setting, sets, scope, np.broadcast_to(start, (len(sets), 1, 1)).astype(float))
