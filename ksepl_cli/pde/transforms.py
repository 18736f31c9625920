"""Between modes and the grid, for a batch of rows.

On a line, the FFT library vectorises a wide batch across its rows, and a complex transform along its length, but not a
lone real one. So a narrow batch is transformed as complex rows of half the length, even points real and odd ones
imaginary, which takes a third less time. In a box, the lines that dealiasing leaves empty are not transformed at all.
"""

import math
from typing import NamedTuple

import numpy as np
import rocket_fft

from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.pde.vectors import LANES, aligned_zeros, mix_with_mirror
from ksepl_cli.support.arrays import Complex, Index, Real

WIDE = 4  # rows
AXES, SHAPE, KEPT, PLACES = 0, 3, 6, 9  # where each starts in a layout
IN, IN_HALFWAY, IN_LINES, OUT_LINES = range(4)  # the rooms of a box


class Transforms(NamedTuple):
    """Room for the sources of a batch. Derivative f of row r is at ``f * rows + r``, and sources likewise."""

    padded: Complex  # (derivatives * rows, width), zero above the kept modes
    registers: Real  # (registers * rows, points): those derivatives on the grid, then the sources, then the rest
    spectra: Complex  # (sources * rows, width), of which the kept modes are valid
    room: Complex  # line: the weights that pack and unpack a half-length row, and that row. Box: partial transforms.
    layout: Index  # the axes 0, 1, 2; a box's shape and kept modes; each wave's place in it; and its opposite's, or -1
    waves: int


def transform_shape(grid: Grid) -> tuple[int, ...]:
    """Dealiasing is exact, so an awkward number of points can be rounded up to a fast one without changing a result."""
    if grid.dimensions > 1:
        return tuple(int(rocket_fft.good_size(count, True)) for count in grid.shape)
    return (2 * LANES * int(rocket_fft.good_size(-(-grid.points // (2 * LANES)), True)),)


def make_transforms(grid: Grid, derivatives: int, sources: int, registers: int) -> Transforms:
    shape, width = transform_shape(grid), grid.waves
    if grid.dimensions == 1:
        layout, half = np.arange(3), shape[0] // 2
        turns, width = 1j * np.exp(1j * np.pi * np.arange(half) / half), half + 1
        room = aligned_zeros((5, half + LANES), complex)
        room[:2, :half] = 1 + turns, 1 - turns
        room[2:4] = room[:2].conj() / 2
    else:
        box, kept, indices = (1, *shape)[-3:], (1, *grid.kept)[-3:], np.vstack([0 * grid.indices[0], grid.indices])[-3:]
        stored = (*box[:2], _line_length(box[2]))
        places, opposites = (np.ravel_multi_index(tuple(sign * indices), stored, mode="wrap") for sign in (1, -1))
        layout = np.concatenate([np.arange(3), box, kept, places, np.where(indices[2] == 0, opposites, -1)])
        room = aligned_zeros((4, math.prod(stored)), complex)
    padded, spectra = (aligned_zeros((count, width), complex) for count in (derivatives, sources))
    return Transforms(
        padded, aligned_zeros((registers, math.prod(shape)), float), spectra, room, layout.astype(np.int64), grid.waves
    )


def _line_length(points: int) -> int:
    """Room for a real transform, in an odd number of cache lines, so that a column does not fall in one cache set."""
    return LANES * ((points // 2 + LANES) // LANES | 1)


@kernel_inlined
def to_grid(work: Transforms) -> None:
    """From ``padded`` to the first registers."""
    count, half = len(work.padded), work.registers.shape[1] // 2
    if len(work.layout) > SHAPE:
        for row in range(count):
            box_to_grid(work.layout, work.room, work.padded[row], work.registers[row])
    elif count >= WIDE:
        rocket_fft.c2r(work.padded, work.registers[:count], work.layout[1:2], False, 1.0, 1)
    else:
        for row in range(count):
            field = work.registers[row].view(np.complex128)
            mix_with_mirror(work.room[0, :half], work.room[1], work.padded[row], field)
            rocket_fft.c2c(field, field, work.layout[:1], False, 1.0, 1)


@kernel_inlined
def to_modes(work: Transforms) -> None:
    """From the sources to ``spectra``. Whoever uses one divides by the number of points, which saves a pass."""
    first, count, half = len(work.padded), len(work.spectra), work.registers.shape[1] // 2
    if len(work.layout) > SHAPE:
        for row in range(count):
            box_to_modes(work.layout, work.room, work.registers[first + row], work.spectra[row])
    elif count >= WIDE:
        rocket_fft.r2c(work.registers[first : first + count], work.spectra, work.layout[1:2], True, 1.0, 1)
    else:
        packed, lanes = work.room[4, : half + 1], (work.waves + LANES - 1) // LANES * LANES
        for row in range(count):
            rocket_fft.c2c(work.registers[first + row].view(np.complex128), packed[:-1], work.layout[:1], True, 1.0, 1)
            packed[-1] = packed[0]
            mix_with_mirror(work.room[2, :lanes], work.room[3], packed, work.spectra[row])


@kernel
def along_first(layout: Index, source: Complex, target: Complex, forward: bool) -> None:
    """The transform along the first of three axes, of the two bands of the second that hold kept modes."""
    rows, kept, last = layout[SHAPE + 1], layout[KEPT + 1], layout[KEPT + 2]
    for start, end in ((0, kept), (rows - kept + 1, rows)):
        rocket_fft.c2c(source[:, start:end, :last], target[:, start:end, :last], layout[:1], forward, 1.0, 1)


@kernel
def box_to_grid(layout: Index, room: Complex, waves: Complex, out: Real) -> None:
    """Each stage writes only where there are waves, so the zeros around them stay."""
    places, opposites, spread = layout[PLACES:], layout[PLACES + len(waves) :], room[IN]
    for m in range(len(waves)):
        spread[np.uint64(places[m])] = waves[m]
        if opposites[m] > 0:
            spread[np.uint64(opposites[m])] = waves[m].conjugate()
    planes, rows, points, last = layout[SHAPE], layout[SHAPE + 1], layout[SHAPE + 2], layout[KEPT + 2]
    box = room.reshape((len(room), planes, rows, room.shape[1] // (planes * rows)))
    if planes > 1:
        along_first(layout, box[IN], box[IN_HALFWAY], False)
    source = box[IN_HALFWAY if planes > 1 else IN]
    rocket_fft.c2c(source[:, :, :last], box[IN_LINES, :, :, :last], layout[1:2], False, 1.0, 1)
    rocket_fft.c2r(
        box[IN_LINES, :, :, : points // 2 + 1], out.reshape((planes, rows, points)), layout[2:3], False, 1.0, 1
    )


@kernel
def box_to_modes(layout: Index, room: Complex, field: Real, out: Complex) -> None:
    planes, rows, points, last = layout[SHAPE], layout[SHAPE + 1], layout[SHAPE + 2], layout[KEPT + 2]
    flat, places = room[OUT_LINES], layout[PLACES:]
    box = flat.reshape((planes, rows, len(flat) // (planes * rows)))
    rocket_fft.r2c(field.reshape((planes, rows, points)), box[:, :, : points // 2 + 1], layout[2:3], True, 1.0, 1)
    rocket_fft.c2c(box[:, :, :last], box[:, :, :last], layout[1:2], True, 1.0, 1)
    if planes > 1:
        along_first(layout, box, box, True)
    for m in range(len(out)):
        out[m] = flat[np.uint64(places[m])]
