"""Inside a prosumer, each device is an ADMM block with a share of its target and softness."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.jit import kernel

_LEAST_SHARE = 1 / 300  # of the share that a device's size alone would give it
_MOST_CHANGE = 4.0  # of a softness at one restart
POOLING = 0.3  # of the typical movement, added to each


class Blocks(NamedTuple):
    """(device, step) unless noted."""

    first: Ints  # per row of the messages: its first block
    last: Ints  # and one past its last
    size: Floats  # per device
    power: Floats  # the last answer
    target: Floats
    softness: Floats
    wish: Floats  # target - softness * price
    anchor: Floats  # the target, the answer and its marginal price at the last restart
    anchor_power: Floats
    anchor_price: Floats


def start_blocks(first: Ints, last: Ints, size_kw: Floats, power: Floats, price: Floats) -> Blocks:
    softness = np.outer(size_kw, np.ones(power.shape[1]))
    target, wish, anchor, anchor_power = (power.copy() for _ in range(4))
    return Blocks(first, last, size_kw, power, target, softness, wish, anchor, anchor_power, price)


@kernel
def softness_factor(by_power: float, by_price: float, typical: float, strength: float) -> float:
    """What moved in power gets softer, and what moved only in price stiffer.

    The two movements are squared, in the ADMM's own norm. Those far below `typical` say little.
    """
    pooled = POOLING * typical + 1e-300
    factor: float = ((by_power + pooled) / (by_price + pooled)) ** (strength / 2)
    return min(max(factor, 1 / _MOST_CHANGE), _MOST_CHANGE)


@kernel
def split_signal(
    first: int,
    last: int,
    blocks: Blocks,
    total_target: Floats,
    price: Floats,
    total_softness: Floats,
    of_anchor: float,
    of_proposal: float,
    restart: bool,
    retune: float,
) -> None:
    """Blend each device's target as the LMO blends their sum; the rest is shared by softness."""
    first_row, last_row, _, power, target, softness, wish, anchor, _, _ = blocks
    steps = price.shape[1]
    rest, total = np.empty(steps), np.empty(steps)
    of_target = 1 - of_anchor - 2 * of_proposal  # the proposal is the reflection 2 power - target
    for agent in range(first, last):
        rows = range(first_row[agent], last_row[agent])
        for t in range(steps):
            rest[t], total[t] = total_target[agent, t], 0.0
        for d in rows:
            for t in range(steps):
                own = of_target * target[d, t] + 2 * of_proposal * power[d, t]
                target[d, t] = own + of_anchor * anchor[d, t]
                rest[t] -= target[d, t]
                total[t] += softness[d, t]
        for t in range(steps):
            rest[t] /= total[t]
        for d in rows:
            for t in range(steps):
                target[d, t] += softness[d, t] * rest[t]
        if restart:
            if retune > 0:
                _retune(blocks, first_row[agent], last_row[agent], retune, total, rest)
            for d in rows:
                for t in range(steps):
                    anchor[d, t] = target[d, t]
                    softness[d, t] *= total_softness[agent, t] / total[t]
        for d in rows:
            for t in range(steps):
                wish[d, t] = target[d, t] - softness[d, t] * price[agent, t]


@kernel
def _retune(
    blocks: Blocks, first: int, last: int, strength: float, total: Floats, before: Floats
) -> None:
    """Shift one prosumer's softness to the devices that are at the margin. Updates `total`."""
    _, _, size, power, _, softness, wish, _, anchor_power, anchor_price = blocks
    steps = len(total)
    moved = all_softness = all_size = 0.0
    for d in range(first, last):
        all_size += size[d]
        for t in range(steps):
            soft = softness[d, t]
            price = (wish[d, t] - power[d, t]) / -soft
            moved += (power[d, t] - anchor_power[d, t]) ** 2 / soft
            moved += soft * (price - anchor_price[d, t]) ** 2
            all_softness += soft
    for t in range(steps):
        before[t] = total[t] = 0.0
    for d in range(first, last):
        for t in range(steps):
            soft = softness[d, t]
            price = (wish[d, t] - power[d, t]) / -soft
            by_power = (power[d, t] - anchor_power[d, t]) ** 2 / soft
            by_price = soft * (price - anchor_price[d, t]) ** 2
            typical = soft * moved / all_softness
            softness[d, t] *= softness_factor(by_power, by_price, typical, strength)
            before[t] += softness[d, t]
            anchor_power[d, t], anchor_price[d, t] = power[d, t], price
    for d in range(first, last):
        for t in range(steps):
            softness[d, t] = max(softness[d, t], _LEAST_SHARE * before[t] * size[d] / all_size)
            total[t] += softness[d, t]


@kernel
def sum_answers(first: int, last: int, blocks: Blocks, net: Floats, residual: Floats) -> None:
    """Each prosumer's net power, and the disagreement among its devices that the sum hides.

    A device's disagreement is its marginal price less its prosumer's. `residual` gets the sum of
    its squares weighted by softness, the same weighted by size, and its largest value.
    """
    first_row, last_row, size, power, target, softness = blocks[:6]
    steps = net.shape[1]
    mean, total = np.empty(steps), np.empty(steps)
    for agent in range(first, last):
        rows = range(first_row[agent], last_row[agent])
        for t in range(steps):
            net[agent, t] = mean[t] = total[t] = 0.0
        for d in rows:
            for t in range(steps):
                net[agent, t] += power[d, t]
                mean[t] += power[d, t] - target[d, t]
                total[t] += softness[d, t]
        for t in range(steps):
            mean[t] /= total[t]
        by_softness = by_size = worst = 0.0
        for d in rows:
            for t in range(steps):
                square = ((power[d, t] - target[d, t]) / softness[d, t] - mean[t]) ** 2
                by_softness += softness[d, t] * square
                by_size += size[d] * square
                worst = max(worst, square)
        residual[agent, 0] += by_softness
        residual[agent, 1] += by_size
        residual[agent, 2] = max(residual[agent, 2], np.sqrt(worst))
