"""Sort the statements of a text into balances, definitions and conditions, and so find the fields."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ksepl_cli.equation.definitions import check_expansion
from ksepl_cli.equation.names import (
    DERIVATIVES,
    SPACE_AXES,
    Scope,
    is_name,
    is_written_in_r,
    nodes_of,
    radial_subscript,
    subscript,
)
from ksepl_cli.equation.space import space_orders
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, FUNCTIONS, Node, Statement, slip
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest

NEVER_DECLARED = {"t", "pi", *FUNCTIONS, *DERIVATIVES}
ONLY_FOR_FIELDS = {*SPACE_AXES, "e", "i"}  # as in the Lorenz system, or an SEIR model


class SortedStatements(NamedTuple):
    """The statements of an equation by their kind, each resolved in its scope."""

    scope: Scope
    balances: dict[str, Statement]  # by field
    definitions: dict[str, Statement]
    conditions: list[Statement]  # initial and boundary


def sort_statements(statements: Sequence[Statement], geometry: str) -> SortedStatements:
    """Find the definitions, then the fields and their balances. Raise InputError unless the rest are conditions."""
    statements = _with_plain_time_derivatives(statements)
    is_steady = not any(map(_evolving, statements))
    definitions = _definitions(statements, is_steady)
    others = [statement for statement in statements if statement not in definitions.values()]
    fields = _steady_fields(statements, definitions) if is_steady else _evolving_fields(others, definitions)
    if not fields:
        raise InputError("there is no derivative, and so no field. Write an equation such as u_t = D*u_xx.")

    is_radial = geometry != "slab" or is_written_in_r(statements, [*fields, *definitions])
    _check_names(fields, definitions, statements, is_radial)
    scope = Scope(fields, tuple(definitions), is_radial, is_steady)
    definitions = {name: scope.resolve(statement) for name, statement in definitions.items()}
    others = [scope.resolve(statement) for statement in others]
    check_expansion([*definitions.values(), *others], definitions)

    if is_steady:
        balances = _steady_balances(fields, others, definitions)
    else:
        balances = dict(zip(fields, filter(_evolving, others), strict=True))
    conditions = _conditions(others, balances) + _take_out_conditions(definitions, others)
    texts = [statement.text for statement in statements]
    conditions.sort(key=lambda statement: texts.index(statement.text))
    return SortedStatements(scope, balances, definitions, conditions)


def _evolving(statement: Statement) -> list[str]:
    """Return the names that have a time derivative here, that of the highest order first."""
    found = [subscript(node.value) for node in nodes_of([statement], "name")]
    return [base for base, axes in sorted(found, key=lambda name: -name[1].count("t")) if "t" in axes]


def _with_plain_time_derivatives(statements: Sequence[Statement]) -> Sequence[Statement]:
    """Drop the arguments of ``u_t(x,t)`` and ``y_t(t)``, in a text that has no time derivative without any."""
    if any(map(_evolving, statements)):
        return statements

    def plain(node: Node) -> Node:
        is_derivative = node.kind == "call" and "t" in subscript(node.value)[1]
        if is_derivative and all(is_name(part, "t", "r", *SPACE_AXES) for part in node.parts):
            return Node("name", node.value, at=node.at)
        return node

    return [statement.mapped(plain) for statement in statements]


# Definitions


class _Context(NamedTuple):
    """What the rules for definitions need to know of the whole text."""

    is_steady: bool
    evolving: Collection[str]  # the names that have a balance in time


def _has_time_derivative(statement: Statement, _context: _Context) -> bool:
    """Match ``q = C*u_t``, which is the balance of u."""
    return bool(_evolving(statement))


def _has_subscripts_on_left(statement: Statement, context: _Context) -> bool:
    """Match ``y_xx = k*y``, whose left side is a derivative and no new name."""
    split = radial_subscript if context.is_steady else subscript
    _, axes = split(statement.left.value)
    return bool(axes)


def _has_own_name_on_right(statement: Statement, context: _Context) -> bool:
    """Match ``y = L^2*y_xx``, which is a steady balance."""
    on_right = {radial_subscript(node.value)[0] for node in statement.right.walk() if node.kind == "name"}
    return context.is_steady and statement.left.value in on_right


def _ties_field_to_point(statement: Statement, context: _Context) -> bool:
    """Match ``B = c(0,t)`` where B has a balance of its own, which is a boundary condition."""
    has_call = any(node.kind == "call" for node in statement.right.walk())
    return statement.left.value in context.evolving and has_call


# A statement with only a name on its left defines that name, unless one of these applies.
NOT_A_DEFINITION = (_has_time_derivative, _has_subscripts_on_left, _has_own_name_on_right, _ties_field_to_point)


def _definitions(statements: Sequence[Statement], is_steady: bool) -> dict[str, Statement]:
    """Return the statements that give a new name to an expression, by that name."""
    if len(statements) == 1:
        return {}
    context = _Context(is_steady, evolving={names[0] for names in map(_evolving, statements) if names})
    definitions: dict[str, Statement] = {}
    for statement in statements:
        if statement.left.kind == "name" and not any(rule(statement, context) for rule in NOT_A_DEFINITION):
            definitions.setdefault(statement.left.value, statement)
    return definitions


# Fields and their balances


def _evolving_fields(statements: Sequence[Statement], definitions: Collection[str]) -> tuple[str, ...]:
    """Return the field of each statement that has a time derivative."""
    fields: list[str] = []
    for statement in filter(_evolving, statements):
        evolving = _evolving(statement)
        unclaimed = [base for base in evolving if base not in fields and base not in definitions]
        if not unclaimed and evolving[0] in definitions:
            raise _taken(evolving[0], statement)
        if not unclaimed:
            raise slip(statement.text, 0, f"{evolving[0]} has an equation already. Write one for each field.")
        fields.append(unclaimed[0])
    for statement in statements:
        for base in _evolving(statement):
            if base not in fields and base not in definitions:
                at = statement.text.index(f"{base}_")
                raise slip(statement.text, at, f"{base} has a time derivative but no equation. Add one, or rename it.")
    return tuple(fields)


def _steady_fields(statements: Sequence[Statement], definitions: Collection[str]) -> tuple[str, ...]:
    """Return the names that are differentiated in space.

    A parameter may look like a derivative, as k_x does. So the name must also appear alone, with arguments, or with
    two subscripts, if any name does.
    """
    differentiated: dict[str, None] = {}
    confirmed = set()
    for node in nodes_of(statements, "name", "call"):
        base, axes = radial_subscript(node.value)
        if axes:
            differentiated[base] = None
        if len(axes) != 1 or node.kind == "call":
            confirmed.add(base)
        if node.kind == "call" and node.value in (*DERIVATIVES, "dr") and node.parts[0].kind == "name":
            differentiated[radial_subscript(node.parts[0].value)[0]] = None
    candidates = [name for name in differentiated if name not in definitions]
    return tuple([name for name in candidates if name in confirmed] or candidates)


def _steady_balances(
    fields: Sequence[str], statements: Sequence[Statement], definitions: Mapping[str, Statement]
) -> dict[str, Statement]:
    """Give each differential equation to the field of which it has the highest derivative."""
    balances: dict[str, Statement] = {}
    for statement in statements:
        orders = space_orders(statement, definitions)
        differentiated = [name for name in fields if orders.get(name)]
        unclaimed = [name for name in differentiated if name not in balances]
        if unclaimed:
            balances[max(unclaimed, key=orders.__getitem__)] = statement
        elif differentiated:
            raise slip(statement.text, 0, f"{differentiated[0]} has an equation already. Write one for each field.")
    for name in fields:
        if name not in balances:
            raise InputError(f"{name} has a derivative but no equation. Add one such as {name}_t = D*{name}_xx.")
    return balances


# Conditions


def _conditions(statements: Sequence[Statement], balances: Mapping[str, Statement]) -> list[Statement]:
    """Return the statements that are no balances. Each must have a field's value at a point."""
    conditions = [statement for statement in statements if statement not in balances.values()]
    for statement in conditions:
        if not nodes_of([statement], "point"):
            raise _of_no_kind(statement, tuple(balances))
    return conditions


def _take_out_conditions(definitions: dict[str, Statement], others: Sequence[Statement]) -> list[Statement]:
    """Remove and return the definitions that are conditions, as ``q = -k*T_x(0,t)`` is if nothing else uses q."""
    conditions = []
    for name, statement in list(definitions.items()):
        if nodes_of([statement], "point") and not _is_used(name, [*others, *definitions.values()]):
            conditions.append(definitions.pop(name))
    return conditions


def _is_used(name: str, statements: Sequence[Statement]) -> bool:
    """Return whether a definition's name appears anywhere but on its own left side."""
    counts = Counter(subscript(node.value)[0] for node in nodes_of(statements, "name", "point"))
    return counts[name] > 1


# Refusals


def _of_no_kind(statement: Statement, fields: Sequence[str]) -> InputError:
    """Return the error for a statement that is no balance, no definition and no condition."""
    left = statement.left
    if left.kind == "call" and left.value not in (*ALL_FUNCTIONS, *DERIVATIVES):
        return slip(statement.text, left.at, f"{left.value} is no field. {suggest(left.value, fields)}")
    message = "this has no time derivative. Write u_t = ..., a condition such as u(0,t) = 1, or a new name: psi = ..."
    return slip(statement.text, 0, message)


def _taken(name: str, statement: Statement) -> InputError:
    """Return the error for a field or a definition whose name has another meaning."""
    return slip(statement.text, statement.text.index(name), f"the name {name} is taken. Choose another.")


def _check_names(
    fields: Sequence[str], definitions: Collection[str], statements: Sequence[Statement], is_radial: bool
) -> None:
    """Refuse too many fields, and a field or a definition whose name has another meaning."""
    if len(fields) > limits.FIELDS:
        raise InputError(f"{len(fields)} fields are past the limit of {limits.FIELDS}. Use fewer.")
    taken = _names_in_use({*fields, *definitions}, statements, is_radial)
    for name in (*fields, *definitions):
        if name in taken or (name in definitions and name in ONLY_FOR_FIELDS):
            raise _taken(name, next(statement for statement in statements if name in statement.text))


def _names_in_use(declared: Collection[str], statements: Sequence[Statement], is_radial: bool) -> set[str]:
    """Return the names that are always reserved, and the axes along which this text differentiates."""
    taken = set(NEVER_DECLARED)
    if is_radial:
        taken |= {"r", "x"}
    for node in nodes_of(statements, "name", "call"):
        base, axes = subscript(node.value)
        if base in declared:
            taken |= set(axes)
        if node.kind == "call":
            taken.add(DERIVATIVES.get(node.value, ""))
    return taken
