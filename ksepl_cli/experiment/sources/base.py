"""What every source of observations offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ksepl_cli.support.arrays import Arrays, Complex, Real


class Observations(NamedTuple):
    times: Real
    values: Real  # (rows, values), as the observer defines them
    truth: Complex | None = None  # (rows, modes): for measuring errors. It must never reach an estimator.


class BlowUp(ArithmeticError):
    """A solution stopped being finite. The message says when, and what to try."""


class Source(ABC):
    total: int  # observations in all
    position: int = 0  # observations handed out so far

    @abstractmethod
    def read(self, most: int) -> Observations:
        """The next observations, at most ``most``. It may be none yet, so that the caller regains control."""

    @abstractmethod
    def save(self) -> Arrays:
        """A copy of everything that changes as observations are read."""

    @abstractmethod
    def restore(self, saved: Arrays) -> None:
        """The inverse of ``save``."""
