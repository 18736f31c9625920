"""A source that solves a periodic truth as its observations are needed."""

import json
from dataclasses import dataclass

import numpy as np

from ksepl_cli.experiment.sources.base import BlowUp, Observations, Source
from ksepl_cli.observers.base import Observer
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.support.arrays import Arrays, Complex, Real


@dataclass(frozen=True)
class Sampling:
    """When the truth is stepped and observed. The first observation is at time 0."""

    dt: float  # the solver's step
    spinup_steps: int  # taken before time 0, so the forcing sees negative times
    steps_between: int  # from one observation to the next
    observations: int  # in all


class SimulatedSource(Source):
    """Noisy observations of a truth that the spectral solver advances. Only its latest state is held."""

    def __init__(
        self,
        stepper: Stepper,
        coefficients: Real,
        initial: Complex,
        observer: Observer,
        schedule: Sampling,
        noise: float,
        seed: int,
    ) -> None:
        """Start before the spin-up, from the Fourier coefficients ``initial (modes,)``.

        ``coefficients (parameters,)`` holds the true values. ``noise`` is the standard deviation of the noise.
        """
        self.stepper = stepper
        self.coefficients = coefficients
        self.observer = observer
        self.schedule = schedule
        self.noise = noise
        self.generator = np.random.default_rng(seed)
        self.total = schedule.observations
        self.state = initial
        self.step = -schedule.spinup_steps  # the state is at the time step * dt

    def read(self, most: int) -> Observations:
        """Advance the truth, and return at most ``most`` observations of it. During the spin-up there are none."""
        states = self._next_states(most)
        indices = self.position + np.arange(len(states))
        times = indices * self.schedule.steps_between * self.schedule.dt
        self.position += len(states)
        values = self.observer.measure(states)
        if self.noise:
            values = values + self.noise * self.observer.unit_noise(self.generator, values.shape)
        return Observations(times, values, states)

    def _next_states(self, most: int) -> Complex:
        """Return the true states ``(rows, modes)`` at the next observation times, or do part of the spin-up."""
        if self.step < 0:
            spinup_steps = min(-self.step, self.stepper.steps_per_call)
            self._advance(intervals=1, steps=spinup_steps)
            return np.empty((0, *self.state.shape), self.state.dtype)
        if self.position == 0:  # the state is already at the time of the first observation
            return self.state[None]
        remaining = self.total - self.position
        return self._advance(intervals=min(most, remaining), steps=self.schedule.steps_between)

    def _advance(self, intervals: int, steps: int) -> Complex:
        """Advance by ``intervals`` of ``steps`` steps, and return the state after each as ``(rows, modes)``.

        If the truth blows up, the rows before that are returned. BlowUp is raised only when there are none, so that
        every finite observation is handed out first.
        """
        dt = self.schedule.dt
        start_times = (self.step + steps * np.arange(intervals)) * dt
        states = self.stepper.trajectory(self.state, self.coefficients, start_times, dt, steps)
        if len(states) == 0:
            when = "during spin-up" if self.step < 0 else f"at t = {(self.step + steps) * dt:g}"
            raise BlowUp(
                f"The truth blew up {when}. Try a smaller solver.dt, and check the equation's signs. In equation.terms "
                "they are those of u_t + sum(coefficient * term) = forcing, where diffusion is negative."
            )
        self.state = states[-1].copy()
        self.step += steps * len(states)
        return states

    def save(self) -> Arrays:
        """Return the true state, the counts of steps and observations, and the noise generator's state as JSON."""
        generator_json = json.dumps(self.generator.bit_generator.state)
        return {
            "state": self.state,
            "counters": np.array([self.step, self.position]),
            "generator": np.frombuffer(generator_json.encode(), np.uint8),
        }

    def restore(self, saved: Arrays) -> None:
        """Go on from a saved state, with the same noise as an unbroken run would draw."""
        self.state = saved["state"]
        self.step, self.position = saved["counters"].tolist()
        self.generator.bit_generator.state = json.loads(saved["generator"].tobytes())
