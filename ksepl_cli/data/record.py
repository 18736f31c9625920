"""The record, which is all that the rest of the program knows of a data file, and what a user may say of one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.support.arrays import Real

SPACE = ("x", "y", "z")
UNNAMED = "observed"  # stands for the one column of values, where --observe does not name it


@dataclass(frozen=True)
class Hints:
    """What the user says of a file, where each settles one kind of ambiguity; and what the equation looks for in it."""

    field: str | None = None  # NAME, or u=NAME,v=NAME
    x: str | None = None
    t: str | None = None
    time_axis: int | None = None
    dt: float | None = None
    length: float | tuple[float, ...] | None = None
    columns: tuple[str, ...] | None = None
    positions: tuple[float, ...] | None = None
    position_unit: str | None = None
    select: str | None = None
    missing: str | None = None
    sheet: str | None = None
    time_unit: str | None = None
    dates: str | None = None
    ends: str | None = None  # periodic or open, if the user says so or gives boundary conditions
    fields: tuple[str, ...] = ()  # of an equation that names its own; else the field is u
    inputs: tuple[str, ...] = ()  # names in the equation that the file may supply
    sigma: str | None = None  # that one of them which holds standard deviations
    dimensions: int = 0  # space axes that the equation needs at least
    curves: tuple[tuple[str, str], ...] = ()  # each of the fields that has a single coordinate, with that: t or x
    may_be_grid: bool = True  # False if the equation rules out positions; u_t = -k*u, for one, does not
    required: tuple[str, ...] = ()  # those of the fields that --observe names as columns
    is_radial: bool = False  # whether the position is a radius
    is_fully_specified: bool = False  # if so, a single position or time is enough, and a sample may be repeated
    has_time_origin: bool = False  # whether the equation speaks of a certain time, so that dates count from the first


@dataclass(frozen=True)
class Record:
    """Named fields, real or complex, with NaN for a missing sample.

    On a grid, each field is over ``axes``: t, then up to three space axes. If ``scattered``, fields and axes all have
    one entry for each sample. Measured inputs are laid out like fields.

    A curve has the axis t alone, and a profile x alone. They count as scattered, since a coordinate may be repeated.
    """

    fields: Mapping[str, NDArray[Any]]
    axes: Mapping[str, Real]
    scattered: bool = False
    inputs: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # of axes, fields and inputs, where the file has them
    counted: frozenset[str] = frozenset()  # axes that the file lacks, whose values only count 0, 1, 2, ...
    epoch: float | None = None  # if the times are dates: that of t = 0, in seconds since 1970
    dt: float | None = None  # as the file states it
    length: float | None = None  # the period, as the file states it
    notes: tuple[str, ...] = ()

    @property
    def t(self) -> Real:
        return self.axes["t"]

    @property
    def space(self) -> list[str]:
        """Return the names of the space axes, in their order."""
        return [name for name in self.axes if name != "t"]

    @property
    def is_curve(self) -> bool:
        """Return whether there is a single coordinate, which may be the time or the position."""
        return len(self.axes) == 1

    @property
    def arrays(self) -> list[NDArray[Any]]:
        """Return the arrays of all fields and inputs."""
        return [*self.fields.values(), *self.inputs.values()]

    def noting(self, *notes: str) -> Self:
        """Return the record with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def with_axis(self, name: str, values: Real) -> Self:
        """Return the record with other values along one axis."""
        return replace(self, axes={**self.axes, name: values})

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """Return the record with ``change`` applied to the array of every field and input."""
        fields = {name: change(array) for name, array in self.fields.items()}
        inputs = {name: change(array) for name, array in self.inputs.items()}
        return replace(self, fields=fields, inputs=inputs)

    def take(self, axis: str, chosen: Any) -> Self:
        """Return only these entries along an axis; or, if scattered, only these samples."""
        if self.scattered:
            axes = {name: values[chosen] for name, values in self.axes.items()}
            return replace(self.mapped(lambda array: array[chosen]), axes=axes)
        index = (slice(None),) * list(self.axes).index(axis) + (chosen,)
        return self.mapped(lambda array: array[index]).with_axis(axis, self.axes[axis][chosen])

    def samples(self, values: NDArray[Any]) -> tuple[Real, NDArray[Any]]:
        """Return the places ``(axes, samples)`` at which a field or input is not missing, and its values there."""
        present = np.nonzero(~np.isnan(values))
        indices = present * len(self.axes) if self.scattered else present
        places = np.array([axis[at] for axis, at in zip(self.axes.values(), indices, strict=True)])
        return places, values[present]


def component(values: NDArray[Any], part: int) -> Real:
    """Return a copy of the real ``part`` (0) or the imaginary part (1) of a field, with NaN where it is missing."""
    return np.where(np.isnan(values), np.nan, values.imag if part else values.real)
