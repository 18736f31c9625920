"""exponax and ksepl, timed in turn in one process. The first round compiles, and is never the shortest."""

import json
import sys

import exponax
import jax
import numpy as np

from benchmarks.common import best_in_turn
from benchmarks.solver import DT, problem, solver

jax.config.update("jax_enable_x64", True)
points = int(sys.argv[1])
length, start = problem(points)
stepper = exponax.stepper.KuramotoSivashinskyConservative(1, length, points, DT, order=4)


def theirs(steps):
    """All steps in Fourier space, which is the fastest way that exponax has."""
    repeated = exponax.RepeatedStepper(stepper, steps)
    solve = jax.jit(lambda state: repeated(state))
    return lambda: np.asarray(solve(start[None]))[0]


steps = 2**22 // points
times = best_in_turn(8, exponax=theirs(steps), ksepl=solver(points, steps))
difference = np.abs(theirs(200)() - solver(points, 200)()).max()
print(json.dumps({name: 1e6 * value / steps for name, value in times.items()} | {"difference": float(difference)}))
