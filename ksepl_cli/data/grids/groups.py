"""Which of a file's arrays belong with a field, going by the groups or structs that hold them."""

from collections import defaultdict
from collections.abc import Sequence

from ksepl_cli.data.formats.variable import Variable


def _shared_depth(first: Variable, second: Variable) -> int:
    """Return how many groups hold both arrays."""
    depth = 0
    for one, other in zip(first.groups, second.groups, strict=False):
        if one != other:
            break
        depth += 1
    return depth


def nearest(variables: Sequence[Variable], field: Variable) -> list[Variable]:
    """Return those that are nearest to the field: in its own group, else below that, else in the next one out."""

    def nearness(variable: Variable) -> tuple[int, bool]:
        depth = _shared_depth(variable, field)
        return depth, depth == len(variable.groups)

    best = max(map(nearness, variables), default=None)
    return [variable for variable in variables if nearness(variable) == best]


def without_shadowed(variables: Sequence[Variable], field: Variable) -> list[Variable]:
    """Keep, of several arrays with one name in different groups, only the nearest to the field."""
    namesakes = defaultdict(list)
    for variable in variables:
        namesakes[variable.label].append(variable)
    kept = {variable for group in namesakes.values() for variable in nearest(group, field)}
    return [variable for variable in variables if variable in kept]


def belongs_to_another(variable: Variable, field: Variable, other_fields: Sequence[Variable]) -> bool:
    """Return whether an array shares a group with another field, and not with this one: another run's clock, say."""
    depth = _shared_depth(variable, field)
    return any(_shared_depth(variable, other) > depth for other in other_fields)
