"""The model of an experiment's config. Its keys are public interface, and its docstrings go into `ksepl schema`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ksepl_cli.data.record import Hints
from ksepl_cli.equation.expressions import number
from ksepl_cli.equation.terms import highest_degree
from ksepl_cli.pde.grid import kept_modes, points_for
from ksepl_cli.spec.document import dump_yaml
from ksepl_cli.spec.fields import ByTerm, Number, Refusal, Section, Text, Whole, formula_in
from ksepl_cli.spec.reading import Reading
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest

Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1, le=limits.STEPS)]
Profile = Annotated[Text, formula_in("x")]
Interpolation = Literal["linear", "quadratic", "cubic"]
Method = Literal["orthogonal", "least_squares", "sensitivity", "kalman"]

ALGORITHM_1 = ("orthogonal", "least_squares")
_NUDGING_KEYS = {"mu", "alpha", "difference_order"}
_GAUSS_NEWTON_KEYS = {"gain", "forgetting", "burn_in", "trust", "scale", "solver_error"}
METHOD_KEYS = {
    "orthogonal": _NUDGING_KEYS | {"basis"},
    "least_squares": _NUDGING_KEYS,
    "sensitivity": _GAUSS_NEWTON_KEYS,
    "kalman": _GAUSS_NEWTON_KEYS | {"warmup"},
}


class Equation(Section):
    """u_t + sum(coefficient * term) = forcing"""

    terms: ByTerm = {}  # noqa: RUF012
    """Term to coefficient. With recorded data, only the known ones are needed."""
    forcing: Annotated[Text, formula_in("x", "t")] = "0"
    """An expression in x and t."""


class Domain(Section):
    length: Positive | None = None
    """The period. Data on a full grid gives its own."""
    points: Annotated[Whole, Field(ge=4, le=limits.GRID_POINTS)]
    """The solver's grid, before dealiasing."""


class Solver(Section):
    scheme: Literal["ark4", "etdrk4"] = "ark4"
    dt: Positive
    """The time step. With recorded data, the longest one."""


class Truth(Section):
    initial: Profile
    """An expression in x."""
    spinup: Annotated[Number, Field(ge=0)] = 0.0
    """How long the truth runs before the clock starts."""


class Data(Reading):
    path: Text
    """The data file, relative to the config."""
    field: Text | None = None
    """The variable or column that holds u."""
    x: Text | None = None
    """The variable or column that holds the positions."""
    t: Text | None = None
    """The variable or column that holds the times."""
    time_axis: Annotated[Whole, Field(ge=0, le=4)] | None = None
    """The axis of the array that is time."""
    dt: Positive | None = None
    """The time between snapshots, where the file has no times."""
    every: Count = 1
    """Use one snapshot in this many."""

    @property
    def hints(self) -> Hints:
        return self._hints(field=self.field, x=self.x, t=self.t, time_axis=self.time_axis, dt=self.dt)


class Observer(Section):
    kind: Literal["fourier", "points"] = "fourier"
    modes: Count | None = None
    """fourier: observe indices 0 to modes - 1."""
    count: Annotated[Whole, Field(ge=4, le=limits.SENSORS)] | None = None
    """points: this many, evenly spaced."""
    positions: Annotated[list[Number], Field(min_length=4, max_length=limits.SENSORS)] | None = None
    """points: at these positions."""
    interpolation: Interpolation | None = None
    """points: the periodic spline through them; cubic by default."""
    interval: Positive | None = None
    """The time between observations of a simulated truth, a whole number of steps; one step by default."""
    noise: Annotated[Number, Field(ge=0)] = 0.0
    """Standard deviation on each sensor or grid value: added to a simulated truth, and taken to be in recorded data."""
    seed: Annotated[Whole, Field(ge=0, le=2**63)] = 0

    @property
    def sensors(self) -> int:
        """How many the config itself places; 0 for Fourier modes, and where recorded data brings them."""
        return self.count or len(self.positions or ())

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        foreign = ("count", "positions", "interpolation") if self.kind == "fourier" else ("modes",)
        for key in foreign:
            if getattr(self, key) is not None:
                cure = "Remove it, or replace the whole node: observer={kind: points, count: 46}."
                raise Refusal(key, f"does not go with kind: {self.kind}. {cure}")
        if self.kind == "fourier" and self.modes is None:
            raise Refusal("modes", "is missing. Say how many modes are observed, such as modes: 21.")
        if self.count and self.positions:
            raise Refusal("positions", "cannot be given together with count. Keep one of the two.")
        if self.kind == "points":
            self.interpolation = self.interpolation or "cubic"
        return self


class Estimator(Section):
    method: Method = "orthogonal"
    unknown: ByTerm = {}  # noqa: RUF012
    """Term to first guess. With none, the state alone is estimated."""
    initial: Profile | None = None
    """The first state. By default Algorithm 1 takes truth.initial, as the paper does; else the first observation."""
    mu: Positive | None = None
    """Algorithm 1: the nudging rate, which may be an expression in dt. By default 1.8/dt, or 10 for points."""
    alpha: Positive | None = 1.0
    """Algorithm 1: the relaxation rate; null for none."""
    difference_order: Annotated[Whole, Field(ge=1, le=6)] = 3
    """Algorithm 1: the order of the backward difference."""
    basis: Literal["linear_first", "nonlinear_first", "fourier"] = "linear_first"
    """orthogonal: which terms follow I_h(w) in the basis, or Fourier modes in place of them all."""
    gain: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """sensitivity: the share of each innovation that is added to the state."""
    forgetting: Annotated[Number, Field(gt=0, le=1)] = 0.7
    """sensitivity: the weight that the past keeps at each observation."""
    burn_in: Annotated[Whole, Field(ge=0)] = 3
    """sensitivity: observations before the coefficients first move."""
    trust: Positive = 0.2
    """sensitivity: the longest step, as a share of a coefficient's scale."""
    scale: ByTerm = {}  # noqa: RUF012
    """sensitivity, kalman: the typical size of each unknown. By default, that of its guess."""
    solver_error: ByTerm = {}  # noqa: RUF012
    """sensitivity, kalman: how far the solver's own error may move each unknown. It widens the standard deviations."""
    warmup: Annotated[Whole, Field(ge=0)] = 40
    """kalman: observations that go to the sensitivity estimator before the filter takes over."""

    @property
    def unused_keys(self) -> set[str]:
        return set().union(*METHOD_KEYS.values()) - METHOD_KEYS[self.method]


class Output(Section):
    every: Count = 1
    """Steps between stored rows; with recorded data, observations."""
    snapshots: Annotated[Whole, Field(ge=0, le=4096)] = 64
    """Fields stored each time that the run doubles in length; 0 for none."""


class Experiment(Section):
    """One run of one estimator."""

    name: Text = "run"
    description: Text | None = None
    equation: Equation = Field(default_factory=Equation)
    domain: Domain
    solver: Solver
    truth: Truth | None = None
    data: Data | None = None
    observer: Observer
    estimator: Estimator = Field(default_factory=Estimator)
    t_final: Number | None = None
    """When to stop. Recorded data runs to its end by default."""
    output: Output = Field(default_factory=Output)

    @property
    def first_guesses(self) -> dict[str, float]:
        """Every term with the coefficient that the estimator starts from."""
        return self.equation.terms | self.estimator.unknown

    @property
    def degree(self) -> int:
        return highest_degree(self.first_guesses)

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
        if (self.truth is None) == (self.data is None):
            raise Refusal("data" if self.data else "truth", "give exactly one of truth: (to simulate) and data:.")
        if not self.first_guesses:
            raise Refusal("equation.terms", "the equation has no terms. Add some, such as {u_xx: -1}.")
        if self.truth:
            self._check_simulation(self.truth)
        else:
            for key in ("count", "positions", "interval"):
                if getattr(self.observer, key) is not None:
                    raise Refusal(f"observer.{key}", "recorded data brings its own positions and times. Remove it.")
        self._check_sizes()
        self._check_estimator()
        return self

    def _check_simulation(self, truth: Truth) -> None:
        observer, estimator, dt = self.observer, self.estimator, self.solver.dt
        if self.domain.length is None:
            raise Refusal("domain.length", "is missing. Give the period, such as length: 32*pi.")
        interval = observer.interval = observer.interval or dt
        if self.t_final is None or self.t_final < interval:
            raise Refusal("t_final", f"must be given, and be at least one observation interval, {interval:g}.")
        if (self.t_final + truth.spinup) / dt > limits.STEPS:
            cure = "Raise solver.dt, or shorten t_final or truth.spinup."
            raise Refusal("t_final", f"the run is past the limit of {limits.STEPS:.0e} steps. {cure}")
        if not math.isclose(interval, round(interval / dt) * dt, rel_tol=1e-9):
            nearest = max(1, round(interval / dt)) * dt
            raise Refusal("observer.interval", f"is not a whole number of steps of {dt:g}. Try {nearest:g}.")
        if observer.kind == "points" and not (observer.count or observer.positions):
            raise Refusal("observer.count", "is missing. Give count: 46, or a list of positions.")
        if observer.positions:
            turns = {round(position / self.domain.length % 1, 9) % 1 for position in observer.positions}
            if len(turns) < len(observer.positions):
                raise Refusal("observer.positions", "two are the same point of the period. Remove one.")
        for name in estimator.unknown:
            if name not in self.equation.terms:
                cure = f"Add it there, with 0 if the truth lacks it. {suggest(name, self.equation.terms)}"
                raise Refusal(f"estimator.unknown.{name}", f"is not in equation.terms. {cure}")
        if estimator.method in ALGORITHM_1:
            estimator.initial = estimator.initial or truth.initial
            estimator.mu = estimator.mu or default_mu(observer.kind, interval)

    def _check_sizes(self) -> None:
        observer, points = self.observer, self.domain.points
        kept = kept_modes(points, self.degree)
        if max(observer.modes or 0, 2) > kept:
            needed = points_for(max(observer.modes or 0, 2), self.degree)
            cure = f"Observe fewer, or raise domain.points to {needed}."
            raise Refusal("observer.modes", f"{points} points keep only {kept} modes after dealiasing. {cure}")
        if observer.sensors * points > limits.SENSOR_MATRIX:
            raise Refusal("observer", f"sensors times points is past the limit of {limits.SENSOR_MATRIX}. Use fewer.")
        if self.estimator.method == "kalman" and points > limits.KALMAN_POINTS:
            cure = "Use fewer, or method: sensitivity."
            raise Refusal("domain.points", f"is past the kalman estimator's limit of {limits.KALMAN_POINTS}. {cure}")

    def _check_estimator(self) -> None:
        observer, estimator = self.observer, self.estimator
        values = 2 * observer.modes - 1 if observer.modes else observer.sensors
        needed = len(estimator.unknown) + (estimator.basis == "fourier")
        if estimator.method in ALGORITHM_1 and 0 < values < needed:
            raise Refusal("observer", f"{values} observed values are too few for the unknowns. Observe {needed}.")
        for key in ("scale", "solver_error"):
            for name, size in getattr(estimator, key).items():
                if name not in estimator.unknown or size <= 0:
                    raise Refusal(f"estimator.{key}.{name}", "must be positive, and belong to an unknown. Correct it.")


def default_mu(kind: str, interval: float) -> float:
    """The paper's nudging rates."""
    return 1.8 / interval if kind == "fourier" else min(10.0, 1 / interval)
