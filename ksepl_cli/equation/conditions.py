"""Initial and boundary conditions, read from statements such as ``u(x,0) = 20`` and ``u_x(L,t) = 0``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.definitions import written_out
from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.names import Scope, is_name, nodes_of
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, CONSTANTS, Node, Statement, slip, spell


class InitialCondition(NamedTuple):
    """The value that a field, or its time derivative, starts from."""

    time: Node | None  # None for the data's first time
    value: Node | None  # an expression in the position and the parameters, or None for the first snapshot
    statement: Statement  # where it is written


class Boundary(NamedTuple):
    """One end of a line, and the conditions there. In them, a field's plain name is its value at that end."""

    position: Node | None  # a number, which may be infinite, or an expression in parameters; None if the data gives it
    statements: tuple[Statement, ...]


def is_initial(statement: Statement, scope: Scope) -> bool:
    """Return whether a condition holds at one time, and not at one place."""
    return not scope.is_steady and any(not is_name(point.parts[-1], "t") for point in nodes_of([statement], "point"))


def read_initial_condition(
    statement: Statement, scope: Scope, definitions: Mapping[str, Statement]
) -> tuple[str, InitialCondition]:
    """Return the name that a statement such as ``u(x,0) = 20`` gives a value, and the condition."""
    point, value = statement.left, statement.right
    if point.kind != "point":
        point, value = value, point
    if point.kind != "point" or is_name(point.parts[-1], "t"):
        message = "an initial condition has the field alone on one side, as in u(x,0) = 20. Rearrange it."
        raise slip(statement.text, 0, message)
    if len(point.parts) == 2 and not scope.is_coordinate(point.parts[0]):
        cure = f"Write {point.value}(x,0) for an initial condition, or {point.value}(0,t) for a boundary condition."
        if is_name(point.parts[0], "r"):
            cure = "To make r the radius, give --geometry cylinder or sphere."
        raise slip(statement.text, point.at, f"this holds at only one place and one time. {cure}")
    time = written_out(point.parts[-1], definitions)
    return point.value, InitialCondition(time, written_out(value, definitions), statement)


def read_boundaries(statements: Iterable[Statement], definitions: Mapping[str, Statement]) -> tuple[Boundary, ...]:
    """Group boundary conditions by their position, and return the lower position first."""
    boundaries: dict[str, Boundary] = {}
    for statement in statements:
        positions = [written_out(point.parts[0], definitions) for point in nodes_of([statement], "point")]
        key = spell(positions[0])
        if any(spell(position) != key for position in positions):
            message = "a boundary condition holds at one position. For a ring, leave it out and give --ends periodic."
            raise slip(statement.text, 0, message)
        if key not in boundaries and len(boundaries) == 2:
            raise slip(
                statement.text,
                0,
                f"a line has two boundaries, and there are conditions at {' and at '.join(boundaries)} already. "
                "For layers, write the coefficient with step(x - a): the flux is then continuous by itself.",
            )
        earlier = boundaries[key].statements if key in boundaries else ()
        boundaries[key] = Boundary(positions[0], (*earlier, statement.mapped(_without_point)))

    written = tuple(boundaries.values())
    if len(written) == 2 and _is_beyond(written[0].position, written[1].position):
        return written[::-1]
    return written


def ends_of_line(
    written: Sequence[Boundary], on_sides: Mapping[str, tuple[Statement, ...]], is_radial: bool
) -> tuple[Boundary, Boundary]:
    """Return the lower and the upper end, from the boundaries in the text and from --left and --right together.

    With no inner condition, a cylinder or a sphere starts at its centre, which has no statements.
    """
    lower = Boundary(None, on_sides.get("left", ()))
    upper = Boundary(None, on_sides.get("right", ()))
    if len(written) == 2:
        lower, upper = written
    elif written:
        only = written[0]
        if lower.statements or (not upper.statements and _is_upper_end(only.position, is_radial)):
            upper = only
        else:
            lower = only
    if is_radial and not lower.statements:
        lower = Boundary(Node("number", 0.0), ())
    return lower, upper


def fixed_value(node: Node | None) -> float | None:
    """Return the value of a position or a time, or None if it depends on a parameter or on the data."""
    if node is None or _parameters_in(node) != []:
        return None
    with np.errstate(all="ignore"):
        return float(evaluate(node, {}))


def _without_point(node: Node) -> Node:
    return Node("name", node.value, at=node.at) if node.kind == "point" else node


def _parameters_in(node: Node) -> list[str] | None:
    """Return the names in an expression that are not constants, or None if numbers for them would not evaluate it."""
    if any(part.kind == "point" or (part.kind == "call" and part.value not in ALL_FUNCTIONS) for part in node.walk()):
        return None
    return [part.value for part in node.walk() if part.kind == "name" and part.value not in CONSTANTS]


def _is_beyond(first: Node | None, second: Node | None) -> bool:
    """Return whether the first position is the higher one, whether its parameters are tiny, huge or in between.

    So L is beyond 0 and -L. Whether it is beyond 2 is left open, and the answer is then False.
    """
    if first is None or second is None:
        return False
    first_names, second_names = _parameters_in(first), _parameters_in(second)
    if first_names is None or second_names is None:
        return False
    values = dict.fromkeys([*first_names, *second_names], np.array([1e-12, 1.0, 1e12]))
    with np.errstate(all="ignore"):
        differences = evaluate(first, values) - evaluate(second, values)
    return bool(np.all(differences > 0))


def _is_upper_end(position: Node | None, is_radial: bool) -> bool:
    """Return whether the only position that has conditions is the line's upper end, as a sphere's surface is."""
    value = fixed_value(position)
    return value == math.inf or (is_radial and value != 0)
