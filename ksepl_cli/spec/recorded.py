"""The records that a config's ``data:`` stands for."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ksepl_cli.data.periodic import Snapshots, snapshots
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spec.shooting_keys import sigma_size
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

Source = tuple[tuple[str, ...], Hints, bool]  # the files, how to read them, and whether to screen them


def source_of(spec: Experiment) -> Source:
    """Configs that agree in this have the same records."""
    assert spec.data
    if spec.data.path == "-":
        raise InputError("this run read standard input, which is gone. Put a file's name in data.path.")
    length = tuple(spec.domain.length) if isinstance(spec.domain.length, list) else spec.domain.length
    named = [*spec.first_guesses, *(spec.equation.per_run or ()), *(spec.estimator.bounds or ())]
    hints = replace(spec.data.hints(spec.pde, named, spec.estimator), length=length)
    return tuple(spec.data.paths), hints, bool(spec.data.screen)


def load_records(spec: Experiment) -> list[Record]:
    from ksepl_cli.data.outliers import screened
    from ksepl_cli.spec.runs import read_runs

    paths, hints, screen = source_of(spec)
    records = [record for runs in read_runs(list(map(Path, paths)), hints, spec.pde) for record in runs]
    if spec.estimator.method != "shooting":
        require_space_and_time(records)
    if not screen:
        return records
    return [screened(record, sensors=not (spec.data and spec.data.offsets)) for record in records]


def require_space_and_time(records: list[Record]) -> None:
    """Raise InputError for a single curve, which only shooting can fit."""
    if any(record.is_curve for record in records):
        raise InputError(
            "the data has a single coordinate, which takes the method shooting. Write all initial and boundary "
            "conditions in the equation, and say what was measured, as in --observe 'u(1,t)'."
        )


def equation_for(spec: Experiment, records: list[Record]) -> Equation:
    """Return the equation that shooting fits to these records, with their inputs and the names of their columns."""
    sigma = spec.estimator.sigma
    if sigma and sigma_size(sigma) is None and not all(sigma in record.inputs for record in records):
        raise InputError(f"--sigma: the data has no column {excerpt(sigma)}. Give a column, a number, or such as 5%.")
    return equation_with_columns(spec, {name for record in records for name in record.fields}, records[0].inputs)


def equation_with_columns(spec: Experiment, columns: Collection[str], inputs: Collection[str]) -> Equation:
    """Return the equation for data that has these observed columns, and these others that may be measured inputs."""
    equation = spec.truth_equation if spec.truth else spec.pde
    if "" in equation.observations:
        equation = replace(equation, observations=dict.fromkeys(columns, equation.observations[""]))
    for column in equation.observations:
        if column not in columns:
            raise InputError(f"--observe: the data has no column {excerpt(column)}. {suggest(column, columns)}")
    return equation.with_inputs(name for name in inputs if name in equation.candidates)


def selected_times(spec: Experiment, record: Record) -> Record:
    """Return the snapshots that ``data.every`` and ``t_final`` select. A profile has no times, and is kept whole."""
    if "t" not in record.axes:
        return record
    every = spec.data.every if spec.data else 1
    all_times = np.unique(record.t)
    times = all_times[::every]
    if spec.t_final is not None:
        round_off = 1e-9 * np.ptp(times)
        times = times[times <= spec.t_final + round_off]
    if len(times) == len(all_times):
        return record
    if len(times) < 3:
        raise InputError("fewer than three snapshots are left. Raise t_final, or lower data.every (--every).")
    return record.take("t", np.isin(record.t, times))


def snapshots_for(spec: Experiment, records: list[Record] | None = None) -> Snapshots:
    """The snapshots that ``spec`` uses, once they are known to suit it. ``records`` saves reading the file again."""
    data, (record, *others) = spec.data, records or load_records(spec)
    assert data
    try:
        if others or record.inputs:
            raise InputError("holds several runs, or a measured input. Use estimator.method=smoother.")
        whole = snapshots(record, spec.domain.length, spec.pde.is_complex)
        stop = None if spec.t_final is None else int(np.searchsorted(whole.t, spec.t_final + 1e-6 * whole.interval))
        if problem := mismatch(spec, used := whole.rows(0, stop, data.every)):
            raise InputError(problem)
    except InputError as error:
        raise type(error)(f"{data.path}: {error}") from None
    return used


def mismatch(spec: Experiment, record: Snapshots) -> str | None:
    modes, positions = spec.observer.modes, max(record.shape)
    if len(record.shape) != spec.dimensions:
        return f"has {len(record.shape)} space axes. Give domain.points a list with an entry for each."
    if len(record.t) < 2:
        return "has fewer than two snapshots to use. Raise t_final, or lower data.every (--every)."
    if not record.full_grid and (modes or spec.dimensions > 1):
        return "has sensors, not a full grid, so it has no Fourier modes. Leave out observer.modes (--modes)."
    if modes and modes > (positions + 1) // 2:
        return f"has {positions} positions, which hold {(positions + 1) // 2} modes. Observe no more than that."
    if (
        not modes
        and spec.dimensions == 1
        and (positions > limits.SENSORS or positions * spec.shape[0] > limits.SENSOR_MATRIX)
    ):
        return f"has too many positions for a point observer (the limit is {limits.SENSORS}). Observe Fourier modes."
    if (record.t[-1] - record.t[0]) / spec.solver.dt > limits.STEPS:
        return f"would take more than the limit of {limits.STEPS:.0e} steps. Raise solver.dt (--step)."
    even = np.allclose(np.diff(record.t), record.interval, rtol=1e-6, atol=0)
    if spec.estimator.method in ALGORITHM_1 and (not even or np.isnan(record.u).any()):
        return "has uneven times or missing samples, which Algorithm 1 cannot take. Use the sensitivity estimator."
    return None


def check_data(spec: Experiment, records: list[Record] | None = None) -> None:
    """Refuse now what the run would refuse of its data."""
    records = records or load_records(spec)
    if spec.estimator.method == "shooting":
        equation_for(spec, records)
    elif spec.estimator.method == "smoother":
        spec.pde.with_inputs(records[0].inputs)
    else:
        snapshots_for(spec, records)


def time_origin(record: Record) -> float:
    """Return the time that --select calls 0. It counts dates that have no unit from the first."""
    return float(record.t.min()) if record.epoch == 0 else 0.0


def as_selected(record: Record, places: Real) -> Real:
    """Return ``places (axes, samples)`` as --select takes them."""
    return np.vstack([places[0] - time_origin(record), places[1:]])
