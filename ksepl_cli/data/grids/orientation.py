"""Along which dimension of a field each axis lies, and above all which one is time."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Variable, listed
from ksepl_cli.data.grids.axes import Claims, Surroundings
from ksepl_cli.data.grids.roles import unit_of
from ksepl_cli.data.parts.names import RUNS, plain
from ksepl_cli.data.period import joins_smoothly, seam_excess
from ksepl_cli.data.record import SPACE
from ksepl_cli.data.units import METRES, SECONDS, length_symbol
from ksepl_cli.support.errors import InputError

SNAPSHOTS = re.compile(r"frames?|snapshots?|(time)?steps?")
EXTENT = re.compile(r"heights?|alt|altitude|elevation|p?lev|levels?|layers?|radius|width")  # of further space axes


@dataclass(frozen=True)
class Orientation:
    dimension_of: dict[str, int]  # for each axis, in the order t, x, y, z
    runs: int | None  # the dimension that holds several runs
    notes: tuple[str, ...]

    @property
    def order(self) -> list[int]:
        """Return the transposition that puts any runs first, then time, then space."""
        runs = [] if self.runs is None else [self.runs]
        return [*runs, *self.dimension_of.values()]


# Which dimension is time, if the flags, the file's structure and the lengths of its axes all leave that open


class _Evidence(NamedTuple):
    around: Surroundings
    values: NDArray[Any]  # of the field
    possible: list[int]  # the dimensions that may be time
    is_period_stated: bool

    def unit(self, dimension: int) -> str | None:
        coordinate = self.around.attached(dimension)
        return unit_of(coordinate) if coordinate else None


def _has_unit_of_time(evidence: _Evidence) -> list[int]:
    return [dimension for dimension in evidence.possible if evidence.unit(dimension) in SECONDS]


def _has_no_unit_of_length(evidence: _Evidence) -> list[int]:
    return [dimension for dimension in evidence.possible if evidence.unit(dimension) not in METRES]


def _counts_snapshots(evidence: _Evidence) -> list[int]:
    dimensions = evidence.around.field.dimensions
    return [index for index in evidence.possible if SNAPSHOTS.fullmatch(plain(dimensions[index].name))]


def _is_across_the_period(evidence: _Evidence) -> list[int]:
    """Find a dimension between whose ends the field jumps, while it joins smoothly between those of the other.

    That shows something only if space is stated to be periodic: an oscillation between walls is periodic in time.
    """
    if not evidence.is_period_stated or evidence.values.ndim != 2:
        return []
    found = []
    for dimension in evidence.possible:
        u = np.moveaxis(evidence.values.real.astype(float), dimension, 0)
        jumps = seam_excess(u.T) > 1  # that is the seam's roughness, over the most that a periodic field may have
        if jumps and (joins_smoothly(u) or joins_smoothly(u[:, :-1])):  # the end point may be repeated
            found.append(dimension)
    return found


class TimeRule(NamedTuple):
    find: Callable[[_Evidence], list[int]]  # it settles the matter if it finds exactly one dimension
    reason: str


TIME_RULES = [
    TimeRule(_has_unit_of_time, "it alone has a unit of time"),
    TimeRule(_has_no_unit_of_length, "the others have units of length"),
    TimeRule(_counts_snapshots, "its name says that it counts snapshots"),
    TimeRule(_is_across_the_period, "space is said to be periodic, and the field is so only along the other"),
]


def _time_dimension(evidence: _Evidence, has_axes: bool) -> tuple[int, str]:
    """Return the dimension that is time, with the reason; or ask."""
    for rule in TIME_RULES:
        found = rule.find(evidence)
        if len(found) == 1:
            return found[0], rule.reason
    field, hints = evidence.around.field, evidence.around.hints
    choices = " or ".join(map(str, evidence.possible))
    question = f"nothing says which axis of {listed([field])} is time. Give --time-axis {choices}."
    if not (has_axes or (hints.dt and hints.length)):
        question += " With no axes in the file, it also takes --dt, and --positions or --length."
    raise InputError(question)


# All the axes


def orient(around: Surroundings, claims: Claims, values: NDArray[Any], has_period: bool) -> Orientation:
    """Give each dimension of the field an axis, or the runs. ``has_period`` says whether the file states one."""
    field, hints = around.field, around.hints
    placements = _placements(around, claims)
    notes = []

    possible = sorted({placement["t"] for placement in placements})
    if len(possible) > 1:
        has_axes = any(claim.source for claim in claims.values())
        is_period_stated = hints.ends == "periodic" or (hints.ends is None and bool(hints.length or has_period))
        is_bare_square = not has_axes and len(set(field.shape)) == 1
        evidence = _Evidence(around, values, possible, is_period_stated and not is_bare_square)
        time, reason = _time_dimension(evidence, has_axes)
        placements = [placement for placement in placements if placement["t"] == time]
        notes.append(f"Took axis {time} as time, since {reason} (--time-axis).")

    placed = placements[0]
    spare = [dimension for dimension in range(len(field.shape)) if dimension not in placed.values()]
    runs = _runs_dimension(around, placed, spare)
    notes += _notes_on_runs(around, runs)
    spare = [dimension for dimension in spare if dimension != runs]
    _require_space(around, placed, spare)
    free_axes = [axis for axis in SPACE if axis not in placed]
    placed |= dict(zip(free_axes, spare, strict=False))
    placed = {axis: placed[axis] for axis in ("t", *SPACE) if axis in placed}

    if len(placed) > 2 and (len(placements) > 1 or len(spare) > 1):
        in_file_order = sorted(placed.keys() - {"t"}, key=placed.__getitem__)
        notes.append(f"Nothing tells the space axes apart, so they are taken in the order {', '.join(in_file_order)}.")
    return Orientation(placed, runs, tuple(notes))


def _placements(around: Surroundings, claims: Claims) -> list[dict[str, int]]:
    """Return every way to give each claimed axis a dimension of its own. The first keeps them most in order."""
    placements = []
    for dimensions in itertools.product(*(sorted(claim.along) for claim in claims.values())):
        if len(set(dimensions)) == len(dimensions):
            placements.append(dict(zip(claims, dimensions, strict=True)))
    if not placements:
        sources = [claim.source for claim in claims.values() if claim.source]
        shapes = listed([around.field, *sources])
        raise InputError(f"the axes do not fit the field: {shapes}. Check --t-name, --x-name and --time-axis.")
    return placements


def _has_enough_space(around: Surroundings, placed: dict[str, int]) -> bool:
    return len(placed) - 1 >= max(around.hints.dimensions, 1)


def _runs_dimension(around: Surroundings, placed: dict[str, int], spare: list[int]) -> int | None:
    """Return the dimension that is named as one of runs, or else the first, if it alone is left and is no space."""
    for dimension in spare:
        if RUNS.fullmatch(plain(around.field.dimensions[dimension].name)):
            return dimension
    if spare == [0] and _has_enough_space(around, placed) and not _extends_in_space(around.attached(0)):
        return 0
    return None


def _extends_in_space(coordinate: Variable | None) -> bool:
    """Return whether a coordinate has a unit of length, or a name such as height."""
    if coordinate is None:
        return False
    return bool(length_symbol(unit_of(coordinate) or "") or EXTENT.fullmatch(plain(coordinate.label)))


def _notes_on_runs(around: Surroundings, runs: int | None) -> list[str]:
    """Return a warning if the runs differ in some coordinate, on which the parameters may depend."""
    coordinate = None if runs is None else around.attached(runs)
    if coordinate is None or RUNS.fullmatch(plain(coordinate.label)):
        return []
    return [
        f"Warning: each value of {coordinate.name} is taken as a run, and all runs share their parameters. If it is a "
        "position, call it y or z, or give it a unit of length."
    ]


def _require_space(around: Surroundings, placed: dict[str, int], spare: list[int]) -> None:
    """Raise InputError unless the spare dimensions can be space: the equation needs them, or they have coordinates."""
    is_explained = not _has_enough_space(around, placed) or all(map(around.attached, spare))
    if len(placed) + len(spare) > 1 + len(SPACE) or not is_explained:
        raise InputError(
            f"has {listed([around.field])}, with an axis that is neither time nor space. Save u as a 2-D array, or "
            "with coordinates t, x, y and z. Several runs go along the first axis."
        )
