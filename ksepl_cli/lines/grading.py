"""Lay out a first mesh from the lengths of the problem, so that it suits any units.

Cells are smallest at the boundaries and at jumps, where a step starts, and grow geometrically away from them. Beyond
the sensors they go on growing, up to an infinite boundary that the solution does not reach.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ksepl_cli.lines.instance import Instance
from ksepl_cli.lines.mesh import LineDomain, LineMesh
from ksepl_cli.support.arrays import Real

CORE_CELLS = 5  # across the sensors, besides those that the grading adds
GROWTH = 1.0  # of a cell's width with its distance: neighbours differ by a factor of about e
SMALLEST_CELL = 1e-5  # of the largest in the core. It bounds the work where a search tries absurd values.
FAR_LENGTHS = 20.0  # an infinite boundary is this many diffusion lengths away, with room for a diffusivity that rises
FAR_WITHOUT_LENGTH = 1e3  # or this many cores, if the equation has no such length
GRADING_POINTS = 60  # from each side of a stretch, at which the density of cells is integrated


class Lengths(NamedTuple):
    """How far the equation carries a disturbance. Each is NaN if the equation does not say."""

    shortest: float  # by the first sample, or before a reaction consumes it
    longest: float  # by the last sample


def first_mesh(instance: Instance, domain: LineDomain, sensors: Real, first_gap: float, duration: float) -> LineMesh:
    """Return a coarse mesh for the first set of values.

    ``first_gap`` is the shortest time from the start, or from a switch, to the next sample.
    """
    anchors = domain.anchors[0]
    finite = anchors[np.isfinite(anchors)]
    landmarks = np.concatenate([finite, np.clip(sensors, anchors[0], anchors[-1])])
    if len(landmarks) == 0:
        landmarks = np.zeros(1)
    low = float(landmarks.min())
    high = float(landmarks.max())
    lengths = _lengths(instance, low, high, first_gap, duration)

    span = high - low
    if span == 0:  # all is measured at the one boundary, so only the equation has a length
        span = lengths.longest if np.isfinite(lengths.longest) else 1.0
    widest = span / CORE_CELLS
    narrowest = float(np.clip(np.nan_to_num(lengths.shortest, nan=widest / 10), SMALLEST_CELL * widest, widest))
    far = FAR_LENGTHS * lengths.longest if np.isfinite(lengths.longest) else FAR_WITHOUT_LENGTH * span
    far = float(np.clip(far, span, span / SMALLEST_CELL))

    edges = anchors.copy()
    edges[0] = max(edges[0], low - far)
    edges[-1] = min(edges[-1], high + far)
    is_radial = instance.model.equation.is_radial
    graded = finite[finite != 0] if is_radial else finite  # nothing starts at a centre
    # Near a small inner radius, such as a well's, the solution varies on the scale of that radius.
    first_widths = np.minimum(narrowest, np.abs(graded)) if is_radial else np.full(len(graded), narrowest)

    breaks = [edges[:1]]
    for start, end in pairwise(edges):
        at = _sample_points(start, end, float(first_widths.min(initial=narrowest)), low, high)
        widths = widest + GROWTH * np.maximum(0, np.maximum(low - at, at - high))
        for anchor, first_width in zip(graded, first_widths, strict=True):
            widths = np.minimum(widths, first_width + GROWTH * np.abs(at - anchor))
        breaks.append(_equidistributed(at, widths)[1:])
    return LineMesh(np.concatenate(breaks), anchors, domain.jumps, (low, high))


def _sample_points(start: float, end: float, narrowest: float, low: float, high: float) -> Real:
    """Return points in a stretch that crowd towards its ends, and towards those of the core."""
    distances = np.geomspace(narrowest / 10, end - start, GRADING_POINTS)
    points = np.concatenate([[start, end], start + distances, end - distances, low - distances, high + distances])
    return np.unique(np.clip(points, start, end))


def _equidistributed(at: Real, widths: Real) -> Real:
    """Return breaks from the first point to the last, whose cells are no wider than wanted."""
    counts = np.concatenate([[0], np.cumsum(2 * np.diff(at) / (widths[1:] + widths[:-1]))])
    cells = max(1, int(np.ceil(counts[-1] - 1e-6)))
    return np.interp(np.linspace(0, counts[-1], cells + 1), counts, at)


def _lengths(instance: Instance, low: float, high: float, first_gap: float, duration: float) -> Lengths:
    """Return the lengths of the equation with its coefficients frozen at the initial state, across the core."""
    positions = np.linspace(low, high, 2 * CORE_CELLS + 1)[1::2]
    shortest = []
    longest = []
    for field, transport in instance.frozen_transport(positions, duration / 2).items():
        capacity, diffusion, advection, reaction = np.abs(transport)
        time_order = instance.model.equation.time_order(field)
        decay_length = np.sqrt(diffusion / reaction)
        if time_order == 0:  # a steady flow piles up in a boundary layer of width diffusion / advection
            shortest += [decay_length, diffusion / advection]
            longest.append(decay_length + advection / reaction)
        else:
            shortest += [decay_length, np.sqrt(diffusion / capacity * first_gap**time_order)]
            diffused = np.sqrt(diffusion / capacity * duration**time_order)
            carried = advection / capacity * duration**time_order
            # Times FAR_LENGTHS, this puts an infinite boundary at twice the distance that a flow covers.
            longest.append(diffused + 2 * carried / FAR_LENGTHS)
    return Lengths(min(_usable(shortest), default=np.nan), max(_usable(longest), default=np.nan))


def _usable(lengths: list[Real]) -> list[float]:
    values = np.concatenate(lengths)
    return list(values[np.isfinite(values) & (values > 0)])
