"""What a user may say about a fit. Whatever is left out is chosen from the data."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ksepl_cli.data.record import Hints
from ksepl_cli.spec.document import Document, Key
from ksepl_cli.spec.experiment import Count, Interpolation, Method, Positive
from ksepl_cli.spec.fields import ByTerm, Number, Refusal, Text, Whole, by_term, formula_in, items, validate
from ksepl_cli.spec.reading import Reading
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

GENERALISED_KS = ["u_x", "u_xx", "u_xxx", "u_xxxx", "u*u_x"]
LIBRARY = ["u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u^2", "u^3", "u*u_x", "u^2*u_x", "u*u_xx", "u_x^2"]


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
            raise InputError(f"{excerpt(name)} has no value. Write TERM=VALUE, such as u*u_x=1.")
    return {name.strip(): value for name, _, value in pairs}


Values = Annotated[ByTerm, BeforeValidator(_pairs)]


class Options(Reading):
    """The flags of `ksepl fit`, and the keyword arguments of ``fit`` and ``Tracker``."""

    terms: Annotated[list[str] | None, BeforeValidator(_names)] = None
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
    field: Text | None = None
    x_name: Text | None = None
    t_name: Text | None = None
    time_axis: Annotated[Whole, Field(ge=0, le=4)] | None = None
    dt: Positive | None = None
    length: Positive | None = None

    @property
    def unknown(self) -> list[str]:
        return [name for name in self.terms or (LIBRARY if self.discover else GENERALISED_KS) if name not in self.fix]

    @property
    def hints(self) -> Hints:
        return self._hints(
            field=self.field, x=self.x_name, t=self.t_name, time_axis=self.time_axis, dt=self.dt, length=self.length
        )

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if strays := [name for name in self.guess if name not in self.unknown]:
            raise Refusal("guess", f"{strays[0]} is not being fitted. Add it to --terms, and leave it out of --fix.")
        if self.modes and self.interpolation:
            raise Refusal("interpolation", "is for sensors, and --modes is for a full grid. Give one of the two.")
        if len(self.unknown) + len(self.fix) > limits.TERMS:
            raise Refusal("terms", f"with the fixed ones, these are past the limit of {limits.TERMS}. Use fewer.")
        return self


class _Flags(Document):
    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"--{str(key[0]).replace('_', '-')}: {message}")


def read_options(given: Mapping[str, Any]) -> Options:
    return validate(Options, _Flags({name: value for name, value in given.items() if value is not None}, "options"))
