"""Names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

#: Times are nanoseconds since 1970 in UTC. This stands for a reading that has none (numpy's NaT).
NO_TIME = -(2**63)
