"""Names for the array types that the engine passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Scalars = float | Floats  # one value, or an array that broadcasts

# Compiled loops index with unsigned integers, which spares numba's test for negative indices.
Indices = NDArray[np.uint32]
Offsets = NDArray[np.uint64]
