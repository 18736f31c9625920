"""The grammar of expressions and equations. Text becomes a tree, and is never run as code."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


def _erf(value: Any) -> Any:
    """Return the error function. scipy loads slowly, so it is imported only when this is used."""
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
BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}  # the higher, the tighter
TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<mark>\*\*|\S))"
)
TYPOGRAPHY = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MIDDLE DOT}": "*",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{SUPERSCRIPT TWO}": "^2",
    "\N{SUPERSCRIPT THREE}": "^3",
    "\N{GREEK SMALL LETTER PI}": "pi",
    "\N{PRIME}": "'",
    "\N{DOUBLE PRIME}": "''",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{INFINITY}": "inf",
}
SHOWN = 40  # characters on each side of a slip


class Node(NamedTuple):
    """An expression as a tree."""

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
        """Yield the nodes of both sides."""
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
    """Return the node that has these parts, or raise InputError if the tree would be too deep."""
    depth = 1 + max(part.depth for part in parts)
    _check_depth(depth)
    return Node(kind, value, parts, at, depth)


def _check_depth(depth: int) -> None:
    """Refuse a tree that is too deep for the functions that recurse on it."""
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(f"the expression nests past the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")


def normalised(text: str) -> str:
    """Return a text on one line, and without the signs that a word processor puts in."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression is over the limit of {limits.EXPRESSION_LENGTH} characters. Shorten it.")
    return " ".join(unicodedata.normalize("NFKC", text.translate(str.maketrans(TYPOGRAPHY))).split())


def slip(text: str, at: int, message: str) -> InputError:
    """Return an error that shows the text, and points at a place in it."""
    start = max(0, at - SHOWN)
    return InputError(f"{message}\n    {text[start : at + SHOWN]}\n    {' ' * (at - start)}^")


class _Token(NamedTuple):
    """One word of a text."""

    kind: str  # number, name, mark or end
    word: str
    at: int


def _tokens(text: str) -> list[_Token]:
    """Return a text's tokens as a stack, with the first on top and one of the kind "end" at the bottom."""
    tokens = []
    for found in TOKEN.finditer(text):
        kind = str(found.lastgroup)
        tokens.append(_Token(kind, found[kind].replace("**", "^"), found.start(kind)))
    tokens.append(_Token("end", "", len(text)))
    return tokens[::-1]


@dataclass
class _Parser:
    """Reads expressions from a stack of tokens, by precedence climbing."""

    text: str
    tokens: list[_Token]
    nesting: int = 0

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def _slip(self, problem: str) -> InputError:
        return slip(self.text, self.next.at, f"cannot read {excerpt(self.text)}: {problem}")

    def expect(self, mark: str) -> None:
        """Take this mark, or the end of the text for an empty one. Raise InputError if anything else comes next."""
        kind, word, _ = self.next
        if word == mark:
            self.tokens.pop()
            return
        if kind in ("number", "name") or word == "(":
            raise self._slip("an operator is missing here. Write a product with *, as in 0.5*pi.")
        if word == ",":
            raise self._slip("a comma has no meaning here. Write numbers with a decimal point.")
        if kind == "end":
            raise self._slip(f"{mark!r} is missing. Add it.")
        raise self._slip(f"{word!r} has no meaning here. Join numbers and names with + - * / ^ and round brackets.")

    def expression(self, tighter_than: int = 0) -> Node:
        """Read operands for as long as the operators between them bind more tightly than this."""
        self.nesting += 1
        _check_depth(self.nesting)
        node = self._operand()
        while self.next.kind == "mark" and BINDING.get(self.next.word, 0) > tighter_than:
            operator = self.tokens.pop()
            binding = BINDING[operator.word]
            if operator.word == "^":  # which groups to the right
                binding -= 1
            node = joined(operator.word, node, self.expression(binding), at=operator.at)
        self.nesting -= 1
        return node

    def _operand(self) -> Node:
        """Read a number, a name, a call, a signed operand, or an expression in brackets."""
        kind, word, at = self.next
        if kind not in ("number", "name") and word not in ("(", "-", "+"):
            raise self._slip("a number or a name should stand here.")
        self.tokens.pop()
        if kind == "number":
            return Node("number", float(word.replace("_", "")), at=at)
        if kind == "name" and self.next.word == "(":
            return joined("call", *self._arguments(word), value=word, at=at)
        if kind == "name":
            return Node("name", word, at=at)
        if word == "-":
            return joined("negative", self.expression(BINDING["negative"]), at=at)
        if word == "+":
            return self.expression(BINDING["negative"])
        inner = self.expression()
        self.expect(")")
        return inner

    def _arguments(self, function: str) -> list[Node]:
        """Read a function's arguments, with their brackets."""
        self.expect("(")
        arguments = [self.expression()]
        takes_one = function in ALL_FUNCTIONS and function not in EXTREMES
        while self.next.word == "," and not takes_one:
            self.tokens.pop()
            arguments.append(self.expression())
        if function in EXTREMES and len(arguments) == 1 and self.next.word == ")":
            raise self._slip(f"{function} takes two or more arguments. Write {function}(a, b).")
        self.expect(")")
        return arguments


def parse(text: str) -> Node:
    """Return the tree of an expression."""
    parser = _Parser(text, _tokens(text))
    node = parser.expression()
    parser.expect("")
    return node


def parse_statement(text: str) -> Statement:
    """Return the trees of the two sides of ``left = right``."""
    parser = _Parser(text, _tokens(text))
    left = parser.expression()
    parser.expect("=")
    right = parser.expression()
    parser.expect("")
    return Statement(left, right, text)


def spell(node: Node, within: int = 0) -> str:
    """Return a tree as text, in brackets if it binds less tightly than ``within``. A name may be a signed number."""
    if node.kind in ("number", "name"):
        text = f"{node.value:.15g}" if node.kind == "number" else node.value
        is_negative_in_power = text.startswith("-") and within > BINDING["negative"]
        return f"({text})" if is_negative_in_power else text
    if node.kind in ("call", "point"):
        arguments = ",".join([spell(part) for part in node.parts])
        return f"{node.value}({arguments})"

    text = _spell_operation(node)
    return f"({text})" if BINDING[node.kind] < within else text


def _spell_operation(node: Node) -> str:
    """Return an operator with its operands, where no two signs follow one another."""
    binding = BINDING[node.kind]
    if node.kind == "negative":
        (operand,) = node.parts
        return "-" + spell(operand, BINDING["^"] if operand.kind == "name" else binding)

    if node.kind == "^":
        left, right = spell(node.parts[0], binding + 1), spell(node.parts[1], binding)
    else:
        left, right = spell(node.parts[0], binding), spell(node.parts[1], binding + 1)
    is_sum = node.kind in ("+", "-")
    if is_sum and right.startswith("-"):
        opposite = "-" if node.kind == "+" else "+"
        return f"{left} {opposite} {right[1:]}"
    if is_sum:
        return f"{left} {node.kind} {right}"
    if right.startswith("-"):
        return f"{left}{node.kind}({right})"
    return f"{left}{node.kind}{right}"
