"""From a config and its records to the smoother's model and runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.periodic import NotPeriodic, demonstrates_period, periods, pick
from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import spread_evenly
from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.equation.names import subscript
from ksepl_cli.equation.syntax import spell
from ksepl_cli.smoother.coarsening import coarsened, thinned
from ksepl_cli.smoother.initial_conditions import InitialValues
from ksepl_cli.smoother.jumps import cut_at_jumps
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.presmoothing import presmooth
from ksepl_cli.smoother.samples import gather
from ksepl_cli.smoother.splines import Scaled
from ksepl_cli.smoother.system import RunData
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import selected_times
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError

INPUT_ACCURACY = 1e-7  # of a measured input's scale: how closely its spline follows clean samples
THINNED_SHARE = 1 / 3  # of the limit on samples, to which a larger record is thinned, so that its fit takes seconds


class Positioned(NamedTuple):
    """A record whose space axes hold its true positions."""

    record: Record
    periods: list[float] | None  # for each space axis, or None if space is not periodic


def prepare(spec: Experiment, records: list[Record]) -> tuple[SplineModel, list[RunData]]:
    """Return the config's model, and a run for each record."""
    _require_one_kind(records)
    model = _model(spec, records)
    return model, [_run(spec, model, record) for record in records]


def guesses_in(spec: Experiment) -> dict[str, float]:
    """Return the first guesses that a config gives. The smoother finds the others itself."""
    return {name: value for name, value in spec.estimator.unknown.items() if value is not None}


def _require_one_kind(records: Sequence[Record]) -> None:
    """Raise InputError unless the records have the same space axes, measured inputs and units."""
    first = records[0]
    for record in records:
        if record.space != first.space or list(record.inputs) != list(first.inputs):
            raise InputError("the runs differ in their space axes or measured inputs. Give runs of one kind.")
    distinct_units = {frozenset(record.units.items()) for record in records if record.units}
    if len(distinct_units) > 1:
        raise InputError("the runs are in different units. Convert them, or give --time-unit.")


def _model(spec: Experiment, records: Sequence[Record]) -> SplineModel:
    """Return the config's equation as a model. All its fields are complex if the equation or any of the data is."""
    first = records[0]
    equation = spec.pde.with_inputs(first.inputs)
    complex_names = set()
    for record in records:
        for name, values in {**record.fields, **record.inputs}.items():
            if np.iscomplexobj(values):
                complex_names.add(name)
    if equation.is_complex or complex_names:
        complex_names.update(equation.fields)
    if complex_names and equation.terms is not None:
        raise InputError("the data is truly complex, and terms are real. Give --equation, such as u_t = i*a*u_xx.")

    known = {name: value for name, value in spec.equation.known.items() if name not in spec.estimator.unknown}
    return SplineModel(Algebra(equation, "".join(first.space), frozenset(complex_names)), known)


def _run(spec: Experiment, model: SplineModel, record: Record) -> RunData:
    """Return a record's samples, with the inputs, initial conditions and offsets that the config asks for."""
    length = None if spec.walls else spec.domain.length  # between simulated walls, the length is no period
    positioned = _positioned(selected_times(spec, record), _boundary_kind(spec), length)
    whole = positioned.record
    used = whole
    # Inputs are not averaged with the fields, and a first snapshot must be the record's own.
    if not whole.scattered and not whole.inputs and not (spec.data and spec.data.initial == "first"):
        used = _reduced(whole, model)
    samples = gather(used, used.fields, model.components, positioned.periods)
    if used is not whole:
        samples = replace(samples, bounds=_bounds_of(whole, positioned.periods))
    if not whole.scattered:
        samples = cut_at_jumps(samples)
    inputs = {name: _input_spline(model, positioned, name, samples.bounds) for name in whole.inputs}
    run = RunData(samples, inputs, whole_record=None if used is whole else whole)

    data = spec.data
    if not data:
        return run
    if data.initial and not samples.starts_after_change:  # else it held before the first row that is fitted
        run = _with_initial_conditions(model, run, data.initial)
    if data.offsets:
        run.sensors = _number_sensors(run)
    return run


def _reduced(record: Record, model: SplineModel) -> Record:
    """Average a gridded record in blocks where that loses nothing. If it is still past the limit, thin it too."""
    record = coarsened(record)
    most_samples = limits.SMOOTHER_ENTRIES // math.prod(degree + 1 for degree in model.degrees)
    real_samples = len(model.components) * next(iter(record.fields.values())).size
    if real_samples <= most_samples:
        return record
    return thinned(record, int(THINNED_SHARE * most_samples))


def _bounds_of(record: Record, periods: list[float] | None) -> Real:
    """Return the range ``(axes, 2)`` of a record's samples along each axis, or one period where it has one."""
    is_present = np.any([~np.isnan(values) for values in record.fields.values()], axis=0)
    bounds = []
    for axis, points in enumerate(record.axes.values()):
        other_axes = tuple(other for other in range(is_present.ndim) if other != axis)
        low, high = points[is_present.any(axis=other_axes)][[0, -1]]
        if axis > 0 and periods:
            high = low + periods[axis - 1]
        bounds.append([low, high])
    return np.array(bounds)


def _boundary_kind(spec: Experiment) -> str | None:
    """Return "open" or "periodic" as the config says, or None if the data is to decide."""
    if not spec.data:
        return "open" if spec.walls else "periodic"
    if spec.data.conditions or spec.pde.is_radial:
        return "open"
    return spec.data.ends


def _positioned(record: Record, boundary_kind: str | None, length: Any) -> Positioned:
    """Put a record on its true positions, and find its periods if it has them.

    ``length`` is the domain's, as one number or one for each space axis, or None if the config does not give it.
    Unless the boundaries are open, a length is taken to be a period.
    """
    known_length = length or record.length
    if boundary_kind == "open":
        return Positioned(spread_evenly(record, known_length), None)

    if record.scattered:
        if known_length:
            return Positioned(record, np.broadcast_to(known_length, len(record.space)).tolist())
        if boundary_kind:
            raise NotPeriodic("scattered samples do not tell the period. Give it with --length.")
        return Positioned(record, None)

    if not (boundary_kind or known_length or demonstrates_period(record)):
        return Positioned(spread_evenly(record, known_length), None)
    spaces = periods(record, length)
    for index, (axis, space) in enumerate(zip(record.space, spaces, strict=True), start=1):
        record = record.mapped(partial(_pick_along, axis=index, columns=space.columns))
        record = record.with_axis(axis, space.x)
    return Positioned(record, [space.length for space in spaces])


def _pick_along(values: Real, axis: int, columns: Any) -> Real:
    """Return the columns of one period, along one axis of an array."""
    picked = pick(np.moveaxis(values, axis, -1), columns)
    return np.moveaxis(picked, -1, axis)


def _input_spline(model: SplineModel, positioned: Positioned, name: str, bounds: Real) -> Scaled:
    """Fit a smoothing spline to a measured input, over the fields' ``bounds (axes, 2)``."""
    components = [(name, part) for part in model.algebra.parts(name)]
    samples = gather(positioned.record, positioned.record.inputs, components, positioned.periods)
    samples = replace(samples, bounds=bounds)
    spline = presmooth(samples, model.degrees, INPUT_ACCURACY).spline
    return Scaled(spline, samples.centre, samples.scale)


def _with_initial_conditions(model: SplineModel, run: RunData, text: str) -> RunData:
    """Return the run with what --initial says: the word "first", or formulas."""
    if text == "first":
        return _with_first_snapshot_as_initial_condition(run)
    return replace(run, initial_conditions=_parse_initial_conditions(model, text))


def _with_first_snapshot_as_initial_condition(run: RunData) -> RunData:
    """Turn the samples at the first time into initial conditions. They then no longer count as samples."""
    samples = run.samples
    at_first_time = samples.places[0] == samples.bounds[0, 0]
    conditions = []
    for component in np.unique(samples.component):
        snapshot = samples.only(at_first_time & (samples.component == component))
        positions = snapshot.places[1:]
        levels = [np.unique(coordinates) for coordinates in positions]
        shape = [len(level) for level in levels]
        if min(shape) < 2 or math.prod(shape) != len(snapshot):
            raise InputError(
                "the first snapshot has too few samples, or gaps in a box, to be the initial condition. "
                "Leave out --initial."
            )
        grid_order = np.lexsort(positions[::-1])  # lexsort's last key is the slowest
        scaled_values = snapshot.values[grid_order].reshape(shape)
        values = scaled_values * samples.scale[component] + samples.centre[component]
        conditions.append(InitialValues(int(component), values, levels))
    return replace(run, samples=samples.only(~at_first_time), initial_conditions=conditions)


def _parse_initial_conditions(model: SplineModel, text: str) -> list[InitialValues]:
    """Read one formula for the first field, or several statements such as ``u = sin(x); u_t = 0``."""
    algebra = model.algebra
    conditions = []
    for name, condition in algebra.equation.with_initial(text).initial_conditions.items():
        assert condition.value is not None
        field, derivative = (name, "") if name in algebra.equation.fields else subscript(name)
        for part in algebra.parts(field):
            values = partial(profile_on_grid, spell(condition.value), algebra.axes[1:], part)
            conditions.append(InitialValues(model.components.index((field, part)), values, order=len(derivative)))
    return conditions


def _number_sensors(run: RunData) -> Index:
    """Return the sensor of each sample, for --offsets, or raise InputError if there are too many."""
    count = run.sensor_count
    if count > limits.OFFSETS:
        raise InputError(f"--offsets: {count} sensors are past the limit of {limits.OFFSETS}. Leave it out.")
    return run.samples.sensors
