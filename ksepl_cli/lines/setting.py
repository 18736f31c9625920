"""What a solve is given besides the equation, and how it fails."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ksepl_cli.support.arrays import Real


class SolveFailed(ArithmeticError):
    """The model has no solution at these values, or none within the limit on work. The message says which."""


class SampledFunction(NamedTuple):
    """A function of one variable, by its values at rising points. It is constant beyond the first and the last."""

    at: Real
    values: Real


class Points(NamedTuple):
    """The time and the position of each sample of one observation. A coordinate that the data lacks is None."""

    times: Real | None = None
    positions: Real | None = None


@dataclass(frozen=True)
class RunSetting:
    """What one run's data contributes to the problem."""

    samples: Mapping[str, Points]  # by the name of an observation, a field or a definition
    start: float = 0.0  # the initial time, unless the equation's initial conditions state one
    extent: tuple[float, float] | None = None  # the ends of the domain, unless its boundary conditions state them
    inputs: Mapping[str, SampledFunction] = field(default_factory=dict)  # measured in time


@dataclass(frozen=True)
class Values:
    """A value for everything that a fit may vary."""

    parameters: Mapping[str, float]
    functions: Mapping[str, SampledFunction] = field(default_factory=dict)
    # Initial conditions that the equation does not state, by state name (u, u_t): numbers, or functions of position.
    initial: Mapping[str, float | Callable[[Real], Real]] = field(default_factory=dict)
