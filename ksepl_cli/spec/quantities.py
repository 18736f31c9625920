"""What an equation lets a data file hold: which quantities, and along which coordinates."""

from collections.abc import Sequence
from dataclasses import replace

from ksepl_cli.data.record import UNNAMED, Hints
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.names import subscript
from ksepl_cli.equation.syntax import Node


def looking_for(equation: Equation, hints: Hints) -> Hints:
    """Return the hints with the quantities that may be observed: the columns of --observe, and then the fields."""
    if equation.terms is not None:
        return hints
    is_unnamed = "" in equation.observations
    observed = observed_axes(equation, None)
    if not is_unnamed:
        observed |= observed_axes(equation, equation.fields)
    axes = {name or UNNAMED: free for name, free in observed.items()}
    curves = [(name, min(free)) for name, free in axes.items() if len(free) == 1]
    return replace(
        hints,
        fields=tuple(axes),
        curves=tuple(curves),
        required=tuple(column for column in equation.observations if column),
        may_be_grid=not equation.needs_shooting,
        is_radial=equation.coordinate == "r",
        has_time_origin=equation.needs_shooting,
    )


def observed_axes(equation: Equation, fields: Sequence[str] | None) -> dict[str, set[str]]:
    """Return the observed quantities, each with the axes along which it varies.

    They are the equation's observations and these ``fields``; or all fields, if there are neither.
    """
    if not (fields or equation.observations):
        fields = equation.fields
    nodes = {name: Node("name", name) for name in fields or ()}
    nodes |= {column: statement.right for column, statement in equation.observations.items()}
    return {name: _free_axes(node, equation) or {"x" if equation.is_steady else "t"} for name, node in nodes.items()}


def _free_axes(node: Node, equation: Equation) -> set[str]:
    """Return which of "t" and "x" an expression varies along: ``c(1,t)`` and ``mean(c)`` along t alone, say."""
    if node.kind != "name":
        axes = set[str]().union(*(_free_axes(part, equation) for part in node.parts))
        is_over_domain = node.kind == "call" and node.value in ("mean", "integral")
        return axes - {"x"} if is_over_domain else axes

    name = subscript(node.value)[0]
    if name in equation.definitions:
        return _free_axes(equation.definitions[name].right, equation)
    if name in equation.lumped:
        return {"t"}
    if name in equation.fields:
        return {"x"} if equation.is_steady else {"t", "x"}
    if node.value == "t":
        return {"t"}
    return {"x"} if node.value in ("x", *equation.axes) else set()
