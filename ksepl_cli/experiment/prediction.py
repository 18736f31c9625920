"""The fitted fields of a stored run on a regular grid, with gaps and hidden fields filled in."""

from dataclasses import replace

import numpy as np

from ksepl_cli.data.lattice import fit_lattice
from ksepl_cli.data.record import Record
from ksepl_cli.experiment.build import build, make_stepper
from ksepl_cli.experiment.runner import assimilate
from ksepl_cli.experiment.simulated import as_record
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.load import load_spec
from ksepl_cli.spec.recorded import load_records, snapshots_for
from ksepl_cli.store.reader import Run, known_values, read_fit
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Arrays, Complex, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread

POINTS = 101  # along an axis whose samples are not on a lattice
SPARSEST = 4  # a lattice with more places than this for each sample is no natural grid


def _regular(values: Real, period: float | None = None) -> Real:
    """The lattice that ``values`` lie on, with its holes filled; or else an even grid over their range."""
    levels = np.unique(values)
    lattice = fit_lattice(levels)
    spacing = (
        lattice.spacing if lattice and lattice.places[-1] < SPARSEST * len(levels) else np.ptp(levels) / (POINTS - 1)
    )
    if period:
        return np.linspace(levels[0], levels[0] + period, round(period / spacing), endpoint=False)
    return np.linspace(levels[0], levels[-1], round(np.ptp(levels) / spacing) + 1)


def _times(observed: Real, until: float | None, across: int) -> Real:
    """About as far apart as the data's, from its start to ``until``."""
    times = _regular(observed)
    if until is not None and not until > times[0]:
        raise InputError(f"--until: the data starts at t = {times[0]:g}. Give a later time.")
    count = len(times) if until is None else max(1, round(min((until - times[0]) / (times[1] - times[0]), 1e18))) + 1
    if count * across > limits.ARRAY_VALUES:
        raise InputError(
            f"--until: {count * across:.3g} values are past the limit of {limits.ARRAY_VALUES}. Give an earlier time."
        )
    return np.linspace(times[0], times[-1] if until is None else until, count)


def prediction(run: Run, until: float | None, number: int) -> Record:
    """Of one of the runs that were fitted, counted from 1."""
    if run.status != "complete":
        raise InputError(f"this run is {run.status}, so it has no fitted fields. Finish it first.")
    fits = read_fit(run)
    if number not in range(1, max(len(fits), 1) + 1):
        raise InputError(f"--run: there {'are' if fits[1:] else 'is'} {max(len(fits), 1)}. Count from 1.")
    with one_thread(), np.errstate(all="ignore"):
        return _from_splines(run, fits[number - 1], until) if fits else _from_steps(run, load_spec(run.config), until)


def _from_splines(run: Run, arrays: Arrays, until: float | None) -> Record:
    from ksepl_cli.smoother.stored import fitted_state

    state = fitted_state(arrays)
    time, *space = state.spline.mesh.axes
    axes = [
        _regular(at, axis.length if axis.periodic else None)
        for at, axis in zip(arrays["places"][1:], space, strict=True)
    ]
    t = _times(np.append(arrays["places"][0], time.breaks[0]), until, int(np.prod(list(map(len, axes)))))
    inside = t <= time.breaks[-1] + 1e-9 * time.length
    values = state.on_grid([t[inside], *axes])
    labels = arrays["components"]
    components = [(label.rpartition(" ")[2], int(label.startswith("Im "))) for label in labels]
    if not inside.all():
        values = np.concatenate([values, _beyond(run, arrays, components, t[~inside], axes)])
    lengths = {axis.length if axis.periodic else None for axis in space}
    record = as_record(t, axes, components, np.moveaxis(values, -1, 1), lengths.pop() if len(lengths) == 1 else None)
    units = zip([*record.axes, *(name for name, _ in components)], map(str, arrays["units"]), strict=True)
    return replace(record, units={name: unit for name, unit in units if unit})


def _beyond(run: Run, arrays: Arrays, components: list[tuple[str, int]], times: Real, axes: list[Real]) -> Real:
    from ksepl_cli.equation.algebra import Algebra
    from ksepl_cli.smoother import forward
    from ksepl_cli.smoother.functions import curve_axis
    from ksepl_cli.smoother.model import SplineModel
    from ksepl_cli.smoother.stored import fitted_state
    from ksepl_cli.spec.document import Document
    from ksepl_cli.spec.fields import validate

    state, equation = fitted_state(arrays), validate(Experiment, Document(run.config, "the stored config")).pde
    time, *space = state.spline.mesh.axes
    values = known_values(run.config) | run.estimates
    cannot = f"--until: cannot go past the data's end at t = {time.breaks[-1]:g}, as "
    if unknown := [
        *(name for name in equation.parameters if name not in values),
        *(f"{name}(t)" for name, of in equation.functions.items() if of == "t"),
    ]:
        raise InputError(
            f"{cannot}{unknown[0]} is not known there. Give an earlier time, or fit with a formula in its place."
        )
    algebra = Algebra(equation, "xyz"[: len(space)], frozenset(name for name, part in components if part))
    model = SplineModel(algebra, values)
    for name, variable in equation.functions.items():
        wraps = variable in algebra.axes[1:] and space[algebra.axes.index(variable) - 1].periodic
        model.curves[name] = curve_axis(run.functions[name]["at"][0], run.functions[name]["at"][-1], wraps)
    try:
        forward.require_closed(model, [axis.periodic for axis in space], "--left and --right of `ksepl fit`")
        first, step = forward.state_at(model, state, time.breaks[-1]), float(np.median(np.diff(time.breaks)))
        if (times[-1] - time.breaks[-1]) / step > limits.SMOOTHER_STEPS:
            raise InputError(f"that is past the limit of {limits.SMOOTHER_STEPS} steps. Give an earlier time.")
        windows = forward.march(
            model,
            arrays["unknowns"][len(run.estimates) :],
            first,
            space,
            time.breaks[-1],
            times[-1],
            step,
            graded=False,
        )
        return forward.sampled(windows, times, axes)
    except InputError as error:
        raise InputError(f"{cannot}{error}") from None
    except FloatingPointError as error:
        raise InputError(
            f"--until: the fitted equation blows up at t = {error.args[0]:g}. Give an earlier time."
        ) from None


def _from_steps(run: Run, spec: Experiment, until: float | None) -> Record:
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
    t, stepper = _times(observed, until, grid.components * int(np.prod(shape))), make_stepper(spec, grid)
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
