"""Vector arithmetic for kernels, which cannot allocate the temporaries of array expressions."""

from typing import Any

import numpy as np

from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.lanes import LANES, load, store
from ksepl_cli.support.arrays import Complex, Real

BLOWN_UP = 1e100  # no state in any units is this large, and its square is still finite
CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Any:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


@kernel
def add_two(base: Complex, a: float, x: Complex, b: float, y: Complex, out: Complex) -> None:
    """``out = base + (a*x + b*y)``, on as many entries as both ``base`` and ``out`` have. They may be one array."""
    size = min(len(base), len(out))
    for m in range(0, size - size % LANES, LANES):
        store(out, m, load(base, m) + (load(x, m) * a + load(y, m) * b))
    for m in range(size - size % LANES, size):
        out[m] = base[m] + (times(a, x[m]) + times(b, y[m]))


@kernel
def multiply(a: Complex, b: Complex, out: Complex) -> None:
    """``out = a*b``, on as many entries as ``a`` has."""
    whole = len(a) - len(a) % LANES
    for m in range(0, whole, LANES):
        store(out, m, load(a, m) * load(b, m))
    for m in range(whole, len(a)):
        out[m] = a[m] * b[m]


@kernel
def multiply_add(scale: float, a: Complex, b: Complex, base: Complex, out: Complex) -> None:
    """``out = base + scale*a*b``, on as many entries as ``out`` has. ``base`` may be ``out``."""
    whole = len(out) - len(out) % LANES
    for m in range(0, whole, LANES):
        store(out, m, load(base, m) + load(a, m) * load(b, m) * scale)
    for m in range(whole, len(out)):
        out[m] = base[m] + times(scale, a[m] * b[m])


@kernel
def scaled_product(scale: float, a: Complex, b: Complex, out: Complex) -> None:
    """``out = scale*a*b``, on as many entries as ``out`` has."""
    whole = len(out) - len(out) % LANES
    for m in range(0, whole, LANES):
        store(out, m, load(a, m) * load(b, m) * scale)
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
