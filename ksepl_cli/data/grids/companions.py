"""Laying a further field, or a measured input, over the axes of the first field."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Variable, listed
from ksepl_cli.data.grids.attached import attached_coordinate
from ksepl_cli.data.grids.axes import Surroundings
from ksepl_cli.data.grids.groups import nearest
from ksepl_cli.data.grids.roles import unit_of
from ksepl_cli.support.errors import InputError

SAME_PLACE = 1e-6  # of an axis's span: two copies of it may differ by so much, if one was saved in single precision


def spread_over(companion: Variable, around: Surroundings, sources: dict[int, Variable]) -> NDArray[Any]:
    """Return an array's values in the shape of the field. It may vary along only some of the field's dimensions.

    ``sources`` hold the coordinates of those dimensions. An array with other coordinates of its own is refused.
    """
    field = around.field
    placement = _placement(companion, field)
    for own_index, dimension in enumerate(placement):
        if dimension in sources:
            _require_same_coordinate(companion, own_index, sources[dimension], around)
    values = companion.load().transpose(np.argsort(placement))
    if values.shape == field.shape:
        return values
    constant_along = [dimension for dimension in range(len(field.shape)) if dimension not in placement]
    return np.broadcast_to(np.expand_dims(values, constant_along), field.shape)


def _placement(companion: Variable, field: Variable) -> tuple[int, ...]:
    """Return the field's dimension for each of the companion's: by length, then by name, then in the same order."""
    fitting = []
    for placement in itertools.permutations(range(len(field.shape)), len(companion.shape)):
        if tuple(field.shape[dimension] for dimension in placement) == companion.shape:
            fitting.append(placement)

    def agreement(placement: tuple[int, ...]) -> int:
        pairs = zip(companion.dimensions, (field.dimensions[dimension] for dimension in placement), strict=True)
        return sum(own.is_same(other) or (own.name == other.name != "") for own, other in pairs)

    most = max(map(agreement, fitting), default=0)
    best = [placement for placement in fitting if agreement(placement) == most]
    if len(best) == 1 or (best and companion.shape == field.shape):
        return best[0]
    raise InputError(
        f"has {listed([companion])}, whose axes do not match those of {listed([field])}. Check --field, or save it in "
        "the same shape."
    )


def _require_same_coordinate(companion: Variable, index: int, source: Variable, around: Surroundings) -> None:
    """Raise InputError if the companion has its own coordinate along a dimension, and that is not ``source``."""
    dimension = companion.dimensions[index]
    if companion.groups == around.field.groups and (
        not dimension.name or any(map(dimension.is_same, around.field.dimensions))
    ):
        return
    namesakes = [other for other in around.others if other.label == source.label and other.shape == source.shape]
    own = attached_coordinate(companion, index, around.others)
    if own is None and len(nearest(namesakes, companion)) == 1:
        (own,) = nearest(namesakes, companion)
    if own is None or source not in around.others or _are_equal(own, source):
        return
    raise InputError(
        f"has {companion.name} along {own.name}, but {around.field.name} along {source.name}, and the two differ. "
        "Interpolate them onto one grid, or check --field."
    )


def _are_equal(first: Variable, second: Variable) -> bool:
    if first is second:
        return True
    if first.shape != second.shape or first.attributes.epoch != second.attributes.epoch:
        return False
    if unit_of(first) and unit_of(second) and unit_of(first) != unit_of(second):
        return False
    values = first.load().astype(float)
    return bool(np.allclose(values, second.load(), rtol=0, atol=SAME_PLACE * np.ptp(values)))
