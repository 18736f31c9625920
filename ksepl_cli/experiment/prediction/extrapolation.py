"""A smoother's fit past the data's end."""

import numpy as np

from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.store.reader import Run, known_values
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError


def extrapolate(run: Run, arrays: Arrays, components: list[tuple[str, int]], times: Real, axes: list[Real]) -> Real:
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
