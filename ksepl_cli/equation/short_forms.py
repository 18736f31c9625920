"""Read what is given beside an equation's text: --left and the other sides, --initial, and --observe."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ksepl_cli.equation.conditions import InitialCondition
from ksepl_cli.equation.definitions import check_expansion, written_out
from ksepl_cli.equation.names import nodes_of
from ksepl_cli.equation.spellings import read_statements, respelled, split_statements
from ksepl_cli.equation.syntax import Node, Statement, parse, slip
from ksepl_cli.support.errors import InputError

if TYPE_CHECKING:
    from ksepl_cli.equation.description import Equation


def read_sides(equation: "Equation", texts: Mapping[str, str | None]) -> dict[str, tuple[Statement, ...]]:
    """Read the boundary conditions on each side of the data that has any."""
    conditions = {side: _read_side(equation, side, text) for side, text in texts.items() if text}
    written = len(equation.boundaries)
    if written and written + len(conditions) > 2:
        raise InputError(
            f"a line has two boundaries, and the equation's text has conditions at {written} already. "
            f"Leave out --{list(conditions)[-1]}, or write all the conditions in the text."
        )
    return conditions


def _read_side(equation: "Equation", side: str, text: str) -> tuple[Statement, ...]:
    """Read the conditions on one side of the data."""
    statements = tuple(map(equation.scope.resolve, read_statements(text, _first_axis(equation))))
    example = equation.as_written(f"{equation.fields[0]}_x") + " = 0"
    for statement in statements:
        points = nodes_of([statement], "point")
        if points:
            message = f"the condition on the {side} holds at the data's edge, and takes no position."
            raise slip(statement.text, points[0].at, f"{message} Write {example}, or move it into the equation.")
        if not any(equation.varies(node.value) for node in nodes_of([statement], "name")):
            message = f"the condition on the {side} says nothing of {', '.join(equation.fields)}."
            raise slip(statement.text, 0, f"{message} Write one such as {example}.")
    return statements


def read_initial(equation: "Equation", line: str) -> tuple[str, InitialCondition]:
    """Read ``u_t = FORMULA``, or a formula alone for the first field. Return the name and its condition."""
    left, _, formula = line.rpartition("=")
    name = respelled(left, "t") or equation.fields[0]
    statement = _labelled(equation, name, formula)
    check_expansion([statement], equation.definitions)
    return name, InitialCondition(None, written_out(statement.right, equation.definitions), statement)


def read_observations(equation: "Equation", text: str) -> dict[str, Statement]:
    """Read ``COLUMN = EXPRESSION; ...``. An expression that stands alone has the empty name for its column."""
    observations: dict[str, Statement] = {}
    for line in split_statements(text):
        left, _, formula = line.rpartition("=")
        column = left.strip()
        if column in observations or (observations and "" in (column, *observations)):
            raise InputError("each observation needs a column of its own. Write COLUMN = EXPRESSION for each.")
        statement = _labelled(equation, column, formula)
        if not any(equation.scope.declares(node.value) for node in nodes_of([statement], "name", "point")):
            message = f"the observation says nothing of {', '.join(equation.fields)}."
            raise slip(statement.text, 0, f"{message} Write one such as {_example_of_observation(equation)}.")
        observations[column] = statement
    return observations


def _labelled(equation: "Equation", label: str, formula: str) -> Statement:
    """Read a formula, as the right side of a statement whose left side is only a label."""
    primed_axis = "t" if equation.coordinate is None else _first_axis(equation)
    text = respelled(formula, primed_axis)
    return equation.scope.resolve(Statement(Node("label", label), parse(text), text))


def _first_axis(equation: "Equation") -> str:
    return equation.axes[:1] or "x"


def _example_of_observation(equation: "Equation") -> str:
    """Return the first field's value at one place, as it would be written."""
    name = equation.fields[0]
    if name in equation.lumped:
        return name
    return f"{name}(1)" if equation.is_steady else f"{name}(1,t)"
