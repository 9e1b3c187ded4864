"""Names for the array types used throughout, and one quick operation on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Labels = NDArray[Any]  # ids and names as the user's files give them: integers or text

KW_PER_MW = 1000.0


def clip(values: Any, least: Any, most: Any) -> Floats:
    """As `np.clip`, whose checks take several times as long as the work on a short array."""
    return np.minimum(np.maximum(values, least), most)
