"""The times of a record, as every reader of a clock returns them."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from ksepl_cli.data.units import SECONDS
from ksepl_cli.support.arrays import Real

HOUR = SECONDS["h"]
QUARTER = HOUR / 4
DAY = SECONDS["d"]
STEADY = 1.5  # times the usual step: a step that is no longer than this continues the record, with no sample lost
REGULAR_SHARE = 0.8  # of the steps are the usual one in a logger's record, but not among samples taken by hand


@dataclass(frozen=True)
class Times:
    values: Real
    unit: str | None = None
    epoch: float | None = None  # if the times are dates: that of the value 0, in seconds since 1970
    notes: tuple[str, ...] = ()

    def mended(self, values: Real, note: str) -> Self:
        """Return these times with other values, and a note that says why."""
        return replace(self, values=values, notes=(*self.notes, note))


def days_since_1970(day: date) -> int:
    return day.toordinal() - date(1970, 1, 1).toordinal()


def usual_step(values: Real) -> float:
    """Return the median of the steps from one time to the next that are not zero, or NaN if there are none."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    steps = steps[steps > 0]
    if not len(steps):
        return np.nan
    return float(np.quantile(steps, 0.5, method="lower"))
