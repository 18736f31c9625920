"""Assemble the differential-algebraic equations ``F(t, y, y') = 0`` of a model on a mesh, and their Jacobian.

The time of a solve goes into calls from IDA to Python, so the residual is one sparse product, ``matrix @ workspace``.
The workspace holds the state, its rate, the values of the terms that are nonlinear or depend on time, and a 1.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ksepl_cli.lines.element import Stencil
from ksepl_cli.lines.formulas import Bindings, Formula
from ksepl_cli.lines.instance import Instance
from ksepl_cli.lines.layout import StateLayout
from ksepl_cli.lines.model import Testing, WeakTerm
from ksepl_cli.lines.probes import HIGH, LOW, POSITION, TIME
from ksepl_cli.support.arrays import Index, Real


class Entries(NamedTuple):
    """Entries of a sparse matrix, as flat arrays. Those at the same place add up."""

    rows: Index
    columns: Index
    values: Real


class Remainder(NamedTuple):
    """A term that is evaluated at each call, and its part of the workspace."""

    formula: Formula
    values: Real


class VaryingSlope(NamedTuple):
    """The derivative of such a term by one probe."""

    test: Stencil
    slope: Formula
    trial: Stencil
    is_rate: bool


@dataclass(frozen=True)
class DiscreteSystem:
    """The discrete equations of all the sets of values, side by side."""

    layout: StateLayout
    start: Real  # (sets, 1, 1)
    time: Real  # the same shape: the buffer from which formulas read the time
    workspace: Real
    matrix: Any
    probing: Any  # the matrix from the workspace to the probes that the remainders read, or None if they read none
    probed: Real  # the buffer of those
    remainders: list[Remainder]
    linearisations: list[VaryingSlope]
    by_state: Real  # the static entries of dF/dy
    by_rate: Real  # and those of dF/dy'
    rows: Index  # of the Jacobian's entries, in the order in which ``jacobian`` returns them
    columns: Index

    @property
    def bandwidths(self) -> tuple[int, int]:
        """The number of diagonals of the Jacobian below the main one, and above it."""
        below = self.rows - self.columns
        return int(below.max(initial=0)), int(-below.min(initial=0))

    def residual(self, elapsed: float, state: Real, rate: Real) -> Real:
        self._load(elapsed, state, rate)
        for formula, values in self.remainders:
            values[...] = formula()
        return self.matrix @ self.workspace

    def jacobian(self, elapsed: float, state: Real, rate: Real, shift: float) -> Real:
        """Return the entries of ``dF/dy + shift * dF/dy'``. Those at the same row and column add up."""
        parts = [self.by_state, shift * self.by_rate]
        if self.linearisations:
            self._load(elapsed, state, rate)
        for test, slope, trial, is_rate in self.linearisations:
            factor = shift * slope() if is_rate else slope()
            parts.append(_blocks(test, factor, trial).ravel())
        return np.concatenate(parts)

    def _load(self, elapsed: float, state: Real, rate: Real) -> None:
        size = len(state)
        self.workspace[:size] = state
        self.workspace[size : 2 * size] = rate
        if self.remainders:
            np.add(self.start, elapsed, out=self.time)
        if self.probing is not None:
            self.probed[:] = self.probing @ self.workspace


def scope_on_mesh(instance: Instance, layout: StateLayout) -> Bindings:
    """Return the instance's scope with the ends of the mesh, and with its points of quadrature as the position."""
    breaks = layout.elements.breaks
    ends = {LOW: breaks[:, :1, None], HIGH: breaks[:, -1:, None]}
    return instance.scope.with_constants({**ends, POSITION: layout.elements.points})


def assemble(instance: Instance, layout: StateLayout) -> DiscreteSystem:
    """Discretise each term of the model by Galerkin's method."""
    model = instance.model
    probes = model.probes
    size = layout.size
    static = scope_on_mesh(instance, layout)
    read = sorted({symbol for term in model.terms for symbol in (*term.slopes, *term.remainder_slopes)}, key=str)
    trials = {symbol: _trial(layout, static, probes.meaning[symbol]) for symbol in read}
    tests = [_test(layout, term) for term in model.terms]

    linear = []
    constant = np.zeros(size)
    varying = []
    for term, test in zip(model.terms, tests, strict=True):
        for symbol, slope in term.slopes.items():
            rows, columns = _block_places(test, trials[symbol])
            values = _blocks(test, static.value(slope), trials[symbol]).ravel()
            linear.append(Entries(rows, columns + size * probes.meaning[symbol].is_rate, values))
        if not probes.is_static(term.remainder):
            varying.append((term, test))
        elif term.remainder != 0:
            tested = (test.weights * np.asarray(static.value(term.remainder))[..., None]).sum(axis=2)
            np.add.at(constant, test.indices, tested)
    linear_part = _sparse(linear, (size, 2 * size)).tocoo()

    # The workspace holds the state, its rate, and then the values of the varying terms. The transposed test stencils
    # carry those values into the equations.
    offsets = _offsets([test for _, test in varying], 2 * size)
    workspace = np.zeros(offsets[-1] + 1)
    workspace[-1] = 1.0
    entries = [Entries(linear_part.row, linear_part.col, linear_part.data)]
    entries.append(Entries(np.arange(size), np.full(size, offsets[-1]), constant))
    for (_, test), offset in zip(varying, offsets, strict=False):
        points, rows, weights = _stencil_entries(test, offset, 0)
        entries.append(Entries(rows, points, weights))

    probed_symbols = [symbol for symbol in read if any(symbol in term.remainder_slopes for term, _ in varying)]
    probed_offsets = _offsets([trials[symbol] for symbol in probed_symbols], 0)
    probed = np.zeros(probed_offsets[-1])
    time = instance.start.copy()
    buffers = {TIME: time}
    probing = []
    for symbol, offset in zip(probed_symbols, probed_offsets, strict=False):
        buffers[symbol] = _view(probed, offset, trials[symbol])
        probing.append(_stencil_entries(trials[symbol], offset, size * probes.meaning[symbol].is_rate))
    scope = Bindings(static.constants, static.tables, buffers)

    is_rate = linear_part.col >= size
    all_rows = [linear_part.row[~is_rate], linear_part.row[is_rate]]
    all_columns = [linear_part.col[~is_rate], linear_part.col[is_rate] - size]
    remainders = []
    linearisations = []
    for (term, test), offset in zip(varying, offsets, strict=False):
        remainders.append(Remainder(scope.formula(term.remainder), _view(workspace, offset, test)))
        for symbol, slope in term.remainder_slopes.items():
            trial = trials[symbol]
            linearisations.append(VaryingSlope(test, scope.formula(slope), trial, probes.meaning[symbol].is_rate))
            rows, columns = _block_places(test, trial)
            all_rows.append(rows)
            all_columns.append(columns)

    return DiscreteSystem(
        layout=layout,
        start=instance.start,
        time=time,
        workspace=workspace,
        matrix=_sparse(entries, (size, len(workspace))),
        probing=_sparse(probing, (len(probed), len(workspace))) if probing else None,
        probed=probed,
        remainders=remainders,
        linearisations=linearisations,
        by_state=linear_part.data[~is_rate],
        by_rate=linear_part.data[is_rate],
        rows=np.concatenate(all_rows).astype(np.intp),
        columns=np.concatenate(all_columns).astype(np.intp),
    )


def _trial(layout: StateLayout, scope: Bindings, probe: Any) -> Stencil:
    """Return the stencil of a probe."""
    if probe.position is None:
        return layout.stencil(probe.variable, probe.order)
    return layout.stencil(probe.variable, probe.order, np.reshape(scope.value(probe.position), (-1, 1)))


def _test(layout: StateLayout, term: WeakTerm) -> Stencil:
    """Return the stencil whose transpose carries a term's values into its equations."""
    quadrature = layout.elements.weights[..., None]
    if term.testing in (Testing.SINGLE, Testing.LOW_END):
        return layout.entry(term.variable, 0)
    if term.testing is Testing.HIGH_END:
        return layout.entry(term.variable, -1)
    if term.testing is Testing.INTEGRAL:
        row = layout.entry(term.variable, 0).indices
        return Stencil(np.repeat(row, layout.elements.cells, axis=1), quadrature)

    basis = layout.stencil(term.variable, 1 if term.testing is Testing.GRADIENT else 0)
    weights = basis.weights * quadrature
    for end, side in zip(layout.model.ends, (0, -1), strict=True):
        if term.variable in end.replaced:  # drop the end node's test function, as a condition is its equation
            weights[:, side, :, side] = 0.0
    return Stencil(basis.indices, weights)


def _shape(stencil: Stencil) -> tuple[int, int, int]:
    """Return the shape of a stencil's values: the sets, the cells and the points in each."""
    sets, cells, _ = stencil.indices.shape
    return sets, cells, stencil.weights.shape[2]


def _offsets(stencils: list[Stencil], first: int) -> list[int]:
    """Return where the values of each stencil start when they follow one another, and where the last ones end."""
    offsets = [first]
    for sets, cells, points in map(_shape, stencils):
        offsets.append(offsets[-1] + sets * cells * points)
    return offsets


def _view(buffer: Real, offset: int, stencil: Stencil) -> Real:
    sets, cells, points = _shape(stencil)
    return buffer[offset : offset + sets * cells * points].reshape(sets, cells, points)


def _stencil_entries(stencil: Stencil, first_row: int, first_column: int) -> Entries:
    """Return a stencil as a matrix with a row for each of its values."""
    sets, cells, points = _shape(stencil)
    rows = first_row + np.arange(sets * cells * points).reshape(sets, cells, points, 1)
    rows, columns, values = np.broadcast_arrays(rows, first_column + stencil.indices[:, :, None], stencil.weights)
    return Entries(rows.ravel(), columns.ravel(), values.ravel())


def _blocks(test: Stencil, factor: Real, trial: Stencil) -> Real:
    """Return the element matrices ``test.T @ diag(factor) @ trial``, one for each set and each cell."""
    scaled = np.empty((*_shape(test), trial.weights.shape[3]))
    np.multiply(np.asarray(factor)[..., None], trial.weights, out=scaled)
    return test.weights.swapaxes(2, 3) @ scaled


def _block_places(test: Stencil, trial: Stencil) -> tuple[Index, Index]:
    """Return the row and the column of each entry of those matrices."""
    rows, columns = np.broadcast_arrays(test.indices[..., :, None], trial.indices[..., None, :])
    return rows.ravel(), columns.ravel()


def _sparse(parts: list[Entries], shape: tuple[int, int]) -> Any:
    """Add up entries, and leave out those that are 0."""
    if not parts:
        return sparse.csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
