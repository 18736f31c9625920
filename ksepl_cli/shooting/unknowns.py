"""What is estimated, and the coordinates in which the search moves.

A value ``p`` has the coordinate ``asinh((p - origin) / knee)``. Above the knee that is a logarithm, so that the search
works in any units and crosses decades quickly. Below it the scale is linear, so that a value can change its sign.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ksepl_cli.lines.setting import SampledFunction
from ksepl_cli.shooting.scales import Interval
from ksepl_cli.smoother.splines import Axis
from ksepl_cli.support.arrays import Real

UNBOUNDED = Interval(-math.inf, math.inf)
TABLE_POINTS = 129  # at which the solver is given an unknown function


class Role(Enum):
    """What a scalar unknown stands for."""

    PARAMETER = auto()
    INITIAL_VALUE = auto()  # of a field that is a single value in time
    FUNCTION = auto()  # an unknown function, while the search for a start takes it to be constant


@dataclass(frozen=True)
class Scalar:
    """One unknown number."""

    name: str  # as it is reported: D, c0[2] or y(0)
    symbol: str  # as the equation has it: D, c0 or y
    role: Role
    run: int | None  # the only one that it belongs to; None if all share it
    likely: Interval  # where the search for a start looks first
    knee: float
    origin: float = 0.0
    is_size: bool = False  # whether ``likely`` is a range of absolute values, so that the sign is open
    is_phase: bool = False  # whether it is added to an angle, so that whole turns make no difference
    bounds: Interval = UNBOUNDED
    guess: float | None = None

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value."""
        return math.asinh((value - self.origin) / self.knee)

    def value(self, coordinate: float) -> float:
        """Return the value at a coordinate."""
        return float(np.clip(self.origin + self.knee * np.sinh(coordinate), *self.bounds))

    def slope(self, coordinate: float) -> float:
        """Return the derivative of the value by the coordinate."""
        return float(self.knee * np.cosh(coordinate))


class SplineFunction(NamedTuple):
    """An unknown function: ``unit`` times a spline, or times the exponential of a spline if it must keep its sign."""

    axis: Axis
    unit: float
    keeps_sign: bool

    def values(self, basis: Real, coefficients: Real) -> Real:
        """Return the function at the points whose rows of B-splines are ``basis (points, coefficients)``."""
        spline = basis @ coefficients
        if self.keeps_sign:
            return self.unit * np.exp(spline)
        return self.unit * spline


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The layout of a point: the scalars' coordinates, each function's coefficients, and then the sensors' offsets."""

    scalars: tuple[Scalar, ...]
    curves: Mapping[str, SplineFunction] = field(default_factory=dict)
    offset_units: tuple[float, ...] = ()  # for each sensor: the offset that a coordinate of 1 stands for

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The place of each function's coefficients."""
        spans = {}
        start = len(self.scalars)
        for name, curve in self.curves.items():
            spans[name] = slice(start, start + curve.axis.size)
            start += curve.axis.size
        return spans

    @property
    def model_size(self) -> int:
        """The number of unknowns that the solver takes, which is all but the offsets."""
        return len(self.scalars) + sum(curve.axis.size for curve in self.curves.values())

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.model_size + len(self.offset_units)

    @cached_property
    def bounds(self) -> Real:
        """The least and the greatest coordinates: ``(2, unknowns)``."""
        bounds = np.repeat(np.array(UNBOUNDED)[:, None], self.size, axis=1)
        for index, scalar in enumerate(self.scalars):
            bounds[:, index] = [scalar.coordinate(bound) for bound in scalar.bounds]
        return bounds

    def acting_in(self, run: int) -> list[int]:
        """Return the indices of the unknowns on which the solution of one run depends."""
        scalars = [index for index, scalar in enumerate(self.scalars) if scalar.run in (None, run)]
        return [*scalars, *range(len(self.scalars), self.model_size)]

    def scalar_values(self, point: Real) -> Real:
        """Return the value of each scalar."""
        return np.array([scalar.value(coordinate) for scalar, coordinate in zip(self.scalars, point, strict=False)])

    def by_symbol(self, point: Real, role: Role, run: int) -> dict[str, float]:
        """Return one run's values of the scalars that have this role."""
        return {
            scalar.symbol: scalar.value(coordinate)
            for scalar, coordinate in zip(self.scalars, point, strict=False)
            if scalar.role is role and scalar.run in (None, run)
        }

    def tables(self, point: Real, run: int) -> dict[str, SampledFunction]:
        """Return every unknown function as a table."""
        constants = self.by_symbol(point, Role.FUNCTION, run)
        # Four points are the fewest that the solver's cubic takes, and a table is constant beyond its ends.
        tables = {
            name: SampledFunction(np.linspace(0.0, 1.0, 4), np.full(4, value)) for name, value in constants.items()
        }
        for name, (at, basis) in self._bases.items():
            tables[name] = SampledFunction(at, self.curves[name].values(basis, point[self.spans[name]]))
        return tables

    def offsets(self, point: Real) -> Real:
        """Return each sensor's offset, in the data's units."""
        return point[self.model_size :] * self.offset_units

    @cached_property
    def _bases(self) -> dict[str, tuple[Real, Real]]:
        """For each function, the points of its table and the B-splines there."""
        bases = {}
        for name, curve in self.curves.items():
            at = np.linspace(curve.axis.breaks[0], curve.axis.breaks[-1], TABLE_POINTS)
            bases[name] = (at, curve.axis.matrix(at).toarray())
        return bases
