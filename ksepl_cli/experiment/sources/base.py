"""The interface that every source of observations offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ksepl_cli.support.arrays import Arrays, Complex, Real


class Observations(NamedTuple):
    """A block of consecutive observations, with one row for each time."""

    times: Real  # (rows,)
    values: Real  # (rows, values), as the observer defines them
    truth: Complex | None = None  # (rows, modes): for measuring errors. It must never reach an estimator.


class BlowUp(ArithmeticError):
    """A solution stopped being finite. The message says when, and what to try."""


class Source(ABC):
    """A sequence of observations that is read in blocks, and can be saved and restored to resume a run."""

    total: int  # observations in all
    position: int = 0  # observations handed out so far

    @abstractmethod
    def read(self, most: int) -> Observations:
        """Return the next observations, at most ``most`` of them.

        A block may be empty before the end, so that the caller regains control during a long spin-up. The source is
        exhausted when ``position`` reaches ``total``.
        """

    @abstractmethod
    def save(self) -> Arrays:
        """Return a copy of everything that changes as observations are read."""

    @abstractmethod
    def restore(self, saved: Arrays) -> None:
        """Bring a newly built source to the point at which ``save`` returned ``saved``."""
