"""Numbers that stand for a missing sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.tables.cells import number

NINES = [(10**digits - 1) / 10**decimals for digits in range(2, 11) for decimals in range(digits - 1)]
USUAL = np.array([*NINES, 6999, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1], float)
HUGE = 1e19  # 1e20, 9.97e36 and the largest float are all in use
APART = 3.0  # times the range of the other samples: no measurement stands this far from them all
VAST = 1e6  # the same for a huge value, since a field may be huge in its own units


def marks_in(values: NDArray[Any], given: str | None) -> list[float]:
    """The ``given`` mark, and any usual one that stands far from all the other values."""
    real = values.real
    stated = number(given) if given else None
    marks = [] if stated is None else [mark for mark in {stated, float(np.float32(stated))} if (real == mark).any()]
    rest = np.isfinite(real) & ~np.isin(real, marks)
    suspects: list[float] = []
    while rest.any():
        ends = {float(real.min(where=rest, initial=np.inf)), float(real.max(where=rest, initial=-np.inf))}
        found = [end for end in ends if abs(end) > HUGE or np.isclose(abs(end), USUAL, rtol=1e-7, atol=0).any()]
        if not found or len(suspects) > len(ends) * 2:
            break
        suspects += found
        rest &= ~np.isin(real, found)
    low, high = real.min(where=rest, initial=np.inf), real.max(where=rest, initial=-np.inf)
    for mark in suspects if high > low else ():
        if max(low - mark, mark - high) > (VAST if abs(mark) > HUGE else APART) * (high - low):
            marks.append(mark)
    return marks
