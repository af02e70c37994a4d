"""Names for the kinds of array that pass between stages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Values = Floats | float
"""One number for each row, or one for them all."""
Rows = Ints | Mask | slice
"""Some of the rows of an array."""
