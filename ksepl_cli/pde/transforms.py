"""Between modes and the grid, for a batch of rows.

The FFT library vectorises a wide batch across its rows, and a complex transform along its length, but not a lone real
one. So a narrow batch is transformed as complex rows of half the length, even points real and odd ones imaginary,
which takes a third less time.
"""

from typing import NamedTuple

import numpy as np
import rocket_fft

from ksepl_cli.pde.jit import kernel_inlined
from ksepl_cli.pde.vectors import LANES, aligned_zeros, mix_with_mirror
from ksepl_cli.support.arrays import Complex, Index, Real

WIDE = 4  # rows


class Transforms(NamedTuple):
    """Room for the products of a batch. Field f of row r is at ``f * rows + r``, and products likewise."""

    padded: Complex  # (fields * rows, points/2 + 1), zero above the kept modes
    fields: Real  # (fields * rows, points)
    products: Real  # (products * rows, points)
    spectra: Complex  # (products * rows, points/2 + 1), of which the kept modes are valid
    packed: Complex  # (points/2 + 1,): the transform of a half-length row
    packing: Complex  # (2, points/2): the weights of a mode and of its mirror image in that
    unpacking: Complex  # (2, kept modes): and the way back
    axes: Index  # [0, 1]


def make_transforms(points: int, modes: int, fields: int, products: int) -> Transforms:
    """Dealiasing is exact, so an awkward number of points can be rounded up to a fast one without changing a result."""
    half = LANES * int(rocket_fft.good_size(-(-points // (2 * LANES)), True))
    turns = 1j * np.exp(1j * np.pi * np.arange(half) / half)
    packing, unpacking = aligned_zeros((2, half), complex), aligned_zeros((2, -(-modes // LANES) * LANES), complex)
    packing[:] = 1 + turns, 1 - turns
    unpacking[:] = packing[:, : unpacking.shape[1]].conj() / 2
    return Transforms(
        padded=aligned_zeros((fields, half + 1), complex),
        fields=aligned_zeros((fields, 2 * half), float),
        products=aligned_zeros((products, 2 * half), float),
        spectra=aligned_zeros((products, half + 1), complex),
        packed=aligned_zeros((half + 1,), complex),
        packing=packing,
        unpacking=unpacking,
        axes=np.arange(2, dtype=np.int64),
    )


@kernel_inlined
def to_grid(work: Transforms) -> None:
    """From ``padded`` to ``fields``."""
    if len(work.fields) >= WIDE:
        rocket_fft.c2r(work.padded, work.fields, work.axes[1:], False, 1.0, 1)
        return
    for row in range(len(work.fields)):
        field = work.fields[row].view(np.complex128)
        mix_with_mirror(work.packing, work.padded[row], field)
        rocket_fft.c2c(field, field, work.axes[:1], False, 1.0, 1)


@kernel_inlined
def to_modes(work: Transforms) -> None:
    """From ``products`` to ``spectra``. Whoever uses one divides by the number of points, which saves a pass."""
    if len(work.products) >= WIDE:
        rocket_fft.r2c(work.products, work.spectra, work.axes[1:], True, 1.0, 1)
        return
    for row in range(len(work.products)):
        rocket_fft.c2c(work.products[row].view(np.complex128), work.packed[:-1], work.axes[:1], True, 1.0, 1)
        work.packed[-1] = work.packed[0]
        mix_with_mirror(work.unpacking, work.packed, work.spectra[row])
