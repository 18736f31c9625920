"""What the user is told of a fit by the smoother, besides its estimates and its verdict."""

from collections.abc import Sequence

import numpy as np

from ksepl_cli.inference.fit import Fit
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import RunData

MOST_LISTED = 5  # times in a note
MISPLACEMENT = 0.01  # of the distance between the outer sensors


def notes_on(smoother: Smoother, fit: Fit, time_origins: Sequence[float]) -> list[str]:
    """Return notes on the boundaries and the mesh, and on any sudden changes, offsets or lack of sensors.

    Each run's times are counted from its origin.
    """
    notes = [_mesh_note(smoother)]
    if smoother.refinements == 0:
        notes.append("The first mesh was at the limit of memory, so its error is not in the standard errors.")
    elif not smoother.resolved:
        notes.append("The mesh reached its limit while the estimates still moved. The standard errors include that.")
    for run, origin in zip(smoother.runs, time_origins, strict=True):
        if run.whole_record is not None:
            notes.append(_coarsening_note(run))
        notes += _notes_on_changes(run, origin)
        if run.sensors is not None:
            notes.append(_offsets_note(smoother, run))
    space_levels = smoother.runs[0].samples.levels[1:]
    if fit.names and len(smoother.runs) == 1 and [len(levels) for levels in space_levels] == [3]:
        notes.append(_misplacement_note(smoother, fit))
    return notes


def _mesh_note(smoother: Smoother) -> str:
    """Say what the boundaries were taken to be, and which mesh was chosen."""
    model = smoother.model
    if smoother.runs[0].samples.periodic[-1]:
        boundaries = "periodic"
    elif model.conditions:
        boundaries = "open, with the conditions given"
    else:
        boundaries = "open"
    cells = " x ".join(str(axis.cells) for axis in smoother.systems[0].mesh.axes)
    axes = ", ".join(model.algebra.axes)
    return f"The smoother took the boundaries to be {boundaries} (--ends), and chose {cells} cells in {axes}."


def _coarsening_note(run: RunData) -> str:
    """Say to how many points a finely sampled record was reduced."""
    assert run.whole_record is not None
    before = " x ".join(str(len(points)) for points in run.whole_record.axes.values())
    after = " x ".join(str(len(levels)) for levels in run.samples.levels)
    return f"The {before} samples were reduced to {after}, by averaging or thinning. The plot shows those."


def _notes_on_changes(run: RunData, origin: float) -> list[str]:
    """Say where the fit starts afresh after a sudden change, and which rows that has cost."""
    samples = run.samples
    notes = []
    if samples.restarts:
        times = ", ".join(f"{time - origin:.8g}" for time in samples.restarts[:MOST_LISTED])
        if len(samples.restarts) > MOST_LISTED:
            times += f" and {len(samples.restarts) - MOST_LISTED} later times"
        notes.append(f"Readings near a boundary jump between rows, so the fit starts afresh at t = {times}.")
    if samples.rows_left_out:
        first, last = samples.bounds[0] - origin
        extent = f"The fit runs from t = {first:.10g} to {last:.10g}."
        notes.append(f"Rows set aside for sudden changes: {samples.rows_left_out}. {extent}")
    if samples.starts_after_change:
        notes.append("The state at its first row is estimated, since any initial condition held before the change.")
    return notes


def _offsets_note(smoother: Smoother, run: RunData) -> str:
    """List the fitted offsets of a run's sensors."""
    assert run.sensors is not None
    offsets = smoother.offsets_of(run) * run.samples.scale[run.samples.component]
    _, one_for_each_sensor = np.unique(run.sensors, return_index=True)
    listed = ", ".join(f"{offset:.3g}" for offset in offsets[one_for_each_sensor])
    return f"The sensors' offsets are {listed}."


def _misplacement_note(smoother: Smoother, fit: Fit) -> str:
    """Say how far the estimates would move if the middle one of three sensors were slightly out of place.

    The outer two give the boundary values, so nothing is left over to show such an error. It changes that sensor's
    readings by the distance times the field's slope.
    """
    system, samples = smoother.systems[0], smoother.runs[0].samples
    times, positions = samples.levels
    distance = MISPLACEMENT * np.ptp(positions)
    spline = system.scaled(smoother.point.coefficients[0]).spline
    slopes = spline.on_grid([times, positions[1:2]], [0, 1])[:, 0]  # (times, components)
    component, row, place = samples.cells
    errors = np.where(place == 1, distance * slopes[row, component], 0.0)
    moves = np.abs(errors @ fit.residuals.influence)
    listed = ", ".join(f"{name} by {move:.2g}" for name, move in zip(fit.names, moves, strict=False))
    return (
        f"Three sensors cannot show a misplaced one. An error of {distance:.2g} in the middle one would move {listed}."
    )
