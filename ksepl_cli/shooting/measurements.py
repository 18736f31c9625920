"""The samples of all runs as one list, and what the data shows of each field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.shooting.task import Task
from ksepl_cli.support.arrays import Index, Mask, Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

MOST_CELLS_PER_SAMPLE = 16  # of the lattice of all times and positions, whose cosine transform is taken


@dataclass(frozen=True, eq=False)
class Measurements:
    """Samples of named quantities, in the order of their runs and then of their quantities. Arrays are (samples,)."""

    quantities: tuple[str, ...]  # the observed columns
    run: Index
    quantity: Index
    time: Real  # 0 where the record has no time axis
    position: Real  # 0 where it has no space axis
    values: Real
    stated_sigma: Real  # from the column that --sigma names; 1 if there is none

    def __len__(self) -> int:
        """Return the number of samples."""
        return len(self.values)

    def only(self, chosen: Mask) -> Self:
        """Return the chosen samples."""
        return replace(
            self,
            run=self.run[chosen],
            quantity=self.quantity[chosen],
            time=self.time[chosen],
            position=self.position[chosen],
            values=self.values[chosen],
            stated_sigma=self.stated_sigma[chosen],
        )

    @cached_property
    def sensor(self) -> Index:
        """Each sample's sensor, counted from 0. A sensor is one quantity at one position in one run."""
        return _ranks(self.run, self.quantity, self.position)

    @cached_property
    def cells(self) -> Index:
        """Each sample's quantity, and its rank in time and in space: ``(3, samples)``. The runs follow each other.

        A profile is laid along the row of time, as that is the row along which the parts of a record are compared.
        Scattered samples, whose lattice would be nearly empty, are laid along it too.
        """
        in_time = _ranks(self.run, self.time)
        in_space = _ranks(self.position)
        is_profile = np.ptp(self.time) == 0
        is_scattered = (in_time.max() + 1) * (in_space.max() + 1) > MOST_CELLS_PER_SAMPLE * len(self)
        if is_profile or is_scattered:
            return np.array([self.quantity, _ranks(self.run, self.time, self.position), np.zeros_like(in_space)])
        return np.array([self.quantity, in_time, in_space])


def _ranks(*keys: Real | Index) -> Index:
    """Return each sample's rank among the distinct combinations of the keys. The first key varies slowest."""
    _, ranks = np.unique(np.column_stack(keys), axis=0, return_inverse=True)
    return ranks.ravel()


def gather_measurements(task: Task) -> Measurements:
    """List every sample that is not missing."""
    quantities = tuple(dict.fromkeys(name for record in task.records for name in record.fields))
    blocks = []
    for run, record in enumerate(task.records):
        for quantity, name in enumerate(quantities):
            if name not in record.fields:
                continue
            time, position, values = samples_of(record, record.fields[name])
            sigma = _stated_sigma(task, record, ~np.isnan(record.fields[name]))
            blocks.append(np.broadcast_arrays(run, quantity, time, position, values, sigma))
    runs, numbers, time, position, values, sigma = (np.concatenate(column) for column in zip(*blocks, strict=True))
    return Measurements(quantities, runs, numbers, time, position, values.astype(float), sigma.astype(float))


def samples_of(record: Record, array: Real) -> tuple[Real, Real, Real]:
    """Return the times, the positions and the values of a field or an input. An axis that the record lacks is 0."""
    places, values = record.samples(array)
    time = position = np.zeros(len(values))
    for axis, coordinates in zip(record.axes, places, strict=True):
        if axis == "t":
            time = coordinates.astype(float)
        else:
            position = coordinates.astype(float)
    return time, position, values


def varies_in_space(record: Record, name: str) -> bool:
    """Return whether a measured input has different values at one time, and so is more than a function of time."""
    time, position, values = samples_of(record, record.inputs[name])
    return bool(np.ptp(position) > 0 and _ranks(time, values).max() > _ranks(time).max()) if len(values) else False


def _stated_sigma(task: Task, record: Record, is_present: Mask) -> Real:
    """Return the standard deviations that a column gives for the samples that are present, or ones."""
    if task.sigma is None or task.sigma.column is None:
        return np.ones(int(is_present.sum()))
    column = task.sigma.column
    if column not in record.inputs:
        raise InputError(f"--sigma: there is no column {excerpt(column)}. {suggest(column, record.inputs)}")
    sigma = np.asarray(record.inputs[column][is_present])
    if not np.all(sigma > 0):
        raise InputError(
            f"--sigma: the column {excerpt(column)} is empty, zero or negative beside some samples. "
            "Give each sample a positive standard deviation, or leave those rows out."
        )
    return sigma


def field_shown_by(equation: Equation, quantity: str) -> str | None:
    """Return the field whose own values a quantity is, as for ``c`` or ``c(1,t)``, or None if it is derived."""
    name = quantity
    if quantity in equation.observations:
        expression = equation.observations[quantity].right
        name = expression.value if expression.kind in ("name", "point") else ""
    return name if name in equation.fields else None


def direct_readings(equation: Equation, measurements: Measurements) -> dict[str, Measurements]:
    """Return the samples of each field that is measured itself."""
    shown = np.array([field_shown_by(equation, name) or "" for name in measurements.quantities])
    readings = {name: measurements.only(shown[measurements.quantity] == name) for name in equation.fields}
    return {name: samples for name, samples in readings.items() if len(samples)}
