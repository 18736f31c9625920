"""What the method of shooting is asked, and what it answers. Both are plain values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ksepl_cli.data.record import Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.inference.fit import Fit
from ksepl_cli.support.arrays import Arrays


class Sigma(NamedTuple):
    """Each sample's standard deviation, up to a common factor. Exactly one of the three is given."""

    absolute: float | None = None  # the same for every sample
    relative: float | None = None  # a share of the sample's value: 0.05 for 5%
    column: str | None = None  # the name of one of each record's ``inputs``


@dataclass(frozen=True)
class Task:
    """A fully specified problem with its data. Every parameter that is not known is estimated."""

    equation: Equation  # with its inputs, conditions and observations
    records: Sequence[Record]  # one for each run
    known: Mapping[str, float] = field(default_factory=dict)
    guesses: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # infinite on a side with no limit
    sigma: Sigma | None = None  # with None, each observed quantity has its own noise level
    per_run: Mapping[str, Sequence[float] | None] = field(default_factory=dict)  # each run's value; None if unknown
    initial: str | None = None  # the short form of the initial condition: formulas, or "first"
    offsets: bool = False  # whether each sensor has an unknown constant bias
    from_file: bool = True  # False for a simulated truth


@dataclass(frozen=True)
class ShootingResult:
    """A fit by shooting."""

    fit: Fit
    runs: list[Arrays]  # what is stored of each; stored.py lists the arrays
    end_time: float  # of the latest sample; 0 for a steady problem
    notes: list[str]  # for the user, on what was chosen
