"""Recovering an evenly spaced axis from values that were rounded when they were saved."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Index, Real

COARSEST = 0.11  # of the spacing: values rounded more coarsely than this are taken at their word
EXACT = 1e-13  # of the span: values that miss a lattice by less were not rounded
ACCUMULATED = 1e-9  # of the spacing: what adding up steps in double precision may lose
SPARSEST = 1e3  # places for each value. On a finer lattice any values would lie.
LARGEST_SINGLE = 1e38


class Lattice(NamedTuple):
    """The values are ``origin + spacing * places``, but for rounding."""

    origin: float
    spacing: float
    places: Index
    uncertainty: float  # how far the spacing may be off, as a share of it
    rounded: bool


def fit_lattice(values: Real) -> Lattice | None:
    """Return the lattice that rising ``values`` lie on, perhaps with holes, or None if they are uneven."""
    gaps = np.diff(values)
    single_steps = gaps[gaps < 1.5 * np.quantile(gaps, 0.1)]
    steps = np.round(gaps / single_steps.mean())
    if steps.min() < 1 or steps.sum() > SPARSEST * len(values):
        return None
    places = np.append(0, np.cumsum(steps)).astype(np.int64)
    offsets = values - values[0]
    span = offsets[-1]

    spacing = span / places[-1]
    if np.abs(offsets - spacing * places).max() <= EXACT * span:
        return Lattice(float(values[0]), simplest(spacing, EXACT), places, EXACT, rounded=False)

    spacing, shift = np.polyfit(places, offsets, 1)
    misfit = np.abs(offsets - spacing * places - shift).max()
    rounding = min(_last_digit(values), COARSEST * spacing)
    if misfit > max(rounding, ACCUMULATED * spacing):
        return None
    uncertainty = 2 * misfit / span
    origin = 0.0 if values[0] == 0 else float(values[0] + shift)
    return Lattice(origin, simplest(spacing, uncertainty), places, uncertainty, rounded=True)


def simplest(value: float, uncertainty: float) -> float:
    """Return a round number or multiple of pi within a relative ``uncertainty`` of ``value``, or else ``value``.

    It must have two digits fewer than are certain, so that it is not there by chance.
    """
    for digits in range(int(-np.log10(uncertainty)) - 2):
        for unit in (1.0, np.pi):
            candidate = unit * float(f"{value / unit:.{digits}e}")
            if abs(candidate / value - 1) <= uncertainty:
                return candidate
    return float(value)


def _last_digit(values: Real) -> float:
    """Return the size of the last digit that was kept of the largest value, in binary or in decimal."""
    largest = float(np.abs(values).max())
    binary = 4 * np.spacing(largest)
    if largest < LARGEST_SINGLE and _were_single(values):
        binary = 2 * float(np.spacing(np.float32(largest)))

    leading = 10.0 ** np.floor(np.log10(np.where(values == 0, largest, np.abs(values))))
    for digits in range(15):
        scaled = values / leading * 10.0**digits
        if np.all(np.abs(scaled - np.round(scaled)) <= 1e-15 * 10.0 ** (digits + 1)):
            return max(binary, float(leading.max()) / 10.0**digits)
    return binary


def _were_single(values: Real) -> bool:
    """Return whether the values were once in single precision: they still are, or were printed from it."""
    singles = values.astype(np.float32)
    if np.array_equal(singles, values):
        return True
    stride = len(values) // 64 + 1
    return all(float(str(single)) == value for value, single in zip(values[::stride], singles[::stride], strict=True))
