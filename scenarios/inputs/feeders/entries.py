"""Arrays from the tuples that a reader gathers one by one, of which there may be none."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array


def columns_of(rows: Sequence[Any], types: tuple[Any, ...]) -> list[Any]:
    return [np.array([row[i] for row in rows], dtype) for i, dtype in enumerate(types)]


def matrix_of(entries: Sequence[tuple[int, int, complex]], shape: tuple[int, int]) -> Any:
    """Entries are a row, a column and a value. Those in one place add up."""
    row, column, value = columns_of(entries, (np.int64, np.int64, None))
    return csr_array((value, (row, column)), shape=shape)
