"""Writes 150 snapshots of the flow of navier_stokes, 0.2 apart, solved by exponax on 96 x 96 and seen on 64 x 64."""

import sys

import exponax
import jax
import numpy as np

from benchmarks.peers.exponax_solver import problem, their_stepper

step = jax.jit(exponax.RepeatedStepper(their_stepper("flow", 96, dt=0.002), 100).__call__)
state, snapshots = problem("flow", 96)[1][None], []
for _ in range(250):
    snapshots.append(np.asarray(state := step(state))[0])
fine = np.fft.irfft2(np.pad(np.fft.fftshift(np.fft.rfft2(snapshots[100:]), 1), ((0, 0), (48, 48), (0, 48))), (192, 192))
axis = 2 * np.pi * np.arange(64) / 64
np.savez(
    sys.argv[1],
    t=0.2 * np.arange(150),
    x=axis,
    y=axis,
    w=4 * fine[:, ::3, ::3] * (-1.0) ** np.arange(0, 192, 3)[:, None],
)
print("{}")
