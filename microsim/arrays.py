"""Names for the NumPy arrays that pass between modules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Columns = Mapping[str, Array]
"""Values that differ between draws: one array per name, one element per draw."""


def int_table(rows: Sequence[Sequence[int]], width: int) -> Array:
    """Rows of integers as a kernel reads them, with the right shape even when there are none."""
    return np.array(rows, np.int32).reshape(len(rows), width)
