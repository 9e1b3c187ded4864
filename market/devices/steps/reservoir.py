"""The exact step of a level that drawing power raises, and that may leak.

Given the value of the level, each step's best power is a clip, so the level after a step is a
rising piecewise-linear function of that value. A forward pass builds it and notes where the
bounds cut it; a backward pass reads off the values. A leak makes old slopes vanish beside new ones,
so the function is held by its corners and not, as a battery's is, by its changes of slope.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, lean_kernel, scratch
from market.arrays import Floats, Ints

_LEAST_KEEP = 1e-9  # a smaller share carries over nothing that matters
_FAR = 1e200  # values stay finite however long a leak has stretched them


class ReservoirBounds(NamedTuple):
    """level[t] = keep * level[t-1] + drift[t] + gain[t] * power[t], between `low` and `high`.

    The power lies between 0 and `most_kw`, and the bounds can all be kept.
    """

    rows: Ints  # in the device table
    start: Floats
    keep: Floats
    gain: Floats  # (device, step), as are the rest
    drift: Floats
    most_kw: Floats
    low: Floats
    high: Floats


@lean_kernel
def step_reservoirs(
    first: int,
    last: int,
    bounds: ReservoirBounds,
    target: Floats,
    inverse_penalty: Floats,
    power: Floats,
) -> None:
    steps = target.shape[1]
    value, level = scratch(2 * steps + 3), scratch(2 * steps + 3)  # the corners, sorted
    least, most = scratch(steps), scratch(steps)  # the values at which the bounds cut
    for i in range(first, last):
        row, keep = bounds.rows[i], max(bounds.keep[i], _LEAST_KEEP)
        head, tail, stretch = 0, 1, 1 / keep
        value[0], level[0] = 0.0, bounds.start[i]
        for t in range(steps):
            gain, top, drift = bounds.gain[i, t], bounds.most_kw[i, t], bounds.drift[i, t]
            if keep < 1 or drift != 0:
                for k in range(head, tail):
                    value[k] = min(max(value[k] * stretch, -_FAR), _FAR)
                    level[k] = keep * level[k] + drift
            if top > 0:
                slope = inverse_penalty[row, t] * gain
                left, right = -target[row, t] / slope, (top - target[row, t]) / slope
                _insert(value, level, head, tail, left)
                _insert(value, level, head, tail + 1, right)
                tail += 2
                for k in range(head, tail):
                    level[k] += gain * min(max(slope * (value[k] - left), 0.0), top)

            least[t], most[t] = -np.inf, np.inf
            low, high = bounds.low[i, t], bounds.high[i, t]
            if level[head] < low:
                while head + 1 < tail and level[head + 1] < low:
                    head += 1
                if head + 1 < tail:
                    value[head] = _between(level, value, head, low)
                level[head], least[t] = low, value[head]
            if level[tail - 1] > high:
                while tail - 1 > head and level[tail - 2] > high:
                    tail -= 1
                if tail - 1 > head:
                    value[tail - 1] = _between(level, value, tail - 2, high)
                level[tail - 1], most[t] = high, value[tail - 1]

        worth = 0.0
        for t in range(steps - 1, -1, -1):
            worth = min(max(worth * keep, least[t]), most[t])
            free = target[row, t] + inverse_penalty[row, t] * bounds.gain[i, t] * worth
            power[row, t] = min(max(free, 0.0), bounds.most_kw[i, t])


@inner_kernel
def _insert(value: Floats, level: Floats, head: int, tail: int, at: float) -> None:
    """Add a corner that leaves the function as it is."""
    k = tail
    while k > head and value[k - 1] > at:
        k -= 1
    there = _between(value, level, k - 1, at) if head < k < tail else level[min(k, tail - 1)]
    for j in range(tail, k, -1):
        value[j], level[j] = value[j - 1], level[j - 1]
    value[k], level[k] = at, there


@inner_kernel
def _between(x: Floats, y: Floats, k: int, at: float) -> float:
    """Interpolate between corners k and k + 1, from the nearer one, since the other may be far."""
    slope = (y[k + 1] - y[k]) / (x[k + 1] - x[k])
    near = k if at - x[k] < x[k + 1] - at else k + 1
    return y[near] + slope * (at - x[near])
