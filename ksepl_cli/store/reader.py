"""Reading a stored run, finished or not."""

import io
import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ksepl_cli.equation.description import Equation, from_terms, read_equation
from ksepl_cli.spec.document import parse_yaml
from ksepl_cli.store.measures import convergence_rate, mean_errors
from ksepl_cli.store.writer import FIT, FORMAT_VERSION, SNAPSHOTS
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError, suggest

Origin = Path | io.BytesIO
HISTORIES = ("time", "estimate", "std", "observed_error", "state_error")
FINDINGS = ("units", "explained", "functions", "runs", "identifiable", "std_independent", "correlation", "rmse", "aic")
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Run:
    """The outcome of a run, as it stood when it was opened. The fields are those of ``--json``."""

    status: str
    verdict: str
    reason: str
    estimates: dict[str, float]
    std: dict[str, float]
    errors: dict[str, float]
    beta: float | None
    skipped: int
    time: float | None
    seconds: float
    path: Path | None
    notes: list[str]
    config: dict[str, Any] = field(repr=False)
    _origin: Origin = field(repr=False, compare=False)
    _rows: int = field(repr=False)
    equation: str = ""
    units: dict[str, str] = field(default_factory=dict)
    explained: float | None = None
    functions: dict[str, dict[str, Any]] = field(default_factory=dict)
    runs: list[dict[str, Any]] = field(default_factory=list)
    method: str = ""
    identifiable: dict[str, bool] = field(default_factory=dict)
    std_independent: dict[str, float] = field(default_factory=dict)
    correlation: dict[str, dict[str, float]] = field(default_factory=dict)
    rmse: float | None = None
    aic: float | None = None

    def history(self, name: str, most: int | None = None) -> Real:
        """``time``, ``estimate``, ``std``, ``observed_error`` or ``state_error``, thinned to about ``most`` rows."""
        with _opened(self._origin) as file:
            if name not in HISTORIES or name not in file:
                raise InputError(f"this run has no {name!r}. {suggest(name, set(HISTORIES) & set(file))}")
            if not most or self._rows <= most:
                return np.asarray(file[name][: self._rows])
            last = self._rows - 1
            return np.concatenate([file[name][: last : -(-last // most)], file[name][last : last + 1]])

    def snapshots(self) -> Arrays:
        """The stored fields over time, ``component`` if there are several, and space; with those axes. It is empty if
        none were stored.
        """
        with _opened(self._origin) as file:
            return {name: _bounded(dataset) for name, dataset in file.get(SNAPSHOTS, {}).items()}

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        public = {name: value for name, value in vars(self).items() if name[0] != "_" and name != "config"}
        return strict(public | {"path": self.path and str(self.path)})


def strict(data: dict[str, Any]) -> dict[str, Any]:
    """``data`` with None for each number that JSON cannot hold."""

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return strict(value)
        if isinstance(value, list):
            return list(map(cleaned, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {name: cleaned(value) for name, value in data.items()}


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a stored run. It may still be running, or have been killed."""
    return read_run(Path(path))


def read_run(origin: Origin) -> Run:
    with _opened(origin) as file:
        config = parse_yaml(file.attrs["config"], f"{origin} (its config)").data
        names = list(_bounded(file["parameter"]))
        rows, guesses = len(file["time"]), config["estimator"]["unknown"]
        if rows > limits.STEPS + 1 or len(file["estimate"]) != rows:
            raise ValueError
        errors, simulated = {}, "truth" in config and rows > 0

        def by_name(values: Any) -> dict[str, float]:
            return dict(zip(names, map(float, values), strict=True))

        if simulated and names:
            truth = np.array([true_values(config).get(name, np.nan) for name in names])
            errors = by_name(mean_errors(file["time"], file["estimate"], truth))
            errors = {name: error for name, error in errors.items() if name in true_values(config)}
        estimates = by_name(file["estimate"][-1] if rows and names else [guesses[name] for name in names])
        values, findings = known_values(config) | estimates, json.loads(file.attrs.get("findings", "{}"))
        return Run(
            status=str(file.attrs["status"]),
            verdict=str(file.attrs["verdict"]),
            reason=str(file.attrs["reason"]),
            estimates=estimates,
            std=by_name(file["std"][-1]) if rows and names and "std" in file else {},
            errors=errors,
            beta=convergence_rate(file["time"], file["state_error"]) if simulated and "state_error" in file else None,
            skipped=int(file.attrs["skipped"]),
            time=float(file["time"][-1]) if rows else None,
            seconds=float(file.attrs["seconds"]),
            path=origin if isinstance(origin, Path) else None,
            notes=str(file.attrs["notes"]).splitlines(),
            config=config,
            _origin=origin,
            _rows=rows,
            equation=equation_of(config).spelled(lambda name: repr(float(values[name])) if name in values else None),
            method=str(config["estimator"]["method"]),
            **{key: findings[key] for key in FINDINGS if key in findings},
        )


def known_values(config: dict[str, Any]) -> dict[str, float]:
    """The parameters that a stored config gives: with a truth, all of them."""
    return dict(config["equation"].get("parameters") or config["equation"].get("terms") or {})


def true_values(config: dict[str, Any]) -> dict[str, float]:
    """Return the known values, and each per-run value under the name that its estimate would have: ``c0[2]``."""
    values = known_values(config)
    for name, own in config["equation"].get("per_run", {}).items():
        for number, value in enumerate(own or (), start=1):
            values[f"{name}[{number}]"] = value
    return values


def data_paths(config: dict[str, Any]) -> list[str]:
    paths = config.get("data", {}).get("path", [])
    return paths if isinstance(paths, list) else [paths]


def equation_of(config: dict[str, Any]) -> Equation:
    if text := config["equation"].get("text"):
        return read_equation(text, config["equation"].get("geometry", "slab"))
    return from_terms(tuple(known_values(config) | config["estimator"]["unknown"]), str(config["equation"]["forcing"]))


def read_fit(run: Run) -> list[Arrays]:
    """What the smoother stored of each run: its samples and its splines. It is empty for the other estimators."""
    with _opened(run._origin) as file:
        groups = [file[f"{FIT}/{number}"] for number in range(len(file.get(FIT, ())))]
        return [{name: _bounded(dataset) for name, dataset in group.items()} for group in groups]


def read_guesses(run: Run) -> dict[str, float] | None:
    """The guesses that the user gave to `fit`, or None if the run does not say."""
    with _opened(run._origin) as file:
        guesses: dict[str, float] | None = json.loads(file.attrs.get("findings", "{}")).get("guesses")
        return guesses


def read_restart(path: Path) -> Arrays:
    with (
        _opened(path) as file,
        np.load(io.BytesIO(_bounded(file["restart/npz"], itemsize=8)), allow_pickle=False) as saved,
    ):
        return dict(saved)


def _bounded(dataset: h5py.Dataset, itemsize: int = 1) -> Any:
    if dataset.size > limits.ARRAY_VALUES * itemsize:
        raise ValueError
    return dataset.asstr("utf-8")[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]


@contextmanager
def _opened(origin: Origin) -> Iterator[h5py.File]:
    """The file, once it is known to be a run that this version reads. Whatever fails in the block is its damage."""
    with ExitStack() as stack:
        raw: Any = origin
        if isinstance(origin, Path):
            try:
                raw = stack.enter_context(origin.open("rb", buffering=0))
            except OSError as error:
                raise InputError(f"{origin}: cannot be read ({error.strerror}). Check the path.") from None
            if raw.read(8) != b"\x89HDF\r\n\x1a\n":
                raise InputError(f"{origin}: is not a stored run. Give the .h5 file that `ksepl run` or `fit` wrote.")
        try:
            file = stack.enter_context(h5py.File(raw, "r"))
            version = file.attrs.get("format_version")
            if not isinstance(version, np.integer) or (version <= FORMAT_VERSION and "config" not in file.attrs):
                raise InputError(f"{origin}: is HDF5, but not a ksepl run. If it holds data, use `ksepl fit` on it.")
            if version > FORMAT_VERSION:
                raise InputError(f"{origin}: is in format {version}, newer than {FORMAT_VERSION}. Upgrade ksepl.")
            yield file
        except InputError:
            raise
        except DAMAGE:
            raise InputError(f"{origin}: is truncated or damaged. Copy it again, or rerun it with --force.") from None
