"""A number type with which a kernel computes several time steps at once.

A pass along a tree waits for each node before it can start on the next. Time steps are independent,
so a kernel gives each a *lane* and solves a batch of four for the price of one. Arithmetic, `abs`,
`min` and `max` work as on floats, and a float stands for equal lanes. A comparison gives a
*mask*, which `where` and `any_of` take in place of `if`. `plain.py` says what each function does.
"""

from typing import Any, TypeAlias

import numpy as np

from market._compiled.choice import backend
from market.arrays import Floats, Ints

LANES: int = backend.LANES
where, any_of, sqrt, zeros = backend.where, backend.any_of, backend.sqrt, backend.zeros
as_lanes, batch_of = backend.as_lanes, backend.batch_of
gather, scatter = backend.gather, backend.scatter

# For annotations. These exist only inside kernels.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
LaneArray: TypeAlias = Any
Batch: TypeAlias = Any  # an index for each lane


def padded(count: int) -> int:
    """Rounded up to whole batches."""
    return -(-count // LANES) * LANES


def batches(indices: Ints) -> Ints:
    """(batch, lane). The last index fills the lanes that are left over."""
    return indices.take(np.arange(padded(len(indices))), mode="clip").reshape(-1, LANES)


def in_batches(values: Floats) -> Floats:
    """(batch, ..., lane) from (step, ...)."""
    return np.ascontiguousarray(np.moveaxis(values[batches(np.arange(len(values)))], 1, -1))


def at_steps(steps: Ints) -> tuple[Any, ...]:
    """The index that gives (step, ...) from (batch, ..., lane)."""
    return steps // LANES, ..., steps % LANES
