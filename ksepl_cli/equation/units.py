"""The units of the parameters, from those of the axes and fields, by dimensional analysis."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.names import AXES, CURVATURES, DERIVATIVES, subscript
from ksepl_cli.equation.syntax import EXTREMES, Node, Statement
from ksepl_cli.support.arrays import Real

# Any other factor may be a quantity whose unit is not written, as the 7800 in 7800*T_t is a density.
PURE_NUMBERS = (0.25, 0.5, 1, 2, 3, 4)


class _Analysis:
    """Collects the rules that the dimensions of an equation's unknowns must meet.

    A dimension is a vector of powers: of each unknown's own unit, and then of each axis, field and column. It is NaN
    where the text does not tell it.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.unknown = [*equation.parameters, *equation.functions]
        self.bases = list(dict.fromkeys([*AXES, *equation.fields, *equation.inputs, *equation.observations]))
        self.rules: list[Real] = []  # each must vanish
        self.dimensionless = np.zeros(len(self.unknown) + len(self.bases))
        self.untold = np.full_like(self.dimensionless, np.nan)

    def _unit(self, index: int) -> Real:
        return np.eye(len(self.dimensionless))[index]

    def base(self, name: str) -> Real:
        """Return the dimension of an axis, a field or a column. The one axis of a line is x, whatever it is called."""
        if name == self.equation.axes:
            name = "x"
        return self._unit(len(self.unknown) + self.bases.index(name))

    def _has_unknown(self, dimension: Real) -> bool:
        return bool(dimension[: len(self.unknown)].any())

    def equate(self, first: Real, second: Real) -> None:
        """Add the rule that two dimensions are equal, if it says anything of an unknown."""
        difference = first - second
        if np.isfinite(difference).all() and self._has_unknown(difference):
            self.rules.append(difference)

    def balance(self, statement: Statement) -> None:
        """Add the rules of a statement. A term that is only a number has whatever unit the others have."""
        terms = _summands(statement.left) + _summands(statement.right)
        self._common([term for term in terms if term.kind != "number"])

    def _common(self, terms: Sequence[Node]) -> Real:
        """Return the dimension that terms share, and add the rules that they do so.

        The best witness is a term with no unknown, then one with a time derivative, then one that is no plain number.
        """
        dimensions = [self.of(term) for term in terms]
        ranked = []
        for term, dimension in zip(terms, dimensions, strict=True):
            if np.isfinite(dimension).all():
                has_rate = any("t" in subscript(str(leaf.value))[1] for leaf in term.walk())
                ranked.append(((self._has_unknown(dimension), not has_rate, not dimension.any()), dimension))
        if not ranked:
            return self.untold
        _, witness = min(ranked, key=lambda pair: pair[0])
        for dimension in dimensions:
            self.equate(dimension, witness)
        return witness

    def of(self, node: Node) -> Real:
        """Return a tree's dimension, and add the rules that hold within it."""
        if node.kind in ("+", "-", "negative"):
            return self._common(_summands(node))
        if node.kind == "parameter" or (node.value in self.unknown and self.equation.terms is None):
            return self._unit(self.unknown.index(node.value))
        if node.kind == "number":
            return self.dimensionless if node.value in PURE_NUMBERS else self.untold
        if node.kind == "name":
            return self._of_name(node.value)
        if node.kind == "point":
            return self._of_point(node)
        if node.kind == "call":
            return self._of_call(node)
        if node.kind == "^":
            return self._of_power(*node.parts)
        left, right = map(self.of, node.parts)
        return left + right if node.kind == "*" else left - right

    def _of_name(self, name: str) -> Real:
        equation = self.equation
        if name in (*AXES, *equation.fields, *equation.inputs):
            return self.base(name)
        if not equation.varies(name):
            return self.dimensionless
        base, axes = subscript(name)
        whole = self.of(equation.definitions[base].right) if base in equation.definitions else self.base(base)
        return whole - sum(map(self.base, axes))

    def _of_point(self, node: Node) -> Real:
        axes = "x" if self.equation.is_steady else "xt"[-len(node.parts) :]
        for argument, axis in zip(node.parts, axes, strict=True):
            self.equate(self.of(argument), self.base(axis))
        return self._of_name(node.value)

    def _of_power(self, base: Node, exponent: Node) -> Real:
        dimension = self.of(base)
        if not any(leaf.kind in ("name", "call", "point") for leaf in exponent.walk()):
            return dimension * np.nan_to_num(evaluate(exponent, {}))
        self.equate(self.of(exponent), self.dimensionless)
        if base.kind != "number" and dimension.any():  # the unit of u^n depends on n
            return self.untold
        return self.dimensionless

    def _of_call(self, node: Node) -> Real:
        name = node.value
        if name in EXTREMES:
            return self._common(node.parts)
        argument = self.of(node.parts[0])
        if name in DERIVATIVES:
            power = {"lap": -2, "inv_lap": 2}.get(name, -1)
            return argument + power * self.base(DERIVATIVES[name] or "x")
        if name == "integral":
            return argument + (1 + CURVATURES[self.equation.geometry]) * self.base("x")
        if name in ("abs", "mean"):
            return argument
        if name == "sqrt":
            return argument / 2
        if name != "step":
            self.equate(argument, self.dimensionless)
        return self.dimensionless


def _summands(node: Node) -> list[Node]:
    if node.kind not in ("+", "-", "negative"):
        return [node]
    return [summand for part in node.parts for summand in _summands(part)]


def _analysed(equation: Equation, units: Mapping[str, str]) -> _Analysis:
    """Return the analysis of the balances, the conditions and the observations."""
    analysis = _Analysis(equation)
    on_sides = [statement for side in equation.conditions.values() for statement in side]
    with np.errstate(all="ignore"):
        for statement in (*equation.balances, *on_sides, *equation.written_conditions):
            analysis.balance(statement)
        for column, observation in equation.observations.items():
            dimension = analysis.of(observation.right)
            if column in units and column not in equation.fields:
                analysis.equate(dimension, analysis.base(column))
    return analysis


def _spelled(powers: Mapping[str, Fraction]) -> str:
    def factors(sign: int) -> list[str]:
        units = ((f"({unit})" if set(unit) & set("/ ^*") else unit, sign * power) for unit, power in powers.items())
        return [
            unit + ("" if power == 1 else f"^{power}" if power.denominator == 1 else f"^({power})")
            for unit, power in units
            if power > 0
        ]

    above, below = " ".join(factors(1)) or "1", " ".join(factors(-1))
    return above if not below else f"{above}/({below})" if len(factors(-1)) > 1 else f"{above}/{below}"


def parameter_units(equation: Equation, units: Mapping[str, str]) -> dict[str, str]:
    """Where the data gives some of the units that a parameter's is made of, the others stand as [x] or [u]."""
    analysis = _analysed(equation, units)
    count, found = len(analysis.unknown), {}
    if not (units and analysis.rules):
        return {}
    rules = np.array(analysis.rules)
    inverse = np.linalg.pinv(rules[:, :count])
    powers = -inverse @ rules[:, count:]
    broken = np.abs(rules[:, :count] @ powers + rules[:, count:]).max(axis=1) > 1e-9
    for index, name in enumerate(analysis.unknown):
        summed: dict[str, Fraction] = {}
        for base, power in zip(analysis.bases, powers[index], strict=True):
            unit = units.get(base, f"[{base}]")
            summed[unit] = summed.get(unit, Fraction(0)) + Fraction(power).limit_denominator(12)
        summed = dict(
            sorted(((unit, power) for unit, power in summed.items() if power), key=lambda pair: -abs(pair[1]))
        )
        determined = np.isclose((inverse @ rules[:, :count])[index, index], 1) and not rules[broken, index].any()
        if determined and (not summed or set(summed) & set(units.values())):
            found[name] = _spelled(summed)
    return found
