"""Finding and loading configs, by path or by shipped name."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ksepl_cli.equation.expressions import Expression
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spec.document import Document, read_document
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.fields import validate
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import decode

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"  # wheel, checkout
SWEEPS = CONFIGS / "sweeps"


def shipped(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(name: str | os.PathLike[str], *folders: Path, start: Path = Path()) -> Path:
    """The file at ``name``, or else the config shipped under that name in one of ``folders``."""
    path = start / name
    if path.exists() and not path.is_dir():
        return path
    names = {stem: file for folder in folders for stem, file in shipped(folder).items()}
    if (stem := str(name).removesuffix(".yaml")) in names:
        return names[stem]
    raise InputError(f"{name}: no such file, and no shipped config of that name. {suggest(path.stem, names)}")


def is_config(path: Path) -> bool:
    """Whether this is meant as a config, and not as data: by its name, or by a key that only a config starts a line
    with.
    """
    if path.suffix.lower() in (".yaml", ".yml", ".json") or not path.is_file():
        return True
    with suppress(OSError), path.open("rb") as file:
        text = decode(file.read(limits.YAML_BYTES))
        return (
            "\0" not in text
            and re.search(r"^[{\s\"]*(domain|solver|estimator|base|truth)\"?:", text, re.MULTILINE) is not None
        )
    return True


def is_sweep(document: Document) -> bool:
    return "base" in document.data


def load_spec(config: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()) -> Experiment:
    """An experiment from a YAML file, a shipped name or a mapping, with overrides such as ``"solver.dt=1e-2"``."""
    if isinstance(config, Mapping):
        return experiment_from(Document(dict(config), "config").with_overrides(overrides))
    path = locate(config, SWEEPS, CONFIGS)
    document = read_document(path)
    if is_sweep(document):
        raise InputError(f"{config}: is a sweep. Run it with `ksepl sweep`.")
    document.data.setdefault("name", path.stem)
    return experiment_from(document.with_overrides(overrides))


def experiment_from(document: Document) -> Experiment:
    spec = validate(Experiment, document)
    if spec.data and spec.data.path != "-":
        overridden = document.place(("data", "path")).startswith("override")
        paths = [(Path() if overridden else document.folder) / Path(path).expanduser() for path in spec.data.paths]
        for path in paths:
            if not path.is_file():
                raise document.error(
                    ("data", "path"), f"there is no file {path}. Give its path, relative to the config."
                )
        spec.data.path = [str(path.resolve()) for path in paths] if len(paths) > 1 else str(paths[0].resolve())
    for key, values in _profiles(spec):
        if not np.isfinite(values).all():
            raise document.error(key, "is not finite everywhere on the grid at t = 0. Correct the expression.")
    return spec


def _profiles(spec: Experiment) -> Iterator[tuple[tuple[str, str], Any]]:
    """A simulation's expressions on its grid, at t = 0."""
    if not spec.truth or spec.truth.initial is None or spec.estimator.method == "shooting":
        return
    places = dict(zip("xyz", np.ix_(*Grid(spec.lengths, spec.shape, 1).axes()), strict=False))
    texts = [(("truth", "initial"), text) for text in spec.profiles(spec.truth.initial).values()]
    texts.append((("equation", "forcing"), spec.equation.forcing))
    if spec.estimator.initial not in (None, spec.truth.initial):
        texts += [(("estimator", "initial"), text) for text in spec.profiles(spec.estimator.initial).values()]
    for key, text in texts:
        yield key, np.broadcast_to(Expression(text, [*places, "t", "i"])(**places, t=0.0), spec.shape)


def _least_survival(spec: Experiment) -> float:
    """The least share of an observed Fourier mode that the linear terms leave after one interval."""
    assert spec.observer.interval
    observed = Grid(spec.lengths, 2 * (spec.observer.modes or 1), 1)
    rates = spec.form.rates(spec.values(spec.first_guesses), observed.wavenumbers)
    return float(np.exp(spec.observer.interval * np.min(rates.real, initial=0.0)))


def warnings_for(spec: Experiment) -> list[str]:
    """What is allowed in ``spec`` but probably not meant."""
    estimator, found = spec.estimator, list(spec.pde.remarks)
    if estimator.method in ALGORITHM_1 and estimator.mu and spec.observer.interval:
        step = "dt" if spec.steps_per_observation == 1 else "interval"
        gain = estimator.mu * spec.observer.interval
        if spec.stable_mu:
            cure = f"Try estimator.mu={spec.stable_mu:g}."
            found.append(f"mu*{step} = {gain:g}, and nudging is unstable from 2 on. {cure}")
        elif gain > 1 + _least_survival(spec):
            found.append(
                f"mu*{step} = {gain:g} overshoots in the highest observed modes, which the first guesses damp within "
                f"a step. Try estimator.mu={1 / spec.observer.interval:g}, fewer modes, or a smaller step."
            )
        if spec.observer.noise and estimator.unknown:
            found.append("Algorithm 1 differentiates the observations, noise and all. Try estimator.method=kalman.")
    if unused := sorted(estimator.unused_keys & estimator.model_fields_set):
        found.append(f"method {estimator.method} does not use {', '.join(unused)}.")
    for key, values in () if spec.walls else _profiles(spec):
        lines = (np.moveaxis(values, axis, 0) for axis in range(values.ndim))
        if any(np.abs(line[0] - line[-1]).max() > 3 * np.abs(np.diff(line, axis=0)).max() for line in lines):
            found.append(f"{'.'.join(key)} jumps across the periodic boundary. Make it periodic in domain.length.")
    return found
