import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest
from numba.core.errors import NumbaError

from market._compiled.jit import (
    inner_kernel,
    int_scratch,
    kernel,
    lean_kernel,
    pasted_kernel,
    scratch,
)


class Tables(NamedTuple):
    given: np.ndarray
    is_chosen: np.ndarray


@inner_kernel
def scaled(value, factor):
    return value * factor


@lean_kernel
def transpose_chosen(tables, found):
    rows, columns, layers = tables.given.shape
    for i in range(rows):
        for j in range(columns):
            for k in range(layers):
                if tables.is_chosen[i, j]:
                    found[k, j][i] = scaled(tables.given[i, j, k], 2) + scaled(k, 0.5)
            tables.is_chosen[i, j] = i == j


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float64, np.int32])
def test_a_lean_kernel_indexes_as_numpy_does(order, dtype):
    random = np.random.default_rng(0)
    given = np.array(random.integers(99, size=(3, 4, 5)), dtype, order=order)
    is_chosen, found = random.random((3, 4)) < 0.5, np.zeros((5, 4, 3), np.float32)
    expected = ((2 * given + np.arange(5) / 2) * is_chosen[..., None]).T
    transpose_chosen(Tables(given, is_chosen), found)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(is_chosen, np.eye(3, 4))


@pasted_kernel
def two_tables(size):
    return scratch(2, size), int_scratch(size)


@lean_kernel
def sum_of_squares(size, stops_early):
    table, counts = two_tables(size)
    if stops_early:
        return 0.0
    total = 0.0
    for i in range(size):
        counts[i] += i
        table[1, i] += counts[i] ** 2
    for i in range(size):
        total += table[0, i] + table[1, i]
    return total


def test_scratch_starts_at_zero_each_time():
    assert [sum_of_squares(size, False) for size in (10, 10, 0)] == [285, 285, 0]


@pytest.mark.parametrize("stops_early", [False, True])
def test_scratch_is_freed_at_every_return(stops_early):
    size = 1_000_000
    sum_of_squares(1, stops_early)
    tracemalloc.start()
    sum_of_squares(size, stops_early)
    left_bytes, most_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most_bytes >= 24 * size > 100 * left_bytes


def test_scratch_that_does_not_fit_is_a_memory_error():
    with pytest.raises(MemoryError):
        sum_of_squares(2**58, True)


@pytest.mark.parametrize("decorator", [kernel, lean_kernel])
def test_scratch_cannot_outlive_its_kernel(decorator):
    def leak():
        return scratch(3), 0

    with pytest.raises(NumbaError, match="scratch"):
        decorator(leak)()
