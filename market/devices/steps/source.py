"""The exact step of PV or a generator: a clip."""

from typing import NamedTuple

from market._compiled.jit import lean_kernel
from market.arrays import Floats, Ints


class SourceBounds(NamedTuple):
    """A source draws between -`available_kw` and 0."""

    rows: Ints  # in the device table
    cost_per_mwh: Floats
    available_kw: Floats  # (source, step)


@lean_kernel
def step_sources(
    first: int,
    last: int,
    sources: SourceBounds,
    target: Floats,
    inverse_penalty: Floats,
    power: Floats,
) -> None:
    for i in range(first, last):
        row = sources.rows[i]
        for t in range(target.shape[1]):
            free = target[row, t] + inverse_penalty[row, t] * sources.cost_per_mwh[i]
            power[row, t] = min(max(free, -sources.available_kw[i, t]), 0.0)
