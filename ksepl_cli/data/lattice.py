"""Recovering an evenly spaced axis from values that were rounded when they were saved."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Index, Real

COARSEST = 0.11  # of the spacing: values rounded more coarsely than this are taken at their word


class Lattice(NamedTuple):
    """The values are ``origin + spacing * places``, but for rounding."""

    origin: float
    spacing: float
    places: Index
    doubt: float  # how far the spacing may be off, as a share of it
    rounded: bool


def _quantum(values: Real) -> float:
    """The last digit that was kept of the largest value, in binary or in decimal."""
    largest = float(np.abs(values).max())
    quantum = 4 * np.spacing(largest)
    if largest < 1e38:
        singles = values.astype(np.float32)
        sample = zip(values[:: len(values) // 64 + 1], singles[:: len(values) // 64 + 1], strict=True)
        if np.array_equal(singles, values) or all(float(str(single)) == value for value, single in sample):
            quantum = 2 * float(np.spacing(np.float32(largest)))
    sizes = 10.0 ** np.floor(np.log10(np.where(values == 0, largest, np.abs(values))))
    for digits in range(15):
        scaled = values / sizes * 10.0**digits
        if np.all(np.abs(scaled - np.round(scaled)) <= 1e-15 * 10.0 ** (digits + 1)):
            return max(quantum, float(sizes.max()) / 10.0**digits)
    return quantum


def fit_lattice(values: Real) -> Lattice | None:
    """The lattice that rising ``values`` lie on, perhaps with holes; None if they are uneven."""
    gaps = np.diff(values)
    usual = gaps[gaps < 1.5 * np.quantile(gaps, 0.1)].mean()
    steps = np.round(gaps / usual)
    if steps.min() < 1 or steps.sum() > 1e3 * len(values):
        return None
    index, offsets = np.append(0, np.cumsum(steps)).astype(np.int64), values - values[0]
    spacing = offsets[-1] / index[-1]
    if np.abs(offsets - spacing * index).max() <= 1e-13 * offsets[-1]:
        return Lattice(float(values[0]), simplest(spacing, 1e-13), index, 1e-13, rounded=False)
    spacing, shift = np.polyfit(index, offsets, 1)
    misfit = np.abs(offsets - spacing * index - shift).max()
    if misfit > max(min(_quantum(values), COARSEST * spacing), 1e-9 * spacing):
        return None
    doubt = 2 * misfit / offsets[-1]
    origin = 0.0 if values[0] == 0 else float(values[0] + shift)
    return Lattice(origin, simplest(spacing, doubt), index, doubt, rounded=True)


def simplest(value: float, doubt: float) -> float:
    """A round number or multiple of pi within ``doubt`` of ``value``, if one is too close to be there by chance."""
    for digits in range(int(-np.log10(doubt)) - 2):
        for unit in (1.0, np.pi):
            if abs((candidate := unit * float(f"{value / unit:.{digits}e}")) / value - 1) <= doubt:
                return candidate
    return float(value)
