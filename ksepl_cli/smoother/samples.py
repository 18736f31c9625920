"""One run's measurements as the smoother takes them: a list of real samples, centred and scaled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.data.record import Record
from ksepl_cli.support.arrays import Index, Mask, Real

Component = tuple[str, int]  # a field's name, and 0 for its real part or 1 for its imaginary part


@dataclass(frozen=True, eq=False)
class Samples:
    places: Real  # (axes, samples)
    component: Index
    values: Real  # (physical - centre) / scale
    centre: Real  # (components,)
    scale: Real
    bounds: Real  # (axes, 2); on a periodic axis, one period
    periodic: tuple[bool, ...]
    levels: tuple[Real, ...]  # along each axis, where the data has values; evenly spaced stand-ins if it is scattered
    noise: float  # an upper bound that needs no model, in units of the scales; infinite if there is none

    def __len__(self) -> int:
        return len(self.values)

    def only(self, chosen: Mask) -> Self:
        return replace(
            self, places=self.places[:, chosen], component=self.component[chosen], values=self.values[chosen]
        )

    def spacing(self, axis: int, at: Real) -> Real:
        """The distance between samples along an axis, near these points."""
        levels = self.levels[axis]
        return np.interp(at, (levels[1:] + levels[:-1]) / 2, np.diff(levels))

    @cached_property
    def cells(self) -> Index:
        """``(1 + axes, samples)``: each sample's component, and its nearest level along each axis."""
        edges = [(levels[1:] + levels[:-1]) / 2 for levels in self.levels]
        return np.array([self.component, *map(np.searchsorted, edges, self.places)])


def gather(
    record: Record, arrays: Mapping[str, Real], components: Sequence[Component], periods: Sequence[float] | None
) -> Samples:
    """``arrays`` are the record's fields or inputs. A component that has none gets the mean scale of the others."""
    parts = {
        i: (np.imag if part else np.real)(arrays[name]) for i, (name, part) in enumerate(components) if name in arrays
    }
    parts = {i: np.where(np.isnan(arrays[components[i][0]]), np.nan, values) for i, values in parts.items()}
    found = {index: record.samples(values) for index, values in parts.items()}
    found = {index: (places, values) for index, (places, values) in found.items() if len(values)}
    sizes = {name: float(np.nanstd(arrays[name])) or 1.0 for name, _ in (components[index] for index in found)}
    centre = np.array([found[i][1].mean() if i in found else 0.0 for i in range(len(components))])
    scale = np.array([sizes.get(name, np.mean(list(sizes.values()))) for name, _ in components])
    places = np.hstack([at for at, _ in found.values()])
    bounds = np.column_stack([places.min(axis=1), places.max(axis=1)])
    if periods:
        bounds[1:, 1] = bounds[1:, 0] + periods

    levels, noise = [np.unique(at) for at in places], np.inf
    if record.scattered:  # an axis with few distinct values keeps them, and the others share out the samples
        count = float(len(record.t))
        for done, axis in enumerate(np.argsort([len(values) for values in levels])):
            share = max(3, round(count ** (1 / (len(levels) - done))))
            levels[axis] = (
                levels[axis] if len(levels[axis]) <= share else np.linspace(bounds[axis, 0], bounds[axis, 1], share)
            )
            count /= len(levels[axis])
    else:
        noise = float(np.sqrt(np.mean([(white_noise(parts[index]) / scale[index]) ** 2 for index in found])))
    return Samples(
        places=places,
        component=np.concatenate([np.full(len(values), index) for index, (_, values) in found.items()]),
        values=np.concatenate([(values - centre[index]) / scale[index] for index, (_, values) in found.items()]),
        centre=centre,
        scale=scale,
        bounds=bounds,
        periodic=(False, *[bool(periods)] * (len(levels) - 1)),
        levels=tuple(levels),
        noise=noise,
    )
