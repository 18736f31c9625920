"""The root attributes of a stored run: its status, verdict, config, notes and findings."""

import json
import platform
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np

from ksepl_cli import __version__
from ksepl_cli.equation.description import Equation
from ksepl_cli.equation.units import parameter_units
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.experiment import Experiment

if TYPE_CHECKING:
    from ksepl_cli.inference.diagnosis import Diagnosis


class Remarks(NamedTuple):
    """What is known of a run before it starts, and is stored with it."""

    notes: Sequence[str] = ()  # on what `fit` read and chose
    units: Mapping[str, str] = {}  # of the data's axes and fields
    equation: Equation | None = None  # with the inputs and the columns of the data, if that adds to the config's
    objection: Verdict | None = None  # takes the place of any verdict that would trust the run
    guesses: Mapping[str, float] | None = None  # that the user gave to `fit`. The config holds better ones.


def attributes_of(
    spec: Experiment, status: str, verdict: Verdict, remarks: Remarks, seconds: float, findings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the attributes that a checkpoint brings up to date. ``findings`` are stored as JSON, with the units."""
    verdict = verdict.unless(remarks.objection)
    units = {}
    if remarks.units:
        units = parameter_units(remarks.equation or spec.pde, remarks.units)
    return {
        "status": status,
        "verdict": verdict.name,
        "reason": verdict.reason,
        "config": spec.to_yaml(),
        "notes": "\n".join(remarks.notes),
        "versions": _versions(),
        "seconds": seconds,
        "ended": "" if status == "running" else timestamp(time.perf_counter()),
        "findings": json.dumps({"units": units, "guesses": remarks.guesses, **findings}),
    }


def findings_of(diagnosis: "Diagnosis") -> dict[str, Any]:
    """Return what is stored of a diagnosis, besides the estimates and their standard errors, under its JSON keys."""
    correlation = {
        name: diagnosis.by_name(row) for name, row in zip(diagnosis.names, diagnosis.correlation, strict=True)
    }
    runs = [
        {"estimates": diagnosis.by_name(run.estimates), "std": diagnosis.by_name(run.std)} for run in diagnosis.runs
    ]
    return {
        "explained": diagnosis.explained,
        "functions": {name: band.as_json() for name, band in diagnosis.bands.items()},
        "runs": runs,
        "identifiable": diagnosis.identifiable,
        "std_independent": diagnosis.by_name(diagnosis.std_independent),
        "correlation": correlation,
        "rmse": diagnosis.rmse,
        "aic": diagnosis.aic,
    }


def timestamp(moment: float) -> str:
    """Return the date and time, in UTC, at which ``time.perf_counter`` had the value ``moment``."""
    since = timedelta(seconds=time.perf_counter() - moment)
    return (datetime.now(UTC) - since).isoformat(timespec="seconds")


def _versions() -> str:
    """List the versions of ksepl, Python, and the libraries on which a bit-for-bit repeat depends."""
    # A batch method does not load numba, which would take a third of a second.
    libraries = [f"numpy {np.__version__}", f"numba {version('numba')}", f"h5py {h5py.__version__}"]
    return ", ".join([f"ksepl {__version__}", f"Python {platform.python_version()}", *libraries])
