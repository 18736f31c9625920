"""ARK4(3)6L[2]SA, the paper's scheme: Kennedy and Carpenter, Appl. Numer. Math. 44 (2003).

Linear terms are implicit and the rest explicit. It is cheap to refactor when the coefficients change at every step,
as in Algorithm 1. It damps and delays fast dispersive waves; with long steps, prefer ETDRK4.
"""

import numpy as np

from ksepl_cli.pde import blocks
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_two, times
from ksepl_cli.pde.workspace import Workspace, explicit_rate
from ksepl_cli.support.arrays import Complex

ORDER = 4
NODES = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
DIAGONAL = 1 / 4

# fmt: off
EXPLICIT = np.array([
    [0, 0, 0, 0, 0, 0],
    [1/2, 0, 0, 0, 0, 0],
    [13861/62500, 6889/62500, 0, 0, 0, 0],
    [-116923316275/2393684061468, -2731218467317/15368042101831, 9408046702089/11113171139209, 0, 0, 0],
    [-451086348788/2902428689909, -2682348792572/7519795681897, 12662868775082/11960479115383,
     3355817975965/11060851509271, 0, 0],
    [647845179188/3216320057751, 73281519250/8382639484533, 552539513391/3454668386233,
     3354512671639/8306763924573, 4040/17871, 0],
])
IMPLICIT = np.array([
    [0, 0, 0, 0, 0, 0],
    [1/4, DIAGONAL, 0, 0, 0, 0],
    [8611/62500, -1743/31250, DIAGONAL, 0, 0, 0],
    [5012029/34652500, -654441/2922500, 174375/388108, DIAGONAL, 0, 0],
    [15267082809/155376265600, -71443401/120774400, 730878875/902184768, 2285395/8070912, DIAGONAL, 0],
    [82889/524892, 0, 15625/83664, 69875/102672, -2260/8211, DIAGONAL],
])
# fmt: on

# The last implicit row is the weights of both parts, so the step is the last stage plus these explicit weights.
CLOSING = IMPLICIT[-1] - EXPLICIT[-1]


@kernel
def factorise(factors: Complex, waves: int, small: Complex) -> None:
    """From ``z = dt*L`` in ``factors[0]``, put ``1 / (1 - DIAGONAL*z)`` in ``factors[1]``. ``small`` is room for
    blocks.
    """
    z, inverse, block = factors[0], factors[1], small.shape[1]
    if block == 1:
        for m in range(len(z)):
            real, imag = 1 - DIAGONAL * z[m].real, DIAGONAL * z[m].imag
            inverse[m] = times(1 / (real * real + imag * imag), complex(real, imag))
        return
    for m in range(waves):
        blocks.take(z, m, waves, -DIAGONAL, small[0])
        for i in range(block):
            small[0, i, i] += 1
        blocks.invert(small[0], small[1])
        for i in range(block):
            for j in range(block):
                inverse[(i * block + j) * waves + m] = small[1, i, j]


@kernel
def step(solver: Workspace, state: Complex, time: float, formed: bool) -> None:
    """One step in place."""
    dt, factors, block, room = solver.dt[0], solver.factors, solver.equation.block, solver.room
    explicit, implicit, stage = solver.stages[:6], solver.stages[6:12], solver.stages[12]
    explicit_rate(solver, state, time, explicit[0], formed)
    blocks.apply(block, room, state, factors[0], implicit[0])

    for i in range(1, 6):
        for j in range(i):
            add_two(stage if j else state, dt * EXPLICIT[i, j], explicit[j], IMPLICIT[i, j], implicit[j], stage)
        blocks.apply(block, room, stage, factors[1], stage)
        if i < 5:
            blocks.apply(block, room, stage, factors[0], implicit[i])
        explicit_rate(solver, stage, time + NODES[i] * dt, explicit[i], False)

    for j in range(0, 6, 2):
        add_two(stage, dt * CLOSING[j], explicit[j], dt * CLOSING[j + 1], explicit[j + 1], stage if j < 4 else state)
