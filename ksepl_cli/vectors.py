"""Vector arithmetic for kernels, which cannot allocate the temporaries of array expressions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ksepl_cli.arrays import Complex, Real
from ksepl_cli.jit import kernel

BLOWN_UP = 1e100  # no state in any units is this large, and its square is still finite
CACHE_LINE = 64
LANES = 4  # complex numbers in a cache line


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Any:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


@intrinsic
def _multiply_lanes(_: Any, scale: Any, a: Any, b: Any, base: Any, out: Any, start: Any) -> Any:
    """``out = base + scale*a*b`` on LANES complex entries from ``start``; ``out = a*b`` if ``base`` is None.

    Left to itself, LLVM pulls real and imaginary parts apart and back together, at three times the cost.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 2 * LANES)

        def address(index: int) -> Any:
            array = context.make_array(signature.args[index])(context, builder, args[index])
            return builder.bitcast(builder.gep(array.data, [args[5]]), vector.as_pointer())

        def pick(values: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(values, values, ir.VectorType(ir.IntType(32), 2 * LANES)(lanes))

        x, y = (builder.load(address(index), align=8) for index in (1, 2))
        lanes = range(2 * LANES)
        real, imag, swapped = (
            pick(x, [i & ~1 for i in lanes]),
            pick(x, [i | 1 for i in lanes]),
            pick(y, [i ^ 1 for i in lanes]),
        )
        cross = builder.fmul(builder.fmul(imag, swapped), vector([-1.0, 1.0] * LANES))
        result = builder.fadd(builder.fmul(real, y), cross)
        if signature.args[3] != types.none:
            scales = pick(builder.insert_element(vector(None), args[0], ir.IntType(32)(0)), [0] * 2 * LANES)
            result = builder.fadd(builder.load(address(3), align=8), builder.fmul(scales, result))
        builder.store(result, address(4), align=8)

    contiguous = types.Array(types.complex128, 1, "C")
    return types.none(types.float64, contiguous, contiguous, base, contiguous, types.intp), generate


@kernel
def multiply(a: Complex, b: Complex, out: Complex) -> None:
    """``out = a*b``, on as many entries as ``a`` has."""
    whole = len(a) - len(a) % LANES
    for m in range(0, whole, LANES):
        _multiply_lanes(1.0, a, b, None, out, m)
    for m in range(whole, len(a)):
        out[m] = a[m] * b[m]


@kernel
def multiply_add(scale: float, a: Complex, b: Complex, base: Complex, out: Complex) -> None:
    """``out = base + scale*a*b``, on as many entries as ``out`` has. ``base`` may be ``out``."""
    whole = len(out) - len(out) % LANES
    for m in range(0, whole, LANES):
        _multiply_lanes(scale, a, b, base, out, m)
    for m in range(whole, len(out)):
        out[m] = base[m] + times(scale, a[m] * b[m])


@kernel
def copy(source: Real, target: Real) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def add_scaled(scale: float, source: Real, target: Real) -> None:
    for i in range(len(source)):
        target[i] += scale * source[i]


@kernel
def dot(a: Real, b: Real) -> float:
    """Summed in two chains, which halves the wait for each addition."""
    even, odd = 0.0, 0.0
    for i in range(len(a) // 2):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    return even + odd + (a[-1] * b[-1] if len(a) % 2 else 0.0)


@kernel
def times(scale: float, value: complex) -> complex:
    """``scale * value`` in two multiplications, where numba would take four."""
    return complex(scale * value.real, scale * value.imag)


@kernel
def bounded(values: Real) -> bool:
    """False once a value has blown up or is not a number."""
    within = 0
    for i in range(len(values)):
        within += abs(values[i]) < BLOWN_UP
    return within == len(values)
