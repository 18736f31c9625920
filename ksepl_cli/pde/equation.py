"""An equation as arrays, so that one compiled kernel serves every equation.

Every piece is ``coefficient * symbol * source`` in Fourier space. The source of a linear piece is a component of the
state. That of a steady forcing is 1. Any other is worked out on the grid, and pieces share those where they can.
"""

from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.form import Form, symbol
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.pde.program import Program, fill, is_steady, tabulated
from ksepl_cli.pde.transforms import Transforms, in_a_box, on_a_line, transform_shape
from ksepl_cli.pde.vectors import add_scaled, multiply, multiply_add, scaled_product
from ksepl_cli.support.arrays import Complex, Index, Real

LINEAR, STEADY = -1, -2  # sources that need no grid
ROW, SOURCE, COLUMN = range(3)


class EquationArrays(NamedTuple):
    symbol: Complex  # (pieces + derivatives, waves): each piece's, then that of each derivative that the grid needs
    table: Index  # (pieces + derivatives, 3): the component added to, the source, and the component read
    instructions: Index
    pieces: int
    block: int  # the number of components if linear pieces couple them, else 1


def describe(form: Form, grid: Grid) -> tuple[EquationArrays, Program]:
    """The arrays that stand for ``form`` on ``grid``."""
    axes = grid.axes(transform_shape(grid))
    sources = list({piece.source: None for piece in form.pieces if not (piece.linear or is_steady(piece.source))})
    program, symbols, table = Program(sources, axes), [], []
    for piece in form.pieces:
        symbols.append(symbol(piece.multiplier, grid.wavenumbers))
        if piece.linear:
            table.append((piece.row, LINEAR, piece.source.value.component))
        elif piece.source in sources:
            table.append((piece.row, sources.index(piece.source), 0))
        else:
            with np.errstate(all="ignore"):
                symbols[-1] *= grid.analyse(tabulated(piece.source, grid.axes())[None])
            table.append((piece.row, STEADY, 0))
    for component, orders, inverse in program.derivatives:
        symbols.append(symbol(((1.0, orders, inverse),), grid.wavenumbers))
        table.append((0, LINEAR, component))
    arrays = np.array(symbols, complex).reshape(-1, grid.waves), np.array(table, np.int64).reshape(-1, 3)
    return EquationArrays(
        *arrays, program.instructions, len(form.pieces), grid.components if form.coupled else 1
    ), program


@kernel_inlined
def form_sources(equation: EquationArrays, work: Transforms, state: Complex, coefficients: Real, time: float) -> None:
    """Leave every source of ``state`` in ``work.spectra``."""
    for n in range(len(work.derivatives)):
        start = equation.table[equation.pieces + n, COLUMN] * work.waves
        multiply(equation.symbol[equation.pieces + n], state[start:], work.derivatives[n])
    if len(work.layout):
        in_a_box(work, equation.instructions, coefficients, time)
    else:
        on_a_line(work, equation.instructions, coefficients, time)


@kernel_inlined
def add_piece(
    equation: EquationArrays, work: Transforms, state: Complex, piece: int, scale: float, out: Complex
) -> None:
    """``out += scale * piece(state)``, on as many waves as ``out`` has, after ``form_sources``."""
    source, symbol = equation.table[piece, SOURCE], equation.symbol[piece]
    if source == STEADY:
        add_scaled(scale, symbol[: len(out)].view(np.float64), out.view(np.float64))
    elif source == LINEAR:
        multiply_add(scale, symbol, state[equation.table[piece, COLUMN] * work.waves :], out, out)
    else:
        multiply_add(scale / work.points, symbol, work.spectra[source], out, out)


@kernel_inlined
def explicit_part(equation: EquationArrays, work: Transforms, coefficients: Real, out: Complex) -> None:
    """``out = -sum(coefficient * piece)`` over all but the linear pieces, at the state ``form_sources`` last saw."""
    begun = 0  # a bit for each component. One that no piece adds to stays zero.
    for piece in range(equation.pieces):
        component, source = equation.table[piece, ROW], equation.table[piece, SOURCE]
        if source == LINEAR:
            continue
        result, symbol = out[component * work.waves : (component + 1) * work.waves], equation.symbol[piece]
        if source == STEADY:
            if not begun >> component & 1:
                fill(0.0, result.view(np.float64))
            add_scaled(-coefficients[piece], symbol.view(np.float64), result.view(np.float64))
        elif begun >> component & 1:
            multiply_add(-coefficients[piece] / work.points, symbol, work.spectra[source], result, result)
        else:
            scaled_product(-coefficients[piece] / work.points, symbol, work.spectra[source], result)
        begun |= 1 << component


@kernel
def linear_part(equation: EquationArrays, coefficients: Real, dt: float, out: Complex) -> None:
    """``out = dt * L``, where ``L = -sum(coefficient * linear piece)`` is the stiff part of u_t. See ``blocks``."""
    flat, waves = out.view(np.float64), equation.symbol.shape[1]
    fill(0.0, flat)
    for piece in range(equation.pieces):
        if equation.table[piece, SOURCE] == LINEAR:
            row, column = equation.table[piece, ROW], equation.table[piece, COLUMN]
            start = 2 * waves * (row if equation.block == 1 else row * equation.block + column)
            add_scaled(-dt * coefficients[piece], equation.symbol[piece].view(np.float64), flat[start:])
