"""Which array holds the values of each axis of a field, and along which of its dimensions that may lie."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Attributes, Variable, listed
from ksepl_cli.data.grids.attached import attached_coordinate
from ksepl_cli.data.grids.groups import belongs_to_another, nearest, without_shadowed
from ksepl_cli.data.grids.roles import axis_of_coordinate, geographic_axis, geographic_axis_of_name, stated_axis
from ksepl_cli.data.parts.names import axis_of, flagged, likeliest, matching
from ksepl_cli.data.record import SPACE, Hints
from ksepl_cli.support.errors import InputError

ANONYMOUS = re.compile(r"|(phony_)?dim_?\d+")  # what libraries call a dimension that was given no name
FLAGS = {"t": "--t-name", "x": "--x-name"}


@dataclass(frozen=True)
class Claim:
    """What is known of one axis."""

    along: frozenset[int]  # the dimensions of the field that it may lie along
    source: Variable | None = None  # the array that holds its values
    values: NDArray[Any] | None = None


Claims = dict[str, Claim]  # by axis: t, x, y or z


@dataclass(frozen=True)
class Surroundings:
    """A field, and all that may tell its axes."""

    field: Variable
    others: list[Variable]  # all arrays but the chosen fields and inputs
    other_fields: list[Variable]
    hints: Hints

    @property
    def all_dimensions(self) -> frozenset[int]:
        return frozenset(range(len(self.field.shape)))

    @cached_property
    def flagged(self) -> dict[str, Variable]:
        """Return the arrays that flags give for the axes."""
        sources = {}
        for axis, name in (("t", self.hints.t), ("x", self.hints.x)):
            if name:
                sources[axis] = self._flagged_array(name, FLAGS[axis])
        positions = self.hints.positions
        if positions:
            attributes = Attributes(self.hints.position_unit)
            sources["x"] = Variable("--positions", (len(positions),), lambda: np.array(positions), (), attributes)
        return sources

    @cached_property
    def available(self) -> list[Variable]:
        """Return the arrays that the rules may take for an axis: none of another group's field, unless attached."""
        fitting = [other for other in self.others if other.shape and not self._lies_elsewhere(other)]
        own = [other for other in fitting if not belongs_to_another(other, self.field, self.other_fields)]
        kept = {*without_shadowed(own, self.field), *filter(self._is_attached_scale, fitting)}
        return [other for other in fitting if other in kept and other not in self.flagged.values()]

    def attached(self, dimension: int) -> Variable | None:
        """Return the coordinate that the file attaches to a dimension of the field."""
        return attached_coordinate(self.field, dimension, self.available)

    def has_spacing(self, axis: str) -> bool:
        """Return whether --dt or --length spaces an axis, so that it needs no values."""
        return bool(self.hints.dt if axis == "t" else self.hints.length)

    def _flagged_array(self, name: str, flag: str) -> Variable:
        """Return the array that a flag names. Of several, that is the nearest, unless the name starts with a slash."""
        names = [other.name for other in self.others]
        namesakes = [other for other in self.others if other.label == name]
        matches = namesakes or [self.others[index] for index in matching(names, name)]
        own = [match for match in matches if not belongs_to_another(match, self.field, self.other_fields)]
        found = nearest(own, self.field)
        if len(found) == 1:
            return found[0]
        return self.others[flagged(names, name, flag)]

    def _is_attached_scale(self, other: Variable) -> bool:
        return other.is_scale and any(own.path == other.dimensions[0].path for own in self.field.dimensions)

    def _lies_elsewhere(self, other: Variable) -> bool:
        """Return whether the file places an array along a dimension that the field is known to lack."""
        own = self.field.dimensions
        if any(ANONYMOUS.fullmatch(dimension.name) for dimension in own):
            return False
        return any(dimension.name and not any(map(dimension.is_same, own)) for dimension in other.dimensions)


def claim_of(field: Variable, source: Variable | None, along: frozenset[int]) -> Claim:
    """Load an axis from a vector or a mesh, and keep those of the dimensions ``along`` that it fits."""
    if source is None:
        return Claim(along)
    values = source.load()
    own_index = 0
    if values.ndim > 1:
        varying = [index for index in range(values.ndim) if np.diff(values, axis=index).any()]
        if len(varying) != 1:
            return Claim(frozenset(), source)
        (own_index,) = varying
        values = np.moveaxis(values, own_index, 0).reshape(values.shape[own_index], -1)[:, 0]

    fitting = {index for index in along if (field.shape[index],) == values.shape}
    if not fitting:
        return Claim(frozenset(), source)
    shared = {index for index, own in enumerate(field.dimensions) if own.is_same(source.dimensions[own_index])}
    if shared:
        fitting &= shared
    elif len(source.shape) > 1:
        fitting &= _place_of_mesh(field, source, own_index)
    return Claim(frozenset(fitting), source, values)


def _place_of_mesh(field: Variable, mesh: Variable, own_index: int) -> set[int]:
    """Return the dimension that a mesh varies along. Its shape is a run of the field's: the last, if several."""
    rank = len(mesh.shape)
    for start in reversed(range(len(field.shape))):
        if field.shape[start : start + rank] == mesh.shape:
            return {start + own_index}
    return set()


# The rules. Each returns what it adds to the claims of those before it.


def _from_flags(around: Surroundings, claims: Claims) -> Claims:
    """The user names the array with --t-name or --x-name, or gives --positions."""
    return {axis: claim_of(around.field, source, around.all_dimensions) for axis, source in around.flagged.items()}


def _from_dimensions(around: Surroundings, claims: Claims) -> Claims:
    """The file shows which axis a dimension is, by the coordinate that it attaches or by the dimension's name."""
    field, time_axis = around.field, around.hints.time_axis
    claims = dict(claims)
    for index, dimension in enumerate(field.dimensions):
        source = around.attached(index)
        axis = axis_of_coordinate(source) if source else None
        axis = axis or axis_of(dimension.name) or geographic_axis_of_name(dimension.name)
        if axis is None:
            continue
        if time_axis is not None and (axis == "t") != (index == time_axis):  # the flag overrules the file
            continue
        only_here = frozenset({index})
        if axis in around.flagged and index in claims[axis].along:
            claims[axis] = replace(claims[axis], along=only_here)
        elif axis not in claims and all(claim.along != only_here for claim in claims.values()):
            claims[axis] = claim_of(field, source or _named_array(around, axis), only_here)
    return claims


def _from_names(around: Surroundings, claims: Claims) -> Claims:
    """An array near the field has the usual name of an axis. A y or z counts only if it fits: it may be a field."""
    space_axes = len(around.field.shape) - 1
    claims = dict(claims)
    for axis in ("t", "x", "y", "z") if space_axes > 1 else ("t", "x", "z", "y"):
        is_space_full = len(claims.keys() - {"t"}) >= space_axes
        if axis in claims or (axis != "t" and is_space_full):
            continue
        source = _named_array(around, axis)
        if source is None:
            continue
        claim = claim_of(around.field, source, around.all_dimensions)
        if claim.along or axis in ("t", "x"):
            claims[axis] = claim
    return claims


def _from_map(around: Surroundings, claims: Claims) -> Claims:
    """A longitude and a latitude that span two dimensions are x and y."""
    if claims.keys() & {"x", "y"} or len(around.field.shape) < 3:
        return {}
    found = {}
    for axis in ("x", "y"):
        sources = nearest([other for other in around.available if geographic_axis(other) == axis], around.field)
        if len(sources) != 1:
            return {}
        found[axis] = claim_of(around.field, sources[0], around.all_dimensions)
    x, y = found["x"].along, found["y"].along
    if not x or not y or len(x | y) < 2:
        return {}
    return found


AXIS_RULES: list[Callable[[Surroundings, Claims], Claims]] = [_from_flags, _from_dimensions, _from_names, _from_map]


def claim_axes(around: Surroundings) -> Claims:
    """Return what the rules find of each axis, in the order t, x, y, z. There is always a claim for t."""
    claims: Claims = {}
    for rule in AXIS_RULES:
        claims |= rule(around, claims)

    time = claims.setdefault("t", Claim(around.all_dimensions))
    if around.hints.time_axis is not None:
        claims["t"] = replace(time, along=time.along & {around.hints.time_axis})
    if "x" not in claims and _is_y_only_by_geography(claims.get("y")):  # a section from south to north
        claims["x"] = claims.pop("y")
    return {axis: claims[axis] for axis in ("t", *SPACE) if axis in claims}


def _is_y_only_by_geography(claim: Claim | None) -> bool:
    """Return whether the array claimed for y is neither marked nor named as an axis. Only a latitude is so claimed."""
    return claim is not None and claim.source is not None and stated_axis(claim.source) is None


def _named_array(around: Surroundings, axis: str) -> Variable | None:
    """Return the nearest array that is marked or named as an axis. A vector goes before a mesh."""
    available = around.available
    matches = [other for other in available if other.attributes.axis == axis]
    if not matches:
        matches = [available[index] for index in likeliest([other.label for other in available], axis)]
    matches = nearest(matches, around.field)
    matches = [match for match in matches if len(match.shape) == 1] or matches
    if len(matches) > 1:
        cure = f"Name the right one with {FLAGS[axis]}" if axis in FLAGS else "Keep one, or name it with --x-name"
        raise InputError(f"has several arrays that may be one axis: {listed(matches)}. {cure}.")
    return matches[0] if matches else None


def claim_remaining(around: Surroundings, axis: str, dimension: int, claims: Claims) -> Claim:
    """Return the claim of an axis whose dimension is known, but that no rule has given values.

    It has those of an attached coordinate, whatever that is called. If another array might hold them, this asks.
    """
    field, only_here = around.field, frozenset({dimension})
    if around.has_spacing(axis):
        return Claim(only_here)
    taken = [claim.source for claim in claims.values()]
    source = around.attached(dimension)
    if source is not None and source not in taken:
        return claim_of(field, source, only_here)

    spare = [other for other in around.others if other not in taken]
    for other in spare:
        if other.problem and axis_of(other.label) == axis:
            spacing = "--dt" if axis == "t" else "--positions"
            raise InputError(f"{other.name} {other.problem} Or give {spacing} in its place.")
    alike = [other for other in spare if other.shape == (field.shape[dimension],)]
    if alike:
        cure = f"name it with {FLAGS[axis]}" if axis in FLAGS else f"call it {axis}, or give --length"
        raise InputError(
            f"does not say which array holds {axis} for {listed([field])}. If it is one of {listed(alike)}, {cure}."
        )
    return Claim(only_here)
