"""Prediction from a smoother's splines."""

from dataclasses import replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.prediction.axes import output_times, regular_axis
from ksepl_cli.experiment.prediction.extrapolation import extrapolate
from ksepl_cli.experiment.records import as_record
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Arrays


def predict_from_splines(run: Run, arrays: Arrays, until: float | None) -> Record:
    from ksepl_cli.smoother.stored import fitted_state

    state = fitted_state(arrays)
    time, *space = state.spline.mesh.axes
    axes = [
        regular_axis(at, axis.length if axis.periodic else None)
        for at, axis in zip(arrays["places"][1:], space, strict=True)
    ]
    t = output_times(np.append(arrays["places"][0], time.breaks[0]), until, int(np.prod(list(map(len, axes)))))
    inside = t <= time.breaks[-1] + 1e-9 * time.length
    values = state.on_grid([t[inside], *axes])
    labels = arrays["components"]
    components = [(label.rpartition(" ")[2], int(label.startswith("Im "))) for label in labels]
    if not inside.all():
        values = np.concatenate([values, extrapolate(run, arrays, components, t[~inside], axes)])
    lengths = {axis.length if axis.periodic else None for axis in space}
    record = as_record(t, axes, components, np.moveaxis(values, -1, 1), lengths.pop() if len(lengths) == 1 else None)
    units = zip([*record.axes, *(name for name, _ in components)], map(str, arrays["units"]), strict=True)
    return replace(record, units={name: unit for name, unit in units if unit})
