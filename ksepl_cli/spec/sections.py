"""The sections of a config. Their keys are public interface, and their docstrings go into `ksepl schema`."""

import os
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from ksepl_cli.data.record import Hints
from ksepl_cli.equation.description import Equation as Description
from ksepl_cli.equation.description import read_equation
from ksepl_cli.equation.syntax import normalised
from ksepl_cli.spec.fields import ByName, ByTerm, Number, Refusal, Section, Text, Whole, formula_in, items, one_or_each
from ksepl_cli.spec.reading import Setting, Sides
from ksepl_cli.spec.shooting_keys import Bounds, Geometry, PerRun, SigmaText
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1, le=limits.STEPS)]
Lengths: TypeAlias = one_or_each(Positive)  # type: ignore[valid-type]
Points: TypeAlias = one_or_each(Annotated[Whole, Field(ge=4, le=limits.GRID_POINTS)])  # type: ignore[valid-type]
Counts: TypeAlias = one_or_each(Annotated[Whole, Field(ge=3, le=limits.SENSORS)])  # type: ignore[valid-type]


def _profiles(given: Any) -> Any:
    if isinstance(given, dict):
        return {name: normalised(str(text)) for name, text in given.items()}
    return normalised(str(given))


def _paths(given: Any) -> Any:
    paths = given if isinstance(given, list) else [given]
    if not paths or not all(isinstance(path, str | int | float | os.PathLike) for path in paths):
        raise InputError("is not the name of a file. Give one, or a list of them.")
    return list(map(str, paths)) if len(paths) > 1 else str(paths[0])


Profiles = Annotated[Any, AfterValidator(_profiles), WithJsonSchema({"type": ["string", "number", "object"]})]
Interpolation = Literal["linear", "quadratic", "cubic"]
Method = Literal["orthogonal", "least_squares", "sensitivity", "kalman", "held", "smoother", "shooting"]

ALGORITHM_1 = ("orthogonal", "least_squares")
BATCH_METHODS = ("smoother", "shooting")  # which fit all samples at once, and find their own first guesses
_NUDGING_KEYS = {"mu", "alpha", "difference_order"}
_GAUSS_NEWTON_KEYS = {"gain", "forgetting", "burn_in", "trust", "scale", "solver_error"}
METHOD_KEYS = {
    "orthogonal": _NUDGING_KEYS | {"basis"},
    "least_squares": _NUDGING_KEYS,
    "sensitivity": _GAUSS_NEWTON_KEYS,
    "kalman": _GAUSS_NEWTON_KEYS | {"warmup"},
    "held": _GAUSS_NEWTON_KEYS - {"forgetting", "trust"},
    "smoother": set(),
    "shooting": {"bounds", "sigma"},
}


class Equation(Section):
    """The text with its parameters; or u_t + sum(coefficient * term) = forcing."""

    terms: ByTerm = {}  # noqa: RUF012
    """Term to coefficient. With recorded data, only the known ones are needed."""
    forcing: Annotated[Text, formula_in("x", "t")] = "0"
    """An expression in x and t."""
    text: Text | None = None
    """In place of terms and forcing: the equation as it is written, such as u_t = D*u_xx."""
    parameters: ByName | None = None
    """The values of the text's parameters. With recorded data, only the known ones are needed."""
    geometry: Geometry | None = None
    """What lap, mean and integral mean; a slab by default. A cylinder and a sphere have the coordinate r."""
    observe: Text | None = None
    """What each column measured, such as flux = -D*c_x(0,t). With one column, the expression alone will do."""
    per_run: PerRun | None = None
    """Parameter to its value in each run; or to null, if it is to be estimated for each."""

    @property
    def known(self) -> dict[str, float]:
        return self.parameters or self.terms

    @property
    def described(self) -> Description:
        """Return what the text says, in its geometry."""
        return read_equation(self.text or "", self.geometry or "slab")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.text and (self.terms or self.forcing != "0"):
            raise Refusal("terms" if self.terms else "forcing", "does not go with text. Write it all in the text.")
        for key in ("geometry", "observe", "per_run"):
            if getattr(self, key) and not self.text:
                raise Refusal(key, "belongs to a text. Give equation.text in place of the terms.")
        if self.parameters and not self.text:
            raise Refusal("parameters", "belong to a text. Give equation.text, or put them in terms.")
        return self


class Domain(Section):
    length: Lengths | None = None
    """The period, or one for each axis. Data on a full grid gives its own."""
    points: Points = 0
    """The solver's grid before dealiasing, or one number for each axis. Between walls, the truth's cells."""


class Solver(Section):
    scheme: Literal["ark4", "etdrk4"] = "ark4"
    dt: Positive = 0.0
    """The time step. With recorded data, the longest one."""
    mean: ByName | None = None
    """Field to its mean, where that is large against its variation. Products are split about it."""


class Truth(Sides):
    initial: Profiles | None = None
    """An expression in x, y and z; or a mapping from each field to one. It is not needed if the text states it."""
    spinup: Annotated[Number, Field(ge=0)] = 0.0
    """How long the truth runs before the clock starts."""


class Data(Setting):
    path: Annotated[Any, AfterValidator(_paths), WithJsonSchema({"type": ["string", "array"]})]
    """The data file, relative to the config; or a list of them, for several runs."""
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
    screen: bool | None = None
    """Whether to set aside outliers and bad sensors, as `ksepl fit` does."""

    @property
    def paths(self) -> list[str]:
        return self.path if isinstance(self.path, list) else [self.path]

    def hints(self, equation: Description, named: Collection[str], estimator: "Estimator") -> Hints:
        """Return how to read the files. ``named`` are the parameters that the config speaks of."""
        flags = {"field": self.field, "x": self.x, "t": self.t, "time_axis": self.time_axis, "dt": self.dt}
        may_shoot = estimator.method == "shooting"
        return self._hints(equation, named, estimator.sigma if may_shoot else None, may_shoot, **flags)


class Observer(Section):
    kind: Literal["fourier", "points"] = "fourier"
    modes: Count | None = None
    """fourier: observe the indices that are below this in size along every axis."""
    count: Counts | None = None
    """points: this many along each axis, evenly spaced."""
    positions: Annotated[list[Number], Field(min_length=1, max_length=limits.SENSORS)] | None = None
    """points: at these positions."""
    interpolation: Interpolation | None = None
    """points: the periodic spline through them; cubic by default."""
    interval: Positive | None = None
    """The time between observations of a simulated truth, a whole number of steps; one step by default."""
    times: Annotated[list[Number], Field(min_length=1), AfterValidator(sorted)] | None = None
    """shooting: the times at which a simulated truth is observed, in place of interval and t_final."""
    noise: Annotated[Number, Field(ge=0)] = 0.0
    """Standard deviation on each sensor or grid value: added to a simulated truth, and taken to be in recorded data."""
    relative_noise: Positive | None = None
    """shooting: further noise on a simulated truth, as a share of each value."""
    seed: Annotated[Whole, Field(ge=0, le=2**63)] = 0
    fields: Annotated[list[Text], BeforeValidator(items), Field(min_length=1)] | None = None
    """The fields of a simulated truth that are observed; all by default."""

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        if "kind" not in self.model_fields_set and self.modes is None:
            self.kind = "points"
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
    unknown: dict[str, Number | None] = {}  # noqa: RUF012
    """Term or parameter to first guess, which a batch method does without. With none, the state alone is estimated."""
    initial: Profiles | None = None
    """The initial condition. By default truth.initial for Algorithm 1, as in the paper; else the first observation."""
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
    scale: ByName = {}  # noqa: RUF012
    """sensitivity, kalman: the typical size of each unknown. By default, that of its guess."""
    solver_error: ByName = {}  # noqa: RUF012
    """sensitivity, kalman: how far the solver's own error may move each unknown. It widens the standard errors."""
    warmup: Annotated[Whole, Field(ge=0)] = 40
    """kalman: observations that go to the sensitivity estimator before the filter takes over."""
    bounds: Bounds | None = None
    """shooting: parameter to its lower and upper limit, with null for a side that has none."""
    sigma: SigmaText | None = None
    """shooting: each sample's standard deviation, up to a common factor: a column, a number, or such as 5%."""

    @property
    def unused_keys(self) -> set[str]:
        return set().union(*METHOD_KEYS.values()) - METHOD_KEYS[self.method]


class Output(Section):
    every: Count = 1
    """Steps between stored rows; with recorded data, observations."""
    snapshots: Annotated[Whole, Field(ge=0, le=4096)] = 64
    """Fields stored each time that the run doubles in length; 0 for none."""


def default_mu(kind: str, interval: float) -> float:
    """The paper's nudging rates."""
    return 1.8 / interval if kind == "fourier" else min(10.0, 1 / interval)
