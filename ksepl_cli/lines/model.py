"""Turn an equation with its conditions into the weak form that the method of lines discretises.

All the algebra is done here, once. Each equation is a sum of terms, and each term is an expression that is tested in
one of a few ways, such as integration against the basis functions.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.algebra import Algebra, Step
from ksepl_cli.equation.conditions import Boundary
from ksepl_cli.equation.description import Equation, Inexpressible
from ksepl_cli.lines.boundaries import End, close_end
from ksepl_cli.lines.conservation import ConservationLaw, conservation_law
from ksepl_cli.lines.probes import HIGH, LOW, POSITION, TIME, Probe, Probes, Quadrature, variables_of


class Testing(Enum):
    """How an expression enters the equations of a variable."""

    BASIS = auto()  # integrated against each basis function
    GRADIENT = auto()  # integrated against the gradient of each basis function
    INTEGRAL = auto()  # integrated over the mesh, into the equation of a single value
    SINGLE = auto()  # added to the equation of a single value
    LOW_END = auto()  # added to the equation of the first node
    HIGH_END = auto()


class WeakTerm(NamedTuple):
    """An expression in the equations of one variable, as ``sum(slope * probe) + remainder``."""

    variable: str
    testing: Testing
    slopes: Mapping[Any, Any]  # by probe: those that depend on neither the time nor the solution
    remainder: Any
    remainder_slopes: Mapping[Any, Any]  # by probe: the remainder's derivatives


class Transport(NamedTuple):
    """The coefficients of ``capacity*u_t = diffusion*u_xx + advection*u_x + reaction*u``, as expressions or values."""

    capacity: Any  # for a wave, that of u_tt
    diffusion: Any
    advection: Any
    reaction: Any


@dataclass(frozen=True)
class LineModel:
    """An equation in weak form, with its conditions and its observations."""

    equation: Equation
    probes: Probes
    parameters: Mapping[str, Any]  # the symbol of each
    distributed: tuple[str, ...]  # the variables that have a value at each node
    singles_before: tuple[str, ...]  # the single values that precede the nodes in the state, to keep its band narrow
    singles_after: tuple[str, ...]
    terms: tuple[WeakTerm, ...]
    ends: tuple[End, ...]  # low and high, or none for ODEs
    transport: Mapping[str, Transport]  # by distributed field
    start: Any  # the initial time, or None if the data sets it
    initial: Mapping[str, Any]  # the initial conditions that the equation states, by variable
    observations: Mapping[str, Any]
    jumps: tuple[Any, ...]  # the positions at which a coefficient or an initial condition jumps
    switches: tuple[Any, ...]  # the functions of time that change sign when an equation jumps
    is_forced: bool  # whether the equations depend on the time between their switches

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.singles_before, *self.distributed, *self.singles_after)


class _Piece(NamedTuple):
    """A term whose expression has not yet been split."""

    variable: str
    testing: Testing
    expression: Any


def build_model(equation: Equation) -> LineModel:
    """Return the weak form of a fully specified equation. Raises Inexpressible if this solver does not take it."""
    if equation.is_complex or equation.uses("inv_lap") or len(equation.axes) > 1:
        raise Inexpressible(
            "the solver for known conditions takes real fields on a line, and no inv_lap. "
            "Give the conditions with --left, --right and --initial, and use the smoother."
        )
    space = "" if equation.coordinate is None else "x"
    algebra = Algebra(equation, space, keeps_fluxes=True)
    probes = Probes(algebra)
    laws, pieces = _balances(probes)
    if algebra.has_dropped_impulse:
        raise Inexpressible("a step in space is differentiated twice. Write the flux out, as in dx(D*step(x - a)*u_x).")

    ends = []
    if laws:
        others = [piece.expression for piece in pieces]
        for symbol, boundary in zip((LOW, HIGH), equation.ends, strict=True):
            ends.append(_end(probes, symbol, boundary, list(laws.values()), others))
    pieces += _law_pieces(laws.values(), ends)
    for end in ends:
        pieces = [piece._replace(expression=piece.expression.xreplace(end.replacements)) for piece in pieces]
    pieces = _with_integrals_as_variables(probes, pieces)
    _require_present_time(probes, pieces)

    observations = _observations(probes)
    start, initial = _initial_conditions(probes)
    expressions = [piece.expression for piece in pieces]
    before, after = _ordered_singles(probes, pieces)
    return LineModel(
        equation=equation,
        probes=probes,
        parameters=algebra.parameters,
        distributed=probes.distributed,
        singles_before=before,
        singles_after=after,
        terms=tuple(_split(probes, piece) for piece in pieces if piece.expression != 0),
        ends=tuple(ends),
        transport={name: _transport(probes, name, law) for name, law in laws.items()},
        start=start,
        initial=initial,
        observations=observations,
        jumps=_jumps(probes, [*expressions, *initial.values(), *_integrands(probes)]),
        switches=_switches(probes, expressions),
        is_forced=any(_is_forced(probes, expression) for expression in expressions),
    )


def model_if_expressible(equation: Equation) -> LineModel | None:
    """Return the weak form of an equation, or None if this solver does not take it."""
    try:
        return build_model(equation)
    except Inexpressible:
        return None


def _balances(probes: Probes) -> tuple[dict[str, ConservationLaw], list[_Piece]]:
    """Return the conservation law of each distributed field, and the other equations of the fields.

    An equation of higher order in time is a chain of first-order ones, in which u_t is a variable.
    """
    algebra = probes.algebra
    equation = algebra.equation
    laws = {}
    pieces = []
    for name, statement in zip(equation.fields, equation.balances, strict=True):
        states = variables_of(equation, name)
        residual = algebra.residual(statement)
        is_lumped = name in equation.lumped
        if is_lumped:
            pieces.append(_Piece(states[-1], Testing.SINGLE, probes.translate(residual)))
        else:
            laws[name] = conservation_law(probes, states[-1], residual)
        for state, derivative in pairwise(states):
            link = probes.symbol(Probe(state, is_rate=True)) - probes.symbol(Probe(derivative))
            pieces.append(_Piece(state, Testing.SINGLE if is_lumped else Testing.BASIS, link))
    return laws, pieces


def _observations(probes: Probes) -> dict[str, Any]:
    """Return the expression of everything that may be sampled: variables, definitions and stated observations."""
    algebra = probes.algebra
    equation = algebra.equation
    observations = {name: probes.symbol(Probe(name)) for name in (*equation.fields, *equation.state)}
    for name, statement in {**equation.definitions, **equation.observations}.items():
        observations[name] = probes.translate(algebra.convert(statement.right, statement))
    return observations


def _end(probes: Probes, symbol: Any, boundary: Boundary, laws: Sequence[ConservationLaw], others: list[Any]) -> End:
    """Translate one boundary's position and conditions, and match the conditions with unknowns."""
    algebra = probes.algebra
    position = None
    if boundary.position is not None:
        statement = boundary.statements[0] if boundary.statements else algebra.equation.balances[0]
        position = algebra.convert(boundary.position, statement)
    conditions = [probes.translate(algebra.residual(statement), symbol) for statement in boundary.statements]
    return close_end(probes, symbol, position, conditions, laws, others)


def _law_pieces(laws: Iterable[ConservationLaw], ends: Sequence[End]) -> list[_Piece]:
    """Integrate each conservation law by parts, and add what holds at the ends."""
    pieces = []
    for law in laws:
        pieces.append(_Piece(law.variable, Testing.BASIS, law.source))
        pieces.append(_Piece(law.variable, Testing.GRADIENT, -law.flux))
    for end, at_node in zip(ends, (Testing.LOW_END, Testing.HIGH_END), strict=False):
        for variable, expression in end.equations.items():
            pieces.append(_Piece(variable, Testing.SINGLE if variable in end.gradients else at_node, expression))
    return pieces


def _with_integrals_as_variables(probes: Probes, pieces: Sequence[_Piece]) -> list[_Piece]:
    """Make each integral in the equations a variable, with the equation that defines it."""
    waiting = list(pieces)
    finished = []
    replacements: dict[Any, Any] = {}
    while waiting:
        piece = waiting.pop(0)
        for symbol in probes.among(piece.expression, Quadrature):
            if symbol not in replacements:
                variable = f"integral {len(replacements) + 1}"
                replacements[symbol] = probes.symbol(Probe(variable))
                waiting.append(_Piece(variable, Testing.SINGLE, replacements[symbol]))
                waiting.append(_Piece(variable, Testing.INTEGRAL, -probes.meaning[symbol].integrand))
        finished.append(piece._replace(expression=piece.expression.xreplace(replacements)))
    return finished


def _require_present_time(probes: Probes, pieces: Iterable[_Piece]) -> None:
    """Raise Inexpressible if an equation reads a field at another time, or at a position that moves."""
    for piece in pieces:
        for symbol in probes.among(piece.expression):
            probe = probes.meaning[symbol]
            moves = probe.position is not None and (
                probe.position.has(POSITION) or not probes.is_static(probe.position)
            )
            if probe.time is not None or moves:
                raise Inexpressible(
                    f"an equation may read {probe.variable} only at the present time, and at a fixed position. "
                    "Remove the delay or the shift."
                )


def _initial_conditions(probes: Probes) -> tuple[Any, dict[str, Any]]:
    """Return the initial time, or None if none is stated, and the stated initial value of each variable."""
    algebra = probes.algebra
    start = None
    initial = {}
    for variable, condition in algebra.equation.initial_conditions.items():
        if condition.time is not None:
            start = algebra.convert(condition.time, condition.statement)
        if condition.value is not None:
            initial[variable] = probes.translate(algebra.convert(condition.value, condition.statement))
            if initial[variable].free_symbols & probes.meaning.keys():
                raise Inexpressible(f"the initial condition of {variable} depends on a field. Write it out.")
    return start, initial


def _ordered_singles(probes: Probes, pieces: Sequence[_Piece]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Divide the single values into those that go before the nodes, and those that are coupled to the high end."""
    singles = list(dict.fromkeys(piece.variable for piece in pieces if piece.variable not in probes.distributed))
    coupled: set[str] = set()
    for _ in singles:  # each pass follows the couplings one link further
        for piece in pieces:
            read = [probes.meaning[symbol] for symbol in probes.among(piece.expression)]
            involved = {piece.variable, *(probe.variable for probe in read)}.intersection(singles)
            at_high_end = piece.testing is Testing.HIGH_END or any(probe.position == HIGH for probe in read)
            if at_high_end or involved & coupled:
                coupled |= involved
    return tuple(name for name in singles if name not in coupled), tuple(name for name in singles if name in coupled)


def _split(probes: Probes, piece: _Piece) -> WeakTerm:
    """Take the linear part with static coefficients out of an expression, as a solve applies it by one matrix."""
    expression = piece.expression
    # The derivative of a step is taken to be 0, so what its argument reads would wrongly look linear.
    within_steps = {symbol for step in expression.atoms(Step) for symbol in step.free_symbols}
    slopes = {}
    remainder_slopes = {}
    for symbol in probes.among(expression):
        slope = expression.diff(symbol)
        if probes.is_static(slope) and symbol not in within_steps:
            slopes[symbol] = slope
        else:
            remainder_slopes[symbol] = slope
    remainder = expression.xreplace(dict.fromkeys(slopes, sympy.S.Zero))
    return WeakTerm(piece.variable, piece.testing, slopes, remainder, remainder_slopes)


def _transport(probes: Probes, field: str, law: ConservationLaw) -> Transport:
    """Linearise a conservation law in its own field."""
    value = probes.symbol(Probe(field))
    gradient = probes.symbol(Probe(field, 1))
    return Transport(
        capacity=law.source.diff(probes.symbol(Probe(law.variable, is_rate=True))),
        diffusion=-law.flux.diff(gradient),
        advection=-law.source.diff(gradient) - law.flux.diff(value),
        reaction=-law.source.diff(value),
    )


def _integrands(probes: Probes) -> list[Any]:
    return [meaning.integrand for meaning in probes.meaning.values() if isinstance(meaning, Quadrature)]


def _step_arguments(expressions: Iterable[Any]) -> list[Any]:
    return sorted({step.args[0] for expression in expressions for step in expression.atoms(Step)}, key=str)


def _jumps(probes: Probes, expressions: Iterable[Any]) -> tuple[Any, ...]:
    """Return the position of each step whose argument is linear in the position. Refinement finds any others."""
    jumps = []
    for argument in _step_arguments(expressions):
        slope = argument.diff(POSITION)
        if probes.is_static(argument) and slope != 0 and not slope.has(POSITION):
            jumps.append(-argument.xreplace({POSITION: sympy.S.Zero}) / slope)
    return tuple(dict.fromkeys(jumps))


def _switches(probes: Probes, expressions: Sequence[Any]) -> tuple[Any, ...]:
    """Return the argument of each step that depends on the time, and on neither the position nor the solution.

    The corner of a ramp counts too, as the derivative of min or max has a step there.
    """
    rates = [expression.diff(TIME) for expression in expressions]
    switches = []
    for argument in _step_arguments([*expressions, *rates]):
        if argument.has(TIME) and not argument.has(POSITION) and not probes.among(argument):
            switches.append(argument)
    return tuple(switches)


def _is_forced(probes: Probes, expression: Any) -> bool:
    """Return whether the time appears outside the switches, at which the integration restarts anyway."""
    switches = _switches(probes, [expression])
    steps = {step: sympy.Dummy() for step in expression.atoms(Step) if step.args[0] in switches}
    return bool(expression.xreplace(steps).has(TIME))
