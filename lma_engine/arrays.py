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

# In the signature of a kernel or the field of a record, the names above have one axis, and this has two.
type Matrix = Floats
