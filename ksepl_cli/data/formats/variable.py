"""A named array in a file. Its shape is known before anything is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

NUMERIC = "iufc"


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    declared: tuple[int, ...]
    loader: Callable[[], Any] | None
    dimensions: tuple[str, ...] = ()  # their names, where the file has them
    unit: str | None = None
    axis: str | None = None  # t, x, y or z, where the file marks it so
    coordinates: tuple[str, ...] = ()  # the arrays that the file lists as its coordinates
    epoch: float | None = None  # of dates: that of the value 0, in seconds since 1970
    scale: bool = False  # whether it is attached to its dimension as the values along that
    problem: str | None = None  # why it has no loader. That matters only if it is needed.

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the axes of length 1."""
        return tuple(size for size in self.declared if size != 1)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(name for name, size in zip(self.dimensions, self.declared, strict=False) if size != 1)

    def load(self) -> NDArray[Any]:
        check_size(self.name, self.declared)
        if self.loader is None:
            raise InputError(f"{self.name} {self.problem}")
        return np.squeeze(self.loader())


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.ARRAY_VALUES:
        size = " x ".join(map(str, shape))
        raise InputError(f"{name} is {size}, past the limit of {limits.ARRAY_VALUES} values. Save a part of it.")
