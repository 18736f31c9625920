"""A named array in a file, with what the file says of it. Its shape is known before anything is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.parts.names import axis_of
from ksepl_cli.data.units import SYMBOLS
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

NUMERIC = "iufc"  # NumPy's kinds of type
NOT_NUMBERS = "holds text, truth values or objects, which are not read. Save it as an array of numbers."


@dataclass(frozen=True)
class Dimension:
    """One dimension of an array, as the file names it."""

    name: str = ""
    path: str = ""  # where the file defines it, if it does. Two groups may each have a dimension of one name.

    def is_same(self, other: Self) -> bool:
        """Return whether the file shows the two to be one: by where they are defined, or else by name."""
        if self.path and other.path:
            return self.path == other.path
        return bool(self.name) and self.name == other.name


@dataclass(frozen=True)
class Attributes:
    """What a file states about an array."""

    unit: str | None = None
    axis: str | None = None  # t, x, y or z, if it is marked as that coordinate
    standard_name: str = ""
    coordinates: tuple[str, ...] = ()  # the names of the arrays that are listed as its coordinates
    epoch: float | None = None  # if it holds dates: that of the value 0, in seconds since 1970
    calendar: str = ""


@dataclass(frozen=True, eq=False)
class Variable:
    name: str  # with its groups or structs, as in run1/u
    declared: tuple[int, ...]  # its shape as stored
    loader: Callable[[], Any] | None
    declared_dimensions: tuple[Dimension, ...] = ()
    attributes: Attributes = Attributes()
    is_scale: bool = False  # whether it is attached to its dimension as the values along that
    is_sparse: bool = False
    problem: str | None = None  # why it has no loader, and the cure

    @property
    def label(self) -> str:
        """Return the name without its groups. The slash in ``u (m/s)`` or in ``x/mm`` parts no group."""
        stem, bracket, unit = self.name.replace("[", "(").partition("(")
        *groups, last = stem.split("/")
        if groups and last.strip() in SYMBOLS and axis_of(groups[-1]):
            last = f"{groups[-1]}/{last}"
        return self.name[len(self.name) - len(last + bracket + unit) :]

    @property
    def groups(self) -> tuple[str, ...]:
        """Return the groups or structs that hold it, from the outermost on."""
        return tuple(self.name.removesuffix(self.label).split("/")[:-1])

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape without its dimensions of length 1."""
        return tuple(size for size in self.declared if size != 1)

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        """Return a dimension for each entry of ``shape``. Those that the file does not name are blank."""
        declared = self.declared_dimensions or (Dimension(),) * len(self.declared)
        return tuple(dimension for dimension, size in zip(declared, self.declared, strict=True) if size != 1)

    def load(self) -> NDArray[Any]:
        """Return the values, or raise InputError that says why they cannot be read."""
        check_size(self.name, self.declared)
        if self.loader is None:
            raise InputError(f"{self.name} {self.problem}")
        return np.squeeze(self.loader())


def unreadable(name: str, problem: str, shape: tuple[int, ...] = ()) -> Variable:
    """Return an entry for something that cannot be read, so that it can be named if it is needed."""
    return Variable(name, shape, None, problem=problem)


def sparse_variable(name: str, shape: tuple[int, ...], loader: Callable[[], Any]) -> Variable:
    """Return an entry for a SciPy sparse matrix, which is loaded with its zeros written out."""

    def load() -> Any:
        matrix = loader()
        if matrix.format in ("csr", "csc", "bsr"):  # a damaged index would be written outside the array
            matrix.check_format(full_check=True)
        return matrix.toarray()

    return Variable(name, shape, load, is_sparse=True)


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Raise InputError if an array of this shape is too large to load."""
    if math.prod(shape) > limits.ARRAY_VALUES:
        size = " x ".join(map(str, shape))
        raise InputError(f"{name} is {size}, past the limit of {limits.ARRAY_VALUES} values. Save a part of it.")


def listed(variables: list[Variable]) -> str:
    """Name the first few arrays with their shapes, for a message."""
    entries = []
    for variable in variables[:12]:
        size = " x ".join(map(str, variable.shape)) or "1"
        entries.append(f"{variable.name[:60]} ({size})")
    return ", ".join(entries) or "no numbers"
