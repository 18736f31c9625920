"""The error that is allowed in each entry of the state, in whatever units its variable has."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.lines.layout import StateLayout
from ksepl_cli.lines.newton import NotConverged, factorise
from ksepl_cli.lines.schedule import Schedule
from ksepl_cli.lines.system import DiscreteSystem
from ksepl_cli.support.arrays import Real

# A single value is followed to the relative tolerance down to this share of its spread, as it may grow from a seed or
# decay over decades. It costs little, as there are few of them.
SINGLE_VALUE_DEPTH = 1e-3
# The relative tolerance is tightened for a variable that changes by a small share of its size, down to this share.
SMALLEST_CHANGE = 1e-4
MIN_RELATIVE_TOLERANCE = 1e-13
# The shares of a stretch at which the forcing is tried. They are irrational, so that no periodic one is 0 at all.
TRIAL_SHARES = (0.0382, 0.2361, 0.618, 0.9443)
MAX_TRIED_STRETCHES = 8


class Tolerances(NamedTuple):
    """IDA's tolerances: an entry may be off by ``relative * |entry| + absolute``."""

    relative: float
    absolute: Real

    def norm(self, error: Real, state: Real) -> float:
        """Return the greatest error, as a share of what is allowed."""
        return float(np.max(np.abs(error) / (self.relative * np.abs(state) + self.absolute)))


def spreads_of(layout: StateLayout, states: Real) -> Real:
    """Return the range of each variable over these states. One that has none gets its size, or another's range."""
    spreads = layout.greatest(states) + layout.greatest(-states)
    sizes = layout.greatest(np.abs(states))
    spreads = np.maximum(spreads, SMALLEST_CHANGE * sizes)
    known = np.isfinite(spreads) & (spreads > 0)
    fallback = spreads[known].min() if known.any() else 1.0
    return np.where(known, spreads, fallback)


def expected_spreads(system: DiscreteSystem, initial: Real, schedule: Schedule) -> Real:
    """Estimate each variable's range before solving, by linearised implicit steps across the whole duration."""
    at_rest = np.zeros_like(initial)
    states = [initial]
    try:
        solve = factorise(system, system.jacobian(schedule.duration / 2, initial, at_rest, 1 / schedule.duration))
    except NotConverged:
        return spreads_of(system.layout, initial)
    for begin, end, _ in schedule.stretches[:MAX_TRIED_STRETCHES]:
        for share in TRIAL_SHARES:
            change = -solve(system.residual(begin + share * (end - begin), initial, at_rest))
            if np.isfinite(change).all():
                states.append(initial + change)
    return spreads_of(system.layout, np.array(states))


def choose_tolerances(layout: StateLayout, initial: Real, spreads: Real, tolerance: float) -> Tolerances:
    """Allow each variable an error of ``tolerance`` times its spread."""
    model = layout.model
    sizes = layout.greatest(np.abs(initial))
    is_state = np.array([variable in model.equation.state for variable in model.variables])
    is_lumped = is_state & np.array([variable not in model.distributed for variable in model.variables])
    depths = np.minimum(SINGLE_VALUE_DEPTH * spreads, np.where(sizes > 0, sizes, np.inf))
    absolute = layout.spread_out(tolerance * np.where(is_lumped, depths, spreads))

    # A gradient at an end, and the u_t of a prescribed u, may be of index 2, whose error IDA cannot estimate. They
    # follow from the other entries, so the error test only keeps them within their natural size.
    spread_of = dict(zip(model.variables, spreads, strict=True))
    for end, side in zip(model.ends, (0, -1), strict=False):
        for gradient, variable in end.gradients.items():
            absolute[layout.entry(gradient, 0).indices] = spread_of[variable] / layout.elements.half_widths[0, side, 0]
        for variable in end.replaced:
            if variable not in model.equation.fields:
                absolute[layout.entry(variable, side).indices] = spread_of[variable]

    least_change = float(np.min(spreads / np.maximum(sizes, spreads), where=is_state, initial=1.0))
    return Tolerances(max(tolerance * least_change, MIN_RELATIVE_TOLERANCE), absolute)
