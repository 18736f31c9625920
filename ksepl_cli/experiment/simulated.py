"""Records of a simulated truth, for the smoother and for `ksepl simulate`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.equation.expressions import profile_on_grid
from ksepl_cli.experiment.build import simulation
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.pde.grid import per_axis
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

Progress = Callable[[int, int], None]  # work done, of how much
STEPS_IN_A_BLOCK = 256


def as_record(t: Real, axes: Sequence[Real], components: Any, values: Real, length: float | None = None) -> Record:
    """From ``values (times, components, *positions)``."""
    fields: dict[str, Any] = {}
    for index, (name, part) in enumerate(components):
        fields[name] = fields[name] + 1j * values[:, index] if part else values[:, index]
    return Record(fields, dict(zip("txyz", [t, *axes], strict=False)), length=length)


def require_small(spec: Experiment) -> None:
    assert spec.t_final and spec.observer.interval
    count = (spec.sensors or int(np.prod(spec.shape))) * (spec.t_final / spec.observer.interval + 1)
    if count > limits.ARRAY_VALUES:
        raise InputError(f"{count:.3g} values are past the limit of {limits.ARRAY_VALUES}. Raise observer.interval.")


def simulated_blocks(spec: Experiment, progress: Progress | None = None) -> Iterator[Record]:
    if spec.walls:
        yield _between_walls(spec)
        return
    source, components = simulation(spec), [spec.form.components[index] for index in spec.observed]
    while source.position < source.total:
        if len((seen := source.read(max(1, STEPS_IN_A_BLOCK // spec.steps_per_observation))).times):
            axes, values = source.observer.as_samples(seen.values)
            yield as_record(
                seen.times, axes, components, values, spec.lengths[0] if len(set(spec.lengths)) == 1 else None
            )
        if progress:
            progress(source.position, source.total)


def _between_walls(spec: Experiment) -> Record:
    from ksepl_cli.equation.algebra import Algebra
    from ksepl_cli.smoother import forward
    from ksepl_cli.smoother.model import SplineModel
    from ksepl_cli.smoother.splines import Axis
    from ksepl_cli.smoother.system import InitialCondition

    truth, observer, equation = spec.truth, spec.observer, spec.pde
    assert truth and spec.t_final and observer.interval
    require_small(spec)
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
