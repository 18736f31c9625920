"""Numbers that stand for a missing sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.tables.cells import number
from ksepl_cli.support.arrays import Real

NINES = [(10**digits - 1) / 10**decimals for digits in range(2, 11) for decimals in range(digits - 1)]
USUAL = np.array([*NINES, 6999, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1], float)
HUGE = 1e19  # 1e20, 9.97e36 and the largest float are all in use
APART = 3.0  # times the range of the other samples: no measurement stands this far from them all
VAST = 1e6  # the same for a huge value, since a field may be huge in its own units
MOST_MARKS = 4  # in one field


def marks_in(values: NDArray[Any], given: str | None) -> list[float]:
    """Return the ``given`` mark if it occurs, and any usual one that stands far from all the other values."""
    real = values.real
    stated = number(given) if given else None
    marks = []
    if stated is not None:
        in_either_precision = {stated, float(np.float32(stated))}
        marks = [mark for mark in in_either_precision if (real == mark).any()]

    # Peel the suspects off both ends of the range, and then see how far they lie from what is left.
    is_sample = np.isfinite(real) & ~np.isin(real, marks)
    suspects: list[float] = []
    low, high = _range(real, is_sample)
    while low <= high and len(suspects) <= MOST_MARKS:
        found = [end for end in {low, high} if _looks_like_a_mark(end)]
        if not found:
            break
        suspects += found
        is_sample &= ~np.isin(real, found)
        low, high = _range(real, is_sample)
    if high <= low:
        return marks

    for suspect in suspects:
        factor = VAST if abs(suspect) > HUGE else APART
        if max(low - suspect, suspect - high) > factor * (high - low):
            marks.append(suspect)
    return marks


def _range(values: Real, is_chosen: NDArray[np.bool_]) -> tuple[float, float]:
    return float(values.min(where=is_chosen, initial=np.inf)), float(values.max(where=is_chosen, initial=-np.inf))


def _looks_like_a_mark(value: float) -> bool:
    return abs(value) > HUGE or bool(np.isclose(abs(value), USUAL, rtol=1e-7, atol=0).any())


def without_marks(values: NDArray[Any], name: str, given: str | None) -> tuple[NDArray[Any], list[str]]:
    """Return measured values with NaN for each mark and each infinity, and notes that say so."""
    marks = marks_in(values, given)
    notes = [f"Took {mark:g} in {name} to mark a missing sample, {np.sum(values == mark)} times." for mark in marks]
    is_lost = np.isinf(values)
    if is_lost.any():
        notes.append(f"Left out {np.count_nonzero(is_lost)} samples of {name} that are infinite or out of range.")
    elif not marks:
        return values, notes
    return np.where(is_lost | np.isin(values.real, marks), np.nan, values), notes
