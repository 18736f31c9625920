"""exponax and ksepl on one core, timed in turn in one process. The first round compiles, and is never the median."""

import json
import os
import sys

import exponax
import jax
import numpy as np

from benchmarks.common import median_ratio
from benchmarks.solver import DT, EQUATIONS, problem, solver

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])  # before JAX starts its threads
jax.config.update("jax_enable_x64", True)


def their_stepper(name, points, dt=DT):
    length, dimensions = problem(name, points)[0], EQUATIONS[name][1]
    if name == "flow":
        flow = {"diffusivity": 0.025, "drag": -0.1, "injection_mode": 4, "injection_scale": 1.0}
        flow["convection_scale"] = -1.0  # its stream function has the other sign
        return exponax.stepper.KolmogorovFlowVorticity(2, length, points, dt, order=4, **flow)
    kind = exponax.stepper.KuramotoSivashinskyConservative if dimensions == 1 else exponax.stepper.KuramotoSivashinsky
    return kind(dimensions, length, points, dt, order=4)


def theirs(name, points, steps):
    """All steps in Fourier space, which is the fastest way that exponax has."""
    repeated, start = exponax.RepeatedStepper(their_stepper(name, points), steps), problem(name, points)[1]
    solve = jax.jit(lambda state: repeated(state))
    return lambda: np.asarray(solve(start[None]))[0]


def main(name, points):
    steps = 2**21 // points ** EQUATIONS[name][1]
    ratio, took = median_ratio(5, exponax=theirs(name, points, steps), ksepl=solver(name, points, steps)[0])
    advance, as_field = solver(name, points, 20)
    difference = theirs(name, points, 20)() - as_field(advance())
    difference -= difference.mean() * (name in ("ks2", "ks3"))  # exponax takes out the mean, which acts on nothing
    print(
        json.dumps({"ratio": ratio, "microseconds": 1e6 * took / ratio / steps, "difference": np.abs(difference).max()})
    )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
