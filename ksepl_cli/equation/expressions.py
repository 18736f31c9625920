"""Arithmetic in configs, such as ``32*pi`` or ``sin(x - t)``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ksepl_cli.equation.syntax import ALL_FUNCTIONS, CONSTANTS, Node, normalised, numeric_function, parse
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


def evaluate(node: Node, values: dict[str, Any]) -> Any:
    """Evaluate a tree for these values of its names. Raises KeyError for a name or a function that is not known."""
    if node.kind == "number":
        return node.value
    if node.kind != "name":
        return numeric_function(node)(*[evaluate(part, values) for part in node.parts])
    if node.value in values:
        return values[node.value]
    if node.value == "i":
        return 1j
    return CONSTANTS[node.value]


def _parse_in(text: str, variables: Sequence[str]) -> Node:
    """Parse an expression, and refuse any name in it but these variables, the constants and the known functions."""
    tree = parse(text)
    known = [*variables, *CONSTANTS]
    for node in tree.walk():
        if node.kind == "call" and node.value not in ALL_FUNCTIONS:
            raise InputError(f"unknown function {excerpt(node.value)}. {suggest(node.value, ALL_FUNCTIONS)}")
        if node.kind == "name" and node.value not in known:
            cure = f"Write a number, or an expression in {', '.join(known)}."
            raise InputError(f"unknown name {excerpt(node.value)}. {cure}")
    return tree


class Expression:
    """A parsed expression in the given variables, which may include the imaginary unit i. Arrays are broadcast."""

    def __init__(self, text: str, variables: Sequence[str] = ()) -> None:
        self.text = normalised(text)
        self.tree = _parse_in(self.text, variables)
        self.used = {node.value for node in self.tree.walk() if node.kind == "name" and node.value in variables}

    def __call__(self, **values: Any) -> Any:
        """Evaluate the expression. Where it is undefined the result is not finite, with no warning."""
        with np.errstate(all="ignore"):
            return evaluate(self.tree, values)


def number(value: object, **variables: float) -> float:
    """Return a finite number, from a number or from an expression in ``variables``."""
    if isinstance(value, bool) or not isinstance(value, int | float | str | np.number):
        raise InputError(f"expected a number, not {excerpt(value)}. Write one such as 1e-3 or 32*pi.")
    result = value if isinstance(value, float) else Expression(str(value), list(variables))(**variables)
    if not np.isfinite(result):
        raise InputError(f"{excerpt(value)} is not finite. Write a finite number.")
    return float(result)


def profile_on_grid(text: str, axes: str, part: int, points: Sequence[Real]) -> Real:
    """Evaluate an initial condition at every combination of ``points``: its real ``part`` (0) or imaginary part (1)."""
    values = Expression(text, [*axes, "i"])(**dict(zip(axes, np.ix_(*points), strict=True)))
    if not np.isfinite(values).all():
        raise InputError(f"the initial condition {text} is not finite everywhere. Correct the expression.")
    wanted = np.imag(values) if part else np.real(values)
    return np.broadcast_to(wanted, tuple(map(len, points))).astype(float)
