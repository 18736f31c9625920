"""ETDRK4: Cox and Matthews, J. Comput. Phys. 176 (2002); Kassam and Trefethen, SIAM J. Sci. Comput. 26 (2005).

Linear terms are integrated exactly, so it takes long steps well, dispersion included. Its factors cost more than
those of ARK4, which tells when the coefficients change at every step.
"""

import math

import numpy as np

from ksepl_cli.pde import blocks
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.lanes import LANES, load, store
from ksepl_cli.pde.vectors import add_two, times
from ksepl_cli.pde.workspace import Workspace, explicit_rate
from ksepl_cli.support.arrays import Complex

ORDER = 4
MOST_DOUBLINGS = 200  # which only an argument that is not finite would pass
DECAY, HALF_DECAY, HALF_WEIGHT, FIRST, MIDDLE, LAST = range(6)  # the factors
PHI3_SERIES = np.array([1 / math.factorial(n + 3) for n in reversed(range(17))])


@kernel
def halvings(size: float) -> int:
    """That bring an argument of this size within reach of the series."""
    count = 0
    while size > 1 and count < MOST_DOUBLINGS:
        size, count = size / 2, count + 1
    return count


@kernel
def diagonal_factors(factors: Complex, dt: float) -> None:
    """By a series for a fraction of z, and doubling. ``growth`` is exp(z) - 1, which keeps its digits near zero."""
    for m in range(0, factors.shape[1], LANES):
        size = 0.0
        for value in factors[0, m : m + LANES]:
            size = max(size, abs(value.real) + abs(value.imag))
        doublings = max(halvings(size), 1)
        z = load(factors[0], m) * 0.5**doublings
        phi3 = z * 0.0
        for weight in PHI3_SERIES:
            phi3 = phi3 * z + weight
        phi2 = phi3 * z + 0.5
        phi1 = phi2 * z + 1.0
        growth = phi1 * z
        for remaining in range(doublings, 0, -1):
            if remaining == 1:
                store(factors[HALF_DECAY], m, growth + 1.0)
                store(factors[HALF_WEIGHT], m, phi1 * (dt / 2))
            both = growth + 2.0
            phi3 = (both * phi3 + phi2 + phi1 * 0.5) * 0.125
            phi2 = (both * phi2 + phi1) * 0.25
            phi1, growth = both * phi1 * 0.5, both * growth
        store(factors[DECAY], m, growth + 1.0)
        store(factors[FIRST], m, (phi1 - phi2 * 3.0 + phi3 * 4.0) * dt)
        store(factors[MIDDLE], m, (phi2 - phi3 * 2.0) * (2 * dt))
        store(factors[LAST], m, (phi3 * 4.0 - phi2) * dt)


@kernel
def matrix_phi_functions(z: Complex, wave: int, waves: int, scale: float, small: Complex) -> None:
    """exp and phi_1 to phi_3 of one wave's block times ``scale``, into ``small[:4]``: by a series and doubling."""
    argument = doubled = small[4]
    blocks.take(z, wave, waves, scale, argument)
    size = 0.0
    for value in argument.flat:
        size += abs(value.real) + abs(value.imag)
    doublings = halvings(size)
    blocks.take(z, wave, waves, scale * 0.5**doublings, argument)
    blocks.take(z, wave, waves, 0.0, small[3 - len(PHI3_SERIES) % 2])
    for n in range(len(PHI3_SERIES)):
        into = 2 + (len(PHI3_SERIES) - n) % 2  # which ends in small[3]
        blocks.product(small[5 - into], argument, PHI3_SERIES[n], small[into])
    for order in (2, 1, 0):
        blocks.product(small[order + 1], argument, 0.5 if order == 2 else 1.0, small[order])
    for _ in range(doublings):
        for order in (3, 2, 1, 0):
            blocks.product(small[0], small[order], 0.0, doubled)
            for i in range(len(doubled)):
                for j in range(len(doubled)):
                    for lower in range(1, order + 1):
                        doubled[i, j] += times(0.5 if order - lower == 2 else 1.0, small[lower, i, j])
                    small[order, i, j] = times(0.5**order, doubled[i, j])


@kernel
def factorise(factors: Complex, dt: float, waves: int, small: Complex) -> None:
    """From ``z = dt*L`` in ``factors[0]``, make the six factors. ``small`` is room for blocks."""
    block = small.shape[1]
    if block == 1:
        diagonal_factors(factors, dt)
        return
    for wave in range(waves):
        for scale in (0.5, 1.0):
            matrix_phi_functions(factors[0], wave, waves, scale, small)
            for entry in range(block * block):
                m, phi = entry * waves + wave, small[:, entry // block, entry % block]
                if scale < 1:
                    factors[HALF_DECAY, m], factors[HALF_WEIGHT, m] = phi[0], times(dt / 2, phi[1])
                else:
                    factors[DECAY, m], factors[FIRST, m] = phi[0], times(dt, phi[1] - 3 * phi[2] + 4 * phi[3])
                    factors[MIDDLE, m] = times(2 * dt, phi[2] - 2 * phi[3])
                    factors[LAST, m] = times(dt, 4 * phi[3] - phi[2])


@kernel
def half_step(block: int, room: Complex, factors: Complex, start: Complex, rate: Complex, out: Complex) -> None:
    blocks.apply(block, room, start, factors[HALF_DECAY], out)
    blocks.add_applied(block, room, rate, factors[HALF_WEIGHT], out)


@kernel
def step(solver: Workspace, u: Complex, time: float, formed: bool) -> None:
    """One step in place."""
    factors, stages, dt, block, room = solver.factors, solver.stages, solver.dt[0], solver.equation.block, solver.room
    rate_u, rate_a, rate_b, rate_c = stages[0], stages[1], stages[2], stages[3]
    a, b, c = stages[4], stages[5], stages[6]

    explicit_rate(solver, u, time, rate_u, formed)
    half_step(block, room, factors, u, rate_u, a)
    explicit_rate(solver, a, time + dt / 2, rate_a, False)
    half_step(block, room, factors, u, rate_a, b)
    explicit_rate(solver, b, time + dt / 2, rate_b, False)
    add_two(rate_b, 1.0, rate_b, -1.0, rate_u, b)  # b has been used. This is 2*rate_b - rate_u.
    half_step(block, room, factors, a, b, c)
    explicit_rate(solver, c, time + dt, rate_c, False)

    blocks.apply(block, room, u, factors[DECAY], u)
    blocks.add_applied(block, room, rate_u, factors[FIRST], u)
    blocks.add_applied(block, room, rate_a, factors[MIDDLE], u)
    blocks.add_applied(block, room, rate_b, factors[MIDDLE], u)
    blocks.add_applied(block, room, rate_c, factors[LAST], u)
