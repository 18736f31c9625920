"""A simulated truth with boundary conditions."""

from functools import partial

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.experiment.records import as_record
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.pde.grid import per_axis
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support.errors import InputError


def simulate_bounded(spec: Experiment) -> Record:
    from ksepl_cli.equation.algebra import Algebra
    from ksepl_cli.smoother import forward
    from ksepl_cli.smoother.model import SplineModel
    from ksepl_cli.smoother.splines import Axis
    from ksepl_cli.smoother.system import InitialCondition

    truth, observer, equation = spec.truth, spec.observer, spec.pde
    assert truth and spec.t_final and observer.interval
    equation = equation.with_conditions(truth.conditions)
    model = SplineModel(
        Algebra(equation, spec.space, frozenset(equation.fields * equation.is_complex)), spec.equation.known
    )
    if model.unknown or equation.functions:
        raise InputError(
            f"the truth needs a value for {[*model.unknown, *equation.functions][0]}. Write it as a number."
        )
    forward.require_closed(model, [False] * spec.dimensions, "truth.left and truth.right")
    texts = spec.profiles(truth.initial)
    first = [
        InitialCondition(
            index,
            partial(profile_on_grid, texts.get(name + "_" * bool(order) + "t" * order, "0"), spec.space, part),
            order=order,
        )
        for index, (name, part) in enumerate(model.components)
        for order in range(equation.time_order(name))
    ]
    space = [
        Axis.even(0, length, cells, degree)
        for length, cells, degree in zip(spec.lengths, spec.shape, model.degrees[1:], strict=True)
    ]
    t = observer.interval * np.arange(int(spec.t_final / observer.interval * (1 + 1e-12)) + 1)
    counts = per_axis(observer.count, spec.dimensions)
    axes = (
        [np.sort(observer.positions)] if observer.positions else list(map(np.linspace, [0] * 3, spec.lengths, counts))
    )
    try:
        with np.errstate(all="ignore"):
            values = forward.sampled(
                forward.march(model, np.zeros(0), first, space, -truth.spinup, t[-1], spec.solver.dt, True), t, axes
            )
    except FloatingPointError as error:
        raise BlowUp(
            f"The truth blew up at t = {error.args[0]:g}. Check the signs in the equation and its conditions."
        ) from None
    values = np.moveaxis(
        values + observer.noise * np.random.default_rng(observer.seed).standard_normal(values.shape), -1, 1
    )
    record = as_record(t, axes, model.components, values)
    return Record({name: u for name, u in record.fields.items() if name in (observer.fields or [name])}, record.axes)
