"""The units of the parameters, from those of the axes and fields, by dimensional analysis.

A unit is right, or it is left out: if the equation does not determine it, contradicts itself about it, or ties it to a
bare number that may have a unit of its own.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.units import product
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.dimensions import Dimension, UnknownUnit, constraints_of
from ksepl_cli.equation.names import AXES

ROUND_OFF = 1e-9  # in an exponent
LARGEST_DENOMINATOR = 1000  # of an exponent that is printed
MOST_CONSTRAINTS = 500  # solving takes their number cubed, and no equation of any use has so many


class _Exponents(NamedTuple):
    """The least-squares solution of some constraints."""

    determined: dict[UnknownUnit, dict[str, float]]  # the exponent of each base, in the units that they determine
    contradictory: list[Dimension]  # the constraints that cannot all hold


def parameter_units(equation: Equation, units: Mapping[str, str]) -> dict[str, str]:
    """Return the unit of each parameter and unknown function that has a known one, given those of the data.

    Where the data gives only some of the units that it is made of, the others stand as [x] or [u].

    A constraint is *certain* if the equation's form demands it: the terms of a sum have one unit, say. It is *presumed*
    if it only says that a number such as 2 or 0.5 has no unit. Those are dropped where they lead to a contradiction.
    """
    if not units:
        return {}
    constraints = constraints_of(equation, units)
    if len(constraints.certain) + len(constraints.presumed) > MOST_CONSTRAINTS:
        return {}

    in_doubt = _solve(constraints.certain).contradictory
    certain = [one for one in constraints.certain if one not in in_doubt]
    determined = _with_presumptions(certain, constraints.presumed)
    pure_powers: list[Dimension] = []  # such as (1 + b*u)^n, whatever n is
    for power, base in constraints.powers.items():
        if _is_pure(determined.get(base)):
            pure_powers.append({power: 1})
    if pure_powers:
        determined = _with_presumptions(certain, constraints.presumed + pure_powers)

    order = [*AXES, *equation.fields, *equation.inputs, *equation.observations]
    found = {}
    for name in (*equation.parameters, *equation.functions):
        unknown = UnknownUnit(name)
        if unknown in determined and not any(unknown in one for one in in_doubt):
            exponents = determined[unknown]
            unit = _spelled({base: exponents[base] for base in order if base in exponents}, units)
            if unit:
                found[name] = unit
    return found


def _with_presumptions(certain: list[Dimension], presumed: list[Dimension]) -> dict[UnknownUnit, dict[str, float]]:
    """Solve the certain constraints, with those of the presumed ones that have no part in a contradiction."""
    refuted = _solve(certain + presumed).contradictory
    return _solve(certain + [one for one in presumed if one not in refuted]).determined


def _is_pure(exponents: Mapping[str, float] | None) -> bool:
    """Return whether a unit is determined, and is 1."""
    return exponents is not None and all(abs(exponent) < ROUND_OFF for exponent in exponents.values())


def _solve(constraints: Sequence[Dimension]) -> _Exponents:
    """Solve ``A X + B = 0``, where each constraint has a row of A for the unknown units and one of B for the bases."""
    if not constraints:
        return _Exponents({}, [])
    factors = dict.fromkeys(factor for constraint in constraints for factor in constraint)
    unknowns = [factor for factor in factors if isinstance(factor, UnknownUnit)]
    bases = [factor for factor in factors if isinstance(factor, str)]
    of_unknowns = np.array([[constraint.get(unknown, 0) for unknown in unknowns] for constraint in constraints], float)
    of_bases = np.array([[constraint.get(base, 0) for base in bases] for constraint in constraints], float)

    # With equal weights, the middle one of three conflicting constraints could be met, and so escape notice.
    weights = np.random.default_rng(0).uniform(1, 2, (len(constraints), 1))
    of_unknowns *= weights
    of_bases *= weights

    inverse = np.linalg.pinv(of_unknowns, ROUND_OFF)
    solution = -inverse @ of_bases
    residuals = np.abs(of_unknowns @ solution + of_bases).max(axis=1, initial=0)
    contradictory = [one for one, residual in zip(constraints, residuals, strict=True) if residual > ROUND_OFF]

    resolution = np.diagonal(inverse @ of_unknowns)  # 1 for an unknown that has no part in the null space
    determined = {}
    for index, unknown in enumerate(unknowns):
        if resolution[index] > 1 - ROUND_OFF:
            determined[unknown] = dict(zip(bases, solution[index], strict=True))
    return _Exponents(determined, contradictory)


def _spelled(exponents: Mapping[str, float], units: Mapping[str, str]) -> str | None:
    """Spell a product of the bases' units. Return None if the data gives none of them, or a power is no fraction."""
    powers: dict[str, Fraction] = defaultdict(Fraction)
    for base, exponent in exponents.items():
        power = Fraction(exponent).limit_denominator(LARGEST_DENOMINATOR)
        if abs(power - exponent) > ROUND_OFF:
            return None
        if power:
            powers[units.get(base, f"[{base}]")] += power
    if powers and not set(powers) & set(units.values()):
        return None
    return product(powers)
