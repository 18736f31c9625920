"""An experiment's config, and what follows from it."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ksepl_cli.equation.centring import centred
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import Equation as Description
from ksepl_cli.equation.description import from_terms, read_equation
from ksepl_cli.equation.expressions import number
from ksepl_cli.equation.form import Form
from ksepl_cli.pde.grid import per_axis
from ksepl_cli.spec import consistency
from ksepl_cli.spec.document import Document, dump_yaml
from ksepl_cli.spec.fields import Number, Refusal, Section, Text, blaming, by_term, validate
from ksepl_cli.spec.sections import Data, Domain, Equation, Estimator, Observer, Output, Solver, Truth, default_mu
from ksepl_cli.support.errors import InputError

SNAPSHOT_POINTS = {1: 1024, 2: 128, 3: 32}  # along each axis, by the number of axes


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
            equation = read_equation(self.equation.text)
        else:
            equation = from_terms(tuple(self.first_guesses), self.equation.forcing)
        return equation.with_conditions(self.data.conditions) if self.data and self.data.conditions else equation

    @property
    def walls(self) -> bool:
        return bool(self.truth and self.truth.conditions)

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

    def profiles(self, given: str | dict[str, str]) -> dict[str, str]:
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
        if self.data:
            data["data"] = dict(sorted(data["data"].items(), key=lambda pair: pair[0] != "path"))
        if self.data and self.estimator.method == "smoother":  # which has no grid, step or observer
            data = {key: value for key, value in data.items() if key not in ("solver", "observer", "output")}
            data["domain"].pop("points")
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
        consistency.check(self)
        return self


def stored_experiment(config: dict[str, Any]) -> Experiment:
    """The experiment that a stored run's config describes."""
    return validate(Experiment, Document(config, "the stored config"))
