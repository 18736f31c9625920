"""The role of each name in an equation. RULES decides it: the first rule that applies gives the role.

Which names are fields and which are definitions follows from the statements, in ``statements.py``.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from ksepl_cli.equation.names import AXES, DERIVATIVES, INTEGRALS, Scope, subscript
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, CONSTANTS, Node


class NameRole(Enum):
    """What a name stands for."""

    FIELD = auto()
    INPUT = auto()
    DEFINITION = auto()
    DERIVATIVE = auto()  # of one of the three above
    COORDINATE = auto()
    CONSTANT = auto()
    BUILT_IN_FUNCTION = auto()
    UNKNOWN_FUNCTION = auto()
    PARAMETER = auto()


VARYING = (NameRole.FIELD, NameRole.INPUT, NameRole.DEFINITION, NameRole.DERIVATIVE)


class NameRule(NamedTuple):
    """A role, and the test that a name has it."""

    role: NameRole
    applies: Callable[[Node, Scope], bool]


def _is_coefficient_of_term(node: Node, _scope: Scope) -> bool:
    """Match a coefficient from --terms. It is named after its term, and would otherwise pass for the field."""
    return node.kind == "parameter"


def _is_built_in_call(node: Node, _scope: Scope) -> bool:
    """Match sin(...), dx(...) and the like. It takes the brackets, so that a parameter may be called step or mean."""
    return node.kind == "call" and node.value in (*ALL_FUNCTIONS, *DERIVATIVES, *INTEGRALS)


def _is_other_call(node: Node, _scope: Scope) -> bool:
    """Match any other name with an argument, as in D(u). A field with arguments is no call, but a point."""
    return node.kind == "call"


def _has_balance(node: Node, scope: Scope) -> bool:
    """Match a field. It goes before the reserved names, as the Lorenz system has x, y and z, and SEIR has e and i."""
    return node.value in scope.fields


def _is_supplied_by_data(node: Node, scope: Scope) -> bool:
    """Match a measured input. It goes before derivatives, since a column may be called q_x."""
    return node.value in scope.inputs


def _is_defined(node: Node, scope: Scope) -> bool:
    """Match a name that the text gives to an expression."""
    return node.value in scope.definitions


def _has_subscripts_and_varies(node: Node, scope: Scope) -> bool:
    """Match u_xt only if u is one of the three above, so that a parameter may be called k_x."""
    base, _ = subscript(node.value)
    return base in scope.fields or base in scope.inputs or base in scope.definitions


def _is_axis(node: Node, _scope: Scope) -> bool:
    """Match t, x, y and z, even if the data lacks that axis: a mistaken one must not become a parameter."""
    return node.value in tuple(AXES)


def _is_mathematical_constant(node: Node, _scope: Scope) -> bool:
    """Match pi, e and the imaginary unit i."""
    return node.value in CONSTANTS or node.value == "i"


RULES = (
    NameRule(NameRole.PARAMETER, _is_coefficient_of_term),
    NameRule(NameRole.BUILT_IN_FUNCTION, _is_built_in_call),
    NameRule(NameRole.UNKNOWN_FUNCTION, _is_other_call),
    NameRule(NameRole.FIELD, _has_balance),
    NameRule(NameRole.INPUT, _is_supplied_by_data),
    NameRule(NameRole.DEFINITION, _is_defined),
    NameRule(NameRole.DERIVATIVE, _has_subscripts_and_varies),
    NameRule(NameRole.COORDINATE, _is_axis),
    NameRule(NameRole.CONSTANT, _is_mathematical_constant),
)


def role_of(node: Node, scope: Scope) -> NameRole:
    """Return the role of the name in a node. A name that no rule claims is a parameter, so none needs declaring."""
    for rule in RULES:
        if rule.applies(node, scope):
            return rule.role
    return NameRole.PARAMETER
