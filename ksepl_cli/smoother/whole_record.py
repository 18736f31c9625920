"""The size of a fit's residuals over all the samples, where the fit itself took fewer that stand for them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ksepl_cli.smoother.samples import real_part
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.system import System
from ksepl_cli.support.arrays import Real


class ResidualSizes(NamedTuple):
    """The residuals of all runs and fields together."""

    sample_count: int
    rmse: float  # in the data's units
    scaled_rmse: float  # in units of each field's scale


def residuals_of_whole_record(smoother: Smoother) -> ResidualSizes:
    """Measure the residuals of every sample that the fit covers."""
    count, squares, scaled_squares = 0, 0.0, 0.0
    for system, coefficients in zip(smoother.systems, smoother.point.coefficients, strict=True):
        for scale, residuals in zip(
            system.run.samples.scale, _by_component(smoother, system, coefficients), strict=True
        ):
            count += len(residuals)
            scaled_squares += float(residuals @ residuals)
            squares += scale**2 * float(residuals @ residuals)
    return ResidualSizes(count, math.sqrt(squares / count), math.sqrt(scaled_squares / count))


def _by_component(smoother: Smoother, system: System, coefficients: Real) -> Iterator[Real]:
    """Yield the scaled residuals of each of a run's components, which are none for one that is not observed."""
    samples, record = system.run.samples, system.run.whole_record
    if record is None:
        residuals = system.linear_residuals(coefficients, smoother.point.unknowns)[: len(samples)]
        for component in range(len(samples.scale)):
            yield residuals[samples.component == component]
        return

    first, last = samples.bounds[0]
    is_covered = (first <= record.t) & (record.t <= last)
    for jump in samples.jumps:  # the rows between two pieces belong to neither
        last_before = samples.levels[0][samples.levels[0] < jump][-1]
        is_covered &= (record.t <= last_before) | (record.t >= jump)
    record = record.take("t", is_covered)
    fitted = system.scaled(coefficients).on_grid(list(record.axes.values()))
    offsets = smoother.offsets_of(system.run)
    for component, (name, part) in enumerate(smoother.model.components):
        if name not in record.fields:
            yield np.zeros(0)
            continue
        residuals = (fitted[..., component] - real_part(record.fields[name], part)) / samples.scale[component]
        if system.run.sensors is not None:  # whose positions are the record's own
            is_own = samples.component == component
            by_sensor = np.zeros(residuals.shape[1:])
            places = map(np.searchsorted, list(record.axes.values())[1:], samples.places[1:, is_own])
            by_sensor[tuple(places)] = offsets[is_own]
            residuals += by_sensor
        yield residuals[~np.isnan(residuals)]
