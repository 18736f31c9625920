"""The description of an equation: its statements, and what follows from them. Text and lists of terms become this."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

from ksepl_cli.equation.checks import check_initial_condition, check_with_inputs, checked, remarks_on
from ksepl_cli.equation.conditions import (
    Boundary,
    InitialCondition,
    ends_of_line,
    is_initial,
    read_boundaries,
    read_initial_condition,
)
from ksepl_cli.equation.names import (
    CURVATURES,
    DERIVATIVES,
    INTEGRALS,
    SPACE_AXES,
    Scope,
    nodes_of,
    subscript,
    time_derivative,
)
from ksepl_cli.equation.roles import VARYING, NameRole, role_of
from ksepl_cli.equation.short_forms import read_initial, read_observations, read_sides
from ksepl_cli.equation.space import lumped_fields, space_orders
from ksepl_cli.equation.spellings import read_statements, split_statements
from ksepl_cli.equation.statements import sort_statements
from ksepl_cli.equation.syntax import Node, Statement, joined, parse, spell
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

SIDES = {"left": (1, 0), "right": (1, -1), "bottom": (2, 0), "top": (2, -1)}  # the axis, and which end of it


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

    def nodes(self, *kinds: str) -> Iterator[tuple[Node, Statement]]:
        """Yield each node of these kinds, with the statement that it is in."""
        for statement in self.statements:
            for node in nodes_of([statement], *kinds):
                yield node, statement

    # Names

    @cached_property
    def scope(self) -> Scope:
        """Return the names that the text has declared and the data supplies."""
        return Scope(self.fields, self.definitions, self.is_radial, self.is_steady, self.inputs)

    def role(self, name: str) -> NameRole:
        """Return the role of a name that is written with no arguments."""
        return role_of(Node("name", name), self.scope)

    def varies(self, name: str) -> bool:
        """Return whether this is a field, an input or a definition, or a derivative of one."""
        return self.role(name) in VARYING

    def _nodes_with(self, role: NameRole) -> list[Node]:
        """List the nodes whose names have a role, in the order in which they are written."""
        named = nodes_of(self.statements, "parameter", "name", "call")
        return [node for node in named if role_of(node, self.scope) is role]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """Return the parameters' names, in the order in which they are written."""
        return tuple(dict.fromkeys(node.value for node in self._nodes_with(NameRole.PARAMETER)))

    @cached_property
    def functions(self) -> dict[str, str]:
        """Return each unknown function's variable."""
        return {node.value: node.parts[0].value for node in self._nodes_with(NameRole.UNKNOWN_FUNCTION)}

    @property
    def candidates(self) -> tuple[str, ...]:
        """Return the names that a file could supply as inputs."""
        if self.terms is not None:
            return ()
        return tuple(dict.fromkeys(base for name in self.parameters for base in (name, subscript(name)[0])))

    # Space

    @cached_property
    def axes(self) -> str:
        """Return the space axes that the equation names."""
        used = set("x" if self.is_radial else "")
        for node, _ in self.nodes("name", "point", "call"):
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

    def space_order(self, name: str) -> int:
        """Return the order of a field's highest derivative in space, or 0 if its own balance has none of any field.

        A field of the second kind follows an ODE at each point, even if another's balance has its gradient.
        """
        orders = [space_orders(balance, self.definitions) for balance in self.balances]
        own = orders[self.fields.index(name)]
        if not any(own.get(other) for other in self.fields):
            return 0
        return max(found.get(name, 0) for found in orders)

    @cached_property
    def lumped(self) -> tuple[str, ...]:
        """Return the fields that are a single value in time."""
        balances = dict(zip(self.fields, self.balances, strict=True))
        return lumped_fields(balances, self.definitions, self.initial_conditions)

    @cached_property
    def ends(self) -> tuple[Boundary, Boundary]:
        """Return the lower and the upper end of the line."""
        return ends_of_line(self.boundaries, self.conditions, self.is_radial)

    # Time

    def time_order(self, name: str) -> int:
        """Return the order of a field's highest time derivative."""
        found = [subscript(node.value) for node in nodes_of(self._dynamics, "name")]
        return max((axes.count("t") for base, axes in found if base == name), default=0)

    def state_of(self, name: str) -> list[str]:
        """Return a field's name, and those of its time derivatives below the highest."""
        return [time_derivative(name, order) for order in range(self.time_order(name))]

    @property
    def state(self) -> tuple[str, ...]:
        """Return the fields, each followed by its time derivatives below the highest."""
        return tuple(one for name in self.fields for one in self.state_of(name))

    # What it takes to solve

    @property
    def is_complex(self) -> bool:
        """Return whether the text has the imaginary unit."""
        return any(node.value == "i" for node in self._nodes_with(NameRole.CONSTANT))

    def uses(self, function: str) -> bool:
        """Return whether any statement calls this function."""
        return any(node.value == function for node, _ in self.nodes("call"))

    @property
    def needs_shooting(self) -> bool:
        """Return whether it says anything that only the solver for known conditions takes."""
        is_nonlocal = any(self.nodes("point")) or any(map(self.uses, INTEGRALS))
        return self.is_steady or is_nonlocal or bool(self.observations)

    @property
    def remarks(self) -> list[str]:
        """Return warnings about text that is valid, but may not mean what the user thinks."""
        return remarks_on(self)

    # Adding what is not in the text

    def with_conditions(self, texts: Mapping[str, str | None]) -> Self:
        """Return the equation with these conditions on the sides of the data, such as ``{"left": "u_x = 0"}``."""
        return checked(replace(self, conditions=read_sides(self, texts)))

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
            equation = equation._starting(*read_initial(self, line))
        return checked(equation)

    def _starting(self, name: str, condition: InitialCondition) -> Self:
        """Return the equation with one more initial condition."""
        check_initial_condition(self, name, condition)
        return replace(self, initial_conditions={**self.initial_conditions, name: condition})

    def with_observations(self, text: str | None) -> Self:
        """Return the equation with what the columns measured: ``COLUMN = EXPRESSION; ...``, or one expression alone."""
        return checked(replace(self, observations=read_observations(self, text or "")))

    def with_inputs(self, names: Iterable[str]) -> Self:
        """Return the equation with these measured inputs."""
        equation = replace(self, inputs=tuple(names))
        check_with_inputs(equation)
        return equation

    # As text

    def as_written(self, name: str) -> str:
        """Return a name from a tree in the user's spelling, which has r for x if that is the coordinate."""
        if not self.is_radial:
            return name
        base, axes = subscript(name)
        if axes and self.varies(base):
            return f"{base}_{axes.replace('x', 'r')}"
        return "r" if name == "x" else name

    def spelled(self, number: Callable[[str], str | None]) -> str:
        """Return text that can be read again, with each parameter that ``number`` knows replaced by its value."""

        def written(node: Node) -> Node:
            if node.kind in ("parameter", "name") and role_of(node, self.scope) is NameRole.PARAMETER:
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
    found = sort_statements(read_statements(text, primed_axis=None), geometry)
    scope = found.scope
    at_boundaries = [statement for statement in found.conditions if not is_initial(statement, scope)]
    equation = Equation(
        balances=tuple(found.balances.values()),
        fields=tuple(found.balances),
        definitions=found.definitions,
        geometry=geometry,
        is_radial=scope.is_radial,
        is_steady=scope.is_steady,
        written_conditions=tuple(found.conditions),
        boundaries=read_boundaries(at_boundaries, found.definitions),
    )
    for statement in found.conditions:
        if is_initial(statement, scope):
            equation = equation._starting(*read_initial_condition(statement, scope, found.definitions))
    return checked(equation)


@lru_cache(maxsize=64)
def from_terms(terms: tuple[str, ...], forcing: str = "0") -> Equation:
    """Return ``u_t + sum(coefficient * term) = forcing``, in which each coefficient is named after its term."""
    left = Node("name", "u_t")
    for name in terms:
        left = joined("+", left, joined("*", Node("parameter", name), parse(name)))
    return Equation((Statement(left, parse(forcing), forcing),), ("u",), terms=terms)
