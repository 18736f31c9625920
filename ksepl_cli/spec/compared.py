"""Which quantities an equation compares, so that they must be in one unit."""

from collections.abc import Collection

import numpy as np

from ksepl_cli.data.record import SPACE
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.dimensions import constraints_of
from ksepl_cli.equation.units import MOST_CONSTRAINTS, ROUND_OFF


def are_compared(equation: Equation, first: str, second: str, columns: Collection[str] = ()) -> bool:
    """Return whether no parameter can make up for a difference between the units of two axes, fields or inputs.

    So it is with x and y in D*(u_xx + u_yy), with T and Ta in h*(T - Ta), and with A and B in A_t = -k*A; B_t = k*A.
    Then "their ratio is dimensionless" is a linear combination of the equation's constraints on dimensions.
    ``columns`` are the observed quantities that have a unit.
    """
    if {first, second} <= set(SPACE) and (equation.uses("lap") or equation.uses("inv_lap")):
        return True
    found = constraints_of(equation, columns)
    constraints = found.certain + found.presumed
    if not 0 < len(constraints) <= MOST_CONSTRAINTS:
        return False
    factors = list(dict.fromkeys([first, second, *(factor for constraint in constraints for factor in constraint)]))
    exponents = np.array([[constraint.get(factor, 0) for constraint in constraints] for factor in factors], float)
    ratio = np.zeros(len(factors))
    ratio[:2] = 1, -1
    combination = np.linalg.lstsq(exponents, ratio)[0]
    return bool(np.abs(exponents @ combination - ratio).max() < ROUND_OFF)
