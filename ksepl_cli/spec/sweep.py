"""A sweep's file, and the experiments that it stands for."""

import itertools
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ksepl_cli.spec.document import Document, Key, parse_yaml, read_document
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.fields import Section, Text, validate
from ksepl_cli.spec.load import CONFIGS, SWEEPS, experiment_from, is_sweep, locate
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


class SweepFile(Section):
    """Many runs: every case, at every point of the grid."""

    name: Text = "sweep"
    description: Text | None = None
    base: Any
    """The experiment to vary: a shipped name, a path relative to this file, or the config itself."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted key to value, for every run."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """Dotted key to the values that it takes."""
    cases: Annotated[list[dict[str, Any]], Field(min_length=1)] | None = None
    """For each case, dotted key to value."""


@dataclass(frozen=True)
class Case:
    values: dict[str, Any]  # what sets it apart from the others, by dotted key
    spec: Experiment


@dataclass(frozen=True)
class Sweep:
    name: str
    cases: list[Case]


def spell(value: Any) -> str:
    """A value as it would be typed in an override."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {spell(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(spell, value)) + "]"
    return "null" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def label(values: dict[str, Any]) -> str:
    return ", ".join(f"{key.rpartition('.')[2]}={spell(value)}" for key, value in values.items()) or "base"


def load_sweep(name: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Sweep:
    """Every case is validated here. An override changes the base, or with a list the values of an axis of the grid."""
    path = locate(name, CONFIGS, SWEEPS)
    document = read_document(path)
    if not is_sweep(document):
        raise InputError(f"{name}: has no base:, so it is not a sweep. Run one experiment with `ksepl run`.")
    document.data.setdefault("name", path.stem)
    overrides = list(overrides)
    own = [text for text in overrides if text.partition("=")[0].strip() in SweepFile.model_fields]
    document = document.with_overrides(own)
    wanted = validate(SweepFile, document)
    base = _apply(_base(wanted, document), wanted.set, document, ("set",))
    for text in overrides:
        base = base if text in own else _override(text, base, wanted, document)

    listed = wanted.cases or [{}]
    if (count := len(listed) * math.prod(map(len, wanted.grid.values()))) > limits.SWEEP_CASES:
        raise document.error(("grid",), f"{count} cases are past the limit of {limits.SWEEP_CASES}. Split the sweep.")
    if not (wanted.grid or wanted.cases):
        raise document.error((), "varies nothing. Add grid: or cases:, such as grid: {estimator.alpha: [1, 10]}.")
    cases = []
    for (index, case), point in itertools.product(enumerate(listed), itertools.product(*wanted.grid.values())):
        on_grid = dict(zip(wanted.grid, point, strict=True))
        varied = _apply(_apply(base, case, document, ("cases", index)), on_grid, document, ("grid",))
        try:
            cases.append(Case(case | on_grid, experiment_from(varied)))
        except InputError as error:
            raise InputError(f"{error}\nThat is in the case {excerpt(label(case | on_grid), 200)}.") from None
    keys = dict.fromkeys(key for case in cases for key in case.values)
    differing = [key for key in keys if len({spell(case.values.get(key, "")) for case in cases}) > 1] or list(keys)
    return Sweep(
        wanted.name, [Case({k: case.values[k] for k in differing if k in case.values}, case.spec) for case in cases]
    )


def _base(wanted: SweepFile, document: Document) -> Document:
    if isinstance(wanted.base, dict):
        places = {key[1:]: place for key, place in document.places.items() if key[:1] == ("base",)}
        base = Document(dict(wanted.base), document.source, document.folder, places)
    else:
        try:
            base = read_document(locate(str(wanted.base), CONFIGS, start=document.folder))
        except InputError as error:
            raise document.error(("base",), str(error)) from None
    base.data.setdefault("name", wanted.name)
    return base


def _apply(base: Document, values: dict[str, Any], document: Document, at: Key) -> Document:
    for key, value in values.items():
        if key == "data.path" and isinstance(value, str):  # relative to the sweep's file, not the base's
            value = str((document.folder / Path(value).expanduser()).resolve())
        base = base.with_value(key, value, document.place((*at, key)))
    return base


def _override(text: str, base: Document, wanted: SweepFile, document: Document) -> Document:
    key, _, value = (part.strip() for part in text.partition("="))
    place = f"override {excerpt(text)}"
    if key in wanted.grid:
        values = parse_yaml(value, place).data
        wanted.grid[key] = values if isinstance(values, list) and values else [values]
        document.places["grid", key] = place
        return base
    axes = [*wanted.grid, *(axis for case in wanted.cases or () for axis in case)]
    if axis := next((axis for axis in axes if f"{key}.".startswith(f"{axis}.")), None):
        raise InputError(f"{place}: the sweep varies {axis}, which would undo this. Edit a copy of its file.")
    return base.with_overrides([text])
