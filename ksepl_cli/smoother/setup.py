"""From a config and its records to the smoother's model and runs."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.data.periodic import NotPeriodic, periods, pick
from ksepl_cli.data.record import Record
from ksepl_cli.equation.algebra import Algebra
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.presmoothing import presmooth
from ksepl_cli.smoother.samples import gather
from ksepl_cli.smoother.splines import Scaled
from ksepl_cli.smoother.system import InitialCondition, RunData
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

INPUT_ACCURACY = 1e-7  # of a measured input: how closely its spline follows clean samples


def with_ends(record: Record, ends: str | None, length: Any) -> tuple[Record, list[float] | None]:
    """The record on its true positions, and its periods if it has them. With no ``ends``, the data decides."""
    given = length or record.length
    if ends != "open" and record.scattered:
        if not given and ends:
            raise NotPeriodic("scattered samples do not tell the period. Give it with --length.")
        return record, np.broadcast_to(given, len(record.space)).tolist() if given else None
    if ends != "open":
        try:
            spaces = periods(record, length)
        except NotPeriodic:
            if ends or given:
                raise
        else:
            for index, (axis, space) in enumerate(zip(record.space, spaces, strict=True), start=1):
                record = record.mapped(
                    lambda u, i=index, at=space.columns: np.moveaxis(pick(np.moveaxis(u, i, -1), at), -1, i)
                )
                record = record.with_axis(axis, space.x)
            return record, [space.length for space in spaces]
    for axis, span in zip(record.space, np.broadcast_to(given or 0, len(record.space)), strict=True):
        if axis in record.counted:  # evenly spaced from one end to the other
            record = record.with_axis(axis, span * record.axes[axis] / record.axes[axis].max())
    return record, None


def _used(spec: Experiment, record: Record) -> Record:
    times = np.unique(record.t)[:: spec.data.every if spec.data else 1]
    times = times if spec.t_final is None else times[times <= spec.t_final + 1e-9 * np.ptp(times)]
    if len(times) < 3:
        raise InputError("fewer than three snapshots are left. Raise t_final, or lower data.every (--every).")
    return record if len(times) == len(record.t) else record.take("t", np.isin(record.t, times))


def _first_snapshot(model: SplineModel, record: Record, run: RunData) -> RunData:
    """Its samples are the first state, and so count for nothing else."""
    samples, first = run.samples, []
    start = samples.places[0] == samples.bounds[0, 0]
    for component in np.unique(samples.component):
        chosen = start & (samples.component == component)
        levels = [np.unique(along[chosen]) for along in samples.places[1:]]
        if min(map(len, levels)) < 2 or np.prod(list(map(len, levels))) != chosen.sum():
            raise InputError(
                "the first snapshot has too few samples, or gaps in a box, to be the first state. Leave out --initial."
            )
        values = samples.values[chosen][np.lexsort(samples.places[:0:-1, chosen])].reshape(list(map(len, levels)))
        first.append(
            InitialCondition(int(component), values * samples.scale[component] + samples.centre[component], levels)
        )
    return replace(run, samples=samples.only(~start), first=first)


def _first_formulas(model: SplineModel, text: str) -> list[InitialCondition]:
    """An expression, or several such as ``u = sin(x); u_t = 0``."""
    equation, first = model.algebra.equation, []
    for part in filter(str.strip, re.split(r"[;\n]", text)):
        name, _, formula = (piece.strip() for piece in part.rpartition("="))
        if (name := name or equation.fields[0]) not in equation.state:
            raise InputError(f"--initial: {excerpt(name)} is no field. {suggest(name, equation.state)}")
        field = name if name in equation.fields else name.rpartition("_")[0]
        for index in model.algebra.parts(field):
            values = partial(profile_on_grid, formula, model.algebra.axes[1:], index)
            first.append(
                InitialCondition(model.components.index((field, index)), values, order=len(name[len(field) + 1 :]))
            )
    return first


def prepare(spec: Experiment, records: list[Record]) -> tuple[SplineModel, list[RunData]]:
    data, first = spec.data, records[0]
    if any((one.space, list(one.inputs)) != (first.space, list(first.inputs)) for one in records):
        raise InputError("the runs differ in their space axes or measured inputs. Give runs of one kind.")
    if len({tuple(sorted((n, u) for n, u in one.units.items())) for one in records if one.units}) > 1:
        raise InputError("the runs are in different units. Convert them, or give --time-unit.")
    equation = spec.pde.with_inputs(first.inputs)
    complex_names = {name for one in records for name, u in {**one.fields, **one.inputs}.items() if np.iscomplexobj(u)}
    complex_names |= set(equation.fields) if equation.is_complex or complex_names else set()
    if complex_names and equation.terms is not None:
        raise InputError("the data is truly complex, and terms are real. Give --equation, such as u_t = i*a*u_xx.")
    known = {name: value for name, value in spec.equation.known.items() if name not in spec.estimator.unknown}
    model = SplineModel(Algebra(equation, "".join(first.space), frozenset(complex_names)), known)

    ends = ("open" if data.conditions else data.ends) if data else "open" if spec.walls else "periodic"
    runs = []
    for record in records:
        record, lengths = with_ends(_used(spec, record), ends, None if spec.walls else spec.domain.length)
        run = RunData(gather(record, record.fields, model.components, lengths))
        for name in record.inputs:
            given = gather(record, record.inputs, [(name, part) for part in model.algebra.parts(name)], lengths)
            given = replace(given, bounds=run.samples.bounds)
            run.inputs = {
                **run.inputs,
                name: Scaled(presmooth(given, model.degrees, INPUT_ACCURACY).spline, given.centre, given.scale),
            }
        if data and data.initial:
            run = (
                _first_snapshot(model, record, run)
                if data.initial == "first"
                else replace(run, first=_first_formulas(model, data.initial))
            )
        if data and data.offsets:
            run.sensors = np.unique(
                np.vstack([run.samples.component, run.samples.places[1:]]), axis=1, return_inverse=True
            )[1].ravel()
            if run.sensors.max() >= limits.OFFSETS:
                raise InputError(
                    f"--offsets: {run.sensors.max() + 1} sensors are past the limit of {limits.OFFSETS}. Leave it out."
                )
        runs.append(run)
    return model, runs
