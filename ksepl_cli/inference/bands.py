"""The confidence band of an unknown function, and a test of whether a constant would do in its place."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ksepl_cli.inference.fit import UnknownFunction
from ksepl_cli.inference.significance import TINY
from ksepl_cli.support.arrays import Real

CONSTANT_LEVEL = 0.005  # a function varies if a constant would give as much variation less often than this


class Band(NamedTuple):
    """An unknown function's estimate, with its standard error at each point."""

    variable: str
    at: Real
    value: Real
    std: Real
    constant: float | None  # that would do as well, if one would

    @property
    def is_determined(self) -> bool:
        """Return whether the function is somewhere further from zero than the usual half-width of its 95% band."""
        return bool(np.abs(self.value).max() > 2 * np.median(self.std))

    def as_json(self) -> dict[str, Any]:
        """Return the function's entry in the JSON key ``functions``."""
        curve = {"at": self.at.tolist(), "value": self.value.tolist(), "std": self.std.tolist()}
        return {"variable": self.variable, **curve, "constant": self.constant}


def band_of(function: UnknownFunction, unknowns: Real, covariance: Real) -> Band:
    """Propagate the covariance of the unknowns to the function's values, and add the error of its basis."""
    value = function.basis @ unknowns
    value_covariance = function.basis @ covariance @ function.basis.T
    std = np.sqrt(np.maximum(np.diag(value_covariance), TINY))
    constant = _equivalent_constant(value, std, value_covariance)
    return Band(function.variable, function.at, value, np.hypot(std, function.approximation_error), constant)


def _equivalent_constant(value: Real, std: Real, covariance: Real) -> float | None:
    """Return the function's weighted mean, unless the function differs significantly from it.

    The statistic is the sum of the squared, standardised differences from that mean. They are correlated, so it is
    compared with the scaled chi-squared law that has the same mean and variance (Satterthwaite's approximation).
    """
    weights = (std.min() / std) ** 2
    weights /= weights.sum()
    centring = (np.eye(len(value)) - weights) / std[:, None]
    statistic = float(np.sum((centring @ value) ** 2))
    eigenvalues = np.linalg.eigvalsh(centring @ covariance @ centring.T)
    expected = max(eigenvalues.sum(), TINY)
    freedom = expected**2 / max(np.sum(eigenvalues**2), TINY)
    if special.chdtrc(freedom, statistic / expected * freedom) > CONSTANT_LEVEL:
        return float(weights @ value)
    return None
