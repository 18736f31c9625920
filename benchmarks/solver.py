"""The solver alone: how its cost grows, against its bare transforms, and against exponax. All is ETDRK4 in float64."""

import tracemalloc

import numba
import numpy as np
import rocket_fft

from benchmarks.common import PEERS, median_ratio, peer, report
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import read_equation
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.pde.vectors import aligned_zeros

DT, STAGES = 0.01, 4
FLOW = "psi = -inv_lap(w); w_t + dy(psi)*w_x - dx(psi)*w_y = 0.025*lap(w) - 0.1*w - 4*cos(4*y)"
EQUATIONS = {  # as exponax has them: its fourth-order term has no mixed derivatives
    "ks1": ("u_t + u_xx + u_xxxx + u*u_x = 0", 1),
    "ks2": ("u_t + lap(u) + u_xxxx + u_yyyy + (u_x^2 + u_y^2)/2 = 0", 2),
    "ks3": ("u_t + lap(u) + u_xxxx + u_yyyy + u_zzzz + (u_x^2 + u_y^2 + u_z^2)/2 = 0", 3),
    "flow": (FLOW, 2),
}


def problem(name, points):
    """The period and the initial condition. The domain of KS grows with the grid, so that every mode is in use."""
    dimensions, waves = EQUATIONS[name][1], max(points // 128, 1) if name != "flow" else 1
    x, *others = np.ix_(*[2 * np.pi * np.arange(points) / points] * dimensions)
    start = np.cos(2 * waves * x) * (1 + np.sin(x)) + 0.3 * np.sin(3 * waves * x)
    start = start + sum(np.sin(n * waves * y + x) for n, y in enumerate(others, start=1))
    return 2 * np.pi if name == "flow" else 8 * np.pi * waves, start


def stepper_for(name, points):
    (text, dimensions), (length, start) = EQUATIONS[name], problem(name, points)
    grid = Grid(length, [points] * dimensions, 2)
    return Stepper(grid, form_of(read_equation(text), "xyz"[:dimensions]), "etdrk4"), grid.analyse(start[None, None])


def solver(name, points, steps, dt=DT):
    """What takes the steps, and what turns their result into a field."""
    stepper, state = stepper_for(name, points)
    return lambda: stepper.advance(state, np.zeros((1, 0)), 0.0, dt, steps), lambda end: stepper.grid.evaluate(end)[
        0, 0
    ]


@numba.njit
def transforms(count, inverse, spectrum, field, result, axes):
    for _ in range(count):
        for _ in range(inverse):
            rocket_fft.c2r(spectrum, field, axes, False, 1.0, 1)
        rocket_fft.r2c(field, result, axes, True, 1.0, 1)


def bare_transforms(shape, inverse, stages):
    """For each stage, whole transforms of the derivatives to the grid, and of one product back."""
    spectrum, result = (aligned_zeros((*shape[:-1], shape[-1] // 2 + 1), complex) for _ in range(2))
    spectrum[..., 1:9], field = 1e-2, aligned_zeros(shape, float)
    return lambda: transforms(stages, inverse, spectrum, field, result, np.arange(len(shape)))


def growth(name, sizes, base):
    dimensions = EQUATIONS[name][1]
    for points in sizes:
        steps, base_steps = (max(1, 2**21 // n**dimensions) for n in (points, base))
        ratio, took = median_ratio(
            3, this=solver(name, points, steps, 1e-3)[0], base=solver(name, base, base_steps, 1e-3)[0]
        )
        ratio *= base_steps * base**dimensions * np.log(base) / (steps * points**dimensions * np.log(points))
        tracemalloc.start()
        solver(name, points, 1, 1e-3)[0]()
        room = tracemalloc.get_traced_memory()[1] / points**dimensions
        tracemalloc.stop()
        detail = f"{1e6 * took / steps:.1f} us a step; {room:.0f} bytes a point"
        report(f"{name}, {points} points a side: cost / (N log N), relative to {base}", ratio, detail=detail)


def main():
    growth("ks1", (4096, 16384, 65536), 512)
    growth("flow", (128, 256, 512, 1024), 128)
    for name, inverse in (("flow", 4), ("ks2", 2)):
        for points in (128, 256):
            steps = 2**20 // points**2
            works = {
                "step": solver(name, points, steps)[0],
                "bare": bare_transforms((points, points), inverse, STAGES * steps),
            }
            report(f"{name}, {points} points a side: a step / its bare transforms", median_ratio(**works)[0], 1.3)
    if not PEERS.exists():
        print("Skipped exponax: `make bench` installs it.")
        return
    lines = [("ks1", 128, 2), ("ks1", 512, 2), ("ks1", 4096, 1)]
    for name, points, least in [
        *lines,
        *((name, n, 1.5) for name in ("flow", "ks2") for n in (128, 256)),
        ("ks3", 48, 3),
    ]:
        found = peer("exponax_solver", name, points)
        detail = f"{found['microseconds']:.1f} us a step; solutions differ by {found['difference']:.0e}"
        report(f"{name}, {points} points a side: exponax / ksepl", found["ratio"], at_least=least, detail=detail)


if __name__ == "__main__":
    main()
