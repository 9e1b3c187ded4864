"""Inside a prosumer, each device, inverter and connection is an ADMM block.

After its step a block has a power x and a marginal price m, and so a *bid*: at a price p it would
draw x + slope * (m - p). Devices stand side by side, so their bids add up in power. An inverter
or a connection is a *consensus copy*. It is in series with what lies behind it and holds a copy
of that power, so their bids add up in price. The prosumer sends only the sum, and shares out the
price that comes back by the same rules. Numbers in brackets are the equations of docs/model.md.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, lean_kernel, scratch, summing_kernel
from market.admm.messages import Tuning
from market.arrays import Floats, Ints

# What a prosumer reports after a round, for (12): its blocks' squared residuals in the ADMM's own
# norm; its devices' dual residuals, squared and weighted by size, and the worst of them; and the
# largest primal residual of a consensus copy, as a share of its size.
BY_SLOPE, BY_SIZE, WORST, CONSENSUS = range(4)


class Blocks(NamedTuple):
    """(block, step) unless noted."""

    first: Ints  # per row of the messages: its first device or reactive power
    last: Ints  # and one past its last
    connection: Ints  # per row: its copy, or -1
    inverter: Ints  # per block: its copy, or -1
    size: Floats  # per block
    inverse_penalty: Floats  # of its step
    slope: Floats  # of its bid: the inverse penalty, or less while that falls
    target: Floats
    power: Floats
    marginal: Floats
    mean_power: Floats  # running means over the rounds
    mean_marginal: Floats


@lean_kernel
def add_bids(
    first: int, last: int, blocks: Blocks, tuning: Tuning, free: Floats, total: Floats
) -> None:
    """Adapt the penalties, then give each row's bid (6): its power at price zero, and its slope."""
    power, marginal, slope = blocks.power, blocks.marginal, blocks.slope
    factor = scratch(free.shape[1])
    for row in range(first, last):
        row_free, row_total = free[row], total[row]
        for t in range(len(row_free)):
            row_free[t] = row_total[t] = 0.0
        for b in range(blocks.first[row], blocks.last[row]):
            copy = blocks.inverter[b]
            _adapt_penalty(blocks, b, tuning, factor)
            if copy >= 0:
                _adapt_penalty(blocks, copy, tuning, factor)
            for t in range(len(row_free)):
                own, own_slope = power[b, t] + slope[b, t] * marginal[b, t], slope[b, t]
                if copy >= 0:
                    own, own_slope = _in_series(blocks, copy, t, own, own_slope)
                row_free[t] += own
                row_total[t] += own_slope
        copy = blocks.connection[row]
        if copy >= 0:
            _adapt_penalty(blocks, copy, tuning, factor)
            for t in range(len(row_free)):
                row_free[t], row_total[t] = _in_series(blocks, copy, t, row_free[t], row_total[t])


@lean_kernel
def take_in(
    first: int,
    last: int,
    blocks: Blocks,
    free: Floats,
    total: Floats,
    price: Floats,
    relaxation: float,
    report: Floats,
) -> None:
    """Share out each row's price by (7), and set the next round's targets by (11)."""
    work = scratch(4, price.shape[1])
    for row in range(first, last):
        _share_price(blocks, row, free[row], total[row], price[row], relaxation, report[row], work)


@inner_kernel
def _adapt_penalty(blocks: Blocks, b: int, tuning: Tuning, factor: Floats) -> None:
    """The marginal price (4), the penalty update (5) and the slope of the bid (6).

    The penalty falls where the power has left its running mean, and rises where the price has. This
    is the primal weight of PDLP (Applegate et al., 2021), for each block and step.
    """
    inverse_penalty, slope, size = blocks.inverse_penalty[b], blocks.slope[b], blocks.size[b]
    power, marginal, target = blocks.power[b], blocks.marginal[b], blocks.target[b]
    mean_power, mean_marginal = blocks.mean_power[b], blocks.mean_marginal[b]
    # Short loops, so that each can run in vector registers.
    for t in range(len(factor)):
        marginal[t] = (power[t] - target[t]) / inverse_penalty[t]
    for t in range(len(factor)):
        now = inverse_penalty[t]
        by_power, by_price = power[t] - mean_power[t], (marginal[t] - mean_marginal[t]) * now
        noise = tuning.pooled * now
        squared_ratio = (by_power * by_power + noise) / (by_price * by_price + noise)
        pull = np.sqrt(np.sqrt(size * tuning.usual[t] / now))
        # Roots are far quicker than powers. This is max(r, 1)^(1/4) r^(1/4) (s0 / s)^(1/32).
        change = np.sqrt(np.sqrt(np.sqrt(squared_ratio * max(squared_ratio, 1.0) * pull)))
        factor[t] = min(max(change, 1 / tuning.most_change), tuning.most_change)
    for t in range(len(factor)):
        allowed = max(slope[t] * tuning.growth[t], size * tuning.harmless[t])
        wanted = max(inverse_penalty[t] * factor[t] * tuning.bias[t], size * tuning.least)
        inverse_penalty[t] = min(wanted, min(allowed, size * tuning.most))
    for t in range(len(factor)):
        # A bid that claims more slope than there is holds the price back.
        slope[t] = inverse_penalty[t] * np.sqrt(min(factor[t], 1.0))
    for t in range(len(factor)):
        mean_power[t] += tuning.forgetting * (power[t] - mean_power[t])
        mean_marginal[t] += tuning.forgetting * (marginal[t] - mean_marginal[t])


@inner_kernel
def _share_price(
    blocks: Blocks,
    row: int,
    free: Floats,
    total: Floats,
    price: Floats,
    relaxation: float,
    report: Floats,
    work: Floats,
) -> None:
    power, marginal, slope = blocks.power, blocks.marginal, blocks.slope
    inside, faced, own, behind = work[0], work[1], work[2], work[3]
    outer, steps = blocks.connection[row], len(price)
    for t in range(steps):
        inside[t], faced[t], behind[t] = price[t], price[t], 0.0
        if outer >= 0:
            through = free[t] - total[t] * inside[t]
            own[t] = marginal[outer, t] + (power[outer, t] - through) / slope[outer, t]
            inside[t] -= own[t]
            faced[t] -= marginal[outer, t]
    if outer >= 0:
        _update_target(blocks, outer, own, relaxation, report)
    for b in range(blocks.first[row], blocks.last[row]):
        copy = blocks.inverter[b]
        if copy >= 0:
            for t in range(steps):
                alone = power[b, t] + slope[b, t] * marginal[b, t]
                pair, pair_slope = _in_series(blocks, copy, t, alone, slope[b, t])
                through = pair - pair_slope * inside[t]
                own[t] = marginal[copy, t] + (power[copy, t] - through) / slope[copy, t]
            _update_target(blocks, copy, own, relaxation, report)
            _add_consensus_residual(blocks, copy, power[b], report)
            for t in range(steps):
                own[t] = inside[t] - own[t]
        _update_target(blocks, b, own if copy >= 0 else inside, relaxation, report)
        _add_dual_residual(blocks, b, copy, faced, report)
        if outer >= 0:
            for t in range(steps):
                behind[t] += power[b, t]
    if outer >= 0:
        _add_consensus_residual(blocks, outer, behind, report)


@inner_kernel
def _in_series(blocks: Blocks, copy: int, t: int, free: float, slope: float) -> tuple[float, float]:
    """Equation (7): the bid of a consensus copy together with the one behind it."""
    own = blocks.slope[copy, t]
    own_free = blocks.power[copy, t] + own * blocks.marginal[copy, t]
    per_both = 1 / (own + slope)
    return (own_free * slope + free * own) * per_both, own * slope * per_both


@summing_kernel
def _update_target(
    blocks: Blocks, b: int, price: Floats, relaxation: float, report: Floats
) -> None:
    """The relaxed ADMM update (11): go along the bid towards this price."""
    power, marginal, target = blocks.power[b], blocks.marginal[b], blocks.target[b]
    inverse_penalty, slope, squares = blocks.inverse_penalty[b], blocks.slope[b], 0.0
    for t in range(len(price)):
        off = marginal[t] - price[t]
        target[t] = (
            power[t]
            + relaxation * slope[t] * off
            - inverse_penalty[t] * (marginal[t] - relaxation * off)
        )
        squares += slope[t] * off * off
    report[BY_SLOPE] += squares


@summing_kernel
def _add_dual_residual(blocks: Blocks, b: int, copy: int, price: Floats, report: Floats) -> None:
    squares = worst = 0.0
    for t in range(len(price)):
        off = blocks.marginal[b, t] - price[t] + (blocks.marginal[copy, t] if copy >= 0 else 0.0)
        squares += off * off
        worst = max(worst, abs(off))
    report[BY_SIZE] += blocks.size[b] * squares
    report[WORST] = max(report[WORST], worst)


@inner_kernel
def _add_consensus_residual(blocks: Blocks, copy: int, behind: Floats, report: Floats) -> None:
    for t in range(len(behind)):
        report[CONSENSUS] = max(
            report[CONSENSUS], abs(behind[t] - blocks.power[copy, t]) / blocks.size[copy]
        )
