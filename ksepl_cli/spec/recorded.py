"""The record that a config's ``data:`` stands for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ksepl_cli.data.periodic import Snapshots, snapshots
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.spec.experiment import ALGORITHM_1, Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError


def as_snapshots(path: Path, records: list[Record], length: float | None) -> Snapshots:
    try:
        if len(records) > 1:
            raise InputError("holds several runs. Save each as a 2-D array in a file of its own.")
        return snapshots(records[0], length)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def source_of(spec: Experiment) -> tuple[Path, Hints]:
    """Configs that agree in this have the same record."""
    assert spec.data
    if spec.data.path == "-":
        raise InputError("this run read standard input, which is gone. Put a file's name in data.path.")
    return Path(spec.data.path), replace(spec.data.hints, length=spec.domain.length)


def whole_record(spec: Experiment) -> Snapshots:
    from ksepl_cli.data.files import read_records

    path, hints = source_of(spec)
    return as_snapshots(path, read_records(path, hints), hints.length)


def record_for(spec: Experiment, whole: Snapshots | None = None) -> Snapshots:
    """The snapshots that ``spec`` uses, once they are known to suit it. ``whole`` saves reading the file again."""
    data, whole = spec.data, whole or whole_record(spec)
    assert data
    stop = None if spec.t_final is None else int(np.searchsorted(whole.t, spec.t_final + 1e-6 * whole.interval))
    record = whole.rows(0, stop, data.every)
    if problem := _mismatch(spec, record):
        raise InputError(f"{data.path}: {problem}")
    return record


def _mismatch(spec: Experiment, record: Snapshots) -> str | None:
    modes, positions = spec.observer.modes, len(record.x)
    if len(record.t) < 2:
        return "has fewer than two snapshots to use. Raise t_final, or lower data.every (--every)."
    if modes and not record.full_grid:
        return "has sensors, not a full grid, so it has no Fourier modes. Use observer={kind: points}, and no --modes."
    if modes and modes > (positions + 1) // 2:
        return f"has {positions} positions, which hold {(positions + 1) // 2} modes. Observe no more than that."
    if not modes and (positions > limits.SENSORS or positions * spec.domain.points > limits.SENSOR_MATRIX):
        return f"has too many positions for a point observer (the limit is {limits.SENSORS}). Observe Fourier modes."
    if (record.t[-1] - record.t[0]) / spec.solver.dt > limits.STEPS:
        return f"would take more than the limit of {limits.STEPS:.0e} steps. Raise solver.dt (--step)."
    even = np.allclose(np.diff(record.t), record.interval, rtol=1e-6, atol=0)
    if spec.estimator.method in ALGORITHM_1 and (not even or np.isnan(record.u).any()):
        return "has uneven times or missing samples, which Algorithm 1 cannot take. Use the sensitivity estimator."
    return None
