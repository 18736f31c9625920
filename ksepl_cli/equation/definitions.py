"""Write definitions out, once it is known that this ends and stays within the limits."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ksepl_cli.equation.growth import Budget, too_large
from ksepl_cli.equation.names import subscript
from ksepl_cli.equation.syntax import Node, Statement, slip
from ksepl_cli.support import limits

ALL_STATEMENTS = 5 * limits.EQUATION_NODES  # their parts together, where each definition counts again as it is used


class _Extent(NamedTuple):
    """The number of parts and of levels of a tree, with the definitions in it written out."""

    size: int
    depth: int


def written_out(node: Node, definitions: Mapping[str, Statement]) -> Node:
    """Return a tree with each definition's name replaced by its expression."""

    def replaced(part: Node) -> Node:
        if part.kind == "name" and part.value in definitions:
            return written_out(definitions[part.value].right, definitions)
        return part

    return node.mapped(replaced)


def check_expansion(statements: Iterable[Statement], definitions: Mapping[str, Statement]) -> None:
    """Refuse definitions that go round in a circle, and statements that grow past the limits once written out."""
    extents: dict[str, _Extent] = {}  # of the definitions that have been met

    def extent_of(node: Node, statement: Statement, within: tuple[str, ...]) -> _Extent:
        """Measure a tree, which was reached through the definitions ``within``."""
        size = 0
        inner_depth = 0
        for part in node.walk():
            size += 1
            if part.kind not in ("name", "point"):
                continue
            name, _ = subscript(part.value)
            if name not in definitions:
                continue
            if name in within:
                raise slip(statement.text, part.at, f"{name} is defined in terms of itself. Write it out.")
            if name not in extents:
                if len(within) >= limits.DEFINITIONS_DEEP:
                    raise too_large()
                extents[name] = extent_of(definitions[name].right, definitions[name], (*within, name))
            size += extents[name].size
            inner_depth = max(inner_depth, extents[name].depth)
        if size > limits.EQUATION_NODES or node.depth + inner_depth > limits.EXPRESSION_DEPTH:
            raise too_large()
        return _Extent(size, node.depth + inner_depth)

    budget = Budget(ALL_STATEMENTS)
    for statement in statements:
        for side in (statement.left, statement.right):
            budget.spend(extent_of(side, statement, ()).size)
