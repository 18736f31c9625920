"""The grammar of expressions and equations. Text becomes a tree, and is never run as code."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


def _erfc(value: Any) -> Any:
    from scipy.special import erfc

    return erfc(value)


CONSTANTS = {"pi": np.pi, "e": np.e}
# No parameter or field may have one of these names. They are the functions that the periodic solver has.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "sech": lambda value: 1 / np.cosh(value),
    "arctan": np.arctan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
# The others are functions only where they have arguments, so a parameter may be called step or max.
ALL_FUNCTIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "step": lambda value: np.heaviside(value, 1.0),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "erf": _erf,
    "erfc": _erfc,
}
EXTREMES = ("min", "max")  # the functions of two or more arguments
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}
BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}
TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<mark>\*\*|\S))"
)
TYPOGRAPHY = {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MIDDLE DOT}": "*", "\N{MULTIPLICATION SIGN}": "*"}
TYPOGRAPHY |= {"\N{SUPERSCRIPT TWO}": "^2", "\N{SUPERSCRIPT THREE}": "^3", "\N{GREEK SMALL LETTER PI}": "pi"}
TYPOGRAPHY |= {"\N{PRIME}": "'", "\N{DOUBLE PRIME}": "''", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
TYPOGRAPHY |= {"\N{INFINITY}": "inf"}
SHOWN = 40  # characters on each side of a slip


class Node(NamedTuple):
    kind: str  # number, name, call, point (a field with arguments), or one of OPERATORS
    value: Any = None  # the number or the name
    parts: tuple["Node", ...] = ()
    at: int = 0  # where it stands in its text
    depth: int = 0

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, in the order in which they are written."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.parts)

    def mapped(self, change: Callable[["Node"], "Node"]) -> "Node":
        """Return the tree with ``change`` applied to each node, from the leaves up."""
        return change(self._replace(parts=tuple(part.mapped(change) for part in self.parts)))


class Statement(NamedTuple):
    """The two sides of ``left = right``, and the text that they were read from."""

    left: Node
    right: Node
    text: str

    def walk(self) -> Iterator[Node]:
        yield from self.left.walk()
        yield from self.right.walk()

    def mapped(self, change: Callable[[Node], Node]) -> "Statement":
        """Return the statement with ``change`` applied to each node, from the leaves up."""
        return Statement(self.left.mapped(change), self.right.mapped(change), self.text)


def numeric_function(node: Node) -> Callable[..., Any]:
    """Return numpy's function for a node that is an operator or a call of a known function."""
    if node.kind == "call":
        return ALL_FUNCTIONS[node.value]
    return OPERATORS[node.kind]


def joined(kind: str, *parts: Node, value: Any = None, at: int = 0) -> Node:
    if (depth := 1 + max(part.depth for part in parts)) > limits.EXPRESSION_DEPTH:
        raise InputError(f"the expression nests past the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")
    return Node(kind, value, parts, at, depth)


def normalised(text: str) -> str:
    """On one line, and without the signs that a word processor puts in."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression is over the limit of {limits.EXPRESSION_LENGTH} characters. Shorten it.")
    return " ".join(unicodedata.normalize("NFKC", text.translate(str.maketrans(TYPOGRAPHY))).split())


def slip(text: str, at: int, message: str) -> InputError:
    """An error that points at its place."""
    start = max(0, at - SHOWN)
    return InputError(f"{message}\n    {text[start : at + SHOWN]}\n    {' ' * (at - start)}^")


class Parser:
    """By precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text, self.nesting = text, 0
        self.tokens = [
            (str(t.lastgroup), t[0].strip().replace("**", "^"), t.start(str(t.lastgroup))) for t in TOKEN.finditer(text)
        ]
        self.tokens = [("end", "", len(text)), *reversed(self.tokens)]

    def _slip(self, problem: str) -> InputError:
        return slip(self.text, self.tokens[-1][2], f"cannot read {excerpt(self.text)}: {problem}")

    def expect(self, mark: str) -> None:
        kind, found, _ = self.tokens[-1]
        if found == mark:
            self.tokens.pop()
        elif kind in ("number", "name") or found == "(":
            raise self._slip("an operator is missing here. Write a product with *, as in 0.5*pi.")
        elif found == ",":
            raise self._slip("a comma has no meaning here. Write numbers with a decimal point.")
        elif kind == "end":
            raise self._slip(f"{mark!r} is missing. Add it.")
        else:
            raise self._slip(
                f"{found!r} has no meaning here. Join numbers and names with + - * / ^ and round brackets."
            )

    def expression(self, tighter_than: int = 0) -> Node:
        if (nesting := self.nesting + 1) > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression nests past the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")
        self.nesting = nesting
        node = self._operand()
        while self.tokens[-1][0] == "mark" and BINDING.get(self.tokens[-1][1], 0) > tighter_than:
            _, mark, at = self.tokens.pop()
            node = joined(mark, node, self.expression(BINDING[mark] - (mark == "^")), at=at)
        self.nesting -= 1
        return node

    def _operand(self) -> Node:
        kind, word, at = self.tokens[-1]
        if kind not in ("number", "name") and word not in ("(", "-", "+"):
            raise self._slip("a number or a name should stand here.")
        self.tokens.pop()
        if kind == "number":
            return Node("number", float(word.replace("_", "")), at=at)
        if word in ("-", "+"):
            operand = self.expression(BINDING["negative"])
            return joined("negative", operand, at=at) if word == "-" else operand
        if kind == "name" and self.tokens[-1][1] != "(":
            return Node("name", word, at=at)
        if kind == "name":
            return joined("call", *self._arguments(word), value=word, at=at)
        inner = self.expression()
        self.expect(")")
        return inner

    def _arguments(self, function: str) -> list[Node]:
        """Read a function's arguments, with their brackets."""
        self.expect("(")
        arguments = [self.expression()]
        takes_one = function in ALL_FUNCTIONS and function not in EXTREMES
        while self.tokens[-1][1] == "," and not takes_one:
            self.tokens.pop()
            arguments.append(self.expression())
        if function in EXTREMES and len(arguments) == 1 and self.tokens[-1][1] == ")":
            raise self._slip(f"{function} takes two or more arguments. Write {function}(a, b).")
        self.expect(")")
        return arguments


def parse(text: str) -> Node:
    node = (parser := Parser(text)).expression()
    parser.expect("")
    return node


def parse_statement(text: str) -> tuple[Node, Node]:
    """The two sides of ``left = right``."""
    left = (parser := Parser(text)).expression()
    parser.expect("=")
    right = parser.expression()
    parser.expect("")
    return left, right


def spell(node: Node, names: Callable[[str], str] = str, within: int = 0) -> str:
    """The text of a tree, with each name as ``names`` spells it."""
    binding = BINDING.get(node.kind, 5)
    if node.kind in ("number", "name"):
        text = f"{node.value:.15g}" if node.kind == "number" else names(node.value)
        binding = 1 if text.startswith("-") else 5
        return f"({text})" if within > BINDING["negative"] > binding else text
    if node.kind in ("call", "point"):
        arguments = ",".join(spell(part, names) for part in node.parts)
        return f"{node.value}({arguments})"
    if node.kind == "negative":
        text = "-" + spell(node.parts[0], names, BINDING["^"] if node.parts[0].kind == "name" else binding)
    else:
        power = node.kind == "^"
        left, right = spell(node.parts[0], names, binding + power), spell(node.parts[1], names, binding + (not power))
        mark = node.kind
        if right.startswith("-"):
            mark, right = ({"+": "-", "-": "+"}[mark], right[1:]) if binding == 1 else (mark, f"({right})")
        text = f"{left} {mark} {right}" if binding == 1 else f"{left}{mark}{right}"
    return f"({text})" if binding < within else text
