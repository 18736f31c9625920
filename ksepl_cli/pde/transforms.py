"""Between modes and the grid.

What is done on the grid is done point by point, so the points come in blocks, in whatever order suits the transforms.
A line is one block: a complex row of half the length, even points real and odd ones imaginary. In a box, a block is
LINES lines along the last axis, which pair up as real and imaginary parts. So a field is never whole on the grid, and
stays in the processor's cache. Lines that dealiasing leaves empty are not transformed at all.

Both directions use the same transform. For a real field, that gives the conjugates of its modes.
"""

import math
from typing import NamedTuple

import numpy as np

from ksepl_cli.pde.fft import fast_size, roots_of_unity, transform
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.lanes import LANES, across, conjugate, gather, load, mirrored, scatter, store, times_i
from ksepl_cli.pde.program import Program, execute
from ksepl_cli.pde.vectors import aligned_zeros
from ksepl_cli.support.arrays import Complex, Index, Real

LINES = 2 * LANES
SHAPE, KEPT, LENGTH, PLACES = 0, 3, 6, 7  # where each starts in a layout
TURNS, PACK, UNPACK = 1, 2, 4  # rows of a line's weights
PACKED, RESULT = 2, 3  # rows of the room, after the two that a transform needs


class Transforms(NamedTuple):
    derivatives: Complex  # (derivatives, width), zero above the kept modes
    registers: Real  # (registers, block): those derivatives at a block of points, then the sources, then the rest
    spectra: Complex  # (sources, width), of which the kept modes are valid
    tables: Real  # (tables, points in blocks): known functions of place
    weights: Complex  # the roots of unity for each axis; for a line, then those that turn, pack and unpack its row
    room: Complex
    boxes: Complex  # each derivative and source as planes of modes; last, room for modes in all three axes
    lines: Complex  # one of those planes, as lines of modes along the last axis
    layout: Index  # a box's shape, kept modes and room for a line; each wave's place in it; and its opposite's, or -1
    waves: int
    points: int
    blocks: int  # in a plane


def transform_shape(grid: Grid) -> tuple[int, ...]:
    """Dealiasing is exact, so an awkward number of points can be rounded up to a fast one without changing a result."""
    return tuple(
        fast_size(max(count, 2 * LINES), LINES) if grid.dimensions == 1 else fast_size(count, 2) for count in grid.shape
    )


def _in_blocks(field: Real) -> Real:
    """A field on the grid, in the order in which its points are worked on."""
    if field.ndim == 1:
        return field.reshape(LANES, -1, 2).swapaxes(0, 1).ravel()
    planes = field.reshape(-1, *field.shape[-2:])
    planes = np.pad(planes, ((0, 0), (0, -planes.shape[1] % LINES), (0, 0)))
    return planes.reshape(-1, LINES, field.shape[-1]).swapaxes(1, 2).ravel()


def _padded(count: int) -> int:
    """An odd number of cache lines, so that a column does not fall in one cache set."""
    return LANES * (-(-count // LANES) | 1)


def _line_weights(points: int) -> list[Complex]:
    half, count = points // 2, points // LINES
    turns, lanes = 1j * roots_of_unity(points)[:half], np.outer(np.arange(count), np.arange(LANES)).ravel()
    packing = [1 + turns, 1 - turns]
    return [roots_of_unity(count), roots_of_unity(half)[lanes], *packing, *(row.conj() / 2 for row in packing)]


def _box_layout(grid: Grid, box: tuple[int, ...], length: int) -> Index:
    indices = np.vstack([0 * grid.indices[0], grid.indices])[-3:]
    places, opposites = (
        np.ravel_multi_index(tuple(sign * indices), (*box[:2], length), mode="wrap") for sign in (1, -1)
    )
    return np.concatenate([box, (1, *grid.kept)[-3:], [length], places, np.where(indices[2] == 0, opposites, -1)])


def make_transforms(grid: Grid, program: Program) -> Transforms:
    shape, derivatives = transform_shape(grid), len(program.derivatives)
    planes, rows, last = box = (1, 1, *shape)[-3:]
    if grid.dimensions == 1:
        longest, block, width, length = last // LINES, last, _padded(last // 2 + 1), 0
        roots, layout = _line_weights(last), np.zeros(0, int)
    else:
        longest, block, width, length = max(box), LINES * last, grid.waves, _padded(grid.kept[-1])
        roots, layout = [roots_of_unity(count) for count in box], _box_layout(grid, box, length)
    weights, blocks = aligned_zeros((len(roots), _padded(max(map(len, roots)))), complex), -(-rows // LINES)
    for row, values in zip(weights, roots, strict=True):
        row[: len(values)] = values
    return Transforms(
        derivatives=aligned_zeros((derivatives, width), complex),
        registers=aligned_zeros((program.registers, block), float),
        spectra=aligned_zeros((program.sources, width), complex),
        tables=np.array([_in_blocks(table) for table in program.tables]).reshape(-1, planes * blocks * block),
        weights=weights,
        room=aligned_zeros((RESULT + 1, _padded(LANES * longest + 1)), complex),
        boxes=aligned_zeros((derivatives + program.sources + 1, planes * rows * length), complex),
        lines=aligned_zeros((derivatives + program.sources, blocks * LINES * length), complex),
        layout=layout.astype(np.int64),
        waves=grid.waves,
        points=math.prod(shape),
        blocks=blocks,
    )


@kernel
def on_a_line(work: Transforms, instructions: Index, coefficients: Real, time: float) -> None:
    """From ``work.derivatives``, by way of the grid, to ``work.spectra``."""
    fields, first = work.registers.view(np.complex128), len(work.derivatives)
    for n in range(first):
        line_to_grid(work.weights, work.room, work.derivatives[n], fields[n])
    execute(instructions, work.registers, work.tables, 0, coefficients, time)
    for n in range(len(work.spectra)):
        line_to_modes(work.weights, work.room, fields[first + n], work.spectra[n], work.waves)


@kernel
def in_a_box(work: Transforms, instructions: Index, coefficients: Real, time: float) -> None:
    """The same, a plane at a time. Each stage writes only where there are waves, so the zeros around them stay."""
    layout, weights, room, boxes, lines = work.layout, work.weights, work.room, work.boxes, work.lines
    fields, first, planes, length = (
        work.registers.view(np.complex128),
        len(work.derivatives),
        layout[SHAPE],
        layout[LENGTH],
    )
    for n in range(first):
        spread(layout, work.derivatives[n], boxes[-1 if planes > 1 else n])
        along_first(layout, weights, room, boxes[-1], boxes[n])
    for plane in range(planes):
        start = plane * layout[SHAPE + 1] * length
        for n in range(first):
            columns(layout, weights[1, : layout[SHAPE + 1]], room, boxes[n, start:], lines[n], length)
        for block in range(work.blocks):
            for n in range(first):
                block_to_grid(layout, weights, room, lines[n], block, fields[n])
            execute(instructions, work.registers, work.tables, plane * work.blocks + block, coefficients, time)
            for n in range(first, len(lines)):
                block_to_lines(layout, weights, room, fields[n], block, lines[n])
        for n in range(first, len(lines)):
            columns(layout, weights[1, : layout[SHAPE + 1]], room, lines[n], boxes[n, start:], length)
    for n in range(first, len(lines)):
        along_first(layout, weights, room, boxes[n], boxes[n])
        collect(layout, boxes[n], work.spectra[n - first])


@kernel
def line_to_grid(weights: Complex, room: Complex, modes: Complex, out: Complex) -> None:
    half, packed, turns = len(out), room[PACKED], weights[TURNS]
    same, opposite = weights[PACK], weights[PACK + 1]
    for m in range(0, half, LANES):
        store(
            packed, m, load(modes, m) * load(same, m) + mirrored(load(modes, half + 1 - LANES - m)) * load(opposite, m)
        )
    transform(weights[0, : half // LANES], packed, LANES, out, LANES, room)
    for j in range(0, half, LANES):
        store(out, j, across(load(out, j) * load(turns, j)))


@kernel
def line_to_modes(weights: Complex, room: Complex, field: Complex, out: Complex, waves: int) -> None:
    """Whoever uses the modes divides by the number of points, which saves a pass. So too in a box."""
    half, packed, turns = len(field), room[PACKED], weights[TURNS]
    opposite, same = weights[UNPACK], weights[UNPACK + 1]
    for j in range(0, half, LANES):
        store(packed, j, across(load(field, j)) * load(turns, j))
    transform(weights[0, : half // LANES], packed, LANES, packed, LANES, room)
    packed[half] = packed[0]
    for m in range(0, waves, LANES):
        reverse = conjugate(mirrored(load(packed, half + 1 - LANES - m)))
        store(out, m, conjugate(load(packed, m)) * load(same, m) + reverse * load(opposite, m))


@kernel
def columns(layout: Index, roots: Complex, room: Complex, source: Complex, target: Complex, step: int) -> None:
    """A transform for each kept mode of the last axis."""
    for start in range(0, layout[KEPT + 2], LANES):
        transform(roots, source[start:], step, target[start:], step, room)


@kernel
def along_first(layout: Index, weights: Complex, room: Complex, source: Complex, target: Complex) -> None:
    """The transform along the first of three axes, if there are three, where the second holds kept modes."""
    rows, kept, length = layout[SHAPE + 1], layout[KEPT + 1], layout[LENGTH]
    for row in range(rows if layout[SHAPE] > 1 else 0):
        if row < kept or row > rows - kept:
            start = row * length
            columns(layout, weights[0, : layout[SHAPE]], room, source[start:], target[start:], rows * length)


@kernel
def spread(layout: Index, modes: Complex, box: Complex) -> None:
    places, opposites = layout[PLACES:], layout[PLACES + len(modes) :]
    for m in range(len(modes)):
        box[np.uint64(places[m])] = modes[m]
        if opposites[m] > 0:
            box[np.uint64(opposites[m])] = modes[m].conjugate()
    box[0] = modes[0].real


@kernel
def collect(layout: Index, box: Complex, modes: Complex) -> None:
    places = layout[PLACES:]
    for m in range(len(modes)):
        modes[m] = box[np.uint64(places[m])].conjugate()


@kernel
def block_to_grid(layout: Index, weights: Complex, room: Complex, lines: Complex, block: int, out: Complex) -> None:
    points, kept, length, packed = layout[SHAPE + 2], layout[KEPT + 2], layout[LENGTH], room[PACKED]
    for k in range(kept):
        start = block * LINES * length + k
        real, imag = gather(lines, start, 2 * length), times_i(gather(lines, start + length, 2 * length))
        store(packed, LANES * k, real + imag)
        store(packed, LANES * (points - k), conjugate(real - imag))
    transform(weights[2, :points], packed, LANES, out, LANES, room)


@kernel
def block_to_lines(layout: Index, weights: Complex, room: Complex, field: Complex, block: int, lines: Complex) -> None:
    points, kept, length, result = layout[SHAPE + 2], layout[KEPT + 2], layout[LENGTH], room[RESULT]
    transform(weights[2, :points], field, LANES, result, LANES, room)
    store(result, LANES * points, load(result, 0))
    for k in range(kept):
        start = block * LINES * length + k
        same, opposite = load(result, LANES * k), conjugate(load(result, LANES * (points - k)))
        scatter(lines, start, 2 * length, (same + opposite) * 0.5)
        scatter(lines, start + length, 2 * length, times_i(opposite - same) * 0.5)
