"""Fourier modes from a few sensors, by Gaussian-process regression with a spectrum that is learned from the data.

Straight lines between sensors put spurious energy into the short waves, which high derivatives then amplify. The
expected field given the sensors does not. The variances follow MacKay's update, Neural Computation 4 (1992).
"""

import numpy as np

from ksepl_cli.support.arrays import Complex, Real

MOST_MODES = 192
ROUNDS = 25


def expected_modes(turns: Real, u: Real) -> Complex:
    """States ``(rows, modes)`` from complete rows ``u``, at positions that are these shares of the period."""
    modes = min(MOST_MODES, 2 * len(turns) // 3 + 2)
    waves = 2 * np.exp(-2j * np.pi * np.outer(turns, np.arange(modes)))
    waves[:, 0] = 1
    size, mean = float(u.std()) or 1.0, u.mean()
    design, u = waves.view(float), (u - mean) / size
    gram, moments = design.T @ design, design.T @ u.T
    spread, noise = np.repeat(0.3 / (1 + np.arange(modes)), 2), 0.1
    for _ in range(ROUNDS):
        inverse = np.linalg.inv(gram * np.outer(spread, spread) / noise + np.eye(2 * modes))
        states = spread[:, None] * (inverse @ (spread[:, None] * moments)) / noise
        determined = 1 - np.diag(inverse)
        power, weight = (pairs.reshape(modes, 2).sum(axis=1) for pairs in (np.mean(states**2, axis=1), determined))
        spread = np.repeat(np.sqrt(power / np.maximum(weight, 1e-9)), 2)
        noise = max(np.sum((u.T - design @ states) ** 2) / len(u) / max(len(turns) - determined.sum(), 0.1), 1e-8)
    states = np.ascontiguousarray(size * states.T).view(complex)
    states[:, 0] = states[:, 0].real + mean
    return states
