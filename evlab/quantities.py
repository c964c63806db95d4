"""The types and the tolerances that every module shares."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

DAY_H = 24  # on the clock. A study's steps are counted by its `Horizon`

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Energy = Literal["total", "aggregator", "vehicle"]
Ratings = Literal["current", "mva"]
Scaling = Literal["forecast", "literal", "range"]
Dispatch = Literal["proportional", "case"]

# A limit counts as kept when it is passed by no more than this.
TOLERANCE_PU = 1e-4
TOLERANCE_PERCENT = 0.05
TOLERANCE_MW = 0.01
