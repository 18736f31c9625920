"""Functions of the linear part, where it couples the components: a small matrix for each wave.

A factor holds entry (i, j) of every wave's matrix at ``(i * block + j) * waves``. With no coupling it is just the
diagonal, laid out like a state, and ``block`` is 1.
"""

from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.pde.vectors import multiply, multiply_add, times
from ksepl_cli.support.arrays import Complex


@kernel_inlined
def apply(block: int, room: Complex, x: Complex, factor: Complex, out: Complex) -> None:
    """``out = factor @ x``. They may be one array. ``room`` is as long as a state if there is coupling."""
    if block == 1:
        multiply(x, factor, out)
    else:
        coupled(block, room, factor, x, out, False)


@kernel_inlined
def add_applied(block: int, room: Complex, x: Complex, factor: Complex, out: Complex) -> None:
    """``out += factor @ x``."""
    if block == 1:
        multiply_add(1.0, factor, x, out, out)
    else:
        coupled(block, room, factor, x, out, True)


@kernel
def coupled(block: int, room: Complex, factor: Complex, x: Complex, out: Complex, add: bool) -> None:
    waves = len(room) // block
    for m in range(len(room)):
        room[m], out[m] = x[m], out[m] if add else 0j
    for i in range(block):
        result = out[i * waves : (i + 1) * waves]
        for j in range(block):
            multiply_add(1.0, factor[(i * block + j) * waves :], room[j * waves :], result, result)


@kernel
def take(factor: Complex, wave: int, waves: int, scale: float, out: Complex) -> None:
    """One wave's matrix, times ``scale``."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = times(scale, factor[(i * len(out) + j) * waves + wave])


@kernel
def product(a: Complex, b: Complex, diagonal: float, out: Complex) -> None:
    """``out = a @ b + diagonal``."""
    for i in range(len(out)):
        for j in range(len(out)):
            total = complex(diagonal if i == j else 0.0)
            for k in range(len(out)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def invert(matrix: Complex, out: Complex) -> None:
    """By Gauss-Jordan elimination with pivoting, which uses ``matrix`` up."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(size):
        pivot, largest = k, 0.0
        for i in range(k, size):
            value = matrix[i, k]
            square = value.real * value.real + value.imag * value.imag
            if square > largest:
                pivot, largest = i, square
        inverse = times(1 / largest, matrix[pivot, k].conjugate())
        for j in range(size):
            matrix[pivot, j], matrix[k, j] = matrix[k, j], matrix[pivot, j] * inverse
            out[pivot, j], out[k, j] = out[k, j], out[pivot, j] * inverse
        for i in range(size):
            ratio = matrix[i, k] if i != k else 0j
            for j in range(size):
                matrix[i, j] -= ratio * matrix[k, j]
                out[i, j] -= ratio * out[k, j]
