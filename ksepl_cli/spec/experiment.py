"""An experiment's config, and what follows from it."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ksepl_cli.equation.centring import centred
from ksepl_cli.equation.conditions import Boundary
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import Equation as Description
from ksepl_cli.equation.description import from_terms
from ksepl_cli.equation.expressions import number
from ksepl_cli.equation.form import Form
from ksepl_cli.equation.syntax import Node
from ksepl_cli.pde.grid import per_axis
from ksepl_cli.spec import consistency
from ksepl_cli.spec.document import Document, dump_yaml
from ksepl_cli.spec.fields import Number, Refusal, Section, Text, blaming, by_term, validate
from ksepl_cli.spec.sections import Data, Domain, Equation, Estimator, Observer, Output, Solver, Truth, default_mu
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

SNAPSHOT_POINTS = {1: 1024, 2: 128, 3: 32}  # along each axis, by the number of axes
# Relative. Without it, round-off in t_final / interval could lose the observation at t_final.
ROUND_OFF = 1e-12


class Experiment(Section):
    """One run of one estimator."""

    name: Text = "run"
    description: Text | None = None
    equation: Equation = Field(default_factory=Equation)
    domain: Domain = Field(default_factory=Domain)
    solver: Solver = Field(default_factory=Solver)
    truth: Truth | None = None
    data: Data | None = None
    observer: Observer = Field(default_factory=lambda: Observer(kind="points"))
    estimator: Estimator = Field(default_factory=Estimator)
    t_final: Number | None = None
    """When to stop. Recorded data runs to its end by default."""
    output: Output = Field(default_factory=Output)

    @property
    def first_guesses(self) -> dict[str, Any]:
        """Every parameter with the value that the estimator starts from."""
        return self.equation.known | self.estimator.unknown

    @property
    def pde(self) -> Description:
        """With the conditions that the data is said to meet. Those of a truth are not the estimator's to know."""
        if self.equation.text:
            equation = self.equation.described
            if self.equation.observe:
                equation = equation.with_observations(self.equation.observe)
        else:
            equation = from_terms(tuple(self.first_guesses), self.equation.forcing)
        return equation.with_conditions(self.data.conditions) if self.data and self.data.conditions else equation

    @property
    def walls(self) -> bool:
        """Return whether there is a simulated truth that is not periodic."""
        return bool(self.truth and (self.truth.conditions or self.estimator.method == "shooting"))

    @property
    def truth_equation(self) -> Description:
        """Return the equation of a truth on a line, with what ``truth`` says among its own conditions.

        The left and the right are at 0 and ``domain.length``. The initial condition holds when the spin-up starts.
        """
        assert self.truth
        equation = self.pde.with_conditions(self.truth.conditions)
        if equation.conditions:
            ends = []
            for end, position in zip(equation.ends, (0.0, self.lengths[0]), strict=True):
                ends.append(Boundary(end.position or Node("number", position), end.statements))
            equation = replace(equation, boundaries=tuple(end for end in ends if end.statements), conditions={})
        if self.truth.initial is None:
            return equation

        profiles = self.profiles(self.truth.initial)
        rates = [name for name in equation.state if name not in (*equation.fields, *equation.initial_conditions)]
        formulas = dict.fromkeys(rates, "0") | profiles
        equation = equation.with_initial("; ".join(f"{name} = {formula}" for name, formula in formulas.items()))
        start = Node("number", 0.0 - self.truth.spinup)
        timed = {name: own._replace(time=own.time or start) for name, own in equation.initial_conditions.items()}
        return replace(equation, initial_conditions=timed)

    @property
    def values_by_run(self) -> list[dict[str, float]]:
        """Return the true value of every parameter, for each run of a simulated truth."""
        per_run = {name: values for name, values in (self.equation.per_run or {}).items() if values}
        runs = [dict(zip(per_run, values, strict=True)) for values in zip(*per_run.values(), strict=True)]
        return [self.equation.known | own for own in runs or [{}]]

    @property
    def observation_times(self) -> Real:
        """Return ``observer.times``, or else any multiples of ``observer.interval`` up to ``t_final``."""
        if self.observer.times:
            return np.array(self.observer.times)
        if not (self.t_final and self.observer.interval):
            return np.zeros(0)
        intervals = int(self.t_final / self.observer.interval * (1 + ROUND_OFF))
        return self.observer.interval * np.arange(intervals + 1)

    @property
    def sensor_positions(self) -> list[Real]:
        """Return the positions along each axis of a bounded truth: those given, or an even grid from end to end."""
        if self.observer.positions:
            return [np.sort(self.observer.positions)]
        counts = per_axis(self.observer.count, self.dimensions)
        return [np.linspace(0, length, count) for length, count in zip(self.lengths, counts, strict=False)]

    @property
    def dimensions(self) -> int:
        listed = {
            len(value)
            for value in (self.domain.length, self.domain.points, self.observer.count)
            if isinstance(value, list)
        }
        if len(listed) > 1:
            raise Refusal("domain", "its lists, and observer.count, differ in length. Give one entry for each axis.")
        axes = self.pde.axes
        return listed.pop() if listed else "xyz".index(axes[-1]) + 1 if len(axes) > 1 else 1

    @property
    def space(self) -> str:
        return "xyz"[: self.dimensions]

    @property
    def shape(self) -> tuple[int, ...]:
        return per_axis(self.domain.points, self.dimensions)

    @property
    def lengths(self) -> tuple[float, ...]:
        return per_axis(self.domain.length, self.dimensions)

    @property
    def snapshot_shape(self) -> tuple[int, ...]:
        return tuple(min(points, SNAPSHOT_POINTS[self.dimensions]) for points in self.shape)

    @property
    def sensors(self) -> int:
        """How many the config itself places; 0 for Fourier modes, and where recorded data brings them."""
        observer = self.observer
        return math.prod(per_axis(observer.count, self.dimensions)) if observer.count else len(observer.positions or ())

    @property
    def form(self) -> Form:
        return centred(form_of(self.pde, self.space), self.solver.mean)

    @property
    def observed(self) -> list[int]:
        """The components of a simulated truth that are observed."""
        return [i for i, (name, _) in enumerate(self.form.components) if name in (self.observer.fields or [name])]

    def values(self, given: dict[str, Any]) -> Any:
        """As an array, in the order of the parameters."""
        return np.array([given[name] for name in self.pde.parameters], float)

    def profiles(self, given: str | dict[str, str] | None) -> dict[str, str]:
        """Return an initial condition's expression for each field that has one."""
        if given is None:
            return {}
        return given if isinstance(given, dict) else {self.pde.fields[0]: given}

    @property
    def steps_per_observation(self) -> int:
        """Of a simulated truth; recorded data counts each observation as one."""
        return round(self.observer.interval / self.solver.dt) if self.observer.interval else 1

    @property
    def stable_mu(self) -> float | None:
        """A rate to suggest if ``mu`` makes nudging unstable; else None."""
        mu, interval = self.estimator.mu, self.observer.interval
        return default_mu("fourier", interval) if mu and interval and mu * interval >= 2 - 1e-12 else None

    def resolved(self) -> dict[str, Any]:
        """Plain data with every default filled in, enough to run the experiment again."""
        data = self.model_dump(exclude_none=True)
        estimator = {**data["estimator"], "alpha": self.estimator.alpha}
        data["estimator"] = {key: value for key, value in estimator.items() if key not in self.estimator.unused_keys}
        if self.equation.text:
            data["equation"] = {"text": self.equation.text, "parameters": self.equation.known}
            data["equation"] |= self.equation.model_dump(include={"geometry", "observe", "per_run"}, exclude_none=True)
        if self.data:
            data["data"] = dict(sorted(data["data"].items(), key=lambda pair: pair[0] != "path"))
        is_shooting = self.estimator.method == "shooting"
        if is_shooting or (self.data and self.estimator.method == "smoother"):  # which choose their own mesh and step
            del data["solver"], data["output"], data["domain"]["points"]
            if self.data:
                del data["observer"]
        if is_shooting and self.truth:
            del data["observer"]["interpolation"]
        return data

    def to_yaml(self) -> str:
        return dump_yaml(self.resolved())

    @model_validator(mode="before")
    @classmethod
    def _substitute_dt(cls, data: Any) -> Any:
        """Evaluate the keys that may be written in terms of dt."""
        try:
            dt = number(data["solver"]["dt"])
        except (InputError, KeyError, TypeError):
            dt = 0.0
        dt = dt if dt > 0 else 1.0  # solver.dt reports its own problem
        for section, key in (("estimator", "mu"), ("observer", "interval")):
            node = data.get(section) if isinstance(data, dict) else None
            if isinstance(node, dict) and isinstance(node.get(key), str):
                try:
                    data = {**data, section: {**node, key: number(node[key], dt=dt)}}
                except InputError as error:
                    raise Refusal(f"{section}.{key}", str(error)) from None
        return data

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for key in () if self.equation.text else ("unknown", "scale", "solver_error"):
            if given := getattr(self.estimator, key):
                with blaming(f"estimator.{key}"):
                    setattr(self.estimator, key, by_term(given, lambda value: value))
        if "method" not in self.estimator.model_fields_set and self._calls_for_shooting():
            self.estimator.method = "shooting"
        consistency.check(self)
        return self

    def _calls_for_shooting(self) -> bool:
        """Return whether the text has conditions or observations, or all is known and no periodic solver is set up."""
        if not self.equation.text:
            return False
        with blaming("equation.text"):
            equation = self.equation.described
        if equation.needs_shooting or self.equation.observe or self.equation.per_run:
            return True
        if "solver" in self.model_fields_set:
            return False
        is_ode = equation.coordinate is None
        return is_ode or bool(self.data and self.data.conditions and self.data.initial)


def stored_experiment(config: dict[str, Any]) -> Experiment:
    """The experiment that a stored run's config describes."""
    return validate(Experiment, Document(config, "the stored config"))
