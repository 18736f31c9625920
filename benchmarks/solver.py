"""The solver alone: how its cost grows, and against exponax. Both solve Kuramoto-Sivashinsky by ETDRK4 in float64."""

import numpy as np

from benchmarks.common import PEERS, best_in_turn, peer, report
from ksepl_cli.equation.expressions import Expression
from ksepl_cli.equation.terms import parse_term
from ksepl_cli.pde.grid import Grid, analyse, evaluate
from ksepl_cli.pde.stepper import Stepper

DT = 0.01


def problem(points):
    """The period and the first state. The domain grows with the grid, so that every mode is in use."""
    x = 2 * np.pi * np.arange(points) / points
    waves = points // 128
    return 8 * np.pi * waves, np.cos(2 * waves * x) * (1 + np.sin(x)) + 0.3 * np.sin(3 * waves * x)


def solver(points, steps):
    length, start = problem(points)
    grid = Grid(length, points, 2)
    stepper = Stepper(grid, [parse_term(name) for name in ("u_xx", "u_xxxx", "u*u_x")], "etdrk4", Expression("0"))
    state = analyse(start, grid.modes)[None]
    return lambda: evaluate(stepper.advance(state, np.ones((1, 3)), 0.0, DT, steps)[0], points)


def main():
    costs = {}
    for points in (512, 4096, 16384, 65536):
        steps = 2**22 // points
        times = best_in_turn(5, base=solver(512, 2**13), this=solver(points, steps))
        costs[points] = times["this"] / times["base"] * np.log2(512) / np.log2(points)
        report(
            f"{points} points: cost / (N log N), relative to 512",
            costs[points],
            detail=f"{1e6 * times['this'] / steps:.1f} us a step",
        )
    if not PEERS.exists():
        print("Skipped exponax: `make bench` installs it.")
        return
    for points, least in ((128, 2), (512, 2), (4096, 1)):
        found = peer("exponax_solver", points)
        detail = (
            f"{found['ksepl']:.1f} and {found['exponax']:.1f} us a step; solutions differ by {found['difference']:.0e}"
        )
        report(f"{points} points: exponax / ksepl", found["exponax"] / found["ksepl"], at_least=least, detail=detail)


if __name__ == "__main__":
    main()
