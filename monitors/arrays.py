"""Names for the array types that pass between modules."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Item = TypeVar("Item", bound=np.generic)

#: Times are nanoseconds since 1970 in UTC. This stands for a reading that has none (numpy's NaT).
NO_TIME = -(2**63)


def grown(array: NDArray[Item], length: int, fill: float = 0) -> NDArray[Item]:
    """`array` if it has `length` lines, else a longer copy with room to spare."""
    if length <= len(array):
        return array
    # Zeros come from the system untouched, so the spare room costs no memory until it is used.
    longer = np.zeros((max(length, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if fill:
        longer[len(array) :] = fill
    return longer


def extended(array: NDArray[Item], length: int) -> NDArray[Item]:
    """As `grown`, for an array too large to copy. It grows in place, so no view of it may be in use."""
    if length > len(array):
        array = np.require(array, requirements="O")
        array.resize(max(length, len(array) + len(array) // 64), refcheck=False)
    return array
