"""Fourier modes from a few sensors, by Gaussian-process regression with a spectrum that is learned from the data.

Straight lines between sensors put spurious energy into the short waves, which high derivatives then amplify. The
expected field given the sensors does not.
"""

import numpy as np

from ksepl_cli.support.arrays import Complex, Real

MAX_MODES = 192  # bounds the work, as each iteration inverts a matrix of twice this order
ITERATIONS = 25
# Where the iteration starts, for data of unit variance. The prior of mode k is 1 / (1 + k) of that of the mean.
FIRST_PRIOR_STD = 0.3
FIRST_NOISE_VARIANCE = 0.1
# These keep the updates finite when the modes fit the sensors exactly, or when the sensors say nothing of a mode.
MIN_NOISE_VARIANCE = 1e-8
MIN_RESIDUAL_FREEDOM = 0.1
MIN_MODE_FREEDOM = 1e-9


def modes_from(sensors: int) -> int:
    """Return the number of modes that are estimated from this many sensors."""
    return min(MAX_MODES, 2 * sensors // 3 + 2)


def expected_modes(positions: Real, u: Real) -> Complex:
    """Return the posterior mean ``(snapshots, modes)`` of the Fourier modes, given ``u (snapshots, sensors)``.

    ``positions (sensors,)`` are fractions of the period, and ``u`` has no gaps. Each mode has a Gaussian prior. Its
    variance and that of the noise maximise the evidence, by MacKay's update: Neural Computation 4 (1992).
    """
    snapshots, sensors = u.shape
    modes = modes_from(sensors)
    waves = 2 * np.exp(-2j * np.pi * np.outer(positions, np.arange(modes)))
    waves[:, 0] = 1
    design = waves.view(float)  # (sensors, 2 * modes): a column for each real and each imaginary part

    mean = u.mean()
    std = float(u.std()) or 1.0
    standardised = ((u - mean) / std).T
    gram = design.T @ design
    projections = design.T @ standardised

    prior_std = np.repeat(FIRST_PRIOR_STD / (1 + np.arange(modes)), 2)
    noise_variance = FIRST_NOISE_VARIANCE
    for _ in range(ITERATIONS):
        # The posterior. Its covariance is in units of the prior.
        covariance = np.linalg.inv(gram * np.outer(prior_std, prior_std) / noise_variance + np.eye(2 * modes))
        amplitudes = prior_std[:, None] * (covariance @ (prior_std[:, None] * projections)) / noise_variance

        # Each variance is a sum of squares over the degrees of freedom that went into it.
        freedom = 1 - np.diag(covariance)
        mode_power = np.mean(amplitudes**2, axis=1).reshape(modes, 2).sum(axis=1)
        mode_freedom = freedom.reshape(modes, 2).sum(axis=1)
        prior_std = np.repeat(np.sqrt(mode_power / np.maximum(mode_freedom, MIN_MODE_FREEDOM)), 2)
        squared_residual = np.sum((standardised - design @ amplitudes) ** 2) / snapshots
        residual_freedom = max(sensors - freedom.sum(), MIN_RESIDUAL_FREEDOM)
        noise_variance = max(squared_residual / residual_freedom, MIN_NOISE_VARIANCE)

    states = np.ascontiguousarray(std * amplitudes.T).view(complex)
    states[:, 0] = states[:, 0].real + mean
    return states
