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
    """Return the form of ``u_t + sum(coefficient * term) = forcing``. This needs no sympy, and so starts sooner."""
    sources = []
    for name in terms:
        factors = [Node("field", Derivative(0, (order,))) for order in parse_term(name).orders]
        sources.append(product(factors))
    is_forced = forcing.kind != "number" or forcing.value != 0
    if is_forced:
        sources.append(_with_numbers(forcing))

    def coefficients(values: Real) -> Real:
        """Return the parameters themselves, and then -1 for the forcing, which is moved to the left side."""
        if not is_forced:
            return values
        return np.concatenate([values, np.full((*values.shape[:-1], 1), -1.0)], axis=-1)

    identity: Multiplier = ((1.0, (0,), 0),)
    pieces = tuple(piece(0, identity, source) for source in sources)
    return Form((("u", 0),), "x", terms, pieces, coefficients, nonlinear=lambda _: [])


def _with_numbers(node: Node) -> Node:
    """Return a tree with pi and e as numbers."""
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
    """Return an equation's form on these space axes. Raises Inexpressible if the spectral solver cannot step it."""
    _require_periodic_language(equation)
    if equation.terms is not None and len(space) == 1 and not complex_fields:
        return _of_terms(equation.terms, equation.balances[0].right)
    from ksepl_cli.equation.stepping import derived_form  # which loads sympy

    return derived_form(equation, space, complex_fields or equation.is_complex)
