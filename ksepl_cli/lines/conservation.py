"""Write a field's equation as a conservation law, ``source + dx(flux) = 0``.

Galerkin's method needs only first derivatives in that form. It conserves mass, and keeps the flux continuous where a
coefficient jumps.
"""

from typing import Any, NamedTuple

import sympy

from ksepl_cli.equation.algebra import Divergence, Jet, Step
from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.equation.growth import require_few_products
from ksepl_cli.lines.probes import POSITION, Probes, carried_out


class ConservationLaw(NamedTuple):
    """The equation of one variable. Both parts include the geometry's weight, r or r^2."""

    variable: str
    source: Any
    flux: Any


def conservation_law(probes: Probes, variable: str, residual: Any) -> ConservationLaw:
    """Split the algebra's residual of an equation. Raises Inexpressible unless it is linear in its second derivatives.

    A factor in front of a divergence goes inside by the product rule, ``a*dx(F) = dx(a*F) - dx(a)*F``. That rule does
    not hold across a jump, so the equation is first divided by a factor that has one.
    """
    residual = _without_nonlinear_divergences(probes, residual)
    divergences = _divergences(probes, residual)
    factors = {symbol: residual.diff(symbol) for symbol in divergences}
    if any(factor.has(*divergences) for factor in factors.values()):
        raise _beyond_second_order(variable)

    divisor = next((factor for factor in factors.values() if _jumps_in_space(probes, factor)), sympy.S.One)
    source = probes.translate(residual.xreplace(dict.fromkeys(divergences, sympy.S.Zero)) / divisor)
    flux = sympy.S.Zero
    for symbol, divergence in divergences.items():
        factor = probes.translate(factors[symbol] / divisor)
        own_flux = probes.translate(divergence.flux)
        flux += factor * own_flux
        source += factor * own_flux * divergence.curvature / POSITION - probes.slope(factor) * own_flux

    for symbol in probes.among(sympy.Tuple(source, flux)):
        if probes.is_local(symbol) and probes.meaning[symbol].order > 1:
            raise _beyond_second_order(variable)
    # The curvature is the power k of the weight: r^k (S + F_r) = r^k (S - k F/r) + (r^k F)_r.
    curvature = probes.algebra.curvature or _implied_curvature(source, flux)
    weight = POSITION**curvature
    return ConservationLaw(variable, weight * (source - curvature * flux / POSITION), weight * flux)


def _without_nonlinear_divergences(probes: Probes, residual: Any) -> Any:
    """Carry out each divergence in which the residual is not linear, as in ``dx(u)^2``."""
    algebra = probes.algebra
    symbols = algebra.among(residual, Divergence)
    nonlinear = [symbol for symbol in symbols if residual.diff(symbol).has(*symbols)]
    return residual.xreplace({symbol: carried_out(algebra, algebra.meaning[symbol]) for symbol in nonlinear})


def _divergences(probes: Probes, residual: Any) -> dict[Any, Divergence]:
    """Return the divergences in a residual, by their symbols. A second derivative is that of the gradient."""
    algebra = probes.algebra
    divergences = {symbol: algebra.meaning[symbol] for symbol in algebra.among(residual, Divergence)}
    for symbol in algebra.among(residual, Jet):
        jet = algebra.meaning[symbol]
        time_order, space_order = jet.orders
        if space_order == 2:
            gradient = algebra.symbol(jet._replace(orders=(time_order, 1)))
            divergences[symbol] = Divergence(gradient, 0)
    return divergences


def _jumps_in_space(probes: Probes, factor: Any) -> bool:
    position = probes.algebra.coordinates[1]
    return any(step.has(position) for step in factor.atoms(Step))


def _implied_curvature(source: Any, flux: Any) -> int:
    """Return 1 or 2 if the equation spells out the Laplacian of a cylinder or a sphere, and otherwise 0.

    Without its weight, a term such as ``2/r*u_r`` is singular at the centre, and Galerkin's method is unstable.
    """
    if _divides_by_position(source):
        require_few_products(sympy.Add(source, flux, evaluate=False))
        for curvature in (1, 2):
            if not _divides_by_position(sympy.expand_mul(source - curvature * flux / POSITION)):
                return curvature
    return 0


def _divides_by_position(expression: Any) -> bool:
    return any(power.base == POSITION and power.exp.is_negative for power in expression.atoms(sympy.Pow))


def _beyond_second_order(variable: str) -> Inexpressible:
    return Inexpressible(
        f"the solver for known conditions takes space derivatives up to the second, and only as a factor of a term. "
        f"Give a higher derivative in the equation of {variable} to the smoother, with --left and --right."
    )
