"""Arithmetic in configs, such as ``32*pi`` or ``sin(x - t)``: checked against a whitelist, never passed to eval."""

import ast
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

CONSTANTS = {"pi": np.pi, "e": np.e}
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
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
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}

Evaluate = Callable[[dict[str, Any]], Any]


class Expression:
    """A parsed expression in the given variables. Calling it with arrays broadcasts them."""

    def __init__(self, text: str, variables: Sequence[str] = ()) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"the expression is over the limit of {limits.EXPRESSION_LENGTH} characters. Shorten it.")
        self.text = " ".join(text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").split())
        self.variables = tuple(variables)
        self.used: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text.replace("^", "**"), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._unreadable() from None
        self._evaluate = self._build(tree.body, depth=0)

    def __call__(self, **values: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _unreadable(self) -> InputError:
        return InputError(
            f"cannot read {excerpt(self.text)}. Write numbers with a decimal point, and join them with + - * / ^ "
            "and round brackets, as in 0.5*pi."
        )

    def _build(self, node: ast.expr, depth: int) -> Evaluate:
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression nests past the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = float(value) if abs(value) < 1e308 else np.inf
                return lambda _: number
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                function, operands = OPERATORS[type(op)], [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                function, operands = OPERATORS[type(op)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(f"unknown function {excerpt(name)}. {suggest(name, FUNCTIONS)}")
                function, operands = FUNCTIONS[name], [argument]
            case _:
                raise self._unreadable()
        parts = [self._build(operand, depth + 1) for operand in operands]
        return lambda values: function(*[part(values) for part in parts])

    def _name(self, name: str) -> Evaluate:
        if name in self.variables:
            self.used.add(name)
            return lambda values: values[name]
        if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        known = ", ".join([*self.variables, *CONSTANTS])
        raise InputError(f"unknown name {excerpt(name)}. Write a number, or an expression in {known}.")


def number(value: object, **variables: float) -> float:
    """A finite number, from a number or from an expression in ``variables``."""
    if isinstance(value, bool) or not isinstance(value, int | float | str | np.number):
        raise InputError(f"expected a number, not {excerpt(value)}. Write one such as 1e-3 or 32*pi.")
    result = value if isinstance(value, float) else Expression(str(value), list(variables))(**variables)
    if not np.isfinite(result):
        raise InputError(f"{excerpt(value)} is not finite. Write a finite number.")
    return float(result)
