"""Linear algebra on a handful of vectors, for Algorithm 1. Each routine says whether its problem was regular."""

import math

from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import add_scaled, dot
from ksepl_cli.support.arrays import Real

DEPENDENT = 1e-9  # a vector with less than this share of itself outside a span is taken to lie in it


@kernel
def gram_schmidt(vectors: Real) -> bool:
    """Make the rows orthonormal, by the modified method. False if they are dependent."""
    for i in range(len(vectors)):
        vector = vectors[i]
        before = dot(vector, vector)
        for j in range(i):
            add_scaled(-dot(vectors[j], vector), vectors[j], vector)
        after = dot(vector, vector)
        if not after > DEPENDENT**2 * before:
            return False
        scale = 1 / math.sqrt(after)
        for m in range(len(vector)):
            vector[m] *= scale
    return True


@kernel
def solve(system: Real, sizes: Real, out: Real) -> float:
    """Solve the augmented ``system (n, n + 1)`` by elimination.

    Returns the least pivot as a share of its column's size, or 0 if the system is singular.
    """
    least = 1.0
    n = len(out)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        if not abs(system[pivot, k]) > DEPENDENT * sizes[k]:
            return 0.0
        least = min(least, abs(system[pivot, k]) / sizes[k])
        for j in range(k, n + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, n):
            ratio = system[i, k] / system[k, k]
            for j in range(k, n + 1):
                system[i, j] -= ratio * system[k, j]
    for k in range(n - 1, -1, -1):
        rest = system[k, n]
        for j in range(k + 1, n):
            rest -= system[k, j] * out[j]
        out[k] = rest / system[k, k]
        if not math.isfinite(out[k]):
            return 0.0
    return least
