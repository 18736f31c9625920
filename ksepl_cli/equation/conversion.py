"""Convert an equation to the form that the spectral solver steps."""

from functools import lru_cache

import numpy as np

from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.equation.form import Derivative, Form, Multiplier, piece, product
from ksepl_cli.equation.syntax import ALL_FUNCTIONS, CONSTANTS, FUNCTIONS, Node
from ksepl_cli.equation.terms import parse_term
from ksepl_cli.support.arrays import Real


@lru_cache(maxsize=256)
def _of_terms(terms: tuple[str, ...], forcing: Node) -> Form:
    """It needs no algebra, and so starts sooner."""
    one: Multiplier = ((1.0, (0,), 0),)
    sources = [product([Node("field", Derivative(0, (order,))) for order in parse_term(name).orders]) for name in terms]
    forced = forcing.kind != "number" or forcing.value != 0

    def coefficients(values: Real) -> Real:
        return np.concatenate([values, np.full((*values.shape[:-1], 1), -1.0)], axis=-1) if forced else values

    pieces = tuple(piece(0, one, source) for source in [*sources, *[_with_numbers(forcing)] * forced])
    return Form((("u", 0),), "x", terms, pieces, coefficients, lambda _: [])


def _with_numbers(node: Node) -> Node:
    if node.kind == "name" and node.value in CONSTANTS:
        return Node("number", CONSTANTS[node.value])
    return node._replace(parts=tuple(map(_with_numbers, node.parts)))


def _require_periodic_language(equation: Equation) -> None:
    """Raise Inexpressible for those parts of the language that have no place in a periodic domain."""
    if equation.needs_shooting or equation.is_radial:
        raise Inexpressible(
            "conditions in the text, observations, integrals and a radius are for a domain with boundaries. "
            "Use estimator.method=shooting."
        )
    for name in ALL_FUNCTIONS:
        if name not in FUNCTIONS and equation.uses(name):
            raise Inexpressible(f"the periodic solver has no function {name}. Use estimator.method=smoother.")


def form_of(equation: Equation, space: str, complex_fields: bool = False) -> Form:
    """Raises Inexpressible for an equation that cannot be stepped so."""
    _require_periodic_language(equation)
    if equation.terms is not None and len(space) == 1 and not complex_fields:
        return _of_terms(equation.terms, equation.balances[0].right)
    from ksepl_cli.equation.stepping import derived_form

    return derived_form(equation, space, complex_fields or equation.is_complex)
