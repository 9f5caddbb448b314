"""Array types shared by every package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64, or narrower where there are many
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
