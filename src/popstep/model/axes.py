"""The axes of every array of a model, and the names of its types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = NDArray[np.int64]
Steps = Index | int

TIME, REGION, GROUP, SEX, AGE = range(-5, 0)
AXES = ("year", "region", "group", "sex", "age")
CELLS = (1, 2, 3, 4, 5)
"""All the axes of one member, where the members lie along the first."""


def at_ages(values: Array, ages: slice) -> Array:
    return values[..., ages] if values.shape[AGE] > 1 else values
