"""What every observer offers to sources and estimators."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled
from ksepl_cli.support.arrays import Complex, Index, Real


class Projection(NamedTuple):
    """I_h for kernels, in coordinates where the dot product is the L2 inner product.

    It is a pair of dense matrices, or else a list of entries. A place is an index into ``state.view(float)``.
    """

    entries: Index  # (entries, 2): a coordinate and a place
    factors: Real  # (entries, 2): from the place to the coordinate, and back
    onto: Real  # (2*modes, size): from a state to the coordinates of I_h(state)
    back: Real  # (size, 2*modes): from coordinates to a state
    size: int
    idempotent: bool


def sparse_projection(*columns: Any, idempotent: bool, size: int | None = None) -> Projection:
    """From the entries' coordinates, places, and two factors."""
    entries, none = np.column_stack(columns[:2]).astype(np.int64), np.zeros((0, 0))
    return Projection(entries, np.column_stack(columns[2:]), none, none, size or len(entries), idempotent)


@kernel
def project(projection: Projection, state: Complex, out: Real) -> None:
    """``out`` = the coordinates of I_h(state). A Fourier projection reads the observed modes only."""
    values, entries = state.view(np.float64), projection.entries
    out[:] = 0.0
    for i in range(len(entries)):
        out[np.uint64(entries[i, 0])] += projection.factors[i, 0] * values[np.uint64(entries[i, 1])]
    for i in range(len(projection.onto)):
        add_scaled(values[i], projection.onto[i], out)


@kernel
def add_lifted(projection: Projection, scale: float, coordinates: Real, state: Complex) -> None:
    """``state += scale *`` the field with these coordinates. Unobserved Fourier modes are not touched."""
    values, entries = state.view(np.float64), projection.entries
    for i in range(len(entries)):
        values[entries[i, 1]] += scale * coordinates[entries[i, 0]] * projection.factors[i, 1]
    for i in range(len(projection.back)):
        add_scaled(scale * coordinates[i], projection.back[i], values)


class Observer(ABC):
    """An observation is a vector of *values*, in which NaN marks a missing sample.

    Estimators compare values through ``reduce``, which gives vectors whose length is about the L2 norm over the
    domain, and whose entries carry independent noise of one size.
    """

    grid: Grid
    components: list[int]  # of the state, that are observed
    size: int  # entries of a reduced vector
    band: int  # how many Fourier modes the observations resolve
    noise_gain: float  # the noise on a reduced entry, per unit of noise on a sample

    def own(self, states: Complex) -> Complex:
        """Only the observed components."""
        parts = states.reshape(*states.shape[:-1], self.grid.components, self.grid.waves)[..., self.components, :]
        return parts.reshape(*states.shape[:-1], len(self.components) * self.grid.waves)

    def whole(self, own: Complex) -> Complex:
        """The inverse of ``own``, with zeros for the rest."""
        states = np.zeros((*own.shape[:-1], self.grid.components, self.grid.waves), complex)
        states[..., self.components, :] = own.reshape(*own.shape[:-1], len(self.components), self.grid.waves)
        return states.reshape(*own.shape[:-1], self.grid.modes)

    @abstractmethod
    def measure(self, states: Complex) -> Real:
        """H: the values ``(rows, values)`` that ``states (rows, modes)`` would give. Rows do not affect each other."""

    @abstractmethod
    def reduce(self, values: Real) -> Real:
        """``(..., values)`` to ``(..., size)``. It is linear, and counts a missing sample as zero."""

    @abstractmethod
    def lift(self, reduced: Real) -> Complex:
        """I_h: the states ``(..., modes)`` that interpolate ``reduced (..., size)``."""

    @abstractmethod
    def projection(self) -> Projection:
        """I_h, for Algorithm 1."""

    def projected(self, values: Real) -> Real:
        """Complete observations ``(rows, values)`` in the coordinates of ``projection``."""
        return self.reduce(values)

    def respond(self, states: Complex, values: Real) -> Real:
        """The reduced measurement of ``states``, blind wherever the observation ``values`` is missing."""
        return self.reduce(np.where(np.isnan(values), 0.0, self.measure(states)))

    def field(self, values: Real) -> Complex:
        """The state that one observation suggests, with its gaps bridged by straight lines."""
        present, index = ~np.isnan(values), np.arange(len(values))
        return self.lift(self.reduce(np.interp(index, index[present], values[present], period=len(values))))

    def degrees_of_freedom(self, values: Real) -> int:
        """How many entries of a reduced observation carry noise."""
        return int(np.count_nonzero(~np.isnan(values)))

    def noise_scale(self, values: Real) -> float:
        """``noise_gain`` for one observation, which may have gaps."""
        return self.noise_gain

    def unit_noise(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Real:
        """What noise of standard deviation 1 on each sample does to values of this shape."""
        return generator.standard_normal(shape)

    @abstractmethod
    def as_samples(self, values: Real) -> tuple[list[Real], Real]:
        """Observations ``(rows, values)`` as a file holds them: the axes, and ``(rows, components, *positions)``."""
