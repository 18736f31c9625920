"""Algorithm 1 in plain NumPy, written straight from the paper, for the compiled one to be checked against."""

import numpy as np

from ksepl_cli.pde.ark4 import EXPLICIT, IMPLICIT

DIFFERENCES = {1: [1, -1], 2: [3 / 2, -2, 1 / 2], 3: [11 / 6, -3, 3 / 2, -1 / 3]}
LENGTH = 32 * np.pi
TRUTH = np.array([0.0, 1.0, 0.0, 1.0, 1.0])  # of u_x, u_xx, u_xxx, u_xxxx and u*u_x


def algorithm_1(unknown, points, dt, steps, spinup, order=3, alpha=1.0, mu=None, least_squares=False, observe=None):
    """The estimates (steps + 1, unknowns). ``observe`` is I_h on Fourier coefficients; 21 modes by default."""
    x, index = LENGTH * np.arange(points) / points, np.arange(points // 2 + 1)
    ik, kept = 1j * index / 16, index <= (points - 1) // 3
    observe = observe or (lambda u: u * (index < 21))
    mu = mu or 1.8 / dt

    def terms(u):
        return np.array(
            [ik * u, ik**2 * u, ik**3 * u, ik**4 * u, kept * np.fft.rfft(np.fft.irfft(u) * np.fft.irfft(ik * u))]
        )

    def inner(a, b):
        return np.fft.irfft(a) @ np.fft.irfft(b)

    def step(u, coefficients):
        linear = -sum(coefficients[n] * ik ** (n + 1) for n in range(4))
        slow, fast = [], []
        for i in range(6):
            known = u + dt * sum(EXPLICIT[i, j] * slow[j] + IMPLICIT[i, j] * fast[j] for j in range(i))
            stage = known / (1 - dt * IMPLICIT[i, i] * linear)
            slow.append(-coefficients[4] * terms(stage)[4])
            fast.append(linear * stage)
        return u + dt * sum(IMPLICIT[5, j] * (slow[j] + fast[j]) for j in range(6))

    a = x / 16
    u = v = kept * np.fft.rfft(
        np.sin(6 * a)
        + 0.1 * np.cos(a)
        - 0.2 * np.sin(3 * a)
        + 0.05 * np.cos(15 * a)
        + 0.7 * np.sin(18 * a)
        - np.cos(13 * a)
    )
    for _ in range(round(spinup / dt)):
        u = step(u, TRUTH)
    estimates, known = TRUTH.copy(), [k for k in range(5) if k not in unknown]
    estimates[unknown] = 2.0
    seen, history = [], [estimates[unknown]]
    for j in range(steps):
        seen.insert(0, observe(u))
        misfit = seen[0] - observe(v)
        if j >= order:
            rate = sum(weight * old for weight, old in zip(DIFFERENCES[order], seen, strict=False)) / dt
            projected = np.array([observe(term) for term in terms(v)])
            target = -rate - estimates[known] @ projected[known] + mu * (observe(misfit) - misfit)
            basis = []
            for vector in projected[unknown] if least_squares else [misfit, *projected[unknown][:-1]]:
                vector = vector - sum(inner(vector, e) * e for e in basis)
                basis.append(vector / np.sqrt(inner(vector, vector)))
            matrix = [[inner(e, column) for column in projected[unknown]] for e in basis]
            proposal = np.linalg.solve(matrix, [inner(e, target) for e in basis])
            if alpha is not None:
                proposal = ((1 - alpha * dt / 2) * estimates[unknown] + alpha * dt * proposal) / (1 + alpha * dt / 2)
            estimates[unknown] = proposal
        u, v = step(u, TRUTH), step(v, estimates) + dt * mu * misfit
        history.append(estimates[unknown])
    return np.array(history)
