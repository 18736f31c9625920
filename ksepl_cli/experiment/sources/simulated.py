"""Observations of a truth that is solved as they are needed."""

import json
from dataclasses import dataclass

import numpy as np

from ksepl_cli.experiment.sources.base import BlowUp, Observations, Source
from ksepl_cli.observers.base import Observer
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.support.arrays import Arrays, Complex, Real


@dataclass(frozen=True)
class Schedule:
    dt: float
    spinup_steps: int  # taken before time 0, so the forcing sees negative times
    steps_between: int
    observations: int


class SimulatedSource(Source):
    def __init__(
        self,
        stepper: Stepper,
        coefficients: Real,
        initial: Complex,
        observer: Observer,
        schedule: Schedule,
        noise: float,
        seed: int,
    ) -> None:
        self.stepper, self.coefficients, self.observer, self.schedule = stepper, coefficients, observer, schedule
        self.noise, self.generator = noise, np.random.default_rng(seed)
        self.state, self.step, self.total = initial, -schedule.spinup_steps, schedule.observations

    def read(self, most: int) -> Observations:
        dt, steps = self.schedule.dt, self.schedule.steps_between
        if self.step < 0:
            self._solve(1, min(-self.step, self.stepper.steps_per_call))
            states = self.state[None][:0]
        elif self.position == 0:
            states = self.state[None]
        else:
            states = self._solve(min(most, self.total - self.position), steps)
        times = (self.position + np.arange(len(states))) * steps * dt
        self.position += len(states)
        values = self.observer.measure(states)
        if self.noise:
            values = values + self.noise * self.observer.unit_noise(self.generator, values.shape)
        return Observations(times, values, states)

    def _solve(self, stops: int, steps: int) -> Complex:
        dt = self.schedule.dt
        starts = (self.step + steps * np.arange(stops)) * dt
        states = self.stepper.trajectory(self.state, self.coefficients, starts, dt, steps)
        if len(states) == 0:
            when = "during spin-up" if self.step < 0 else f"at t = {(self.step + steps) * dt:g}"
            raise BlowUp(
                f"The truth blew up {when}. Try a smaller solver.dt, and check the equation's signs. In "
                "equation.terms they are "
                "those of u_t + sum(coefficient * term) = forcing, where diffusion is negative."
            )
        self.state, self.step = states[-1].copy(), self.step + steps * len(states)
        return states

    def save(self) -> Arrays:
        generator = np.frombuffer(json.dumps(self.generator.bit_generator.state).encode(), np.uint8)
        return {"state": self.state, "counters": np.array([self.step, self.position]), "generator": generator}

    def restore(self, saved: Arrays) -> None:
        self.state = saved["state"]
        self.step, self.position = map(int, saved["counters"])
        self.generator.bit_generator.state = json.loads(saved["generator"].tobytes())
