"""Type aliases that the whole package uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]
Region = tuple[slice, ...]
# Anything with shape, dtype and slicing: NumPy, Dask, Zarr, a memory map.
Sliceable = Any
