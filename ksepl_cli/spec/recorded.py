"""The record that a config's ``data:`` stands for."""

from pathlib import Path

import numpy as np

from ksepl_cli.data.files import read_record
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.spec.experiment import ALGORITHM_1, Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError


def whole_record(spec: Experiment) -> Record:
    data = spec.data
    assert data
    if data.path == "-":
        raise InputError("this run read standard input, which is gone. Put a file's name in data.path.")
    return read_record(Path(data.path), Hints(data.field, data.x, data.t, data.time_axis, data.dt, spec.domain.length))


def record_for(spec: Experiment, whole: Record | None = None) -> Record:
    """The snapshots that ``spec`` uses, once they are known to suit it. ``whole`` saves reading the file again."""
    data, whole = spec.data, whole or whole_record(spec)
    assert data
    stop = None if spec.t_final is None else int(np.searchsorted(whole.t, spec.t_final + 1e-6 * whole.interval))
    record = whole.rows(0, stop, data.every)
    if problem := _mismatch(spec, record):
        raise InputError(f"{data.path}: {problem}")
    return record


def _mismatch(spec: Experiment, record: Record) -> str | None:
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
