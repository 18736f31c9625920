"""Count an equation's initial and boundary conditions, and say which are missing or surplus."""

from collections.abc import Sequence
from typing import NamedTuple

from ksepl_cli.equation.conditions import Boundary, fixed_value
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.space import space_orders
from ksepl_cli.equation.syntax import Statement, spell

LOWER, UPPER = 0, 1  # places in Equation.ends


class ConditionCount(NamedTuple):
    """What keeps a problem from being fully specified, as whole sentences."""

    missing: tuple[str, ...]
    surplus: tuple[str, ...]

    @property
    def is_fully_specified(self) -> bool:
        """Return whether the conditions are just those that the equation needs."""
        return not self.missing and not self.surplus

    @property
    def message(self) -> str:
        """Return the sentences as the text of an InputError."""
        return " ".join([*self.missing, *self.surplus])


class _Need(NamedTuple):
    """A boundary condition that a field needs."""

    field: str
    end: int | None  # None if either end will do


class _Given(NamedTuple):
    """A boundary condition that is written."""

    statement: Statement
    end: int


def count_conditions(equation: Equation) -> ConditionCount:
    """Compare the conditions with those that the equation needs. Add the short forms to the equation first.

    A field needs an initial condition for each order in time, unless it is a single value, whose start is estimated.
    It needs a boundary condition for each order in space: half at each end, and an odd one at either. The centre of a
    cylinder or a sphere has its half by symmetry.
    """
    if len(equation.axes) > 1:
        return ConditionCount(("conditions are counted only on a line, and this equation has more space axes.",), ())

    needs = _needs(equation)
    given = [_Given(one, end) for end, boundary in enumerate(equation.ends) for one in boundary.statements]
    partners = _matched(equation, needs, given)
    missing = _missing_initial_conditions(equation)
    missing += [_missing(equation, need) for index, need in enumerate(needs) if index not in partners]
    surplus = [_surplus(equation, one) for index, one in enumerate(given) if index not in partners.values()]
    return ConditionCount(tuple(dict.fromkeys(missing)), tuple(surplus))


def _missing_initial_conditions(equation: Equation) -> list[str]:
    """Return a sentence for each initial condition that is missing."""
    sentences = []
    for field in equation.fields:
        for name in equation.state_of(field):
            if field not in equation.lumped and name not in equation.initial_conditions:
                example = f"{name}({equation.coordinate},0) = 0"
                sentences.append(f"The initial condition of {name} is missing: add one such as {example}.")
    return sentences


def _needs(equation: Equation) -> list[_Need]:
    """List the boundary conditions that the fields need."""
    lower = equation.ends[LOWER]
    is_symmetric = equation.coordinate == "r" and fixed_value(lower.position) == 0
    needs = []
    for field in equation.fields:
        pairs, odd = divmod(equation.space_order(field), 2)
        is_stated_at_centre = any(field in _fields_in(equation, statement) for statement in lower.statements)
        if is_stated_at_centre or not is_symmetric:
            needs += [_Need(field, LOWER)] * pairs
        needs += [_Need(field, UPPER)] * pairs
        needs += [_Need(field, None)] * odd
    return needs


def _fields_in(equation: Equation, statement: Statement) -> list[str]:
    """Return the fields that a boundary condition speaks of."""
    names = space_orders(statement, equation.definitions)
    return [field for field in equation.fields if field in names]


def _can_meet(equation: Equation, given: _Given, need: _Need) -> bool:
    """Return whether a condition can be the one that is needed.

    In a system of first order, such as u_t = v_x; v_t = u_x, one field may have the conditions of another.
    """
    fields = _fields_in(equation, given.statement)
    if need.end is not None:
        return need.end == given.end and need.field in fields
    in_balance = space_orders(equation.balances[equation.fields.index(need.field)], equation.definitions)
    return any(field == need.field or in_balance.get(field) == 1 for field in fields)


def _matched(equation: Equation, needs: Sequence[_Need], given: Sequence[_Given]) -> dict[int, int]:
    """Pair as many needs as possible with given conditions, by their places in the lists.

    This is a maximum bipartite matching, by Kuhn's augmenting paths.
    """
    partners: dict[int, int] = {}

    def place(condition: int, visited: set[int]) -> bool:
        for index, need in enumerate(needs):
            if index not in visited and _can_meet(equation, given[condition], need):
                visited.add(index)
                if index not in partners or place(partners[index], visited):
                    partners[index] = condition
                    return True
        return False

    for condition in range(len(given)):
        place(condition, set())
    return partners


def _missing(equation: Equation, need: _Need) -> str:
    """Say that a boundary condition is missing, and show one that would do."""
    end = LOWER if need.end is None else need.end
    boundary = equation.ends[end]
    if boundary.position is None and boundary.statements:
        example = f"{need.field} = 0 to {('--left', '--right')[end]}"
    else:
        example = _example(equation, need.field, _position_for_example(equation, end))
    where = "" if need.end is None else " " + _place(equation, boundary, end)
    sentence = f"A boundary condition on {need.field} is missing{where}: add one such as {example}."
    if boundary.position is None and not boundary.statements and need.end is not None:
        far = _example(equation, need.field, ("-inf", "inf")[end])
        sentence += f" If the domain does not end there, write {far}."
    return sentence


def _position_for_example(equation: Equation, end: int) -> str:
    """Return an end's position as text, or a likely one if it has none."""
    position = equation.ends[end].position
    if position is not None:
        return spell(position)
    if end == UPPER:
        return "L"
    return "-L" if fixed_value(equation.ends[UPPER].position) == 0 else "0"


def _example(equation: Equation, field: str, position: str) -> str:
    return f"{field}({position}) = 0" if equation.is_steady else f"{field}({position},t) = 0"


def _place(equation: Equation, boundary: Boundary, end: int) -> str:
    """Say where an end is."""
    if boundary.position is None:
        return f"at the {('lower', 'upper')[end]} end of {equation.coordinate or 'x'}"
    return f"at {equation.coordinate or 'x'} = {spell(boundary.position)}"


def _surplus(equation: Equation, given: _Given) -> str:
    """Say that a boundary condition is one too many, and why."""
    fields = [field for field in _fields_in(equation, given.statement) if equation.space_order(field)]
    if not fields:
        reason = "it speaks of no field that has a derivative in space"
    else:
        order = equation.space_order(fields[0])
        reason = f"{fields[0]} is of order {order} in space, so it takes {order} in all"
        if order > 1:
            reason += ", shared between the two ends"
    return f"The boundary condition {given.statement.text} is surplus, as {reason}: leave it out."
