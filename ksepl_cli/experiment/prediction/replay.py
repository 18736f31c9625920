"""Predict from a sequential estimator's fit, by running it over the observations again.

Such a run stores too few states to predict from, so they are computed anew. Each output time is then reached by a
forecast with the final parameter estimates, from the last estimated state before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.data.record import Record
from ksepl_cli.experiment.build import Parts, build, make_stepper
from ksepl_cli.experiment.in_time import assimilate
from ksepl_cli.experiment.prediction.axes import output_times
from ksepl_cli.experiment.records import as_record, common_period
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import load_records, snapshots_for
from ksepl_cli.store.reader import Run, known_values
from ksepl_cli.support.arrays import Complex, Real
from ksepl_cli.support.errors import InputError

# As a share of an output interval or a solver step. Times that differ only by round-off cause no extra step.
TIME_TOLERANCE = 1e-6


class _TimedState(NamedTuple):
    """The model's state at one time."""

    time: float
    modes: Complex  # (modes,): its Fourier coefficients


@dataclass(frozen=True)
class _FittedModel:
    """The spectral solver with the final estimates of the parameters."""

    stepper: Stepper
    parameters: Real  # (parameters,)
    max_step: float

    def forecast(self, state: _TimedState, time: float) -> _TimedState:
        """Advance ``state`` to a later ``time`` in equal steps, or raise InputError if it blows up."""
        duration = time - state.time
        steps = max(1, math.ceil(duration / self.max_step - TIME_TOLERANCE))
        advanced = self.stepper.advance(state.modes[None], self.parameters[None], state.time, duration / steps, steps)
        if advanced is None:
            raise InputError(f"--until: the fitted equation blows up by t = {time:g}. Give an earlier time.")
        return _TimedState(time, advanced[0])


def predict_by_replay(run: Run, spec: Experiment, until: float | None) -> Record:
    """Return the fitted fields at regular times: on the data's grid if that is full, and else on the solver's."""
    if spec.data:
        records = load_records(spec)
        snapshots = snapshots_for(spec, records)
        observed_times = _unthinned_times(spec, records, snapshots)
    else:
        snapshots = None
        observed_times = run.history("time")

    parts = build(spec, snapshots)
    grid = parts.grid
    shape = snapshots.shape if snapshots and snapshots.full_grid else grid.shape
    times = output_times(observed_times, until, grid.components * math.prod(shape))
    parameters = spec.values(known_values(run.config) | run.estimates)
    model = _FittedModel(make_stepper(spec, grid), parameters, spec.solver.dt)

    states = _states_at(times, _estimated_states(parts), model)
    values = np.array([grid.evaluate(state.modes, shape) for state in states])  # (times, components, *shape)
    record = as_record(times, grid.axes(shape), spec.form.components, values, common_period(grid.lengths))
    # An equation of higher order in time also has time derivatives among its components. They are left out.
    fields = {name: record.fields[name] for name in spec.pde.fields}
    return replace(record, fields=fields)


def _unthinned_times(spec: Experiment, records: list[Record], snapshots: Snapshots) -> Real:
    """Return the times of all the data's snapshots, including any that ``data.every`` left out of ``snapshots``."""
    assert spec.data
    if spec.data.every == 1:
        return snapshots.t
    unthinned_data = spec.data.model_copy(update={"every": 1})
    unthinned_spec = spec.model_copy(update={"data": unthinned_data})
    return snapshots_for(unthinned_spec, records).t


def _estimated_states(parts: Parts) -> Iterator[_TimedState]:
    """Run the estimator over its source, and yield its state after each observation."""
    source = parts.source
    while source.position < source.total:
        observations = source.read(parts.estimator.block_size)
        if len(observations.times) == 0:
            continue
        report = assimilate(parts, observations)  # which ends early if the estimator blows up
        for time, modes in zip(observations.times, report.state, strict=False):
            yield _TimedState(time, modes)


def _states_at(times: Real, estimates: Iterator[_TimedState], model: _FittedModel) -> Iterator[_TimedState]:
    """Yield the state at each of the evenly spaced ``times``, forecast from the last estimate at or before it."""
    tolerance = TIME_TOLERANCE * (times[1] - times[0])
    state = next(estimates)
    upcoming = next(estimates, None)
    for time in times:
        while upcoming is not None and time >= upcoming.time - tolerance:
            state = upcoming
            upcoming = next(estimates, None)
        if time > state.time + tolerance:
            state = model.forecast(state, time)
        yield state
