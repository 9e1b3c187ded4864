"""Kernels on numba's public interface, or in plain Python. A batch is one step, a lane a float."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

LANES = 1
OPTIONS: dict[str, Any] = {}
LEAN_OPTIONS: dict[str, Any] = {}


def define_inner(function: Callable[..., Any], fastmath: set[str]) -> None:
    register_jitable(error_model="numpy", fastmath=fastmath)(function)


def hurry() -> None:
    """Stock numba compiles at its own pace."""


def scratch(*shape: int) -> Any:
    return np.zeros(shape)


def int_scratch(*shape: int) -> Any:
    return np.zeros(shape, np.int64)


def where(mask: Any, chosen: Any, other: Any) -> Any:
    return np.float64(chosen if any_of(mask) else other)


def any_of(mask: Any) -> bool:
    return bool(mask & 1)  # in Python, ~True is -2


def sqrt(value: Any) -> Any:
    return np.sqrt(value)


def as_lanes(array: Any) -> Any:
    """A view of a contiguous array whose last axis is the lanes, without that axis."""
    return array.reshape(array.shape[:-1])


def batch_of(table: Any, row: int) -> Any:
    """One row of what `batches` returns."""
    return table[row, 0]


def gather(array: Any, index: tuple[Any, ...]) -> Any:
    """Lanes from an array. One part of the index is a batch."""
    return np.float64(array[index])


def scatter(array: Any, index: tuple[Any, ...], lanes: Any) -> None:
    """The reverse of `gather`. Where a batch repeats a step, its first lane wins."""
    array[index] = lanes


zeros = scratch


def register() -> None:
    """Let stock numba's kernels call these functions."""
    for function in (
        scratch,
        int_scratch,
        where,
        any_of,
        sqrt,
        as_lanes,
        batch_of,
        gather,
        scatter,
    ):
        define_inner(function, set())
