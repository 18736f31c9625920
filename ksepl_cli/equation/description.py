"""The equation: fields, parameters, and expressions in their derivatives. Text and lists of terms both become this."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from typing import Self

from ksepl_cli.equation.conditions import (
    Boundary,
    InitialCondition,
    is_initial,
    is_upper_end,
    read_boundaries,
    read_initial_condition,
    written_out,
)
from ksepl_cli.equation.names import (
    AXES,
    CURVATURES,
    DERIVATIVES,
    INTEGRALS,
    RESERVED,
    SPACE_AXES,
    Scope,
    is_name,
    nodes_of,
    subscript,
)
from ksepl_cli.equation.spellings import read_statements, respelled, split_statements
from ksepl_cli.equation.statements import sort_statements, space_orders
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, FUNCTIONS, Node, Statement, joined, parse, slip, spell
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

SIDES = {"left": (1, 0), "right": (1, -1), "bottom": (2, 0), "top": (2, -1)}  # the axis, and which end of it
BUILT_IN = (*ALL_FUNCTIONS, *DERIVATIVES, *INTEGRALS)  # any other name with an argument is an unknown function


class Inexpressible(InputError):
    """The equation is valid, but beyond one of the solvers."""


@dataclass(frozen=True)
class Equation:
    """A model: its differential equations, their conditions, and what is observed.

    The radius of a cylinder or a sphere is spelled x in every tree. ``as_written`` gives the user's spelling back.
    """

    balances: tuple[Statement, ...]  # one for each field, in the order of ``fields``
    fields: tuple[str, ...]
    definitions: Mapping[str, Statement] = field(default_factory=dict)
    conditions: Mapping[str, tuple[Statement, ...]] = field(default_factory=dict)  # of --left and the like, by side
    inputs: tuple[str, ...] = ()  # names that the data supplies
    terms: tuple[str, ...] | None = None  # if it was written as u_t + sum(coefficient * term) = forcing
    geometry: str = "slab"
    is_radial: bool = False  # whether the coordinate is written r
    is_steady: bool = False
    written_conditions: tuple[Statement, ...] = ()  # those in the text. The next two hold what they say.
    initial_conditions: Mapping[str, InitialCondition] = field(default_factory=dict)  # by a name in ``state``
    boundaries: tuple[Boundary, ...] = ()  # the lower first
    observations: Mapping[str, Statement] = field(default_factory=dict)  # by column. The right side is the expression.

    @property
    def statements(self) -> list[Statement]:
        """Return every statement, in the order in which their parameters are listed."""
        initial = [condition.statement for condition in self.initial_conditions.values() if condition.time is None]
        return [*self._dynamics, *self.written_conditions, *initial, *self.observations.values()]

    @property
    def _dynamics(self) -> list[Statement]:
        """Return the definitions, the balances, and the conditions on the sides of the data."""
        return [*self.definitions.values(), *self.balances, *(one for side in self.conditions.values() for one in side)]

    @property
    def _scope(self) -> Scope:
        return Scope(self.fields, self.definitions, self.is_radial, self.is_steady)

    def _nodes(self, *kinds: str) -> Iterator[tuple[Node, Statement]]:
        return ((node, statement) for statement in self.statements for node in nodes_of([statement], *kinds))

    def varies(self, name: str) -> bool:
        """Return whether this is a field, an input or a definition, or a derivative of one."""
        return bool({name, subscript(name)[0]} & {*self.fields, *self.definitions, *self.inputs})

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """Return the parameters' names, in the order in which they are written."""
        coefficients = [node.value for node, _ in self._nodes("parameter")]
        names = [node.value for node, _ in self._nodes("name")]
        named = [name for name in names if name not in RESERVED and not self.varies(name)]
        return tuple(dict.fromkeys([*coefficients, *named]))

    @cached_property
    def functions(self) -> dict[str, str]:
        """Return each unknown function's variable."""
        return {node.value: node.parts[0].value for node, _ in self._nodes("call") if node.value not in BUILT_IN}

    @property
    def candidates(self) -> tuple[str, ...]:
        """Return the names that a file could supply as inputs."""
        if self.terms is not None:
            return ()
        return tuple(dict.fromkeys(base for name in self.parameters for base in (name, subscript(name)[0])))

    @cached_property
    def axes(self) -> str:
        """Return the space axes that the equation names."""
        used = set("x" if self.is_radial else "")
        for node, _ in self._nodes("name", "point", "call"):
            if node.kind == "call":
                used.add(DERIVATIVES.get(node.value, ""))
            elif self.varies(node.value):
                used.update(subscript(node.value)[1])
            else:
                used.add(node.value)
        return "".join(axis for axis in SPACE_AXES if axis in used)

    @property
    def coordinate(self) -> str | None:
        """Return the user's name for the position on a line, or None if every field is a single value in time."""
        if self.lumped == self.fields:
            return None
        return "r" if self.is_radial else self.axes[:1] or "x"

    def as_written(self, name: str) -> str:
        """Return a name from a tree in the user's spelling, which has r for x if that is the coordinate."""
        if not self.is_radial:
            return name
        base, axes = subscript(name)
        if axes and self.varies(base):
            return f"{base}_{axes.replace('x', 'r')}"
        return "r" if name == "x" else name

    @property
    def is_complex(self) -> bool:
        return "i" not in self.fields and any(node.value == "i" for node, _ in self._nodes("name"))

    def uses(self, function: str) -> bool:
        return any(node.value == function for node, _ in self._nodes("call"))

    def time_order(self, name: str) -> int:
        """Return the order of a field's highest time derivative."""
        found = [subscript(node.value) for node in nodes_of(self._dynamics, "name")]
        return max((axes.count("t") for base, axes in found if base == name), default=0)

    def space_order(self, name: str) -> int:
        """Return the order of a field's highest derivative in space, or 0 if its own balance has none of any field.

        A field of the second kind follows an ODE at each point, even if another's balance has its gradient.
        """
        orders = [space_orders(balance, self.definitions) for balance in self.balances]
        own = orders[self.fields.index(name)]
        if not any(own.get(other) for other in self.fields):
            return 0
        return max(found.get(name, 0) for found in orders)

    def state_of(self, name: str) -> list[str]:
        """Return a field's name, and those of its time derivatives below the highest."""
        return [f"{name}_{'t' * order}" if order else name for order in range(self.time_order(name))]

    @property
    def state(self) -> tuple[str, ...]:
        """Return the fields, each followed by its time derivatives below the highest."""
        return tuple(one for name in self.fields for one in self.state_of(name))

    @cached_property
    def lumped(self) -> tuple[str, ...]:
        """Return the fields that are a single value in time: nothing in their balance or start varies in space."""
        orders = {
            name: space_orders(balance, self.definitions)
            for name, balance in zip(self.fields, self.balances, strict=True)
        }
        varying = {axis for axis in SPACE_AXES if axis not in self.fields}
        has_space = any(any(found.values()) for found in orders.values())
        for name, condition in self.initial_conditions.items():
            if condition.value is None:
                is_profile = has_space
            else:
                is_profile = any(is_name(node, *varying) for node in condition.value.walk())
            if is_profile:
                varying.add(subscript(name)[0])

        for _ in self.fields:  # each round passes the variation on by at least one field
            for name, found in orders.items():
                if varying & set(found) or any(found.get(other) for other in self.fields):
                    varying.add(name)
        return tuple(name for name in self.fields if name not in varying)

    @cached_property
    def ends(self) -> tuple[Boundary, Boundary]:
        """Return the lower and the upper end of the line, from the text and from --left and --right together.

        With no inner condition, a cylinder or a sphere starts at its centre, which has no statements.
        """
        lower = Boundary(None, self.conditions.get("left", ()))
        upper = Boundary(None, self.conditions.get("right", ()))
        if len(self.boundaries) == 2:
            lower, upper = self.boundaries
        elif self.boundaries:
            only = self.boundaries[0]
            if lower.statements or (not upper.statements and is_upper_end(only.position, self.is_radial)):
                upper = only
            else:
                lower = only
        if self.is_radial and not lower.statements:
            lower = Boundary(Node("number", 0.0), ())
        return lower, upper

    @property
    def needs_shooting(self) -> bool:
        """Return whether it says anything that only the solver for known conditions takes."""
        is_nonlocal = any(self._nodes("point")) or any(map(self.uses, INTEGRALS))
        return self.is_steady or is_nonlocal or bool(self.observations)

    @property
    def remarks(self) -> list[str]:
        """Return warnings about text that is valid, but may not mean what the user thinks."""
        constants = sum(node.value == "e" for node, _ in self._nodes("name"))
        powers = sum(is_name(node.parts[0], "e") for node, _ in self._nodes("^"))
        if constants > powers and "e" not in self.fields:
            return ["In the equation, e is Euler's number, 2.718. If you meant a parameter, give it another name."]
        return []

    def with_conditions(self, texts: Mapping[str, str | None]) -> Self:
        """Return the equation with these conditions on the sides of the data, such as ``{"left": "u_x = 0"}``."""
        conditions = {side: self._side_conditions(side, text) for side, text in texts.items() if text}
        if len(self.boundaries) + len(conditions) > 2 and self.boundaries:
            raise InputError(
                f"a line has two boundaries, and the equation's text has conditions at {len(self.boundaries)} already. "
                f"Leave out --{list(conditions)[-1]}, or write all the conditions in the text."
            )
        return replace(self, conditions=conditions)._checked()

    def _side_conditions(self, side: str, text: str) -> tuple[Statement, ...]:
        """Read the conditions on one side of the data."""
        statements = tuple(map(self._scope.resolve, read_statements(text, self.axes[:1] or "x")))
        example = self.as_written(f"{self.fields[0]}_x") + " = 0"
        for statement in statements:
            for point in nodes_of([statement], "point"):
                message = f"the condition on the {side} holds at the data's edge, and takes no position."
                raise slip(statement.text, point.at, f"{message} Write {example}, or move it into the equation.")
            if not any(self.varies(node.value) for node in nodes_of([statement], "name")):
                message = f"the condition on the {side} says nothing of {', '.join(self.fields)}."
                raise slip(statement.text, 0, f"{message} Write one such as {example}.")
        return statements

    def with_initial(self, text: str | None, observed: Collection[str] | None = None) -> Self:
        """Return the equation with further initial conditions, which hold at the data's first time.

        ``text`` is "first", for the first snapshot of the ``observed`` fields that have no condition yet; or a formula
        for the first field; or statements such as ``u = sin(x); u_t = 0``.
        """
        if not text:
            return self
        if self.is_steady:
            raise InputError("a steady problem has no initial condition. Leave out --initial.")
        if text.strip() == "first":
            names = [name for name in self.fields if observed is None or name in observed]
            first = InitialCondition(None, None, Statement(Node("number", 0.0), Node("number", 0.0), text))
            return replace(self, initial_conditions={**dict.fromkeys(names, first), **self.initial_conditions})

        equation = self
        for line in split_statements(text):
            name, _, formula = line.rpartition("=")
            name = respelled(name, "t") or self.fields[0]
            statement = self._expression(name, formula)
            value = written_out(statement.right, self.definitions)
            equation = equation._starting(name, InitialCondition(None, value, statement))
        return equation._checked()

    def with_observations(self, text: str | None) -> Self:
        """Return the equation with what the columns measured: ``COLUMN = EXPRESSION; ...``, or one expression alone."""
        observations = {}
        for line in split_statements(text or ""):
            column, _, formula = line.rpartition("=")
            column = column.strip()
            if column in observations or (observations and "" in (column, *observations)):
                raise InputError("each observation needs a column of its own. Write COLUMN = EXPRESSION for each.")
            statement = self._expression(column, formula)
            if not any(self._scope.declares(node.value) for node in nodes_of([statement], "name", "point")):
                message = f"the observation says nothing of {', '.join(self.fields)}."
                raise slip(statement.text, 0, f"{message} Write one such as {self._value_at_point(self.fields[0])}.")
            observations[column] = statement
        return replace(self, observations=observations)._checked()

    def with_inputs(self, names: Iterable[str]) -> Self:
        """Return the equation with these measured inputs. Only now is it known which subscripts are derivatives."""
        equation = replace(self, inputs=tuple(names))
        for node, statement in equation._nodes("name"):
            base, axes = subscript(node.value)
            like = next((name for name in self.fields if name.lower() == base.lower()), None)
            if axes and not equation.varies(node.value) and (like or len(axes) > 1 or base in equation.parameters):
                cure = (
                    f"Did you mean {like}_{axes}?" if like else f"Give {base} an equation or a column, or rename this."
                )
                raise slip(statement.text, node.at, f"{base} is no field, so it has no derivative {node.value}. {cure}")
        for node, statement in equation._nodes("point"):
            equation._check_point(node, statement)
        return equation

    def _expression(self, label: str, formula: str) -> Statement:
        """Read a formula, as the right side of a statement whose left side is only a label."""
        text = respelled(formula, "t" if self.coordinate is None else self.axes[:1] or "x")
        return self._scope.resolve(Statement(Node("label", label), parse(text), text))

    def _starting(self, name: str, condition: InitialCondition) -> Self:
        """Return the equation with one more initial condition."""
        text = condition.statement.text
        if name not in self.state:
            message = f"{excerpt(name)} takes no initial condition: only {', '.join(self.state)} can have one."
            raise slip(text, 0, f"{message} Leave it out.")
        if name in self.initial_conditions:
            raise slip(text, 0, f"{name} has an initial condition already, so this one is surplus. Leave it out.")
        for node in condition.value.walk() if condition.value else ():
            if node.kind == "point" or (node.kind == "name" and (node.value == "t" or self.varies(node.value))):
                raise slip(text, 0, "an initial value depends only on the position and on parameters. Write it out.")
        for other in self.initial_conditions.values():
            if condition.time and other.time and spell(condition.time) != spell(other.time):
                message = f"another initial condition holds at t = {spell(other.time)}. Give them all at one time."
                raise slip(text, 0, message)
        return replace(self, initial_conditions={**self.initial_conditions, name: condition})

    def _value_at_point(self, name: str) -> str:
        """Return an example of how to write a field's value at one place."""
        if name in self.lumped:
            return name
        return f"{name}(1)" if self.is_steady else f"{name}(1,t)"

    def _checked(self) -> Self:
        """Return the equation itself, or raise InputError for the first name that is misused."""
        for node, statement in self._nodes("name", "point"):
            self._check_name(node, statement)
        for node, statement in self._nodes("call"):
            self._check_call(node, statement)
        for node, statement in self._nodes("point"):
            self._check_point(node, statement)
        if len(self.axes) > 1 and (self.is_radial or self.needs_shooting):
            raise InputError(
                "conditions in the text, --observe, --geometry and steady problems are for one space axis, and this "
                f"has {' and '.join(map(self.as_written, self.axes))}. For a box, write u_t = ... and give its "
                "conditions with --left, --right, --bottom, --top and --initial."
            )
        if len(self.parameters) > limits.TERMS:
            raise InputError(f"{len(self.parameters)} parameters are past the limit of {limits.TERMS}. Use fewer.")
        return self

    def _check_name(self, node: Node, statement: Statement) -> None:
        name = node.value
        base, axes = subscript(name)
        run_on = next((one for one in self.fields if re.fullmatch(rf"{one}(t+|x+|y+|z+)", name)), None)
        if name in (*FUNCTIONS, *DERIVATIVES, *self.functions):
            problem = f"{name} is a function. Give it an argument in round brackets, or rename it."
        elif run_on and not self.varies(name):
            problem = f"{name} would be a parameter. Did you mean {run_on}_{name[len(run_on) :]}?"
        elif self.varies(base) and len(axes) > limits.DERIVATIVE_ORDER:
            problem = f"this derivative is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one."
        elif self.is_steady and (name == "t" or (self.varies(base) and "t" in axes)):
            problem = "no field has a time derivative, so the problem is steady and has no t. Write u_t = ..."
        else:
            return
        raise slip(statement.text, node.at, problem)

    def _check_call(self, node: Node, statement: Statement) -> None:
        name = node.value
        if name in self.functions:
            self._check_unknown_function(node, statement)
        elif name not in ALL_FUNCTIONS and len(node.parts) > 1:
            raise slip(statement.text, node.at, f"{name} takes one argument. Write numbers with a decimal point.")
        elif name in ("lap", *INTEGRALS) and self.is_radial and self.geometry == "slab":
            raise slip(
                statement.text, node.at, f"{name} in r depends on the shape. Give --geometry cylinder or sphere."
            )
        elif name in INTEGRALS and self.coordinate is None:
            raise slip(statement.text, node.at, f"{name} is taken over space, and no field varies in space. Remove it.")

    def _check_unknown_function(self, node: Node, statement: Statement) -> None:
        name, argument = node.value, node.parts[0]
        alike = suggest(name, [*FUNCTIONS, *DERIVATIVES]) if len(name) > 2 or name in ("dt", "ln") else ""
        if self.varies(name) or name in RESERVED:
            problem = f"{name} is not a function. Write a product with *, and a field with no arguments."
        elif len(node.parts) > 1:
            problem = f"{name} is no field, and an unknown function takes one variable. {suggest(name, self.fields)}"
        elif alike.startswith("Did") or name in ("dt", "ln"):
            problem = f"unknown function {excerpt(name)}. {alike}"
        elif not is_name(argument, *AXES, *self.fields):
            problem = f"an unknown function takes t, a position or a field, as in {name}(x). Write a product with *."
        elif argument.value != self.functions[name]:
            variable = self.as_written(self.functions[name])
            problem = f"{name} is a function of {variable} elsewhere. Give this one another name."
        else:
            return
        raise slip(statement.text, node.at, problem)

    def _check_point(self, node: Node, statement: Statement) -> None:
        """Refuse a value at a point that moves or is delayed, or whose one argument could be a time or a place."""
        name = self.as_written(node.value)
        has_position = self.is_steady or len(node.parts) == 2
        positions = node.parts[:1] if has_position else ()
        times = () if self.is_steady else node.parts[-1:]
        is_in_balance = statement in (*self.balances, *self.definitions.values())
        if not has_position and subscript(node.value)[0] not in self.lumped:
            problem = (
                f"{name} takes a position and a time, as in {name}({self.coordinate or 'x'},0) or {name}(0,t). "
                "Write a product with *."
            )
        elif not all(self._scope.is_coordinate(part) or self._is_constant(part) for part in positions):
            problem = "a position is a number or an expression in parameters. It cannot move, or come from a column."
        elif not all(is_name(part, "t") or (self._is_constant(part) and not is_in_balance) for part in times):
            problem = "a time is t, or a constant in an initial condition or an observation. Write a product with *."
        else:
            return
        raise slip(statement.text, node.at, problem)

    def _is_constant(self, node: Node) -> bool:
        """Return whether a tree holds only numbers and parameters."""
        for part in written_out(node, self.definitions).walk():
            if part.kind == "point" or (part.kind == "call" and part.value not in ALL_FUNCTIONS):
                return False
            if part.kind == "name" and (part.value in (*AXES, "i") or self.varies(part.value)):
                return False
        return True

    def spelled(self, number: Callable[[str], str | None]) -> str:
        """Return text that can be read again, with each parameter that ``number`` knows replaced by its value."""

        def written(node: Node) -> Node:
            is_parameter = node.kind == "parameter" or (node.kind == "name" and self.terms is None)
            if is_parameter and node.value in self.parameters:
                return Node("name", number(node.value) or node.value)
            if node.kind in ("name", "point"):
                return node._replace(value=self.as_written(node.value))
            if self.is_radial and (node.kind, node.value) == ("call", "dx"):
                return node._replace(value="dr")
            return node

        statements = [
            one.mapped(written) for one in (*self.definitions.values(), *self.balances, *self.written_conditions)
        ]
        return "; ".join(f"{spell(one.left)} = {spell(one.right)}" for one in statements)


@lru_cache(maxsize=64)
def read_equation(text: str, geometry: str = "slab") -> Equation:
    """Read differential equations, with any definitions and conditions among them."""
    if geometry not in CURVATURES:
        raise InputError(f"unknown geometry {excerpt(geometry)}. {suggest(geometry, CURVATURES)}")
    roles = sort_statements(read_statements(text, primed_axis=None), geometry)
    scope = roles.scope
    at_boundaries = [statement for statement in roles.conditions if not is_initial(statement, scope)]
    equation = Equation(
        balances=tuple(roles.balances.values()),
        fields=tuple(roles.balances),
        definitions=roles.definitions,
        geometry=geometry,
        is_radial=scope.is_radial,
        is_steady=scope.is_steady,
        written_conditions=tuple(roles.conditions),
        boundaries=read_boundaries(at_boundaries, roles.definitions),
    )
    for statement in roles.conditions:
        if is_initial(statement, scope):
            equation = equation._starting(*read_initial_condition(statement, scope, roles.definitions))
    return equation._checked()


@lru_cache(maxsize=64)
def from_terms(terms: tuple[str, ...], forcing: str = "0") -> Equation:
    """``u_t + sum(coefficient * term) = forcing``, in which each term's name is that of its coefficient."""
    products = [joined("*", Node("parameter", name), parse(name)) for name in terms]
    left = reduce(lambda total, product: joined("+", total, product), products, Node("name", "u_t"))
    return Equation((Statement(left, parse(forcing), forcing),), ("u",), terms=terms)
