"""Refuse an equation that misuses a name, and point at the place.

Each ``_problem_with`` function returns the cause and the cure as sentences, or None if there is no problem.
"""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ksepl_cli.equation.conditions import InitialCondition
from ksepl_cli.equation.definitions import check_expansion, written_out
from ksepl_cli.equation.names import AXES, DERIVATIVES, INTEGRALS, is_name, subscript
from ksepl_cli.equation.roles import NameRole
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, FUNCTIONS, Node, Statement, slip, spell
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

if TYPE_CHECKING:
    from ksepl_cli.equation.description import Equation

AnyEquation = TypeVar("AnyEquation", bound="Equation")
Check = Callable[["Equation", Node], str | None]
LOOK_BUILT_IN = ("dt", "ln")  # any other name of one or two letters may be an unknown function's


def checked(equation: AnyEquation) -> AnyEquation:
    """Return the equation itself, or raise InputError for the first thing that is wrong with it."""
    check_expansion(equation.statements, equation.definitions)
    _check_nodes(equation, _problem_with_name, "name", "point")
    _check_nodes(equation, _problem_with_call, "call")
    _check_points(equation)
    if len(equation.axes) > 1 and (equation.is_radial or equation.needs_shooting):
        raise InputError(
            "conditions in the text, --observe, --geometry and steady problems are for one space axis, and this "
            f"has {' and '.join(map(equation.as_written, equation.axes))}. For a box, write u_t = ... and give its "
            "conditions with --left, --right, --bottom, --top and --initial."
        )
    if len(equation.parameters) > limits.TERMS:
        raise InputError(f"{len(equation.parameters)} parameters are past the limit of {limits.TERMS}. Use fewer.")
    return equation


def check_with_inputs(equation: "Equation") -> None:
    """Make the checks that need the measured inputs. Only with those is it known which subscripts are derivatives."""
    _check_nodes(equation, _problem_with_subscripts, "name")
    _check_points(equation)


def check_initial_condition(equation: "Equation", name: str, condition: InitialCondition) -> None:
    """Raise InputError unless this initial condition can be added to the equation."""
    problem = _problem_with_initial_condition(equation, name, condition)
    if problem:
        raise slip(condition.statement.text, 0, problem)


def remarks_on(equation: "Equation") -> list[str]:
    """Return warnings about text that is valid, but may not mean what the user thinks."""
    constants = sum(node.value == "e" for node, _ in equation.nodes("name"))
    powers = sum(is_name(node.parts[0], "e") for node, _ in equation.nodes("^"))
    if constants > powers and equation.role("e") is NameRole.CONSTANT:
        return ["In the equation, e is Euler's number, 2.718. If you meant a parameter, give it another name."]
    return []


def _check_nodes(equation: "Equation", check: Check, *kinds: str) -> None:
    """Raise InputError at the first node of these kinds with which a check finds a problem."""
    for node, statement in equation.nodes(*kinds):
        problem = check(equation, node)
        if problem:
            raise slip(statement.text, node.at, problem)


def _check_points(equation: "Equation") -> None:
    """Raise InputError at the first value at a point that cannot be taken."""
    for node, statement in equation.nodes("point"):
        problem = _problem_with_point(equation, node, statement)
        if problem:
            raise slip(statement.text, node.at, problem)


def _problem_with_name(equation: "Equation", node: Node) -> str | None:
    """Find a function with no argument, a forgotten underscore, and a derivative that cannot be taken."""
    name = node.value
    if name in (*FUNCTIONS, *DERIVATIVES, *equation.functions):
        return f"{name} is a function. Give it an argument in round brackets, or rename it."
    if not equation.varies(name):
        for field in equation.fields:
            if re.fullmatch(rf"{field}(t+|x+|y+|z+)", name):
                return f"{name} would be a parameter. Did you mean {field}_{name[len(field) :]}?"

    base, axes = subscript(name)
    derivative_axes = axes if equation.varies(base) else ""
    if len(derivative_axes) > limits.DERIVATIVE_ORDER:
        return f"this derivative is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one."
    if equation.is_steady and (name == "t" or "t" in derivative_axes):
        return "no field has a time derivative, so the problem is steady and has no t. Write u_t = ..."
    return None


def _problem_with_subscripts(equation: "Equation", node: Node) -> str | None:
    """Find a parameter that was surely meant as a derivative: U_x beside the field u, k_xx, or k_x beside k."""
    base, axes = subscript(node.value)
    if not axes or equation.varies(node.value):
        return None
    cause = f"{base} is no field, so it has no derivative {node.value}."
    for field in equation.fields:
        if field.lower() == base.lower():
            return f"{cause} Did you mean {field}_{axes}?"
    if len(axes) > 1 or base in equation.parameters:
        return f"{cause} Give {base} an equation or a column, or rename this."
    return None


def _problem_with_call(equation: "Equation", node: Node) -> str | None:
    """Find an operator with too many arguments, or with no space to act in."""
    name = node.value
    if name in equation.functions:
        return _problem_with_unknown_function(equation, node)
    if name not in ALL_FUNCTIONS and len(node.parts) > 1:
        return f"{name} takes one argument. Write numbers with a decimal point."
    if name in ("lap", *INTEGRALS) and equation.is_radial and equation.geometry == "slab":
        return f"{name} in r depends on the shape. Give --geometry cylinder or sphere."
    if name in INTEGRALS and equation.coordinate is None:
        return f"{name} is taken over space, and no field varies in space. Remove it."
    return None


def _problem_with_unknown_function(equation: "Equation", node: Node) -> str | None:
    """Find a forgotten ``*``, a misspelled function, and a function of anything but one variable."""
    name = node.value
    if equation.role(name) is not NameRole.PARAMETER:
        return f"{name} is not a function. Write a product with *, and a field with no arguments."
    if len(node.parts) > 1:
        return f"{name} is no field, and an unknown function takes one variable. {suggest(name, equation.fields)}"
    suggestion = suggest(name, [*FUNCTIONS, *DERIVATIVES])
    if name in LOOK_BUILT_IN or (len(name) > 2 and suggestion.startswith("Did you mean")):
        return f"unknown function {excerpt(name)}. {suggestion}"

    (argument,) = node.parts
    if not is_name(argument, *AXES, *equation.fields):
        return f"an unknown function takes t, a position or a field, as in {name}(x). Write a product with *."
    variable = equation.functions[name]
    if variable != argument.value and variable in (*AXES, *equation.fields):
        return f"{name} is a function of {equation.as_written(variable)} elsewhere. Give this one another name."
    return None


def _problem_with_point(equation: "Equation", node: Node, statement: Statement) -> str | None:
    """Find a value at a point that moves or is delayed, or whose one argument could be a time or a place."""
    if equation.is_steady or len(node.parts) == 2:
        position = node.parts[0]
        if not (equation.scope.is_coordinate(position) or _is_constant(equation, position)):
            return "a position is a number or an expression in parameters. It cannot move, or come from a column."
    elif subscript(node.value)[0] not in equation.lumped:
        name = equation.as_written(node.value)
        examples = f"{name}({equation.coordinate or 'x'},0) or {name}(0,t)"
        return f"{name} takes a position and a time, as in {examples}. Write a product with *."

    time = node.parts[-1]
    if equation.is_steady or is_name(time, "t"):
        return None
    is_in_balance = statement in (*equation.balances, *equation.definitions.values())
    if is_in_balance or not _is_constant(equation, time):
        return "a time is t, or a constant in an initial condition or an observation. Write a product with *."
    return None


def _is_constant(equation: "Equation", node: Node) -> bool:
    """Return whether a tree holds only real numbers and parameters."""
    for part in written_out(node, equation.definitions).walk():
        if part.kind == "point" or (part.kind == "call" and part.value not in ALL_FUNCTIONS):
            return False
        if part.kind == "name" and (part.value in (*AXES, "i") or equation.varies(part.value)):
            return False
    return True


def _problem_with_initial_condition(equation: "Equation", name: str, condition: InitialCondition) -> str | None:
    """Find an initial condition that is surplus, depends on the solution, or holds at another time than the rest."""
    if name not in equation.state:
        states = ", ".join(equation.state)
        return f"{excerpt(name)} takes no initial condition: only {states} can have one. Leave it out."
    if name in equation.initial_conditions:
        return f"{name} has an initial condition already, so this one is surplus. Leave it out."
    if condition.value and _changes_in_time(equation, condition.value):
        return "an initial value depends only on the position and on parameters. Write it out."
    for other in equation.initial_conditions.values():
        if condition.time and other.time and spell(condition.time) != spell(other.time):
            return f"another initial condition holds at t = {spell(other.time)}. Give them all at one time."
    return None


def _changes_in_time(equation: "Equation", node: Node) -> bool:
    """Return whether a tree names the time, a field or an input."""
    for part in node.walk():
        if part.kind == "point" or is_name(part, "t"):
            return True
        if part.kind == "name" and equation.varies(part.value):
            return True
    return False
