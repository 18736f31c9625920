"""Where each variable lies in the state vector, and the stencils that read it there.

The sets of values follow one another. Within a set, the variables of each node are neighbours, so the Jacobian is
banded. The rates of change follow the whole state.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ksepl_cli.lines.element import Elements, Stencil
from ksepl_cli.lines.model import LineModel
from ksepl_cli.support.arrays import Index, Real


@dataclass(frozen=True)
class StateLayout:
    """The order of the unknowns of a discretised model."""

    model: LineModel
    elements: Elements  # ODEs have no cells

    @property
    def sets(self) -> int:
        return len(self.elements.breaks)

    @cached_property
    def places(self) -> dict[str, Index]:
        """The indices of each variable within one set: one for each node, or one in all."""
        model = self.model
        per_node = len(model.distributed)
        first_node = len(model.singles_before)
        after_nodes = first_node + per_node * self.elements.node_count
        places: dict[str, Index] = {}
        for index, variable in enumerate(model.singles_before):
            places[variable] = np.array([index])
        for index, variable in enumerate(model.distributed):
            places[variable] = np.arange(first_node + index, after_nodes, per_node)
        for index, variable in enumerate(model.singles_after):
            places[variable] = np.array([after_nodes + index])
        return places

    @cached_property
    def set_size(self) -> int:
        return sum(map(len, self.places.values()))

    @property
    def size(self) -> int:
        return self.sets * self.set_size

    def stencil(self, variable: str, order: int = 0, positions: Real | None = None) -> Stencil:
        """Return the map from the state to a derivative of a variable, at the points of quadrature or at positions."""
        if variable not in self.model.distributed:
            return self.entry(variable, 0)
        if positions is None:
            return self._placed(variable, self.elements.at_nodes(order))
        return self._placed(variable, self.elements.at_positions(positions, order))

    def entry(self, variable: str, node: int) -> Stencil:
        """Return the stencil that picks one node's value, or a single value."""
        return self._placed(variable, Stencil(np.full((1, 1, 1), node), np.ones((1, 1, 1, 1))))

    def _placed(self, variable: str, nodal: Stencil) -> Stencil:
        offsets = np.arange(0, self.size, self.set_size).reshape(-1, 1, 1)
        return Stencil(self.places[variable][nodal.indices] + offsets, nodal.weights)

    def spread_out(self, by_variable: Real) -> Real:
        """Return a state in which every entry of a variable has its number, in the order of the model's variables."""
        one_set = np.empty(self.set_size)
        for places, value in zip(self.places.values(), by_variable, strict=True):
            one_set[places] = value
        return np.tile(one_set, self.sets)

    def greatest(self, states: Real) -> Real:
        """Return each variable's greatest entry in any of these states."""
        by_place = states.reshape(-1, self.set_size).max(axis=0)
        return np.array([by_place[places].max() for places in self.places.values()])
