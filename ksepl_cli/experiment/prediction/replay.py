"""Prediction from a sequential estimator."""

from dataclasses import replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.build import build, make_stepper
from ksepl_cli.experiment.prediction.axes import output_times
from ksepl_cli.experiment.records import as_record
from ksepl_cli.experiment.runner import assimilate
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import load_records, snapshots_for
from ksepl_cli.store.reader import Run, known_values
from ksepl_cli.support.arrays import Complex, Real
from ksepl_cli.support.errors import InputError


def predict_by_replay(run: Run, spec: Experiment, until: float | None) -> Record:
    """The estimator goes through the observations again. Each time is then reached from the last state before it."""
    records = load_records(spec) if spec.data else None
    record = snapshots_for(spec, records) if spec.data else None
    parts = build(spec, record)
    grid, values = parts.grid, spec.values(known_values(run.config) | run.estimates)
    shape = record.shape if record and record.full_grid else grid.shape
    whole = (
        snapshots_for(spec.model_copy(update={"data": spec.data.model_copy(update={"every": 1})}), records)
        if spec.data and spec.data.every > 1
        else record
    )
    observed = whole.t if whole else run.history("time")
    t, stepper = output_times(observed, until, grid.components * int(np.prod(shape))), make_stepper(spec, grid)
    slack, fields = 1e-6 * (t[1] - t[0]), list[Real]()

    def reach(state: Complex, start: float, before: float) -> None:
        while len(fields) < len(t) and (time := t[len(fields)]) < before - slack:
            if time > start + slack:
                steps = max(1, int(np.ceil((time - start) / spec.solver.dt - 1e-6)))
                if (later := stepper.advance(state[None], values[None], start, (time - start) / steps, steps)) is None:
                    raise InputError(f"--until: the fitted equation blows up by t = {time:g}. Give an earlier time.")
                state, start = later[0], time
            fields.append(grid.evaluate(state, shape))

    last = None
    while parts.source.position < parts.source.total and len(fields) < len(t):
        seen = parts.source.read(parts.estimator.block_size)
        for time, state in zip(seen.times, assimilate(parts, seen).state if len(seen.times) else (), strict=False):
            if last:
                reach(*last, time)
            last = state, time
    assert last
    reach(*last, np.inf)
    whole_record = as_record(
        t,
        grid.axes(shape),
        spec.form.components,
        np.array(fields),
        grid.lengths[0] if len(set(grid.lengths)) == 1 else None,
    )
    return replace(whole_record, fields={name: whole_record.fields[name] for name in spec.pde.fields})
