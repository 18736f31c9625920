"""Predict from a smoother's fit, by evaluating its stored space-time splines."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.prediction.axes import output_times, regular_axis
from ksepl_cli.experiment.records import Component, as_record, common_period
from ksepl_cli.smoother.stored import fitted_on_grid, fitted_state
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Arrays

# As a share of the fitted duration. A time that is past the end only by round-off needs no extrapolation.
END_TOLERANCE = 1e-9


def predict_from_splines(run: Run, stored: Arrays, until: float | None) -> Record:
    """Evaluate the fitted splines on a regular grid, and solve the fitted equation for any times past their end.

    ``stored`` holds what the smoother stored for one record of ``run``.
    """
    state = fitted_state(stored)
    time_axis, *space_axes = state.spline.mesh.axes
    sample_times, *sample_positions = stored["places"]  # (axes, samples)
    components = [_parse_component(label) for label in stored["components"]]

    periods = [axis.length if axis.periodic else None for axis in space_axes]
    positions = []
    for coordinates, period in zip(sample_positions, periods, strict=True):
        positions.append(regular_axis(coordinates, period))
    points = math.prod(len(axis) for axis in positions)
    fit_start = time_axis.breaks[0]
    fit_end = time_axis.breaks[-1]
    times = output_times(np.append(sample_times, fit_start), until, points)

    within_fit = times <= fit_end + END_TOLERANCE * time_axis.length
    values = fitted_on_grid(stored, [times[within_fit], *positions])  # (times, *positions, components)
    if not within_fit.all():
        # Imported here because it loads sympy, which evaluating a spline does without.
        from ksepl_cli.experiment.prediction.extrapolation import extrapolate

        later_values = extrapolate(run, stored, components, times[~within_fit], positions)
        values = np.concatenate([values, later_values])

    record = as_record(times, positions, components, np.moveaxis(values, -1, 1), common_period(periods))
    return replace(record, units=_stored_units(stored, list(record.axes), components))


def _parse_component(label: str) -> Component:
    """Read a stored label such as ``u``, ``Re u`` or ``Im u``."""
    field = label.split(" ")[-1]
    is_imaginary = label.startswith("Im ")
    return field, int(is_imaginary)


def _stored_units(stored: Arrays, axis_names: list[str], components: list[Component]) -> dict[str, str]:
    """Return the units of the axes and fields that have any. They are stored for each axis, then each component."""
    field_names = [name for name, _ in components]
    units = {}
    for name, unit in zip(axis_names + field_names, stored["units"], strict=True):
        if str(unit):
            units[name] = str(unit)
    return units
