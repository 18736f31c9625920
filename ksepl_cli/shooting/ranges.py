"""List a task's unknown numbers, each with the range in which it probably lies."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.equation.description import subscript
from ksepl_cli.equation.syntax import Node
from ksepl_cli.shooting.measurements import Measurements, direct_readings
from ksepl_cli.shooting.runs import PosedRun
from ksepl_cli.shooting.scales import (
    DataScales,
    Interval,
    column_symbol,
    constant_value,
    levels_of,
    likely_sizes,
    phases_of,
)
from ksepl_cli.shooting.task import Task
from ksepl_cli.shooting.unknowns import UNBOUNDED, Role, Scalar
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

NO_SCALE = Interval(1e-3, 1e3)  # stands in for a time or a length of which nothing is known
SHORTEST_SHARE = 0.1  # the shortest time scale is this quantile of the times; the shortest length, this share of all
EARLY_SAMPLES = 3  # whose range an initial value is first sought in
SMALLEST_LEVEL = 0.01  # of the largest positive value of a field: the least for a level such as its starting value
MARGIN = 0.05  # of a range: how far a position or a fraction starts from its ends, where the model degenerates


def list_scalars(task: Task, runs: list[PosedRun], measurements: Measurements) -> tuple[Scalar, ...]:
    """Return the shared parameters, those of single runs, the initial values, and a constant for each function."""
    equation = task.equation
    scales = _data_scales(task, runs, measurements)
    sizes = likely_sizes(equation, scales)
    levels = levels_of(equation, scales)
    phases = phases_of(equation)

    def parameter(symbol: str, run: int | None) -> Scalar:
        name = symbol if run is None else f"{symbol}[{run + 1}]"
        scalar = _sized(name, symbol, Role.PARAMETER, run, sizes[symbol])
        if symbol in levels:
            scalar = _as_level(scalar, levels[symbol], scales)
        if symbol in phases:
            scalar = replace(scalar, likely=Interval(-math.pi, math.pi), knee=math.pi, is_size=False, is_phase=True)
        for state, condition in equation.initial_conditions.items():
            value = condition.value
            if state in equation.lumped and value is not None and value.kind == "name" and value.value == symbol:
                scalar = _near_first_readings(scalar, state, task, measurements)
        return scalar

    unknown = [name for name in equation.parameters if name not in scales.known]
    scalars = [parameter(symbol, None) for symbol in unknown if symbol not in task.per_run]
    scalars += [parameter(symbol, run) for symbol in unknown if symbol in task.per_run for run in range(len(runs))]
    for state in _states_to_estimate(task):
        for number, run in enumerate(runs):
            name = f"{state}({run.start:g})" + (f"[{number + 1}]" if len(runs) > 1 else "")
            scalar = _sized(name, state, Role.INITIAL_VALUE, number, _size_of_state(state, sizes, scales))
            scalars.append(_near_first_readings(scalar, state, task, measurements))
    scalars += [_sized(name, name, Role.FUNCTION, None, sizes[name]) for name in equation.functions]
    _check_names(task, scalars)
    return tuple(_as_the_user_says(scalar, task) for scalar in scalars)


def _states_to_estimate(task: Task) -> list[str]:
    """Return the lumped fields, and their time derivatives, whose initial values are not given."""
    equation = task.equation
    given = {name for name, condition in equation.initial_conditions.items() if condition.value is not None}
    return [name for name in equation.state if subscript(name)[0] in equation.lumped and name not in given]


def _sized(name: str, symbol: str, role: Role, run: int | None, size: Interval) -> Scalar:
    """Return an unknown of which only the size is known."""
    return Scalar(name, symbol, role, run, likely=size, knee=size.low, is_size=True)


def _as_level(scalar: Scalar, partner: str | float, scales: DataScales) -> Scalar:
    """Move an unknown into the range of what it is subtracted from: a number, a coordinate, or a measured quantity."""
    if isinstance(partner, float):
        fractions = sorted([MARGIN * partner, (1 - MARGIN) * partner])
        return replace(scalar, likely=Interval(*fractions), knee=abs(partner) / 2, is_size=False)
    values = scales.ranges[partner]
    if values.width == 0:
        return scalar
    if partner in ("t", "x"):
        inner = Interval(values.low + MARGIN * values.width, values.high - MARGIN * values.width)
        middle = (values.low + values.high) / 2
        return replace(scalar, likely=inner, knee=values.width / 2, origin=middle, is_size=False)
    least = SMALLEST_LEVEL * values.size
    if values.low < -least:  # a quantity of either sign
        return replace(scalar, likely=values, knee=values.size, is_size=False)
    # A positive one may still be rising towards its level, so that is also sought as far again above it.
    likely = Interval(max(values.low, least), values.high + values.width)
    return replace(scalar, likely=likely, knee=max(likely.low, values.size / 10), is_size=False)


def _near_first_readings(scalar: Scalar, state: str, task: Task, measurements: Measurements) -> Scalar:
    """Move an initial value into the range of its field's earliest samples, if that is measured."""
    readings = direct_readings(task.equation, measurements).get(state)
    if readings is not None and scalar.run is not None:
        readings = readings.only(readings.run == scalar.run)
    if readings is None or len(readings) == 0:
        return scalar
    earliest = readings.values[np.argsort(readings.time, kind="stable")[:EARLY_SAMPLES]]
    likely = Interval(float(earliest.min()), float(earliest.max()))
    knee = likely.size or float(np.abs(readings.values).max()) or 1.0
    return replace(scalar, likely=likely, knee=knee, origin=0.0, is_size=False)


def _size_of_state(state: str, sizes: dict[str, Interval], scales: DataScales) -> Interval:
    """Return the likely size of a field's initial value, or of a time derivative's."""
    name, axes = subscript(state)
    if name in sizes:
        size = sizes[name]
    else:
        largest = scales.ranges[name].size or 1.0
        size = Interval(SMALLEST_LEVEL * largest, largest)
    return Interval(size.low / scales.time.high ** len(axes), size.high / scales.time.low ** len(axes))


def _check_names(task: Task, scalars: list[Scalar]) -> None:
    """Raise InputError for a guess or a bound on something that is not estimated."""
    names = list(dict.fromkeys(name for scalar in scalars for name in (scalar.name, scalar.symbol)))
    for flag, given in (("--guess", task.guesses), ("--bounds", task.bounds)):
        for name in given:
            if name not in names:
                raise InputError(f"{flag}: {excerpt(name)} is not being estimated. {suggest(name, names)}")


def _as_the_user_says(scalar: Scalar, task: Task) -> Scalar:
    """Add the user's guess and bounds, and bring the likely range within the bounds."""
    bounds = Interval(*task.bounds.get(scalar.name, task.bounds.get(scalar.symbol, UNBOUNDED)))
    guess = task.guesses.get(scalar.name, task.guesses.get(scalar.symbol))
    if not bounds.low < bounds.high:
        raise InputError(f"--bounds: those of {scalar.name} leave no room. Give the lower one first, or use --fix.")
    if scalar.role is Role.FUNCTION and not set(bounds) <= {0, *UNBOUNDED}:
        raise InputError(f"--bounds: a function can be bounded only by 0. Write {scalar.name}=0: or leave it out.")
    if guess is not None and not bounds.low <= guess <= bounds.high:
        raise InputError(f"--guess: {scalar.name} = {guess:g} is outside its bounds. Change one of the two.")

    likely = scalar.likely
    if scalar.is_size and bounds.high <= 0:
        likely = Interval(-likely.high, -likely.low)
    likely = _within(likely, bounds)
    knee = scalar.knee
    if scalar.is_size:  # the logarithmic scale must reach down to any size that the user names
        knee = min(abs(size) for size in (knee, *likely, guess) if size)
    return replace(scalar, likely=likely, knee=knee, bounds=bounds, guess=guess)


def _within(likely: Interval, bounds: Interval) -> Interval:
    """Return the part of a range that is within bounds. If there is none, return the bounds or a range beside one."""
    overlap = Interval(max(likely.low, bounds.low), min(likely.high, bounds.high))
    if overlap.width >= 0:
        return overlap
    if math.isfinite(bounds.width):
        return bounds
    if math.isfinite(bounds.low):
        return Interval(bounds.low, bounds.low + max(abs(bounds.low), likely.size))
    return Interval(bounds.high - max(abs(bounds.high), likely.size), bounds.high)


def _data_scales(task: Task, runs: list[PosedRun], measurements: Measurements) -> DataScales:
    """Gather the sizes that the samples, the inputs and the known values show."""
    equation = task.equation
    known = {name: max((run.known[name] for run in runs), key=abs) for name in runs[0].known}
    times = np.unique(np.concatenate([_elapsed_times(task, run) for run in runs]))
    positions = np.concatenate([_positions(task, run) for run in runs])

    ranges = {name: _range(readings.values) for name, readings in direct_readings(equation, measurements).items()}
    for number, name in enumerate(measurements.quantities):
        values = measurements.values[measurements.quantity == number]
        ranges[column_symbol(name)] = _range(values)
    for name in equation.inputs:
        ranges[name] = _range(np.concatenate([run.setting.inputs[name].values for run in runs]))
    time = length = NO_SCALE
    if len(times):
        time = Interval(float(times[int(SHORTEST_SHARE * len(times))]), float(times[-1]))
        ranges["t"] = Interval(runs[0].start, runs[0].start + time.high)
    if len(positions) and np.abs(positions).max() > 0:
        ranges["x"] = _range(positions)
        longest = ranges["x"].width or ranges["x"].size
        length = Interval(SHORTEST_SHARE * longest, longest)
    return DataScales(time, length, ranges, known)


def _range(values: np.ndarray) -> Interval:
    """Return the least and the greatest of some values, or zeros if there are none."""
    if len(values) == 0:
        return Interval(0.0, 0.0)
    return Interval(float(values.min()), float(values.max()))


def _points_read(task: Task) -> list[Node]:
    """Return the point values in the observations, such as c(1,t)."""
    statements = task.equation.observations.values()
    return [node for statement in statements for node in statement.right.walk() if node.kind == "point"]


def _finite_values(nodes: list[Node], run: PosedRun) -> list[float]:
    """Return the values of those expressions that are known and finite."""
    values = (constant_value(node, run.known) for node in nodes)
    return [value for value in values if value is not None and math.isfinite(value)]


def _elapsed_times(task: Task, run: PosedRun) -> np.ndarray:
    """Return how long after its start a run is observed: by the record's times, or as the observations state."""
    if task.equation.is_steady:
        return np.zeros(0)
    stated = _finite_values([node.parts[-1] for node in _points_read(task)], run)
    elapsed = np.array([*run.record.axes.get("t", ()), *stated]) - run.start
    return elapsed[elapsed > 0]


def _positions(task: Task, run: PosedRun) -> np.ndarray:
    """Return the positions of a run's samples and of its finite boundaries."""
    equation = task.equation
    if equation.coordinate is None:
        return np.zeros(0)
    nodes = [node.parts[0] for node in _points_read(task) if subscript(node.value)[0] not in equation.lumped]
    nodes += [end.position for end in equation.ends if end.position is not None]
    return np.array([*(run.setting.extent or ()), *_finite_values(nodes, run)])
