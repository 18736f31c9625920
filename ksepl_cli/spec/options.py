"""What a user may say about a fit. Whatever is left out is chosen from the data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ksepl_cli.data.record import Hints
from ksepl_cli.equation.description import Equation, from_terms, read_equation
from ksepl_cli.equation.terms import LIBRARY
from ksepl_cli.spec.document import Document, Key
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.fields import ByName, Number, Refusal, Text, Whole, blaming, by_term, formula_in, items, validate
from ksepl_cli.spec.reading import Setting
from ksepl_cli.spec.sections import Count, Interpolation, Lengths, Method, Positive
from ksepl_cli.spec.shooting_keys import Bounds, Geometry, PerRun, SigmaText, is_estimable
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

GENERALISED_KS = ["u_x", "u_xx", "u_xxx", "u_xxxx", "u*u_x"]
SHOOTING_OPTIONS = ("observe", "bounds", "sigma", "per_run")  # which no other method takes


def _names(given: Any) -> Any:
    if not (names := items(given)):
        raise InputError("lists no terms. Give some, such as u_xx,u*u_x.")
    if len(set(names)) < len(names):
        raise InputError("lists a term twice. Keep one of the two.")
    return list(by_term(dict.fromkeys(names, 0)))


def _pairs(given: Any) -> Any:
    """A mapping, or text such as ``u_xx=1,u*u_x=6``."""
    if isinstance(given, Mapping):
        return dict(given)
    pairs = [item.partition("=") for item in items(given)]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"{excerpt(name)} has no value. Write TERM=VALUE or NAME=VALUE, such as u*u_x=1.")
    return {name.strip(): value for name, _, value in pairs}


def _listed(given: Any) -> Any:
    return items(given) if isinstance(given, str) and "," in given else given


Values = Annotated[ByName, BeforeValidator(_pairs)]


class Options(Setting):
    """The flags of `ksepl fit`, and the keyword arguments of ``fit`` and ``Tracker``."""

    terms: Annotated[list[str] | None, BeforeValidator(_names)] = None
    equation: Text | None = None
    geometry: Geometry | None = None
    observe: Text | None = None
    bounds: Bounds | None = None
    sigma: SigmaText | None = None
    per_run: PerRun | None = None
    discover: bool = False
    fix: Values = Field(default_factory=dict)
    guess: Values = Field(default_factory=dict)
    forcing: Annotated[Text, formula_in("x", "t")] = "0"
    estimator: Method | None = None
    noise: Annotated[Number, Field(ge=0)] | None = None
    modes: Annotated[Whole, Field(ge=2, le=limits.GRID_POINTS // 8)] | None = None
    interpolation: Interpolation | None = None
    points: Annotated[Whole, Field(ge=16, le=limits.GRID_POINTS)] | None = None
    step: Positive | None = None
    every: Count | None = None
    keep_outliers: bool = False
    field: Text | None = None
    x_name: Text | None = None
    t_name: Text | None = None
    time_axis: Annotated[Whole, Field(ge=0, le=4)] | None = None
    dt: Positive | None = None
    length: Annotated[Lengths, BeforeValidator(_listed)] | None = None

    @property
    def unknown(self) -> list[str]:
        usual = LIBRARY if self.discover else GENERALISED_KS
        names = self.pde().parameters if self.equation else self.terms or usual
        known_per_run = [name for name, values in (self.per_run or {}).items() if values]
        return [name for name in names if name not in (*self.fix, *known_per_run)]

    @property
    def shooting_flags(self) -> list[str]:
        """Return those of the given flags that only shooting takes."""
        return [f"--{name.replace('_', '-')}" for name in SHOOTING_OPTIONS if getattr(self, name)]

    def pde(self, unknown: Sequence[str] | None = None) -> Equation:
        """With only these ``unknown`` terms, if it is made of terms."""
        if self.equation:
            equation = read_equation(self.equation, self.geometry or "slab").with_conditions(self.conditions)
            return equation.with_observations(self.observe) if self.observe else equation
        return from_terms((*self.fix, *(self.unknown if unknown is None else unknown)), self.forcing).with_conditions(
            self.conditions
        )

    @property
    def hints(self) -> Hints:
        length = tuple(self.length) if isinstance(self.length, list) else self.length
        flags = {"field": self.field, "x": self.x_name, "t": self.t_name, "time_axis": self.time_axis, "dt": self.dt}
        named = [*self.fix, *self.guess, *(self.per_run or ()), *(self.bounds or ())]
        may_shoot = self.estimator in (None, "shooting") and not self.discover
        return self._hints(self.pde(), named, self.sigma, may_shoot, length=length, **flags)

    def experiment(self, paths: Sequence[str], data: dict[str, Any], **sections: Any) -> Experiment:
        """The config that repeats a fit. ``data`` and ``sections`` hold what was chosen."""
        reading = {"field": self.field, "x": self.x_name, "t": self.t_name, "time_axis": self.time_axis, "dt": self.dt}
        written = self.model_dump(include={"geometry", "observe", "per_run"})
        config = {
            "name": "stream" if paths[0] == "-" else Path(paths[0]).stem,
            "equation": {"text": self.equation, "parameters": self.fix, **written}
            if self.equation
            else {"terms": self.fix, "forcing": self.forcing},
            "data": {"path": list(paths), **reading, **self.model_dump(include=set(Setting.model_fields)), **data},
        }
        return validate(Experiment, Document(config | sections, "the config for this fit"))

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for key, given in (("terms", self.terms), ("discover", self.discover), ("forcing", self.forcing != "0")):
            if self.equation and given:
                raise Refusal(key, "does not go with --equation, which says all of the equation. Give one of the two.")
        for key in ("geometry", "observe", "per_run"):
            if getattr(self, key) and not self.equation:
                raise Refusal(key, "needs the equation as text. Give --equation in place of --terms.")
        with blaming("equation"):
            written = read_equation(self.equation, self.geometry or "slab") if self.equation else from_terms(())
        for side, text in self.conditions.items():
            with blaming(side):
                written = written.with_conditions(
                    {**{name: self.conditions[name] for name in written.conditions}, side: text}
                )
        if self.observe:
            with blaming("observe"):
                written = written.with_observations(self.observe)
        with blaming("initial"):
            written = self.posed(written)
        self._check_shooting_names(written)
        for key in ("fix", "guess"):
            own = {name: value for name, value in getattr(self, key).items() if name in written.parameters}
            if key == "guess" and self.equation:
                own |= {name: value for name, value in self.guess.items() if is_estimable(name, written)}
            others = {name: value for name, value in getattr(self, key).items() if name not in own}
            if self.equation and others:
                raise Refusal(
                    key,
                    f"{excerpt(name := next(iter(others)))} is no parameter of the equation. "
                    f"{suggest(name, written.parameters)}",
                )
            if own and not self.equation:
                raise Refusal(key, "names a parameter of a condition, which needs --equation in place of --terms.")
            with blaming(key):
                setattr(self, key, own or by_term(others))
        if strays := [name for name in self.guess if name in self.fix or not (self.equation or name in self.unknown)]:
            raise Refusal("guess", f"{strays[0]} is not being fitted. Add it to --terms, and leave it out of --fix.")
        self.discover &= bool(self.unknown)  # every candidate may be fixed
        if self.modes and self.interpolation:
            raise Refusal("interpolation", "is for sensors, and --modes is for a full grid. Give one of the two.")
        if len(self.unknown) + len(self.fix) > limits.TERMS:
            raise Refusal("terms", f"with the fixed ones, these are past the limit of {limits.TERMS}. Use fewer.")
        return self

    def _check_shooting_names(self, written: Equation) -> None:
        """Refuse a bound or per-run values for a name that is no parameter, or whose value is given otherwise."""
        names = written.parameters if self.equation else self.unknown
        per_run = self.per_run or {}
        for key, given in (("per_run", per_run), ("bounds", self.bounds or {})):
            for name in given:
                if name not in names and not (key == "bounds" and is_estimable(name, written)):
                    raise Refusal(key, f"{excerpt(name)} is no parameter of the equation. {suggest(name, names)}")
                if name in self.fix:
                    raise Refusal(key, f"{name} is fixed too. Leave it out here, or of --fix.")
        for key in ("guess", "bounds"):
            for name in getattr(self, key) or ():
                if per_run.get(name):
                    raise Refusal(key, f"{name} is not being fitted, since --per-run gives its values. Leave it out.")


class _Flags(Document):
    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"--{str(key[0]).replace('_', '-')}: {message}" if key else message)


def read_options(given: Mapping[str, Any]) -> Options:
    return validate(Options, _Flags({name: value for name, value in given.items() if value is not None}, "options"))
