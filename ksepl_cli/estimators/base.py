"""What every estimator is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.centring import centred_basis
from ksepl_cli.observers.base import Observer
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.support.arrays import Arrays, Complex, Index, Real


@dataclass(frozen=True)
class Model:
    """All that an estimator knows. The true values of the unknowns are not here, nor anywhere that it can reach."""

    stepper: Stepper
    observer: Observer
    dt: float  # the longest solver step
    coefficients: Real  # (parameters,): known values, and first guesses
    unknown: Index  # which of them are guesses
    initial: Complex | None  # the initial condition; None to take it from the first observation
    noise: float  # standard deviation on each sample
    solver_error: Real  # (unknowns,): how far the solver's own error may move each

    def steps_over(self, interval: float) -> int:
        return max(1, int(np.ceil(interval / self.dt * (1 - 1e-9))))

    def centred_basis(self) -> Real | None:
        """Return the matrix that takes centred parameters to the unknowns, or None if the equation is not centred."""
        if not self.stepper.form.means or len(self.unknown) == 0:
            return None
        return centred_basis(self.stepper.form, self.coefficients, self.unknown)

    def in_basis(self, basis: Real) -> "Model":
        """Return the same model with other unknowns p, where ``basis @ p`` are the present ones."""
        whole = np.eye(len(self.coefficients))
        whole[np.ix_(self.unknown, self.unknown)] = basis
        stepper = Stepper(self.stepper.grid, self.stepper.form.in_basis(whole), self.stepper.scheme)
        return replace(self, stepper=stepper, coefficients=np.linalg.solve(whole, self.coefficients))


class Report(NamedTuple):
    """One row for each observation taken in. It has fewer rows than it was given if the estimator blew up."""

    estimate: Real  # (rows, unknowns)
    state: Complex  # (rows, modes)
    observed_error: Real  # the L2 norm of the observation minus its forecast
    innovation_norm: Real  # the part of that which arose over the last interval
    change: Real  # the L2 norm of the change in the observations over that interval
    expected_norm: Real  # the norm of the innovation that noise alone would give
    autocorrelation: Real  # of this innovation with the last; NaN unless the method makes them independent
    std: Real | None = None  # (rows, unknowns)
    residual: Complex | None = None  # (rows, modes): I_h of the observation minus its forecast
    # The innovation as it would have been at this row's estimates, and the forecast's derivative by each unknown. A
    # method that knows the covariance of its state whitens both, so that a right model leaves independent noise.
    prediction_error: Real | None = None  # (rows, entries of a reduced observation)
    forecast_slopes: Real | None = None  # (rows, unknowns, entries)

    def rows(self, chosen: slice | Index) -> "Report":
        return Report._make(None if column is None else column[chosen] for column in self)


class Estimator(ABC):
    """Takes observations in order, any number at a time, with the same result however they are grouped."""

    block_size = 1  # observations that are worth handing over together
    skipped = 0  # updates left out, as the system was singular or the forecast failed

    @abstractmethod
    def assimilate(self, times: Real, values: Real) -> Report:
        """Take in ``values (rows, values)``, observed at ``times (rows,)``."""

    @abstractmethod
    def save(self) -> Arrays:
        """A copy of everything that changes as observations arrive."""

    @abstractmethod
    def restore(self, saved: Arrays) -> None:
        """The inverse of ``save``."""
