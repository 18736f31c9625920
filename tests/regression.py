"""Linear regression on a lattice of times and sensors, as a ``Fit``. Its statistics are known in closed form."""

import math

import numpy as np

from ksepl_cli.inference.fit import Fit, Refitter, Residuals

TIMES, SENSORS = 200, 6
TIME_INDEX, SENSOR = np.divmod(np.arange(TIMES * SENSORS), SENSORS)
T, X = TIME_INDEX / TIMES, SENSOR / SENSORS
TRUTH = np.array([1.0, -0.7, 0.5])
# The columns are correlated, and all vary slowly, so that slow noise moves their coefficients.
DESIGN = np.column_stack([np.sin(9 * T + 2 * X), np.sin(9 * T + 3 * X + 0.5), np.exp(-2 * T) * (1 + X)])
SIGNAL = DESIGN @ TRUTH


def white(seed, std=0.05):
    return std * np.random.default_rng(seed).standard_normal(len(T))


def autoregressive(seed, std=0.05, memory=0.8):
    """Stationary AR(1) noise in time, independent between the sensors."""
    noise = white(seed, std).reshape(TIMES, SENSORS)
    for row in range(1, TIMES):
        noise[row] = memory * noise[row - 1] + math.sqrt(1 - memory**2) * noise[row]
    return noise.ravel()


def regression(observed, design=DESIGN, **changes):
    """The ordinary least-squares fit, with the samples divided by their standard deviation as a ``Fit`` has them."""
    size = observed.std()
    samples, columns = observed / size, design / size
    inverse = np.linalg.pinv(columns)
    estimates = inverse @ samples
    covariance = inverse @ inverse.T
    fitted = columns @ estimates
    residuals = Residuals(
        values=fitted - samples,
        fitted=fitted,
        cells=np.array([0 * SENSOR, TIME_INDEX, SENSOR]),
        influence=inverse.T,
        leftover=lambda made_up: made_up - columns @ (inverse @ made_up),
        sensors=SENSOR,
    )

    def rise(index, shift):
        others = np.delete(columns, index, axis=1)
        target = samples - (estimates[index] + shift) * columns[:, index]
        refitted = others @ np.linalg.lstsq(others, target)[0]
        return np.sum((refitted - target) ** 2) - np.sum(residuals.values**2)

    fields = {
        "names": list("abcdef"[: len(estimates)]),
        "unknowns": estimates,
        "covariance": covariance,
        "natural_scale": np.ones(len(estimates)),
        "numerical_error": np.zeros(len(estimates)),
        "residuals": residuals,
        "sample_count": len(samples),
        "make_refitter": lambda: Refitter(np.diag(covariance), free_values=0, rise=rise),
        "rmse": size * math.sqrt(np.mean(residuals.values**2)),
        "unit": "K",
        "change": 1.0,
        "noise_bound": math.inf,
    }
    return Fit(**fields | changes)
