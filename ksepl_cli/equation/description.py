"""The equation: fields, parameters, and expressions in their derivatives. Text and lists of terms both become this."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple, Self

from ksepl_cli.equation.syntax import (
    CONSTANTS,
    FUNCTIONS,
    Node,
    joined,
    normalised,
    parse,
    parse_statement,
    slip,
    spell,
)
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

AXES = "txyz"
DERIVATIVES = {"dx": "x", "dy": "y", "dz": "z", "lap": "", "inv_lap": ""}
RESERVED = {*AXES, *CONSTANTS, "i"}
SIDES = {"left": (1, 0), "right": (1, -1), "bottom": (2, 0), "top": (2, -1)}  # the axis, and which end of it
SUBSCRIPTED = re.compile(r"(\w+?)_([txyz]+)")


class Inexpressible(InputError):
    """The equation is valid, but beyond one of the solvers."""


class Statement(NamedTuple):
    left: Node
    right: Node
    text: str

    def walk(self) -> Iterator[Node]:
        yield from self.left.walk()
        yield from self.right.walk()


def subscript(name: str) -> tuple[str, str]:
    """``u_xt`` as u and xt. A name with no such ending has an empty one."""
    found = SUBSCRIPTED.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


@dataclass(frozen=True)
class Equation:
    balances: tuple[Statement, ...]  # one for each field, in the order of ``fields``
    fields: tuple[str, ...]
    definitions: Mapping[str, Statement] = field(default_factory=dict)
    conditions: Mapping[str, tuple[Statement, ...]] = field(default_factory=dict)  # by side
    inputs: tuple[str, ...] = ()  # names that the data supplies
    terms: tuple[str, ...] | None = None  # if it was written as u_t + sum(coefficient * term) = forcing

    @property
    def statements(self) -> list[Statement]:
        return [*self.definitions.values(), *self.balances, *(one for side in self.conditions.values() for one in side)]

    def _nodes(self, kind: str) -> Iterator[tuple[Node, Statement]]:
        return ((node, statement) for statement in self.statements for node in statement.walk() if node.kind == kind)

    def varies(self, name: str) -> bool:
        """Whether this is a field, an input or a definition, or a derivative of one."""
        return bool({name, subscript(name)[0]} & {*self.fields, *self.definitions, *self.inputs})

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """In the order in which they are written."""
        names = (
            node.value for node, _ in self._nodes("name") if node.value not in RESERVED and not self.varies(node.value)
        )
        return tuple(dict.fromkeys([*(node.value for node, _ in self._nodes("parameter")), *names]))

    @cached_property
    def functions(self) -> dict[str, str]:
        """Each unknown function's variable."""
        calls = (node for node, _ in self._nodes("call") if node.value not in (*FUNCTIONS, *DERIVATIVES))
        return {node.value: node.parts[0].value for node in calls}

    @property
    def candidates(self) -> tuple[str, ...]:
        """The names that a file could supply as inputs."""
        return (
            ()
            if self.terms is not None
            else tuple({base: None for name in self.parameters for base in (name, subscript(name)[0])})
        )

    @cached_property
    def axes(self) -> str:
        """The space axes that it names."""
        names = [node.value for node, _ in self._nodes("name")]
        used = "".join(
            name if name in tuple(AXES) else subscript(name)[1] if self.varies(name) else "" for name in names
        )
        used += "".join(DERIVATIVES.get(node.value, "") for node, _ in self._nodes("call"))
        return "".join(axis for axis in AXES[1:] if axis in used)

    @property
    def is_complex(self) -> bool:
        return any(node.value == "i" for node, _ in self._nodes("name"))

    def uses(self, function: str) -> bool:
        return any(node.value == function for node, _ in self._nodes("call"))

    def time_order(self, name: str) -> int:
        return max(
            subscript(node.value)[1].count("t") for node, _ in self._nodes("name") if subscript(node.value)[0] == name
        )

    @property
    def state(self) -> tuple[str, ...]:
        """The fields, each followed by its time derivatives below the highest."""
        return tuple(name + "_" * bool(n) + "t" * n for name in self.fields for n in range(self.time_order(name)))

    def with_conditions(self, texts: Mapping[str, str | None]) -> Self:
        conditions = {side: tuple(_statements(text)) for side, text in texts.items() if text}
        for side, statements in conditions.items():
            for statement in statements:
                if not any(node.kind == "name" and self.varies(node.value) for node in statement.walk()):
                    message = f"the condition on the {side} says nothing of {', '.join(self.fields)}."
                    raise slip(statement.text, 0, f"{message} Write one such as {self.fields[0]}_x = 0.")
        return replace(self, conditions=conditions)._checked()

    def with_inputs(self, names: Iterable[str]) -> Self:
        """Only now is it known which subscripts are derivatives."""
        equation = replace(self, inputs=tuple(names))
        for node, statement in equation._nodes("name"):
            base, axes = subscript(node.value)
            like = next((name for name in self.fields if name.lower() == base.lower()), None)
            if axes and not equation.varies(node.value) and (like or len(axes) > 1 or base in equation.parameters):
                cure = (
                    f"Did you mean {like}_{axes}?" if like else f"Give {base} an equation or a column, or rename this."
                )
                raise slip(statement.text, node.at, f"{base} is no field, so it has no derivative {node.value}. {cure}")
        return equation

    def _checked(self) -> Self:
        for node, statement in self._nodes("name"):
            base, axes = subscript(node.value)
            run_on = next((name for name in self.fields if re.fullmatch(rf"{name}(t+|x+|y+|z+)", node.value)), None)
            problem = None
            if node.value in (*FUNCTIONS, *DERIVATIVES, *self.functions):
                problem = f"{node.value} is a function. Give it an argument in round brackets, or rename it."
            elif run_on and not self.varies(node.value):
                problem = f"{node.value} would be a parameter. Did you mean {run_on}_{node.value[len(run_on) :]}?"
            elif self.varies(base) and len(axes) > limits.DERIVATIVE_ORDER:
                problem = f"this derivative is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one."
            if problem:
                raise slip(statement.text, node.at, problem)
        for node, statement in self._nodes("call"):
            if node.value in self.functions:
                self._check_function(node, statement)
        if len(self.parameters) > limits.TERMS:
            raise InputError(f"{len(self.parameters)} parameters are past the limit of {limits.TERMS}. Use fewer.")
        return self

    def _check_function(self, node: Node, statement: Statement) -> None:
        name, argument, known = node.value, node.parts[0], [*FUNCTIONS, *DERIVATIVES]
        alike = suggest(name, known) if len(name) > 2 or name in ("dt", "ln") else ""
        if self.varies(name) or name in RESERVED:
            problem = f"{name} is not a function. Write a product with *, and a field with no arguments."
        elif alike.startswith("Did") or name in ("dt", "ln"):
            problem = f"unknown function {excerpt(name)}. {alike}"
        elif argument.kind != "name" or argument.value not in (*AXES, *self.fields):
            problem = f"an unknown function takes t, a position or a field, as in {name}(x). Write a product with *."
        elif argument.value != self.functions[name]:
            problem = f"{name} is a function of {self.functions[name]} elsewhere. Give this one another name."
        else:
            return
        raise slip(statement.text, node.at, problem)

    def spelled(self, number: Callable[[str], str | None]) -> str:
        """As text that can be read again, with each parameter that ``number`` knows replaced by its value."""

        def valued(node: Node) -> Node:
            if node.kind in ("name", "parameter"):
                known = (node.kind == "parameter" or self.terms is None) and node.value in self.parameters
                return Node("name", (number(node.value) if known else None) or node.value)
            return node._replace(parts=tuple(map(valued, node.parts)))

        statements = [*self.definitions.values(), *self.balances]
        return "; ".join(f"{spell(valued(one.left))} = {spell(valued(one.right))}" for one in statements)


def _statements(text: str) -> list[Statement]:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the equation is over the limit of {limits.EXPRESSION_LENGTH} characters. Shorten it.")
    lines = [normalised(line) for line in re.split(r"[;\n]", text) if line.strip()]
    return [Statement(*parse_statement(line), line) for line in lines]


def _evolving(statement: Statement) -> list[str]:
    """The names that have a time derivative here, that of the highest order first."""
    found = [subscript(node.value) for node in statement.walk() if node.kind == "name"]
    return [base for base, axes in sorted(found, key=lambda name: -name[1].count("t")) if "t" in axes]


@lru_cache(maxsize=64)
def read_equation(text: str) -> Equation:
    definitions: dict[str, Statement] = {}
    balances: dict[str, Statement] = {}
    for statement in (statements := _statements(text)):
        name = statement.left.value if statement.left.kind == "name" else None
        if evolving := _evolving(statement):
            if not (own := [base for base in evolving if base not in balances and base not in definitions]):
                raise slip(statement.text, 0, f"{evolving[0]} has an equation already. Write one for each field.")
            balances[own[0]] = statement
        elif name and not subscript(name)[1] and name not in definitions and len(statements) > 1:
            definitions[name] = statement
        else:
            raise slip(
                statement.text, 0, "this has no time derivative. Write u_t = ..., or define a new name: psi = ..."
            )
    if not balances:
        raise InputError("there is no time derivative, and so no field. Write an equation such as u_t = D*u_xx.")
    for statement in statements:
        for base in _evolving(statement):
            if base not in balances and base not in definitions:
                at = statement.text.index(f"{base}_")
                raise slip(statement.text, at, f"{base} has a time derivative but no equation. Add one, or rename it.")
    for name, count in Counter([*balances, *definitions, *RESERVED, *FUNCTIONS, *DERIVATIVES]).items():
        if count > 1:
            statement = balances.get(name) or definitions[name]
            raise slip(statement.text, statement.text.index(name), f"the name {name} is taken. Choose another.")
    if len(balances) > limits.FIELDS:
        raise InputError(f"{len(balances)} fields are past the limit of {limits.FIELDS}. Use fewer.")
    _check_expansion(definitions, balances.values())
    return Equation(tuple(balances.values()), tuple(balances), definitions)._checked()


def _check_expansion(definitions: Mapping[str, Statement], balances: Iterable[Statement]) -> None:
    """Definitions may not go round in a circle, nor grow past the limits once they are written out."""
    sizes: dict[str, tuple[int, int]] = {}

    def measure(node: Node, statement: Statement, within: tuple[str, ...]) -> tuple[int, int]:
        names = [part for part in node.walk() if part.kind == "name" and subscript(part.value)[0] in definitions]
        for part in names:
            if (name := subscript(part.value)[0]) in within:
                raise slip(statement.text, part.at, f"{name} is defined in terms of itself. Write it out.")
            if name not in sizes and len(within) < limits.DEFINITIONS_DEEP:
                sizes[name] = measure(definitions[name].right, definitions[name], (*within, name))
        inner = [sizes.get(subscript(part.value)[0], (limits.EQUATION_NODES, 0)) for part in names]
        size, depth = (
            sum(1 for _ in node.walk()) + sum(n for n, _ in inner),
            node.depth + max((d for _, d in inner), default=0),
        )
        if size > limits.EQUATION_NODES or depth > limits.EXPRESSION_DEPTH:
            raise too_large()
        return size, depth

    for statement in (*definitions.values(), *balances):
        for side in (statement.left, statement.right):
            measure(side, statement, ())


def too_large() -> InputError:
    return InputError(
        f"written out in full, the equation is past the limit of {limits.EQUATION_NODES} parts. Simplify it."
    )


@lru_cache(maxsize=64)
def from_terms(terms: tuple[str, ...], forcing: str = "0") -> Equation:
    """``u_t + sum(coefficient * term) = forcing``, in which each term's name is that of its coefficient."""
    products = [joined("*", Node("parameter", name), parse(name)) for name in terms]
    left = reduce(lambda total, product: joined("+", total, product), products, Node("name", "u_t"))
    return Equation((Statement(left, parse(forcing), forcing),), ("u",), terms=terms)
