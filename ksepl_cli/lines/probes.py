"""Rewrite the algebra's expressions in terms of what a discrete solution can be asked for.

A variable is a state name, such as u or u_t, or a single value that the discretisation adds. A probe is its value or a
derivative of it, at some position and time.
"""

from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.algebra import Algebra, Curve, Divergence, Integral, Jet, PointValue
from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.lines.formulas import Power, Tabulated

TIME = sympy.Dummy("time")
POSITION = sympy.Dummy("position")
LOW = sympy.Dummy("low")  # the ends of the mesh, which are finite even if those of the domain are not
HIGH = sympy.Dummy("high")


class Probe(NamedTuple):
    """A derivative of a variable. Without a position or a time, it is taken wherever and whenever it is evaluated."""

    variable: str
    order: int = 0  # of the derivative in space
    is_rate: bool = False  # whether it is also differentiated once in time
    position: Any = None
    time: Any = None


class Quadrature(NamedTuple):
    """The integral of an expression over the mesh. The geometry's weight is part of the integrand."""

    integrand: Any


class Probes:
    """The symbols of the probes and the quadratures of one model."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.meaning: dict[Any, Any] = {}
        self.tables = (*algebra.equation.functions, *algebra.equation.inputs)
        self._symbols: dict[Probe | Quadrature, Any] = {}

    def symbol(self, meaning: Probe | Quadrature) -> Any:
        if meaning not in self._symbols:
            symbol = sympy.Symbol(f"p{len(self._symbols):04}")
            self._symbols[meaning] = symbol
            self.meaning[symbol] = meaning
        return self._symbols[meaning]

    def among(self, expression: Any, kind: type = Probe) -> list[Any]:
        """List the symbols of the probes, or of the quadratures, in an expression, in a fixed order."""
        found = [symbol for symbol in expression.free_symbols if isinstance(self.meaning.get(symbol), kind)]
        return sorted(found, key=str)

    def is_static(self, expression: Any) -> bool:
        """Whether an expression depends on neither the time nor the solution."""
        return not any(symbol == TIME or symbol in self.meaning for symbol in expression.free_symbols)

    def translate(self, expression: Any, position: Any = None, time: Any = None) -> Any:
        """Rewrite an expression of the algebra, as taken at this position and time.

        A fractional power of the solution becomes a ``Power``, which stays finite if round-off makes its base negative.
        """
        replacements = {}
        for symbol in sorted(expression.free_symbols, key=str):
            replacements[symbol] = self._translated_symbol(symbol, position, time)
        translated = expression.xreplace(replacements)
        return translated.replace(self._is_fractional_power, lambda power: Power(*power.args))

    def _is_fractional_power(self, expression: Any) -> bool:
        return expression.is_Pow and not expression.exp.is_Integer and bool(self.among(expression.base))

    def _translated_symbol(self, symbol: Any, position: Any, time: Any) -> Any:
        algebra = self.algebra
        meaning = algebra.meaning.get(symbol)
        if symbol == algebra.coordinates[0]:
            return TIME if time is None else time
        if symbol in algebra.coordinates:
            return POSITION if position is None else position
        if isinstance(meaning, Jet):
            return self._translated_jet(meaning, position, time)
        if isinstance(meaning, Curve):
            argument = self.translate(algebra.argument(meaning.name), position, time)
            return Tabulated(self.tables.index(meaning.name), meaning.order, argument)
        if isinstance(meaning, Divergence):
            return self.translate(carried_out(algebra, meaning), position, time)
        if isinstance(meaning, Integral):
            return self._translated_integral(meaning, time)
        if isinstance(meaning, PointValue):
            own_position = position if meaning.position is None else self.translate(meaning.position, position, time)
            own_time = time if meaning.time is None else self.translate(meaning.time, position, time)
            return self.translate(meaning.expression, own_position, own_time)
        return symbol

    def _translated_jet(self, jet: Jet, position: Any, time: Any) -> Any:
        equation = self.algebra.equation
        time_order = jet.orders[0]
        space_order = sum(jet.orders[1:])
        is_single_value = jet.name in equation.inputs or jet.name in equation.lumped
        if is_single_value and space_order > 0:
            return sympy.S.Zero
        if jet.name in equation.inputs:
            return Tabulated(self.tables.index(jet.name), time_order, TIME if time is None else time)

        states = variables_of(equation, jet.name)
        if time_order > len(states):
            raise Inexpressible(f"a time derivative of {jet.name} is higher than that of its equation. Remove it.")
        is_rate = time_order == len(states)
        variable = states[-1] if is_rate else states[time_order]
        return self.symbol(Probe(variable, space_order, is_rate, None if is_single_value else position, time))

    def _translated_integral(self, integral: Integral, time: Any) -> Any:
        weight = POSITION**self.algebra.curvature
        total = self.symbol(Quadrature(weight * self.translate(integral.integrand, None, time)))
        if integral.is_mean:
            power = self.algebra.curvature + 1
            return power * total / (HIGH**power - LOW**power)
        return self.algebra.solid_angle * total

    def moved(self, expression: Any, position: Any) -> Any:
        """Return a translated expression as taken at one position. Probes of single values stay as they are."""
        replacements = {POSITION: position}
        for symbol in self.among(expression):
            if self.is_local(symbol):
                replacements[symbol] = self.symbol(self.meaning[symbol]._replace(position=position))
        return expression.xreplace(replacements)

    def is_local(self, symbol: Any) -> bool:
        """Whether a probe varies along the line."""
        probe = self.meaning[symbol]
        return probe.position is None and probe.variable in self.distributed

    @property
    def distributed(self) -> tuple[str, ...]:
        """The variables that have a value at each node."""
        equation = self.algebra.equation
        fields = [name for name in equation.fields if name not in equation.lumped]
        return tuple(state for name in fields for state in variables_of(equation, name))

    def slope(self, expression: Any) -> Any:
        """Return the total derivative of a translated expression along the line."""
        total = expression.diff(POSITION)
        for symbol in filter(self.is_local, self.among(expression)):
            probe = self.meaning[symbol]
            total += expression.diff(symbol) * self.symbol(probe._replace(order=probe.order + 1))
        return total


def variables_of(equation: Equation, field: str) -> list[str]:
    """List a field and its time derivatives below the order of its equation. A steady field is a variable too."""
    return equation.state_of(field) or [field]


def carried_out(algebra: Algebra, divergence: Divergence) -> Any:
    """Return a divergence by the product rule, in the algebra's symbols."""
    flux = divergence.flux
    return algebra.derivative(flux, 1) + divergence.curvature * flux / algebra.coordinates[1]
