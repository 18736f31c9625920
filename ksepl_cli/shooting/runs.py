"""What each run's record contributes to the solver: its places, known values, inputs and first snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.lines.setting import Points, RunSetting, SampledFunction
from ksepl_cli.shooting.measurements import (
    Measurements,
    field_shown_by,
    gather_measurements,
    samples_of,
    varies_in_space,
)
from ksepl_cli.shooting.scales import constant_value
from ksepl_cli.shooting.task import Task
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


@dataclass(frozen=True)
class PosedRun:
    """One run of the experiment."""

    record: Record
    known: Mapping[str, float]  # the parameters that are not estimated
    start: float  # the time of the initial condition
    setting: RunSetting
    first_snapshots: Mapping[str, SampledFunction]  # by field, where they are the initial condition

    def points(self, time: Real, position: Real) -> Points:
        """Return places for the solver, without the coordinate that the record lacks."""
        axes = self.record.axes
        return Points(time if "t" in axes else None, position if set(axes) - {"t"} else None)


def prepare_runs(task: Task) -> tuple[list[PosedRun], Measurements]:
    """Return each run, and the samples that are to be fitted."""
    _check(task)
    measurements = gather_measurements(task)
    runs = [_run(task, number) for number in range(len(task.records))]
    is_fitted = np.ones(len(measurements), bool)
    for number, run in enumerate(runs):
        is_fitted &= ~((measurements.run == number) & _is_initial_condition(task, run, measurements))
    measurements = measurements.only(is_fitted)
    if len(np.unique(measurements.run)) < len(runs):
        raise InputError("a run has no samples besides its initial condition. Give data at later times.")

    for number, run in enumerate(runs):
        samples = {}
        for quantity, name in enumerate(measurements.quantities):
            own = measurements.only((measurements.run == number) & (measurements.quantity == quantity))
            if len(own):
                samples[name] = run.points(own.time, own.position)
        runs[number] = replace(run, setting=replace(run.setting, samples=samples))
    return runs, measurements


def _check(task: Task) -> None:
    """Raise InputError unless the records and the values for each run suit the equation."""
    equation = task.equation
    for name, values in task.per_run.items():
        if name not in equation.parameters:
            raise InputError(f"--per-run: {excerpt(name)} is no parameter. {suggest(name, equation.parameters)}")
        if values is not None and len(values) != len(task.records):
            raise InputError(
                f"--per-run: the number of values of {name} is {len(values)}, and that of the runs is "
                f"{len(task.records)}. Give one for each run, in the order of the files."
            )
    observable = [*equation.observations, *equation.fields, *equation.definitions]
    for record in task.records:
        for name in record.fields:
            if name not in observable:
                raise InputError(f"the equation has no {excerpt(name)}. Say what that column measured with --observe.")
        for name in equation.inputs:
            if name not in record.inputs:
                raise InputError(f"one of the runs lacks the measured input {excerpt(name)}. Give runs of one kind.")


def _run(task: Task, number: int) -> PosedRun:
    """Return a run whose setting has no samples yet."""
    equation, record = task.equation, task.records[number]
    known = {name: value for name, value in task.known.items() if name not in task.per_run}
    known |= {name: float(values[number]) for name, values in task.per_run.items() if values is not None}

    start = float(record.axes["t"].min()) if "t" in record.axes else 0.0
    for condition in equation.initial_conditions.values():
        stated = None if condition.time is None else constant_value(condition.time, known)
        if stated is not None:
            start = stated
    extent = None
    for axis, positions in record.axes.items():
        if axis != "t":
            extent = (float(positions.min()), float(positions.max()))

    inputs = {name: _input(record, name) for name in equation.inputs}
    from_data = [name for name, condition in equation.initial_conditions.items() if condition.value is None]
    snapshots = {name: _first_snapshot(record, name, start) for name in from_data if name not in equation.lumped}
    return PosedRun(record, known, start, RunSetting({}, start, extent, inputs), snapshots)


def _mean_at_each(coordinates: Real, values: Real) -> SampledFunction:
    """Return the mean of the values at each distinct coordinate."""
    at, index = np.unique(coordinates, return_inverse=True)
    return SampledFunction(at, np.bincount(index, values) / np.bincount(index))


def _input(record: Record, name: str) -> SampledFunction:
    """Return a measured input as a function of time."""
    time, _, values = samples_of(record, record.inputs[name])
    if len(values) == 0:
        raise InputError(f"the measured input {excerpt(name)} has no values. Fill its column.")
    if varies_in_space(record, name):
        raise InputError(f"the input {excerpt(name)} varies in space, which shooting cannot take. Use the smoother.")
    return _mean_at_each(time, values)


def _first_snapshot(record: Record, name: str, start: float) -> SampledFunction:
    """Return a field's samples at the first time, as a function of position."""
    if name in record.fields:
        time, position, values = samples_of(record, record.fields[name])
        snapshot = _mean_at_each(position[time == start], values[time == start])
        if len(snapshot.at) > 1:
            return snapshot
    raise InputError(
        f"the first snapshot has too few samples of {name} to be the initial condition. Give --initial a formula."
    )


def _is_initial_condition(task: Task, run: PosedRun, measurements: Measurements) -> Mask:
    """Say which samples are not to be fitted: a first snapshot that is the initial condition, and the corners.

    Where the initial time meets a boundary, the two conditions may disagree, and a file may hold either value.
    """
    equation = task.equation
    if equation.coordinate is None or run.setting.extent is None or "t" not in run.record.axes:
        return np.zeros(len(measurements), bool)
    at_start = measurements.time == run.start
    is_snapshot = np.array([name in run.first_snapshots for name in measurements.quantities])
    is_field = np.array([field_shown_by(equation, name) is not None for name in measurements.quantities])
    walls = []
    for end, edge in zip(equation.ends, run.setting.extent, strict=True):
        position = edge if end.position is None else constant_value(end.position, run.known)
        if end.statements and position is not None:
            walls.append(position)
    at_corner = is_field[measurements.quantity] & np.isin(measurements.position, walls)
    return np.asarray(at_start & (is_snapshot[measurements.quantity] | at_corner))
