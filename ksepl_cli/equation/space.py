"""How statements depend on space: the orders of their derivatives, and which fields do not vary along the line."""

from collections.abc import Collection, Mapping

from ksepl_cli.equation.conditions import InitialCondition
from ksepl_cli.equation.names import DERIVATIVES, INTEGRALS, SPACE_AXES, is_name, subscript
from ksepl_cli.equation.syntax import Node, Statement


def space_orders(statement: Statement, definitions: Mapping[str, Statement]) -> dict[str, int]:
    """Return the highest order of derivative in space of each name in a statement, with definitions written out.

    Values at a point and integrals do not vary in space, so what they hold is left out.
    """
    orders: dict[str, int] = {}

    def visit(node: Node, order: int) -> None:
        if node.kind == "point" or (node.kind == "call" and node.value in INTEGRALS):
            return
        if node.kind == "name":
            base, axes = subscript(node.value)
            order += len(axes.replace("t", ""))
            if base in definitions:
                visit(definitions[base].right, order)
            else:
                orders[base] = max(order, orders.get(base, 0))
        elif node.kind == "call" and node.value in DERIVATIVES:
            order += 1 if DERIVATIVES[node.value] else 2
        for part in node.parts:
            visit(part, order)

    visit(statement.left, 0)
    visit(statement.right, 0)
    return orders


def lumped_fields(
    balances: Mapping[str, Statement], definitions: Mapping[str, Statement], initial: Mapping[str, InitialCondition]
) -> tuple[str, ...]:
    """Return the fields that are a single value in time: nothing in their balance or their start varies in space."""
    orders = {field: space_orders(balance, definitions) for field, balance in balances.items()}
    has_space = any(any(found.values()) for found in orders.values())
    varying = {axis for axis in SPACE_AXES if axis not in balances}
    for name, condition in initial.items():
        if _is_profile(condition, varying, has_space):
            varying.add(subscript(name)[0])

    for _ in balances:  # each round passes the variation on by at least one field
        for field, found in orders.items():
            has_gradient = any(found.get(other) for other in balances)
            if has_gradient or varying & set(found):
                varying.add(field)
    return tuple(field for field in balances if field not in varying)


def _is_profile(condition: InitialCondition, varying: Collection[str], has_space: bool) -> bool:
    """Return whether an initial condition varies in space. A first snapshot does if the equation has any space."""
    if condition.value is None:
        return has_space
    return any(is_name(node, *varying) for node in condition.value.walk())
