"""Integrate the discrete equations in time with SUNDIALS IDA, restarting wherever they jump."""

import io
from contextlib import redirect_stdout
from typing import NamedTuple

import numpy as np
from sksundae.ida import IDA

from ksepl_cli.lines.accuracy import Tolerances
from ksepl_cli.lines.newton import NotConverged, implicit_step, row_factors
from ksepl_cli.lines.schedule import Schedule, Stretch
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.lines.system import DiscreteSystem
from ksepl_cli.support.arrays import Real

# Backward Euler steps make a state consistent with the conditions. The first takes up a jump, the second gives the
# flux that follows it, and the third the rate of that.
STARTING_STEPS = 3
STARTING_ATTEMPTS = 4  # each with steps that are STEP_REDUCTION times shorter
STEP_REDUCTION = 100.0
NEWTON_MARGIN = 1e-2  # of the allowed error, so that the rate from two such steps is accurate too
BLOW_UP = 1e3  # a solution that fails has blown up if it grew this many times over the second half of its time


class Trajectory(NamedTuple):
    """The solution at the output times of a schedule."""

    states: Real  # (outputs, entries)
    rates: Real
    evaluations: int = 0  # of the equations, that it took


class Stepping(NamedTuple):
    """The limits within which IDA chooses its steps."""

    tolerances: Tolerances
    starting_share: float  # the length of a starting step, as a share of the time to the first output
    max_step: float  # or 0 for no limit
    max_evaluations: int


class _OutOfWork(Exception):
    """Raised inside IDA's call of the residual, which stops it."""


class _Callbacks:
    """The system as IDA calls it, on a clock that starts with each stretch so that tiny steps are not rounded away."""

    def __init__(self, system: DiscreteSystem, max_evaluations: int) -> None:
        self.system = system
        self.evaluations_left = max_evaluations
        self.places = system.rows * system.layout.size + system.columns
        self.scaling: Real = np.ones(system.layout.size)  # of the equations
        self.begin = 0.0
        self.earliest = 0.0
        self.latest = 0.0
        self.reached = 0.0
        self.sizes: list[tuple[float, float]] = []  # the time and the state's largest entry, at each Jacobian

    def has_blown_up(self) -> bool:
        """Return whether the state has lately grown far beyond what it was in the first half of the time so far."""
        if not self.sizes:
            return False
        times, sizes = np.transpose(self.sizes)
        is_early = times <= max(self.reached / 2, times[0])
        return bool(np.fmax.reduce(sizes) > BLOW_UP * np.fmax.reduce(sizes[is_early]))

    def enter(self, stretch: Stretch, resolution: float) -> None:
        """Start on a stretch. Times closer than ``resolution`` count as one, so a quarter of it stays within that."""
        self.begin = stretch.begin
        self.earliest = stretch.begin + resolution / 4
        self.latest = stretch.end - resolution / 4

    def elapsed(self, time: float) -> float:
        """Return the time since the start, kept inside the stretch so that each step function has one value in it."""
        self.reached = min(max(self.begin + time, self.earliest), self.latest)
        return self.reached

    def residual(self, time: float, state: Real, rate: Real, out: Real) -> None:
        self.evaluations_left -= 1
        if self.evaluations_left < 0:
            raise _OutOfWork
        np.multiply(self.system.residual(self.elapsed(time), state, rate), self.scaling, out=out)

    def jacobian(self, time: float, state: Real, rate: Real, _: Real, shift: float, out: Real) -> None:
        self.sizes.append((self.elapsed(time), float(np.fmax.reduce(np.abs(state)))))
        flat = out.reshape(-1)
        flat[self.places] = 0.0
        entries = self.system.jacobian(self.elapsed(time), state, rate, shift)
        np.add.at(flat, self.places, entries * self.scaling[self.system.rows])


def integrate(system: DiscreteSystem, initial: Real, schedule: Schedule, stepping: Stepping) -> Trajectory:
    """Return the solution at the schedule's outputs. Raises SolveFailed if it blows up or takes too much work."""
    states = np.tile(initial, (len(schedule.outputs), 1))
    rates = np.zeros_like(states)
    callbacks = _Callbacks(system, stepping.max_evaluations)
    state = initial
    for stretch in schedule.stretches:
        callbacks.enter(stretch, schedule.resolution)
        try:
            first_rate, part = _integrate_stretch(callbacks, state, stretch, stepping)
        except (NotConverged, _OutOfWork):
            raise _failure(callbacks, stepping) from None
        if stretch.begin == 0:  # outputs at the very start belong to no stretch; the others are overwritten below
            rates[:] = first_rate
        outputs = np.searchsorted(schedule.outputs, stretch.outputs)
        states[outputs] = part.states[:-1]
        rates[outputs] = part.rates[:-1]
        state = part.states[-1]
    return Trajectory(states, rates, stepping.max_evaluations - callbacks.evaluations_left)


def _integrate_stretch(
    callbacks: _Callbacks, state: Real, stretch: Stretch, stepping: Stepping
) -> tuple[Real, Trajectory]:
    """Return the rate just after a stretch begins, and the solution at its outputs and then at its end."""
    length = stretch.end - stretch.begin
    wanted = np.append(np.minimum(stretch.outputs - stretch.begin, length), length)
    step, state, rate = _consistent_start(callbacks, state, stepping.starting_share * wanted[0], stepping.tolerances)

    system = callbacks.system
    callbacks.scaling = row_factors(system, system.jacobian(callbacks.elapsed(0.0), state, rate, 1 / wanted[0]))
    below, above = system.bandwidths
    solver = IDA(
        callbacks.residual,
        jacfn=callbacks.jacobian,
        linsolver="band",
        lband=below,
        uband=above,
        rtol=stepping.tolerances.relative,
        atol=stepping.tolerances.absolute,
        first_step=step,
        max_step=stepping.max_step,
        max_num_steps=stepping.max_evaluations,
    )
    # Given only two times, the wrapper would return every step between them, so there is one more.
    begin = STARTING_STEPS * step
    times = np.unique(np.concatenate([[begin, (begin + length) / 2], wanted]))
    with redirect_stdout(io.StringIO()):  # where the wrapper prints SUNDIALS's errors
        solution = solver.solve(times, state, rate)
    if not solution.success or not np.isfinite(solution.y).all():
        raise NotConverged
    rows = np.searchsorted(times, wanted)
    return rate, Trajectory(solution.y[rows], solution.yp[rows])


def _consistent_start(
    callbacks: _Callbacks, state: Real, step: float, tolerances: Tolerances
) -> tuple[float, Real, Real]:
    """Take the starting steps, and return their length, and the state and its rate after them."""

    def error_norm(error: Real, reference: Real) -> float:
        return tolerances.norm(error, reference) / NEWTON_MARGIN

    for _ in range(STARTING_ATTEMPTS):
        states = [state]
        try:
            for number in range(1, STARTING_STEPS + 1):
                elapsed = callbacks.elapsed(number * step)
                states.append(implicit_step(callbacks.system, elapsed, states[-1], 1 / step, error_norm))
        except NotConverged:
            step /= STEP_REDUCTION
        else:
            return step, states[-1], (states[-1] - states[-2]) / step
    raise NotConverged


def _failure(callbacks: _Callbacks, stepping: Stepping) -> SolveFailed:
    """Say why the integration stopped, and when."""
    time = float(callbacks.system.start.flat[0]) + callbacks.reached
    if callbacks.has_blown_up():
        return SolveFailed(f"The solution blows up at t = {time:.4g}.")
    if callbacks.evaluations_left < 0:
        return SolveFailed(
            f"The equation is too stiff, or changes too fast: {stepping.max_evaluations} evaluations of it "
            f"reached only t = {time:.4g}."
        )
    return SolveFailed(f"The equation is singular or not finite at t = {time:.4g}, so it cannot be solved further.")
