"""Array aliases used throughout the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

Members = tuple[int, ...]
"""The models of a group, as ascending indices into the hierarchy's pool."""
