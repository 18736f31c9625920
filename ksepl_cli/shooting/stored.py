"""A fit's samples, fitted curves and values as plain arrays, for plots and predictions; and back."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.lines.setting import Points, RunSetting, SampledFunction, Values
from ksepl_cli.lines.solver import solve
from ksepl_cli.shooting.measurements import Measurements
from ksepl_cli.shooting.objective import profile_through
from ksepl_cli.shooting.refinement import Optimum
from ksepl_cli.shooting.runs import PosedRun
from ksepl_cli.shooting.unknowns import Role
from ksepl_cli.support.arrays import Arrays, Real

EVEN_POINTS, LOGARITHMIC_POINTS = 200, 100  # of a fitted curve, so that it is smooth on either kind of axis
MOST_CURVES = 64  # of one quantity. With more, as for scattered samples, some are picked at even steps.


def as_arrays(optimum: Optimum, number: int) -> Arrays:
    """Return the arrays that are stored of one run, in the data's own units."""
    objective, at = optimum.objective, optimum.at
    run, unknowns = objective.runs[number], objective.unknowns
    is_own = objective.measurements.run == number
    samples = objective.measurements.only(is_own)
    noise = np.sqrt(objective.noise_variance(optimum.cost))
    values = objective.values(at.point, number)
    initial_values = unknowns.by_symbol(at.point, Role.INITIAL_VALUE, number)
    arrays = {
        "axes": _encoded(run.record.axes),
        "components": _encoded(samples.quantities),
        "units": _encoded(run.record.units.get(name, "") for name in (*run.record.axes, *samples.quantities)),
        "places": _places(run, samples.time, samples.position),
        "component": samples.quantity,
        "observed": samples.values,
        "fitted": at.predictions[is_own],
        "offset": objective.offsets(at.point)[is_own],
        "sigma": noise * objective.weighting.in_data_units(at.predictions)[is_own],
        "parameter_names": _encoded(values.parameters),
        "parameter_values": np.array(list(values.parameters.values()), float),
        "initial_names": _encoded(initial_values),
        "initial_values": np.array(list(initial_values.values()), float),
        "start": np.array([run.start]),
    }
    if run.setting.extent:
        arrays["extent"] = np.array(run.setting.extent)
    for kind, tables in (("function", values.functions), ("first", run.first_snapshots), ("input", run.setting.inputs)):
        for name, table in tables.items():
            arrays |= {f"{kind}_{name}_at": table.at, f"{kind}_{name}_value": table.values}
    return arrays | _fitted_curves(optimum, number, samples)


def stored_setting(arrays: Arrays) -> RunSetting:
    """Rebuild what one run's data gave to the solver, with the places of its samples."""
    places = dict(zip(arrays["axes"], arrays["places"], strict=True))
    times = places.pop("t", None)
    positions = next(iter(places.values()), None)
    samples = {}
    for number, name in enumerate(arrays["components"]):
        is_own = arrays["component"] == number
        samples[name] = Points(*(None if at is None else at[is_own] for at in (times, positions)))
    extent = tuple(arrays["extent"]) if "extent" in arrays else None
    return RunSetting(samples, float(arrays["start"][0]), extent, _stored_tables(arrays, "input"))


def stored_values(arrays: Arrays) -> Values:
    """Rebuild one run's fitted values."""
    parameters = dict(zip(arrays["parameter_names"], arrays["parameter_values"], strict=True))
    initial_values = dict(zip(arrays["initial_names"], arrays["initial_values"], strict=True))
    profiles = {name: profile_through(snapshot) for name, snapshot in _stored_tables(arrays, "first").items()}
    return Values(parameters, _stored_tables(arrays, "function"), initial_values | profiles)


def _stored_tables(arrays: Arrays, kind: str) -> dict[str, SampledFunction]:
    """Return the unknown functions, the first snapshots or the measured inputs, by name."""
    keys = [key for key in arrays if key.startswith(f"{kind}_") and key.endswith("_at")]
    names = [key.removeprefix(f"{kind}_").removesuffix("_at") for key in keys]
    return {name: SampledFunction(arrays[f"{kind}_{name}_at"], arrays[f"{kind}_{name}_value"]) for name in names}


def _encoded(names: Iterable[str]) -> NDArray[Any]:
    return np.array([name.encode() for name in names], "S")


def _places(run: PosedRun, time: Real, position: Real) -> Real:
    """Return coordinates ``(axes, points)`` in the order of the record's axes."""
    return np.array([time if axis == "t" else position for axis in run.record.axes])


def _fitted_curves(optimum: Optimum, number: int, samples: Measurements) -> Arrays:
    """Solve once more, for dense curves through one run's samples. They do not include the sensors' offsets."""
    objective = optimum.objective
    run = objective.runs[number]
    points, places, components = {}, [], []
    for name in run.setting.samples:
        quantity = samples.quantities.index(name)
        time, position = _curve_points(samples.only(samples.quantity == quantity))
        points[name] = run.points(time, position)
        places.append(_places(run, time, position))
        components.append(np.full(len(time), quantity))
    values = objective.values(optimum.at.point, number)
    solved = solve(objective.model, replace(run.setting, samples=points), [values], objective.resolutions[number])
    return {
        "curve_places": np.hstack(places),
        "curve_component": np.concatenate(components),
        "curve": np.concatenate([solved[name][0] for name in points]),
    }


def _curve_points(samples: Measurements) -> tuple[Real, Real]:
    """Return times and positions along t at each sensor, or along x at each time if there are fewer times."""
    times, positions = np.unique(samples.time), np.unique(samples.position)
    if len(times) < len(positions):
        time, position = np.meshgrid(_picked(times), _dense(positions), indexing="ij")
    else:
        position, time = np.meshgrid(_picked(positions), _dense(times), indexing="ij")
    return time.ravel(), position.ravel()


def _picked(levels: Real) -> Real:
    """Return at most ``MOST_CURVES`` of some rising levels, with the first and the last."""
    return levels[np.linspace(0, len(levels) - 1, min(len(levels), MOST_CURVES)).round().astype(int)]


def _dense(levels: Real) -> Real:
    """Return points across the range of some rising levels, as close as those, and close on a logarithmic axis too."""
    points = [np.linspace(levels[0], levels[-1], max(EVEN_POINTS, len(levels)))]
    positive = levels[levels > 0]
    if len(positive):
        points.append(np.geomspace(positive[0], positive[-1], LOGARITHMIC_POINTS))
    return np.unique(np.concatenate(points))
