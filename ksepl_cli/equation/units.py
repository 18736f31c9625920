"""The units of the parameters, from those of the axes and fields, by dimensional analysis."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.names import AXES, DERIVATIVES, subscript
from ksepl_cli.equation.syntax import Node, joined
from ksepl_cli.support.arrays import Real


class _Analysis:
    """A dimension is a vector of powers: of each unknown's own unit, and then of each axis and field."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.unknown = equation, [*equation.parameters, *equation.functions]
        self.bases = [*AXES, *equation.fields, *equation.inputs]
        self.rules: list[Real] = []  # each must vanish

    def _unit(self, index: int) -> Real:
        return np.eye(len(self.unknown) + len(self.bases))[index]

    def base(self, name: str) -> Real:
        name = "x" if name in tuple("yz") and len(self.equation.axes) == 1 else name
        return self._unit(len(self.unknown) + self.bases.index(name))

    def _is_open(self, dimension: Real) -> bool:
        return bool(dimension[: len(self.unknown)].any())

    def _summands(self, node: Node) -> list[Node]:
        return (
            [one for part in node.parts for one in self._summands(part)]
            if node.kind in ("+", "-", "negative")
            else [node]
        )

    def of(self, node: Node) -> Real:
        """A plain number may carry a unit that is not written, so only terms with an unknown in them give rules."""
        equation, nothing = self.equation, 0 * self._unit(0)
        if node.kind in ("+", "-", "negative"):
            terms = [(self.of(one), one) for one in self._summands(node)]
            timed = [any("t" in subscript(str(leaf.value))[1] for leaf in one.walk()) for _, one in terms]
            ranks = [(self._is_open(unit), not timed[i], not unit.any()) for i, (unit, _) in enumerate(terms)]
            anchor = terms[ranks.index(min(ranks))][0]
            self.rules += [unit - anchor for unit, _ in terms if self._is_open(unit - anchor)]
            return anchor
        if node.kind == "parameter" or (node.value in self.unknown and (equation.terms is None)):
            return self._unit(self.unknown.index(node.value))
        if node.kind == "name" and (equation.varies(node.value) or node.value in self.bases):
            name, axes = (node.value, "") if node.value in self.bases else subscript(node.value)
            whole = self.of(equation.definitions[name].right) if name in equation.definitions else self.base(name)
            return whole - sum(map(self.base, axes))
        parts = [self.of(part) for part in node.parts]
        if node.kind in ("*", "/"):
            return parts[0] + parts[1] * (1 if node.kind == "*" else -1)
        if node.kind == "^" and not any(leaf.kind in ("name", "call") for leaf in node.parts[1].walk()):
            return parts[0] * np.nan_to_num(evaluate(node.parts[1], {}))
        if node.kind == "call" and node.value in DERIVATIVES:
            return parts[0] + {"lap": -2, "inv_lap": 2}.get(node.value, -1) * self.base(DERIVATIVES[node.value] or "x")
        if node.kind == "call" and node.value in ("abs", "sqrt"):
            return parts[0] / (1 if node.value == "abs" else 2)
        self.rules += [part for part in parts if self._is_open(part)]
        return nothing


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
    analysis = _Analysis(equation)
    with np.errstate(all="ignore"):
        for statement in (*equation.balances, *(one for side in equation.conditions.values() for one in side)):
            analysis.of(joined("-", statement.left, statement.right))
    count, found = len(analysis.unknown), {}
    if not (units and analysis.rules and np.isfinite(rules := np.array(analysis.rules)).all()):
        return {}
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
