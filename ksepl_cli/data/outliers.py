"""Setting aside outliers, bad sensors and bad snapshots, with a note of each."""

from dataclasses import replace

import numpy as np

from ksepl_cli.data.record import Record, component
from ksepl_cli.data.screening.neighbours import MOST
from ksepl_cli.data.screening.sensors import stray_columns, stuck_samples
from ksepl_cli.data.screening.spikes import scattered_spikes, spikes_on_grid
from ksepl_cli.support.arrays import Real

FEWEST_JUDGED = 3  # values along each axis. With fewer, no second axis can tell an outlier from a sharp feature.
PASSES = 3  # outliers that stand side by side hide each other at first
NAMED = 3  # places in a note


def screened(record: Record, sensors: bool = True) -> Record:
    """Return the record with its bad samples made missing, or the very same one if there are none.

    ``sensors`` says whether a sensor that differs from its neighbours is bad.
    """
    if record.is_curve or min(len(np.unique(values)) for values in record.axes.values()) < FEWEST_JUDGED:
        return record
    for name, as_read in record.fields.items():
        label = f"In {name}: " if len(record.fields) > 1 else ""
        for part in (0, 1) if np.iscomplexobj(as_read) else (0,):
            values = record.fields[name]
            u = component(values, part)
            notes = _set_aside(u, record, sensors)
            if notes:
                record = replace(record, fields={**record.fields, name: np.where(np.isnan(u), np.nan, values)})
                record = record.noting(*(f"{label}{note} (--keep-outliers)." for note in notes))
    return record


def _set_aside(u: Real, record: Record, sensors: bool) -> list[str]:
    """Make the bad samples of ``u`` missing, in place, and say which they were."""
    if np.isnan(u).all():
        return []
    low, high = np.nanquantile(u, [0.02, 0.98])
    size = float(high - low) / 4  # about its standard deviation, whatever the outliers are
    if not size > 0:
        return []
    notes = []
    if u.ndim == 2:
        t, x = record.axes.values()
        notes += _set_aside_sensors(u, x, size, sensors)
        notes += _set_aside_snapshots(u, t, size)
    return notes + _set_aside_spikes(u, record, size)


def _set_aside_sensors(u: Real, x: Real, size: float, with_strays: bool) -> list[str]:
    is_bad = stuck_samples(u, size)
    if with_strays:
        is_bad |= stray_columns(u, x, size, may_wrap=True)
    u[is_bad] = np.nan
    places = [f"x = {position:.6g}" for position in x[is_bad.any(axis=0)]]
    return _note("stuck or stray sensor", len(places), places)


def _set_aside_snapshots(u: Real, t: Real, size: float) -> list[str]:
    is_stray = stray_columns(u.T, t, size, may_wrap=False)
    u[is_stray] = np.nan
    places = [f"t = {time:.6g}" for time in t[is_stray]]
    return _note("stray snapshot", len(places), places)


def _set_aside_spikes(u: Real, record: Record, size: float) -> list[str]:
    find_spikes = scattered_spikes if record.scattered else spikes_on_grid
    found: list[int] = []
    for _ in range(PASSES):
        spikes = find_spikes(u, list(record.axes.values()), size)
        if not len(spikes) or len(found) + len(spikes) > MOST * u.size:
            break
        u.flat[spikes] = np.nan
        found.extend(spikes)
    places = [_place(record, u.shape, sample) for sample in sorted(found)[:NAMED]]
    return _note("outlier", len(found), places)


def _place(record: Record, shape: tuple[int, ...], sample: int) -> str:
    """Spell out the coordinates of a sample, given its index in the flattened field."""
    indices = list(np.unravel_index(sample, shape))
    if record.scattered:  # its one index serves every axis
        indices *= len(record.axes)
    pairs = zip(record.axes.items(), indices, strict=True)
    return ", ".join(f"{name} = {values[index]:.6g}" for (name, values), index in pairs)


def _note(what: str, count: int, places: list[str]) -> list[str]:
    """Return a note on ``count`` things that were set aside, with the first few places; or none."""
    if not count:
        return []
    plural = "s" if count > 1 else ""
    more = "; ..." if count > NAMED else ""
    return [f"Set aside {count} {what}{plural}, at {'; '.join(places[:NAMED])}{more}"]
