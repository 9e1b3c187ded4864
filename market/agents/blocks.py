"""Inside a prosumer, each device, inverter and connection is an ADMM block.

After its step a block has a power x and a marginal price m, and so a *bid*: at a price p it would
draw x + softness * (m - p). Devices stand side by side, so their bids add up in power. An inverter
or a connection is a *link*. It stands in series with what lies behind it and holds a copy of that
power, so their bids add up in price. The prosumer sends only the sum, and shares out the price that
comes back by the same rules.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market.agents.messages import Retuning
from market.arrays import Floats, Ints
from market.jit import inner_kernel, lean_kernel, summing_kernel
from market.lanes import LANES, LaneArray, as_lanes, neighbours
from market.lowering import scratch

MEMORY = 4  # rounds that the extrapolation draws on
PAIRS = MEMORY * (MEMORY + 1) // 2
_REACH = 0.84  # from a block's own answer towards what was cleared; 0.5 is the plain ADMM
# What a prosumer reports after a round: its blocks' squared errors in the ADMM's own norm; how
# far each device's and its links' marginal prices add up to other than its price, squared by size
# and at worst; and the largest difference in power across a link, as a share of its size.
BY_SOFTNESS, BY_SIZE, WORST, LINK = range(4)


class Blocks(NamedTuple):
    """(block, step) unless noted."""

    first: Ints  # per row of the messages: its first device or reactive power
    last: Ints  # and one past its last
    connection: Ints  # per row: its link, or -1
    inverter: Ints  # per block: its link, or -1
    size: Floats  # per block
    scale: Floats  # per block: the kW by which its softness is reckoned
    softness: Floats
    wish: Floats
    power: Floats
    marginal: Floats
    target: Floats  # (block, memory, 2, step): the power and price that each round leads to
    error: NDArray[np.float32]  # likewise, with zeros up to whole lanes: own less cleared


@lean_kernel
def aim(first: int, last: int, blocks: Blocks, weights: Floats) -> None:
    """Set each wish from a weighted mean of the rounds in memory."""
    target, steps = blocks.target, blocks.wish.shape[1]
    for b in range(first, last):
        wish, softness = blocks.wish[b], blocks.softness[b]
        for t in range(steps):
            wish[t] = 0.0
        for k in range(MEMORY):
            weight = weights[k]
            if weight != 0:
                for t in range(steps):
                    wish[t] += weight * (target[b, k, 0, t] - softness[t] * target[b, k, 1, t])


@lean_kernel
def add_bids(first: int, last: int, blocks: Blocks, free: Floats, total: Floats) -> None:
    """Each row's bid, as its power at a price of zero and its softness."""
    power, marginal, softness = blocks.power, blocks.marginal, blocks.softness
    for row in range(first, last):
        row_free, row_total = free[row], total[row]
        for t in range(len(row_free)):
            row_free[t] = row_total[t] = 0.0
        for b in range(blocks.first[row], blocks.last[row]):
            link = blocks.inverter[b]
            _set_marginal(blocks, b)
            if link >= 0:
                _set_marginal(blocks, link)
            for t in range(len(row_free)):
                own, soft = power[b, t] + softness[b, t] * marginal[b, t], softness[b, t]
                if link >= 0:
                    own, soft = _in_series(blocks, link, t, own, soft)
                row_free[t] += own
                row_total[t] += soft
        link = blocks.connection[row]
        if link >= 0:
            _set_marginal(blocks, link)
            for t in range(len(row_free)):
                row_free[t], row_total[t] = _in_series(blocks, link, t, row_free[t], row_total[t])


@lean_kernel
def take_in(
    first: int,
    last: int,
    blocks: Blocks,
    free: Floats,
    total: Floats,
    price: Floats,
    slot: int,
    retuning: Retuning,
    report: Floats,
    products: Floats,
) -> None:
    """Share out each row's price, remember the round in `slot`, retune, and compare the rounds."""
    steps, padded = price.shape[1], blocks.error.shape[3]
    work, softness = scratch(4, steps), scratch(padded // LANES, LANES)
    sums = scratch(PAIRS, LANES)
    for row in range(first, last):
        _share_price(blocks, row, free[row], total[row], price[row], slot, report[row], work)
        for pair in range(PAIRS):
            as_lanes(sums)[pair] = 0.0
        for place in range(2 * blocks.first[row] - 1, 2 * blocks.last[row]):
            # The connection, then each device and its inverter.
            if place < 2 * blocks.first[row]:
                b = blocks.connection[row]
            else:
                b = blocks.inverter[place // 2] if place % 2 else place // 2
            if b < 0:
                continue
            if retuning.most_change:
                _retune(blocks, b, (slot + MEMORY - 2) % MEMORY, retuning)
            for t in range(padded):
                softness[t // LANES, t % LANES] = blocks.softness[b, min(t, steps - 1)]
            _compare_rounds(blocks, b, as_lanes(softness), as_lanes(sums))
        for pair in range(PAIRS):
            for lane in range(LANES):
                products[row, pair] += sums[pair, lane]


@inner_kernel
def _share_price(
    blocks: Blocks,
    row: int,
    free: Floats,
    total: Floats,
    price: Floats,
    slot: int,
    report: Floats,
    work: Floats,
) -> None:
    power, marginal, softness = blocks.power, blocks.marginal, blocks.softness
    inside, faced, own, behind = work[0], work[1], work[2], work[3]
    outer, steps = blocks.connection[row], len(price)
    for t in range(steps):
        inside[t], faced[t], behind[t] = price[t], price[t], 0.0
        if outer >= 0:
            through = free[t] - total[t] * inside[t]
            own[t] = marginal[outer, t] + (power[outer, t] - through) / softness[outer, t]
            inside[t] -= own[t]
            faced[t] -= marginal[outer, t]
    if outer >= 0:
        _remember(blocks, outer, own, slot, report)
    for b in range(blocks.first[row], blocks.last[row]):
        link = blocks.inverter[b]
        if link >= 0:
            for t in range(steps):
                soft = softness[b, t]
                pair, soft = _in_series(blocks, link, t, power[b, t] + soft * marginal[b, t], soft)
                through = pair - soft * inside[t]
                own[t] = marginal[link, t] + (power[link, t] - through) / softness[link, t]
            _remember(blocks, link, own, slot, report)
            _note_link(blocks, link, power[b], report)
            for t in range(steps):
                own[t] = inside[t] - own[t]
        _remember(blocks, b, own if link >= 0 else inside, slot, report)
        _note_price(blocks, b, link, faced, report)
        if outer >= 0:
            for t in range(steps):
                behind[t] += power[b, t]
    if outer >= 0:
        _note_link(blocks, outer, behind, report)


@inner_kernel
def _retune(blocks: Blocks, b: int, slot: int, bounds: Retuning) -> None:
    """What has moved in power since the round in `slot` gets softer, and in price stiffer."""
    pooled, most_change, softening, least, most, usual, growth, harmless = bounds
    softness, power, marginal = blocks.softness[b], blocks.power[b], blocks.marginal[b]
    target, error, scale = blocks.target[b, slot], blocks.error[b, slot], blocks.scale[b]
    for t in range(len(softness)):
        soft = softness[t]
        by_power = power[t] - target[0, t] - _REACH * error[0, t]
        by_price = (marginal[t] - target[1, t] - _REACH * error[1, t]) * soft
        ratio = (by_power * by_power + pooled * soft) / (by_price * by_price + pooled * soft)
        # It softens more readily than it stiffens, and the usual softness draws it back a little.
        pull = np.sqrt(np.sqrt(scale * usual[t] / soft))
        factor = np.sqrt(np.sqrt(ratio * max(ratio, 1.0) * pull))
        factor = min(max(factor, 1 / most_change), most_change) * softening
        allowed = min(scale * most, max(soft * growth[t], scale * harmless[t]))
        softness[t] = min(max(soft * factor, scale * least), allowed)


@inner_kernel
def _compare_rounds(blocks: Blocks, b: int, softness: LaneArray, products: LaneArray) -> None:
    """Add the inner products of the rounds' errors, in the ADMM's own norm."""
    error = blocks.error
    for part in range(len(softness)):
        t = part * LANES
        for kind in range(2):
            weight = softness[part] if kind else 1 / softness[part]
            e = (
                neighbours(error, (b, 0, kind, t)),
                neighbours(error, (b, 1, kind, t)),
                neighbours(error, (b, 2, kind, t)),
                neighbours(error, (b, 3, kind, t)),
            )
            for j in range(MEMORY):
                weighted = weight * e[j]
                for k in range(MEMORY):
                    if k <= j:
                        products[j * (j + 1) // 2 + k] += weighted * e[k]


@inner_kernel
def _in_series(blocks: Blocks, link: int, t: int, free: float, soft: float) -> tuple[float, float]:
    """The bid of a link together with the one behind it."""
    own = blocks.softness[link, t]
    own_free = blocks.power[link, t] + own * blocks.marginal[link, t]
    per_both = 1 / (own + soft)
    return (own_free * soft + free * own) * per_both, own * soft * per_both


@inner_kernel
def _set_marginal(blocks: Blocks, b: int) -> None:
    for t in range(blocks.wish.shape[1]):
        blocks.marginal[b, t] = (blocks.power[b, t] - blocks.wish[b, t]) / blocks.softness[b, t]


@summing_kernel
def _remember(blocks: Blocks, b: int, price: Floats, slot: int, report: Floats) -> None:
    power, marginal, softness = blocks.power[b], blocks.marginal[b], blocks.softness[b]
    target, error, squares = blocks.target[b, slot], blocks.error[b, slot], 0.0
    for t in range(len(price)):
        off = marginal[t] - price[t]
        target[0, t] = power[t] + _REACH * softness[t] * off
        target[1, t] = marginal[t] - _REACH * off
        error[0, t], error[1, t] = -softness[t] * off, off
        squares += softness[t] * off * off
    report[BY_SOFTNESS] += squares


@summing_kernel
def _note_price(blocks: Blocks, b: int, link: int, price: Floats, report: Floats) -> None:
    squares = worst = 0.0
    for t in range(len(price)):
        off = blocks.marginal[b, t] - price[t] + (blocks.marginal[link, t] if link >= 0 else 0.0)
        squares += off * off
        worst = max(worst, abs(off))
    report[BY_SIZE] += blocks.size[b] * squares
    report[WORST] = max(report[WORST], worst)


@inner_kernel
def _note_link(blocks: Blocks, link: int, behind: Floats, report: Floats) -> None:
    for t in range(len(behind)):
        report[LINK] = max(report[LINK], abs(behind[t] - blocks.power[link, t]) / blocks.size[link])
