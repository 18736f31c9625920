"""Match the boundary conditions at one end of the line with the unknowns that they determine.

If nothing mentions a field's gradient at the end, as with a prescribed value, a condition replaces the field's
conservation law at that node. Otherwise the gradient is one more unknown: it gives the flux through the end, and the
condition is its equation. So what leaves the line is exactly what a coupled ODE receives.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.lines.conservation import ConservationLaw
from ksepl_cli.lines.probes import LOW, Probe, Probes


class End(NamedTuple):
    """One end of the line, with its equations."""

    position: Any  # None if the data sets it. It may be infinite.
    gradients: Mapping[str, str]  # the single values that stand for gradients here, each with the variable it is of
    replaced: tuple[str, ...]  # the variables whose conservation law does not hold at this node
    equations: Mapping[str, Any]  # by variable: a gradient's equation, or what is added to that of the node
    replacements: Mapping[Any, Any]  # from each probe of such a gradient to that of its single value


def close_end(
    probes: Probes,
    symbol: Any,
    position: Any,
    conditions: Sequence[Any],
    laws: Sequence[ConservationLaw],
    others: Sequence[Any],
) -> End:
    """Return the equations at the end ``symbol``, which is LOW or HIGH. Raises Inexpressible if they do not add up.

    ``others`` are the expressions besides the conditions that may read a gradient at this end.
    """
    side = "low" if symbol == LOW else "high"
    fluxes = {law.variable: probes.moved(law.flux, symbol) for law in laws}
    in_flux = {  # for each variable, those whose gradients its flux holds
        variable: set(_gradients(probes, [flux], symbol, position).values()) for variable, flux in fluxes.items()
    }
    diffusing = sorted(set().union(*in_flux.values()))
    if symbol == LOW and not conditions and probes.algebra.equation.is_radial:  # symmetry about the centre
        conditions = [probes.symbol(Probe(variable, 1, position=symbol)) for variable in diffusing]

    unknown = set(_gradients(probes, [*conditions, *others], symbol, position).values()).intersection(diffusing)
    for _ in laws:  # a flux that needs one unknown gradient needs all of its gradients
        for needed in in_flux.values():
            if needed & unknown:
                unknown |= needed
    replaced = [variable for variable, needed in in_flux.items() if needed and not needed & unknown]
    # Conditions that are left over belong to first-order laws, whose flow enters here.
    spare = len(conditions) - len(unknown) - len(replaced)
    replaced += _carried_in(probes, conditions, [law for law in laws if not in_flux[law.variable]])[: max(spare, 0)]
    if len(conditions) != len(unknown) + len(replaced):
        raise Inexpressible(
            f"the {side} end has {len(conditions)} boundary conditions, where the solver needs "
            f"{len(unknown) + len(replaced)}. Give each field that diffuses one condition at each end."
        )

    names = {variable: f"{side} gradient of {variable}" for variable in sorted(unknown)}
    outward = -1 if symbol == LOW else 1
    equations = {variable: outward * flux for variable, flux in fluxes.items() if variable not in replaced}
    # Any pairing of conditions with unknowns will do, since it only permutes rows.
    equations.update(zip([*names.values(), *replaced], conditions, strict=True))
    replacements = {}
    for found, variable in _gradients(probes, [*equations.values(), *others], symbol, position).items():
        if variable in names:
            probe = probes.meaning[found]
            replacements[found] = probes.symbol(Probe(names[variable], is_rate=probe.is_rate))
    gradients = {name: variable for variable, name in names.items()}
    return End(position, gradients, tuple(replaced), equations, replacements)


def _gradients(probes: Probes, expressions: Sequence[Any], symbol: Any, position: Any) -> dict[Any, str]:
    """Return the probes of a gradient at an end that these expressions read, each with its variable."""
    gradients = {}
    for found in probes.among(sympy.Tuple(*expressions)):
        probe = probes.meaning[found]
        if probe.order == 1 and probe.position is not None and probe.position in (symbol, position):
            gradients[found] = probe.variable
    return gradients


def _carried_in(probes: Probes, conditions: Sequence[Any], laws: Sequence[ConservationLaw]) -> list[str]:
    """List the variables of these first-order laws that the conditions mention, as they do where a flow enters."""
    mentioned = {probes.meaning[symbol].variable for symbol in probes.among(sympy.Tuple(*conditions))}
    carried = []
    for law in laws:
        gradient = probes.symbol(Probe(law.variable, 1))
        if law.variable in mentioned and (law.flux != 0 or law.source.has(gradient)):
            carried.append(law.variable)
    return carried
