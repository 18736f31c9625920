"""A data file's contents: as they were found, and as estimators want them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from numpy.typing import NDArray

from ksepl_cli.support.arrays import Index, Real


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. Each settles one kind of ambiguity."""

    field: str | None = None
    x: str | None = None
    t: str | None = None
    time_axis: int | None = None
    dt: float | None = None
    length: float | None = None


@dataclass
class Found:
    """``u (time, space)`` with whatever the file says of its axes, unsorted and unchecked."""

    u: NDArray[Any]
    x: NDArray[Any] | None = None
    t: NDArray[Any] | None = None
    dt: float | None = None
    length: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Record:
    """``u (time, space)`` on rising axes, with NaN for a missing sample."""

    x: Real
    t: Real
    u: Real
    length: float  # the period
    full_grid: bool  # whether x is evenly spaced around the whole period
    interval: float  # the usual time between snapshots
    columns: Index  # where each position was among the columns that were found; -1 for a hole in a grid
    notes: tuple[str, ...] = ()

    def rows(self, start: int = 0, stop: int | None = None, every: int = 1) -> Self:
        chosen = slice(start, stop, every)
        return replace(self, t=self.t[chosen], u=self.u[chosen], interval=self.interval * every)
