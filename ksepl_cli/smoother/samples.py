"""One run's measurements as the smoother takes them: a list of real samples, centred and scaled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.data.record import Record
from ksepl_cli.smoother.splines import midpoints
from ksepl_cli.support.arrays import Index, Mask, Real

Component = tuple[str, int]  # a field's name, and 0 for its real part or 1 for its imaginary part

MIN_LEVELS = 3  # along an axis, of the even grid that stands in for scattered samples


@dataclass(frozen=True, eq=False)
class Samples:
    """Real measurements, each of one component at one place in time and space. Axis 0 is time."""

    places: Real  # (axes, samples)
    component: Index  # (samples,)
    values: Real  # (samples,): (measurement - centre) / scale
    centre: Real  # (components,)
    scale: Real  # (components,)
    bounds: Real  # (axes, 2); on a periodic axis, one period
    periodic: tuple[bool, ...]  # for each axis
    levels: tuple[Real, ...]  # along each axis, where the data has values; evenly spaced stand-ins if it is scattered
    noise: float  # an upper bound that needs no model, in units of the scales; infinite if there is none
    restarts: tuple[float, ...] = ()  # the time of the first row that is used after each sudden change at a boundary
    rows_left_out: int = 0  # for lying within such changes, or beyond one at an end of the record

    @classmethod
    def empty(cls, axes: int, scale: Real) -> Self:
        """Make a set with no samples, which only says how the components are scaled."""
        return cls(
            places=np.zeros((axes, 0)),
            component=np.zeros(0, int),
            values=np.zeros(0),
            centre=np.zeros_like(scale),
            scale=scale,
            bounds=np.zeros(0),
            periodic=(),
            levels=(),
            noise=0.0,
        )

    def __len__(self) -> int:
        """Return the number of samples."""
        return len(self.values)

    @property
    def jumps(self) -> list[float]:
        """The restarts inside the record, at which the fitted fields may jump."""
        return [time for time in self.restarts if time > self.bounds[0, 0]]

    @property
    def starts_after_change(self) -> bool:
        """Whether the first rows have been left out, as a boundary changes suddenly among them."""
        return self.bounds[0, 0] in self.restarts

    def only(self, chosen: Mask) -> Self:
        """Return the chosen samples, with the scales, bounds and levels of the whole set."""
        return replace(
            self, places=self.places[:, chosen], component=self.component[chosen], values=self.values[chosen]
        )

    def spacing(self, axis: int, at: Real) -> Real:
        """Return the distance between samples along an axis, near these points."""
        levels = self.levels[axis]
        return np.interp(at, midpoints(levels), np.diff(levels))

    @cached_property
    def sensors(self) -> Index:
        """Each sample's sensor, counted from 0. A sensor is one component at one position."""
        numbers = self.component
        for coordinates in self.places[1:]:
            positions, position_numbers = np.unique(coordinates, return_inverse=True)
            _, numbers = np.unique(numbers * len(positions) + position_numbers, return_inverse=True)
        return numbers

    @cached_property
    def cells(self) -> Index:
        """Each sample's component, and its nearest level along each axis: ``(1 + axes, samples)``."""
        rows = [self.component]
        for levels, coordinates in zip(self.levels, self.places, strict=True):
            rows.append(np.searchsorted(midpoints(levels), coordinates))
        return np.array(rows)


def gather(
    record: Record, arrays: Mapping[str, Real], components: Sequence[Component], periods: Sequence[float] | None
) -> Samples:
    """List the measured values of ``arrays``, which are the record's fields or its inputs.

    Each component is centred on its mean, and scaled by its field's standard deviation. An unobserved field gets the
    mean scale of the others. ``periods`` has one entry for each space axis, or is None if space is not periodic.
    """
    # These three hold the observed components only, by their index.
    parts: dict[int, Real] = {}
    places: dict[int, Real] = {}
    values: dict[int, Real] = {}
    field_scales: dict[str, float] = {}
    for index, (name, part) in enumerate(components):
        if name not in arrays:
            continue
        array = real_part(arrays[name], part)
        measured_at, measured = record.samples(array)
        if len(measured):
            parts[index] = array
            places[index] = measured_at
            values[index] = measured
            field_scales[name] = float(np.nanstd(arrays[name])) or 1.0

    mean_scale = np.mean(list(field_scales.values()))
    scale = np.array([field_scales.get(name, mean_scale) for name, _ in components])
    centre = np.zeros(len(components))
    for index, measured in values.items():
        centre[index] = measured.mean()

    all_places = np.hstack(list(places.values()))
    bounds = np.column_stack([all_places.min(axis=1), all_places.max(axis=1)])
    if periods:
        bounds[1:, 1] = bounds[1:, 0] + periods

    levels = [np.unique(coordinates) for coordinates in all_places]
    if record.scattered:
        levels = _stand_in_levels(levels, bounds, len(record.t))
        noise = np.inf
    else:
        variances = [(white_noise(array) / scale[index]) ** 2 for index, array in parts.items()]
        noise = float(np.sqrt(np.mean(variances)))

    return Samples(
        places=all_places,
        component=np.concatenate([np.full(len(measured), index) for index, measured in values.items()]),
        values=np.concatenate([(measured - centre[index]) / scale[index] for index, measured in values.items()]),
        centre=centre,
        scale=scale,
        bounds=bounds,
        periodic=tuple(axis > 0 and bool(periods) for axis in range(len(levels))),
        levels=tuple(levels),
        noise=noise,
    )


def real_part(array: Real, part: int) -> Real:
    """Return an array's real part (0) or imaginary part (1), with NaN wherever either is missing."""
    values = np.imag(array) if part else np.real(array)
    return np.where(np.isnan(array), np.nan, values)


def _stand_in_levels(distinct: Sequence[Real], bounds: Real, sample_count: int) -> list[Real]:
    """Return the axes of a grid that has about as many points as there are scattered samples.

    An axis with few ``distinct`` coordinates keeps them. The other axes share the remaining factor equally.
    """
    levels = list(distinct)
    remaining_points = float(sample_count)
    remaining_axes = len(levels)
    for axis in np.argsort([len(coordinates) for coordinates in distinct]):
        share = max(MIN_LEVELS, round(remaining_points ** (1 / remaining_axes)))
        if len(levels[axis]) > share:
            levels[axis] = np.linspace(bounds[axis, 0], bounds[axis, 1], share)
        remaining_points /= len(levels[axis])
        remaining_axes -= 1
    return levels
