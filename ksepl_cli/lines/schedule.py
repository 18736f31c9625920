"""The times at which a solve must give its state, and those at which its equations jump.

All are counted from the start, which a parameter may set.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.lines.instance import Instance
from ksepl_cli.lines.probes import TIME
from ksepl_cli.support.arrays import Real

SWITCH_SEARCH_POINTS = 4097  # a step's argument is searched for changes of sign at this many times
SECTIONS = 256  # into which the interval of such a change is then divided, again and again
ROUND_OFF = 1e-13  # times that differ by this share of their size are the same


class Stretch(NamedTuple):
    """A time in which the equations do not jump."""

    begin: float
    end: float
    outputs: Real  # rising times after its beginning, and up to its end but for round-off


class Schedule(NamedTuple):
    """The times of a solve."""

    outputs: Real  # rising, from 0
    stretches: list[Stretch]
    resolution: float  # the least difference between times that is not round-off

    @property
    def duration(self) -> float:
        return float(self.outputs[-1])

    @property
    def first_gap(self) -> float:
        """The shortest time from the start or a switch to the next output."""
        gaps = [stretch.outputs[0] - stretch.begin for stretch in self.stretches if len(stretch.outputs)]
        return float(min(gaps, default=0.0))


def make_schedule(instance: Instance, elapsed: Real) -> Schedule:
    """Divide the time up to the last of these outputs at the switches of every set. One at a switch comes before it."""
    outputs = np.unique(np.append(np.maximum(elapsed, 0), 0))
    duration = float(outputs[-1])
    resolution = ROUND_OFF * (float(np.abs(instance.start).max()) + duration)
    switches = [time for argument in instance.model.switches for time in _sign_changes(instance, argument, duration)]

    edges = [0.0]
    for time in [*sorted(switches), duration]:
        if time > edges[-1] + resolution:
            edges.append(time)
    stretches = []
    for begin, end in pairwise(edges):
        inside = (outputs > begin + resolution) & (outputs <= end + resolution)
        stretches.append(Stretch(begin, end, outputs[inside]))
    return Schedule(outputs, stretches, resolution)


def _sign_changes(instance: Instance, argument: Any, duration: float) -> list[float]:
    """Return the times at which a step switches in any set, to round-off."""

    def is_on(elapsed: Real) -> Any:
        return instance.scope.with_constants({TIME: instance.start + elapsed}).value(argument)[:, 0] >= 0

    grid = np.linspace(0, duration, SWITCH_SEARCH_POINTS)
    on_grid = is_on(grid)
    sets, intervals = np.nonzero(on_grid[:, 1:] != on_grid[:, :-1])
    before = grid[intervals]
    after = grid[intervals + 1]
    was_on = on_grid[sets, intervals]
    each = np.arange(len(sets))
    while np.any(after - before > np.finfo(float).eps * duration):
        sections = np.linspace(before, after, SECTIONS + 1, axis=1)
        has_switched = is_on(sections.ravel()).reshape(-1, *sections.shape)[sets, each] != was_on[:, None]
        first = has_switched.argmax(axis=1)
        before = sections[each, first - 1]
        after = sections[each, first]
    return after.tolist()
