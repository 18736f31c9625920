"""Names for the array types in signatures, and the size of an array."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Index: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# Named arrays: what a part needs in order to go on after a restart, or the columns of a history.
Arrays: TypeAlias = dict[str, NDArray[Any]]


def rms(values: Real) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
