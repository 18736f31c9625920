"""How names are spelled: axes, subscripts for derivatives, the radius, and a field's value at a point."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ksepl_cli.equation.syntax import Node, Statement, slip

AXES = "txyz"
SPACE_AXES = ("x", "y", "z")
DERIVATIVES = {"dx": "x", "dy": "y", "dz": "z", "lap": "", "inv_lap": ""}
INTEGRALS = ("mean", "integral")
INFINITY = ("inf", "Inf", "infinity")  # only as a position; elsewhere these may name parameters
CURVATURES = {"slab": 0, "cylinder": 1, "sphere": 2}  # the power of r in each geometry's element of volume
SUBSCRIPTED = re.compile(r"(\w+?)_([txyz]+)")
RADIALLY_SUBSCRIPTED = re.compile(r"(\w+?)_([txyzr]+)")


def subscript(name: str) -> tuple[str, str]:
    """Split ``u_xt`` into u and xt. A name with no such ending has an empty one."""
    found = SUBSCRIPTED.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


def radial_subscript(name: str) -> tuple[str, str]:
    """Split a name as ``subscript`` does, where r may be an axis too."""
    found = RADIALLY_SUBSCRIPTED.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


def time_derivative(name: str, order: int) -> str:
    """Return the name of a time derivative, such as ``u_tt``. That of order 0 is the name itself."""
    if order == 0:
        return name
    return f"{name}_{'t' * order}"


def nodes_of(statements: Iterable[Statement], *kinds: str) -> list[Node]:
    """Return the nodes of these kinds, in the order in which they are written."""
    return [node for statement in statements for node in statement.walk() if node.kind in kinds]


def is_name(node: Node, *names: str) -> bool:
    """Return whether a node is nothing but one of these names."""
    return node.kind == "name" and node.value in names


def is_written_in_r(statements: Collection[Statement], varying: Collection[str]) -> bool:
    """Return whether the text differentiates one of the ``varying`` names by r, and none by x, y or z.

    A lone ``T_r`` is more often a reference temperature than a derivative, so it takes a second sign of a radius.
    """
    subscripts = set()
    for node in nodes_of(statements, "name", "call"):
        base, axes = radial_subscript(node.value)
        if base in varying:
            subscripts.add(axes)
    letters = set("".join(subscripts))
    if "r" not in letters or letters & set(SPACE_AXES):
        return False

    called = {node.value for node in nodes_of(statements, "call")}
    has_second_derivative = any(axes.count("r") > 1 for axes in subscripts) or "dr" in called
    has_slope_at_point = any(f"{name}_r" in called for name in varying)
    names_radius = any(node.value == "r" for node in nodes_of(statements, "name")) and "lap" not in called
    return has_second_derivative or has_slope_at_point or names_radius


@dataclass(frozen=True)
class Scope:
    """The names that an equation's text has declared, by which any further statement is read."""

    fields: Collection[str]
    definitions: Collection[str]
    is_radial: bool
    is_steady: bool
    inputs: Collection[str] = ()  # the names that the data supplies

    def resolve(self, statement: Statement) -> Statement:
        """Return a statement in which the radius is spelled x, and a field with arguments is a point."""
        return statement.mapped(lambda node: self._with_point(self._in_x(node), statement))

    def declares(self, name: str) -> bool:
        """Return whether this is a field or a definition, or a derivative of one."""
        base = subscript(name)[0]
        return any(one in self.fields or one in self.definitions for one in (name, base))

    def is_coordinate(self, node: Node) -> bool:
        """Return whether a node is just the name of a space axis."""
        return is_name(node, *SPACE_AXES) and node.value not in self.fields

    def _in_x(self, node: Node) -> Node:
        """Respell r, u_r and dr as x, u_x and dx, if the coordinate is the radius. A parameter such as k_r stays."""
        if not self.is_radial or node.kind not in ("name", "call"):
            return node
        if (node.kind, node.value) in (("name", "r"), ("call", "dr")):
            return node._replace(value=node.value.replace("r", "x"))
        base, axes = radial_subscript(node.value)
        if axes and self.declares(base) and not self.declares(node.value):
            return node._replace(value=f"{base}_{axes.replace('r', 'x')}")
        return node

    def _with_point(self, node: Node, statement: Statement) -> Node:
        """Turn a field with arguments into a point, or into its plain name if they are just the coordinates."""
        if node.kind != "call" or not self.declares(node.value):
            return node
        if len(node.parts) > (1 if self.is_steady else 2):
            example = f"{node.value}(0)" if self.is_steady else f"{node.value}(0,t)"
            raise slip(statement.text, node.at, f"there are too many arguments. Write a value on a line as {example}.")

        has_position = self.is_steady or len(node.parts) == 2
        is_anywhere = not has_position or self.is_coordinate(node.parts[0])
        is_at_any_time = self.is_steady or is_name(node.parts[-1], "t")
        if is_anywhere and is_at_any_time:
            return Node("name", node.value, at=node.at)
        if has_position:
            return node._replace(kind="point", parts=(_with_infinity(node.parts[0]), *node.parts[1:]))
        return node._replace(kind="point")


def _with_infinity(position: Node) -> Node:
    """Return a position, as a number if it is inf or -inf."""
    if is_name(position, *INFINITY):
        return Node("number", math.inf, at=position.at)
    if position.kind == "negative" and is_name(position.parts[0], *INFINITY):
        return Node("number", -math.inf, at=position.at)
    return position
