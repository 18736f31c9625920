"""ETDRK4: Cox and Matthews, J. Comput. Phys. 176 (2002); Kassam and Trefethen, SIAM J. Sci. Comput. 26 (2005).

Linear terms are integrated exactly, so it takes long steps well, dispersion included. Its factors cost an exponential
per mode, which tells when the coefficients change at every step.
"""

import cmath
import math

import numpy as np

from ksepl_cli.pde.batch import Batch, explicit_rate
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled, multiply, multiply_add, times
from ksepl_cli.support.arrays import Complex

ORDER = 4
NODES = np.array([0, 1 / 2, 1])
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
def factorise(factors: Complex, dt: float) -> None:
    """From ``z = dt*L`` in ``factors[0]``, make the six factors."""
    for m in range(factors.shape[1]):
        z = factors[0, m]
        half = cmath.exp(times(0.5, z))
        phi1, phi2, phi3 = phi_functions(z, half * half)
        factors[DECAY, m] = half * half
        factors[HALF_DECAY, m] = half
        factors[HALF_WEIGHT, m] = times(dt / 2, phi_functions(times(0.5, z), half)[0])
        factors[FIRST, m] = times(dt, phi1 - 3 * phi2 + 4 * phi3)
        factors[MIDDLE, m] = times(2 * dt, phi2 - 2 * phi3)
        factors[LAST, m] = times(dt, 4 * phi3 - phi2)


@kernel
def half_step(factors: Complex, start: Complex, rate: Complex, out: Complex) -> None:
    for row in range(len(out)):
        multiply(start[row], factors[row, HALF_DECAY], out[row])
        multiply_add(1.0, factors[row, HALF_WEIGHT], rate[row], out[row], out[row])


@kernel
def step(batch: Batch, states: Complex, forcing: Complex, formed: bool) -> None:
    """One step of ``states (rows, modes)`` in place, with ``forcing (nodes, modes)``."""
    factors, stages = batch.factors, batch.stages
    rate_u, rate_a, rate_b, rate_c, a, b, c = (
        stages[0],
        stages[1],
        stages[2],
        stages[3],
        stages[4],
        stages[5],
        stages[6],
    )

    explicit_rate(batch, states, forcing[0], rate_u, formed)
    half_step(factors, states, rate_u, a)
    explicit_rate(batch, a, forcing[1], rate_a, False)
    half_step(factors, states, rate_a, b)
    explicit_rate(batch, b, forcing[1], rate_b, False)
    half_step(factors, a, rate_b, c)
    for row in range(len(states)):  # which makes that half step one at the rate 2*rate_b - rate_u
        add_scaled(1.0, rate_b[row].view(np.float64), rate_a[row].view(np.float64))
        add_scaled(-1.0, rate_u[row].view(np.float64), rate_b[row].view(np.float64))
        multiply_add(1.0, factors[row, HALF_WEIGHT], rate_b[row], c[row], c[row])
    explicit_rate(batch, c, forcing[2], rate_c, False)

    for row in range(len(states)):
        u = states[row]
        multiply(u, factors[row, DECAY], u)
        multiply_add(1.0, factors[row, FIRST], rate_u[row], u, u)
        multiply_add(1.0, factors[row, MIDDLE], rate_a[row], u, u)  # by now, the sum of both middle rates
        multiply_add(1.0, factors[row, LAST], rate_c[row], u, u)
