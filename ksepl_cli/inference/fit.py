"""What every batch method returns: a nonlinear least-squares problem at its optimum.

The *unknowns* are the named parameters, followed by any others that the method estimates with them, such as sensor
offsets and the coefficients of unknown functions. The *state* is the fitted field. It has been eliminated: whenever the
unknowns or the samples change, the state is understood to be fitted again.

Samples and residuals are divided by the standard deviation of their field, so the data has a size of 1.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ksepl_cli.inference.significance import TINY
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.support.arrays import Index, Real


@dataclass(frozen=True)
class Residuals:
    """Fitted minus observed values, with their coordinates and their linear response to a change in the samples.

    A method may hand over a representative part of a long record.
    """

    values: Real  # (samples,)
    fitted: Real  # (samples,)
    cells: Index  # (2 + space axes, samples): each sample's field, and its index along time and each space axis
    # (samples, unknowns): how far each estimate moves for a unit change in each sample, up to its sign. It is the
    # Jacobian of the residuals times the inverse of the normal matrix.
    influence: Real
    # Takes made-up samples (samples, sets), and returns the residuals that the linearised fit would leave of each set.
    leftover: Callable[[Real], Real]
    # (samples,): each sample's sensor, from 0. None if offsets are in the model already, or cannot be added to it.
    sensors: Index | None = None


class Refitter(NamedTuple):
    """A way to fit again with one parameter held. To save time, it may use only a part of a long record."""

    variances: Real  # (parameters,): of the estimates from that part, under independent noise of variance 1
    free_values: float  # the effective number of the state's values that are fitted, such as its initial condition
    # Takes a parameter's index and a shift from its estimate. Returns how much the sum of squares rises when the
    # parameter is held there and everything else is fitted again.
    rise: Callable[[int, float], float]


class UnknownFunction(NamedTuple):
    """An unknown function of one variable, as a linear combination of some of the unknowns."""

    variable: str
    at: Real  # (points,): values of the variable, across the range that the data covers
    basis: Real  # (points, unknowns): the function is ``basis @ unknowns``
    approximation_error: Real  # (points,): by how much that basis may fail to follow the true function


class SingleRun(NamedTuple):
    """The parameters as one of several runs gives them on its own."""

    estimates: Real
    std: Real  # under independent noise of the size that this run shows


@dataclass(frozen=True)
class Fit:
    """The optimum, and all that the diagnostics need to know of it."""

    names: Sequence[str]  # of the parameters, which are the first of the unknowns
    unknowns: Real
    covariance: Real  # of the unknowns, under independent noise of variance 1
    natural_scale: Real  # (parameters,): the value at which each one's term would rival the equation's largest
    numerical_error: Real  # (unknowns,): how far the mesh, the step or a penalty may have moved each
    residuals: Residuals
    sample_count: int  # of the whole record, of which the residuals may be a part
    make_refitter: Callable[[], Refitter]  # which may take time, so it is called only if there are profiles to trace
    rmse: float  # in the data's own units
    unit: str  # of the data; empty if it is not known
    change: float  # the RMS of what there is to predict: how much the data changes in time
    noise_bound: float  # an upper bound on the independent noise, measured with no model; infinite if there is none
    averaged_variance: float = 0.0  # of the noise that is not in the residuals, as they are those of averaged samples
    # The RMS change of the fitted values at the last refinement of the mesh. Residuals of that size may be its doing.
    discretisation_error: float = 0.0
    # A profile must rise within this share of the parameter's natural scale. For the coefficient of the largest term,
    # a half keeps it away from zero and from the other sign, where any model is plainly worse, or ill-posed.
    profile_range: float = 0.5
    from_file: bool = True  # False for a simulated truth, whose user has a config in place of flags
    # (axes, samples): each residual's time and position, as --select takes them. None unless there is one run, read
    # from a file, and a part of it could be left out.
    places: Real | None = None
    converged: bool = True  # whether the search for the optimum ended by itself
    # Whether the estimator followed the data in time. It then feeds its residuals back into its state, so its estimates
    # are biased unless they are independent noise.
    is_in_time: bool = False
    collinear: Sequence[str] = ()  # parameters whose terms differ by less than the errors of the fitted state
    terms_are_distinct: bool = False  # whether all the terms differ by many times those errors
    unconstrained: Sequence[str] = ()  # unobserved fields that act on no observed one
    # For terms that the equation lacks: how the residuals (samples,) would move per unit of each one's coefficient.
    candidates: Mapping[str, Real] = field(default_factory=dict)
    functions: Mapping[str, UnknownFunction] = field(default_factory=dict)
    runs: Sequence[SingleRun] = ()  # if several were fitted together
    # The parameters that differ at another optimum which fits as well, with their values there.
    other_optimum: Mapping[str, float] = field(default_factory=dict)
    objection: Verdict | None = None  # from the choice of terms: it replaces a verdict that would trust the fit

    @property
    def estimates(self) -> Real:
        """Return the values of the named parameters."""
        return self.unknowns[: len(self.names)]

    @property
    def parameter_sizes(self) -> Real:
        """Return what a change in each parameter is measured against: its estimate, unless that is near zero."""
        return np.asarray(np.maximum(np.abs(self.estimates), self.natural_scale / 2))

    @property
    def explained(self) -> float:
        """Return the share of the data's variance that the fit explains."""
        unexplained = float(np.mean(self.residuals.values**2)) + self.averaged_variance
        return 1 - unexplained / max(self.data_variance + self.averaged_variance, TINY)

    @property
    def data_variance(self) -> float:
        """Return the variance of the observed samples."""
        return float(np.var(self.residuals.fitted - self.residuals.values))
