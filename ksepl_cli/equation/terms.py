"""A term is a product of powers of u and its x-derivatives, such as ``u_xx`` or ``u^2*u_x``."""

import re
from collections import Counter
from typing import NamedTuple

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

LIBRARY = ["u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u^2", "u^3", "u*u_x", "u^2*u_x", "u*u_xx", "u_x^2"]
FACTOR = re.compile(r"\s*u(?:_(x+))?\s*(?:\^\s*([1-9][0-9]{0,5})\s*)?")


class Term(NamedTuple):
    """The derivative order of each factor, rising: ``u^2*u_x`` is ``(0, 0, 1)``."""

    orders: tuple[int, ...]

    @property
    def degree(self) -> int:
        """Return the number of factors."""
        return len(self.orders)

    @property
    def name(self) -> str:
        """Return the one spelling that results use."""
        factors = []
        for order, power in Counter(self.orders).items():
            factor = "u_" + "x" * order if order else "u"
            if power > 1:
                factor += f"^{power}"
            factors.append(factor)
        return "*".join(factors)


def parse_term(text: str) -> Term:
    """Read a term. Factors may come in any order, and ``**`` serves for ``^``."""
    orders: list[int] = []
    for factor in text.replace("**", "^").split("*"):
        match = FACTOR.fullmatch(factor)
        if not match:
            raise InputError(
                f"{excerpt(text)} is not a term. Write a product of powers of u and its x-derivatives, "
                "such as u_xx, u*u_x or u^2*u_x."
            )
        order, power = len(match[1] or ""), int(match[2] or 1)
        if order > limits.DERIVATIVE_ORDER:
            raise InputError(f"{excerpt(text)} is past the limit of order {limits.DERIVATIVE_ORDER}. Use a lower one.")
        if len(orders) + power > limits.TERM_DEGREE:
            raise InputError(f"{excerpt(text)} is past the limit of degree {limits.TERM_DEGREE}. Use a lower one.")
        orders += [order] * power
    return Term(tuple(sorted(orders)))
