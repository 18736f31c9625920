"""The solver's Fourier transform: Stockham's, of LANES complex lines side by side.

The FFT libraries that numba can call are built for the oldest processors of a family. This one is compiled for the
machine at hand, which makes a step up to twice as fast. Outside the time loop, NumPy's serves.
"""

import cmath
import itertools
from typing import Any

import numpy as np

from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.pde.lanes import LANES, load, store, times_i
from ksepl_cli.support.arrays import Complex

THIRD, FIFTH, TWO_FIFTHS = (cmath.exp(2j * cmath.pi * turn) for turn in (1 / 3, 1 / 5, 2 / 5))


def fast_size(count: int, multiple: int) -> int:
    """The next multiple that has no prime factor above 5."""
    return next(size for size in itertools.count(-(-count // multiple) * multiple, multiple) if 30**30 % size == 0)


def roots_of_unity(count: int) -> Complex:
    """Each from an angle of at most an eighth of a turn, whose round-off is the least."""
    quarters, rest = np.divmod(8 * np.arange(count) + count, 2 * count)
    return np.asarray(np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(0.25j * np.pi * (rest - count) / count))


@kernel
def transform(roots: Complex, source: Complex, step: int, target: Complex, target_step: int, room: Complex) -> None:
    """``target[j] = sum(source[k] * roots[j*k])``, where entries are lanes that lie a step apart.

    The two may be one array. ``room`` has two rows, each of ``len(roots)`` lanes.
    """
    done, rest, side = 1, len(roots), 0
    while rest > 1:  # each pass splits ``done`` transforms of length ``rest`` into ``radix`` times as many
        radix, rest = split(rest)
        out, out_step = (target, target_step) if rest == 1 else (room[side], LANES)
        gap, apart, turn, to = done * rest * step, done * out_step, 0, 0
        for n in range(done * rest):
            if n == turn + done:
                turn, to = n, to + (radix - 1) * apart
            at = n * step
            a, b = load(source, at), load(source, at + gap)
            if radix == 4:
                c, d = load(source, at + 2 * gap), load(source, at + 3 * gap)
                a, b, c, d = (a + c) + (b + d), (a - c) + times_i(b - d), (a + c) - (b + d), (a - c) - times_i(b - d)
                store(out, to + 2 * apart, turned(c, roots, 2 * turn))
                store(out, to + 3 * apart, turned(d, roots, 3 * turn))
            elif radix == 2:
                a, b = a + b, a - b
            elif radix == 3:
                c = load(source, at + 2 * gap)
                even, odd = a - (b + c) * 0.5, times_i(b - c) * THIRD.imag
                a, b = a + (b + c), even + odd
                store(out, to + 2 * apart, turned(even - odd, roots, 2 * turn))
            else:
                a, b, c, d, e = five(
                    a, b, load(source, at + 2 * gap), load(source, at + 3 * gap), load(source, at + 4 * gap)
                )
                store(out, to + 2 * apart, turned(c, roots, 2 * turn))
                store(out, to + 3 * apart, turned(d, roots, 3 * turn))
                store(out, to + 4 * apart, turned(e, roots, 4 * turn))
            store(out, to, a)
            store(out, to + apart, turned(b, roots, turn))
            to += out_step
        source, step, side, done = out, out_step, 1 - side, done * radix


@kernel_inlined
def split(length: int) -> tuple[int, int]:
    """A factor, and what it leaves."""
    if length % 4 == 0:
        return 4, length // 4
    if length % 2 == 0:
        return 2, length // 2
    return (3, length // 3) if length % 3 == 0 else (5, length // 5)


@kernel_inlined
def turned(values: Any, roots: Complex, index: int) -> Any:
    return values * roots[np.uint64(index)] if index else values


@kernel_inlined
def five(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """The transform of five values."""
    outer, inner, outer_odd, inner_odd = b + e, c + d, times_i(b - e), times_i(c - d)
    even1, even2 = a + outer * FIFTH.real + inner * TWO_FIFTHS.real, a + outer * TWO_FIFTHS.real + inner * FIFTH.real
    odd1 = outer_odd * FIFTH.imag + inner_odd * TWO_FIFTHS.imag
    odd2 = outer_odd * TWO_FIFTHS.imag - inner_odd * FIFTH.imag
    return a + outer + inner, even1 + odd1, even2 + odd2, even2 - odd2, even1 - odd1
