"""The coordinate that a file's own structure attaches to one dimension of a field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.formats.variable import Dimension, Variable
from ksepl_cli.data.grids.groups import nearest
from ksepl_cli.data.grids.roles import axis_of_coordinate, geographic_axis, stated_axis
from ksepl_cli.data.parts.names import axis_of, leaf


@dataclass(frozen=True)
class _Vectors:
    """The arrays that lie along one dimension of a field, and along no other."""

    field: Variable
    dimension: Dimension
    along: list[Variable]

    @property
    def own(self) -> list[Variable]:
        """Return those that are the dimension's scale, or bear its name. CF calls that its coordinate variable."""
        name = leaf(self.dimension.name)
        return [vector for vector in self.along if vector.is_scale or leaf(vector.label) == name]

    @property
    def listed(self) -> list[Variable]:
        """Return the others that the field lists among its coordinates."""
        names = [name.rpartition("/")[2] for name in self.field.attributes.coordinates]
        return [vector for vector in self.along if vector.label in names and vector not in self.own]


def _marked(vectors: _Vectors) -> list[Variable]:
    """An attribute marks it as an axis. It overrules the dimension's own coordinate, unless that is another axis."""
    marked = [vector for vector in vectors.along if vector.attributes.axis]
    own_axes = {axis_of_coordinate(vector) for vector in vectors.own} - {None}
    if own_axes:
        marked = [vector for vector in marked if vector.attributes.axis in own_axes]
    return [vector for vector in marked if vector in vectors.own] or marked


def _own_and_meaningful(vectors: _Vectors) -> list[Variable]:
    """The dimension's own coordinate is a known axis, or has a unit."""
    meaningful = []
    for vector in vectors.own:
        if axis_of_coordinate(vector) or (vector.attributes.unit and not _only_counts(vector)):
            meaningful.append(vector)
    return meaningful


def _named_as_axis(vectors: _Vectors) -> list[Variable]:
    """It has the usual name of an axis. But a depth along the time is a measurement, and so is a T along x."""
    named = [vector for vector in vectors.along if stated_axis(vector)]
    axis = axis_of(vectors.dimension.name)
    if axis is None:
        return named
    return [vector for vector in named if (stated_axis(vector) == "t") == (axis == "t")]


def _own(vectors: _Vectors) -> list[Variable]:
    """It is the dimension's own coordinate, unless that only counts and the field lists a better one."""
    return [vector for vector in vectors.own if not (vectors.listed and _only_counts(vector))]


def _listed(vectors: _Vectors) -> list[Variable]:
    """The field lists it among its coordinates."""
    return vectors.listed


def _geographic(vectors: _Vectors) -> list[Variable]:
    """It is a longitude or a latitude. This comes last, since a transect has both beside its distance."""
    return [vector for vector in vectors.along if geographic_axis(vector)]


COORDINATE_RULES: list[Callable[[_Vectors], list[Variable]]] = [
    _marked,
    _own_and_meaningful,
    _named_as_axis,
    _own,
    _listed,
    _geographic,
]


def attached_coordinate(field: Variable, index: int, others: Sequence[Variable]) -> Variable | None:
    """Return the coordinate of one dimension of a field, by the first rule that finds exactly one."""
    dimension, size = field.dimensions[index], field.shape[index]
    along = [other for other in others if other.shape == (size,) and dimension.is_same(other.dimensions[0])]
    vectors = _Vectors(field, dimension, along)
    for rule in COORDINATE_RULES:
        found = nearest(rule(vectors), field)
        if len(found) == 1:
            return found[0]
    return None


def _only_counts(vector: Variable) -> bool:
    return bool(np.all(np.diff(vector.load()) == 1))
