"""ETDRK4: Cox and Matthews, J. Comput. Phys. 176 (2002); Kassam and Trefethen, SIAM J. Sci. Comput. 26 (2005).

Linear terms are integrated exactly, so it takes long steps well, dispersion included. Its factors cost an exponential
per mode, which tells when the coefficients change at every step.
"""

import cmath
import math

import numpy as np

from ksepl_cli.pde import blocks
from ksepl_cli.pde.batch import Batch, explicit_rate
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled, times
from ksepl_cli.support.arrays import Complex

ORDER = 4
MOST_DOUBLINGS = 200  # which only a block that is not finite would pass
DECAY, HALF_DECAY, HALF_WEIGHT, FIRST, MIDDLE, LAST = range(6)  # the factors
PHI3_SERIES = np.array([1 / math.factorial(n + 3) for n in reversed(range(17))])


@kernel
def phi_functions(z: complex, exp_z: complex) -> tuple[complex, complex, complex]:
    """phi_1, phi_2 and phi_3 of z. Near zero their formulas cancel, and a Taylor series serves."""
    size = z.real * z.real + z.imag * z.imag
    if size < 1:
        phi3 = 0j
        for n in range(len(PHI3_SERIES)):
            phi3 = phi3 * z + PHI3_SERIES[n]
        phi2 = phi3 * z + 0.5
        return phi2 * z + 1, phi2, phi3
    inverse = times(1 / size, z.conjugate())
    phi1 = (exp_z - 1) * inverse
    phi2 = (phi1 - 1) * inverse
    return phi1, phi2, (phi2 - 0.5) * inverse


@kernel
def matrix_phi_functions(z: Complex, wave: int, waves: int, scale: float, small: Complex) -> None:
    """exp and phi_1 to phi_3 of one wave's block times ``scale``, into ``small[:4]``: by a series and doubling."""
    argument = doubled = small[4]
    blocks.take(z, wave, waves, scale, argument)
    size, doublings = 0.0, 0
    for value in argument.flat:
        size += abs(value.real) + abs(value.imag)
    while size > 1 and doublings < MOST_DOUBLINGS:
        size, doublings = size / 2, doublings + 1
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
def set_weights(factors: Complex, m: int, dt: float, phi1: complex, phi2: complex, phi3: complex) -> None:
    factors[FIRST, m] = times(dt, phi1 - 3 * phi2 + 4 * phi3)
    factors[MIDDLE, m] = times(2 * dt, phi2 - 2 * phi3)
    factors[LAST, m] = times(dt, 4 * phi3 - phi2)


@kernel
def factorise(factors: Complex, dt: float, waves: int, small: Complex) -> None:
    """From ``z = dt*L`` in ``factors[0]``, make the six factors. ``small`` is room for blocks."""
    block = small.shape[1]
    for m in range(factors.shape[1] if block == 1 else 0):
        z = factors[0, m]
        half = cmath.exp(times(0.5, z))
        phi1, phi2, phi3 = phi_functions(z, half * half)
        factors[DECAY, m], factors[HALF_DECAY, m] = half * half, half
        factors[HALF_WEIGHT, m] = times(dt / 2, phi_functions(times(0.5, z), half)[0])
        set_weights(factors, m, dt, phi1, phi2, phi3)
    for wave in range(0 if block == 1 else waves):
        for scale in (0.5, 1.0):
            matrix_phi_functions(factors[0], wave, waves, scale, small)
            for entry in range(block * block):
                m, phi = entry * waves + wave, small[:, entry // block, entry % block]
                if scale < 1:
                    factors[HALF_DECAY, m], factors[HALF_WEIGHT, m] = phi[0], times(dt / 2, phi[1])
                else:
                    factors[DECAY, m] = phi[0]
                    set_weights(factors, m, dt, phi[1], phi[2], phi[3])


@kernel
def half_step(block: int, room: Complex, factors: Complex, start: Complex, rate: Complex, out: Complex) -> None:
    for row in range(len(out)):
        blocks.apply(block, room, start[row], factors[row, HALF_DECAY], out[row])
        blocks.add_applied(block, room, rate[row], factors[row, HALF_WEIGHT], out[row])


@kernel
def step(batch: Batch, states: Complex, time: float, formed: bool) -> None:
    """One step of ``states (rows, modes)`` in place."""
    factors, stages, dt, block, room = batch.factors, batch.stages, batch.dt[0], batch.equation.block, batch.room
    rate_u, rate_a, rate_b, rate_c = stages[0], stages[1], stages[2], stages[3]
    a, b, c = stages[4], stages[5], stages[6]

    explicit_rate(batch, states, time, rate_u, formed)
    half_step(block, room, factors, states, rate_u, a)
    explicit_rate(batch, a, time + dt / 2, rate_a, False)
    half_step(block, room, factors, states, rate_a, b)
    explicit_rate(batch, b, time + dt / 2, rate_b, False)
    half_step(block, room, factors, a, rate_b, c)
    for row in range(len(states)):  # which makes that half step one at the rate 2*rate_b - rate_u
        add_scaled(1.0, rate_b[row].view(np.float64), rate_a[row].view(np.float64))
        add_scaled(-1.0, rate_u[row].view(np.float64), rate_b[row].view(np.float64))
        blocks.add_applied(block, room, rate_b[row], factors[row, HALF_WEIGHT], c[row])
    explicit_rate(batch, c, time + dt, rate_c, False)

    for row in range(len(states)):
        u = states[row]
        blocks.apply(block, room, u, factors[row, DECAY], u)
        blocks.add_applied(block, room, rate_u[row], factors[row, FIRST], u)
        blocks.add_applied(block, room, rate_a[row], factors[row, MIDDLE], u)  # by now, the sum of both middle rates
        blocks.add_applied(block, room, rate_c[row], factors[row, LAST], u)
