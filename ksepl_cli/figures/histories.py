"""Errors against time, as several figures show them."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from ksepl_cli.figures.style import ROWS, line, log_line, typeset
from ksepl_cli.store.reader import Run, known_values

STATE = r"state, $\|u - v\|$"
OBSERVED = r"observed, $\|I_h(u - v)\|$"


def state_errors(axes: Axes, run: Run) -> None:
    time = run.history("time", ROWS)
    if "truth" in run.config:
        log_line(axes, time, run.history("state_error", ROWS), color="black", label=STATE)
    forecasts = slice(0 if "truth" in run.config else 1, None)  # nothing foresees the first snapshot of data
    observed = run.history("observed_error", ROWS)[forecasts]
    log_line(axes, time[forecasts], observed, color="0.6", linestyle=(0, (2, 1)), label=OBSERVED)


def coefficient_errors(axes: Axes, run: Run, style_of: Callable[[str], int] | None = None) -> None:
    time, estimates = run.history("time", ROWS), run.history("estimate", ROWS)
    for index, name in enumerate(run.estimates):
        error = np.abs(estimates[:, index] - known_values(run.config)[name])
        log_line(
            axes, time, error, label=f"coefficient of {typeset(name)}", **line(style_of(name) if style_of else index)
        )
