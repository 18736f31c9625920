"""Vector arithmetic for kernels, which cannot allocate the temporaries of array expressions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ksepl_cli.pde.jit import kernel
from ksepl_cli.support.arrays import Complex, Real

BLOWN_UP = 1e100  # no state in any units is this large, and its square is still finite
CACHE_LINE = 64
LANES = 4  # complex numbers in a cache line


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Any:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


class _Lanes:
    """Emits arithmetic on LANES complex numbers at once.

    Left to itself, LLVM pulls real and imaginary parts apart and back together, at three times the cost.
    """

    vector = ir.VectorType(ir.DoubleType(), 2 * LANES)
    parts = range(2 * LANES)

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.builder, self.types, self.args = context, builder, signature.args, args

    def address(self, array: int, start: int) -> Any:
        """Both are positions among the intrinsic's arguments."""
        data = self.context.make_array(self.types[array])(self.context, self.builder, self.args[array]).data
        return self.builder.bitcast(self.builder.gep(data, [self.args[start]]), self.vector.as_pointer())

    def load(self, array: int, start: int) -> Any:
        return self.builder.load(self.address(array, start), align=8)

    def pick(self, values: Any, parts: list[int]) -> Any:
        return self.builder.shuffle_vector(values, values, ir.VectorType(ir.IntType(32), 2 * LANES)(parts))

    def scaled(self, scale: int, values: Any) -> Any:
        scales = self.builder.insert_element(self.vector(None), self.args[scale], ir.IntType(32)(0))
        return self.builder.fmul(self.pick(scales, [0] * 2 * LANES), values)

    def product(self, x: Any, y: Any) -> Any:
        real, imag = self.pick(x, [i & ~1 for i in self.parts]), self.pick(x, [i | 1 for i in self.parts])
        cross = self.builder.fmul(imag, self.pick(y, [i ^ 1 for i in self.parts]))
        return self.builder.fadd(self.builder.fmul(real, y), self.builder.fmul(cross, self.vector([-1.0, 1.0] * LANES)))


_ROW = types.Array(types.complex128, 1, "C")


@intrinsic
def _multiply_lanes(_: Any, scale: Any, a: Any, b: Any, base: Any, out: Any, start: Any) -> Any:
    """``out = base + scale*a*b`` on LANES entries from ``start``. Each of ``base`` and ``scale`` may be None."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _Lanes(context, builder, signature, args)
        result = lanes.product(lanes.load(1, 5), lanes.load(2, 5))
        if signature.args[0] != types.none:
            result = lanes.scaled(0, result)
        if signature.args[3] != types.none:
            result = builder.fadd(lanes.load(3, 5), result)
        builder.store(result, lanes.address(4, 5), align=8)

    return types.none(scale, _ROW, _ROW, base, _ROW, types.intp), generate


@intrinsic
def _mirror_lanes(_: Any, a: Any, b: Any, x: Any, out: Any, start: Any, mirror: Any) -> Any:
    """``out = a*x + b*y`` on LANES entries from ``start``. y is those of x from ``mirror``, reversed and conjugated."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _Lanes(context, builder, signature, args)
        reversed_x = lanes.pick(lanes.load(2, 5), [i ^ (2 * LANES - 2) for i in lanes.parts])
        mirrored = builder.fmul(reversed_x, lanes.vector([1.0, -1.0] * LANES))
        result = builder.fadd(
            lanes.product(lanes.load(0, 4), lanes.load(2, 4)), lanes.product(lanes.load(1, 4), mirrored)
        )
        builder.store(result, lanes.address(3, 4), align=8)

    return types.none(_ROW, _ROW, _ROW, _ROW, types.intp, types.intp), generate


@intrinsic
def _add_lanes(_: Any, base: Any, a: Any, x: Any, b: Any, y: Any, out: Any, start: Any) -> Any:
    """``out = base + (a*x + b*y)`` on LANES entries from ``start``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _Lanes(context, builder, signature, args)
        both = builder.fadd(lanes.scaled(1, lanes.load(2, 6)), lanes.scaled(3, lanes.load(4, 6)))
        builder.store(builder.fadd(lanes.load(0, 6), both), lanes.address(5, 6), align=8)

    return types.none(_ROW, types.float64, _ROW, types.float64, _ROW, _ROW, types.intp), generate


@kernel
def add_two(base: Complex, a: float, x: Complex, b: float, y: Complex, out: Complex) -> None:
    """``out = base + (a*x + b*y)``, on as many entries as both ``base`` and ``out`` have. They may be one array."""
    size = min(len(base), len(out))
    for m in range(0, size - size % LANES, LANES):
        _add_lanes(base, a, x, b, y, out, m)
    for m in range(size - size % LANES, size):
        out[m] = base[m] + (times(a, x[m]) + times(b, y[m]))


@kernel
def mix_with_mirror(a: Complex, b: Complex, x: Complex, out: Complex) -> None:
    """``out[m] = a[m] * x[m] + b[m] * conj(x[-1 - m])``, on as many entries as ``a`` has, which fill whole lanes."""
    for m in range(0, len(a), LANES):
        _mirror_lanes(a, b, x, out, m, len(x) - LANES - m)


@kernel
def multiply(a: Complex, b: Complex, out: Complex) -> None:
    """``out = a*b``, on as many entries as ``a`` has."""
    whole = len(a) - len(a) % LANES
    for m in range(0, whole, LANES):
        _multiply_lanes(None, a, b, None, out, m)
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
def scaled_product(scale: float, a: Complex, b: Complex, out: Complex) -> None:
    """``out = scale*a*b``, on as many entries as ``out`` has."""
    whole = len(out) - len(out) % LANES
    for m in range(0, whole, LANES):
        _multiply_lanes(scale, a, b, None, out, m)
    for m in range(whole, len(out)):
        out[m] = times(scale, a[m] * b[m])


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
