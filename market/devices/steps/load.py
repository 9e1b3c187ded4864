"""The exact step of one flexible load.

It minimises sum (change - target)^2 / (2 inverse_penalty) + cost * |change| within the limits of
`LoadBounds`, with the count of changed steps relaxed to sum |change| / limit <= max_steps.
Given a price on the day's energy and a rent on that sum, each step is a clip. Both are roots of
falling piecewise-linear functions, where Newton's method inside a bracket ends exactly.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, int_scratch, lean_kernel, scratch, summing_kernel
from market.arrays import Bools, Floats, Ints

_MOST_TRIALS = 200
_SWAP_CANDIDATES = 4  # on either side of the cut between chosen and other steps


class LoadBounds(NamedTuple):
    """A load draws `base_kw + change`, with |change| <= `limit_kw`.

    Summed over the steps, the change lies from `shift_kw` - `shed_kw` up to `shift_kw`. At most
    `max_steps` steps change.
    """

    rows: Ints  # in the device table
    cost_per_mwh: Floats
    base_kw: Floats  # (load, step)
    limit_kw: Floats  # (load, step)
    shed_kw: Floats
    max_steps: Ints
    shift_kw: Floats  # 0 for a whole day


@lean_kernel
def step_loads(
    first: int,
    last: int,
    loads: LoadBounds,
    target: Floats,
    inverse_penalty: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    steps = target.shape[1]
    wanted, change = scratch(steps), scratch(steps)
    for i in range(first, last):
        row = loads.rows[i]
        for t in range(steps):
            wanted[t] = target[row, t] - loads.base_kw[i, t]
        cost, max_steps = loads.cost_per_mwh[i], loads.max_steps[i]
        band = (loads.shift_kw[i] - loads.shed_kw[i], loads.shift_kw[i])
        solve_load(cost, band, max_steps, wanted, inverse_penalty[row], loads.limit_kw[i], change)
        changed = 0
        for t in range(steps):
            power[row, t] = loads.base_kw[i, t] + change[t]
            changed += change[t] != 0
        broken[row] = changed > max_steps


@inner_kernel
def solve_load(
    cost: float,
    band: tuple[float, float],
    max_steps: int,
    target: Floats,
    inverse_penalty: Floats,
    limit: Floats,
    change: Floats,
) -> tuple[float, float]:
    """Fill `change`, whose sum lies in `band`. Returns the objective and that sum's price."""
    rent = low = high = price = least = most = 0.0
    for t in range(len(target)):
        if limit[t] > 0:
            stiffness = 1 / inverse_penalty[t]
            # Only a band without zero can force a change against its cost.
            worth, forced = target[t] * stiffness, (cost + limit[t] * stiffness) * (band[1] != 0)
            least, most = min(least, worth - forced), max(most, worth + forced)
            high = max(high, abs(worth) * limit[t])
    steps = (target, inverse_penalty, limit, change)
    for trial in range(_MOST_TRIALS):
        price, used, slope = _balance(cost, band, rent, least, most, steps)
        over = used - max_steps
        if abs(over) < 1e-11 or (trial == 0 and over < 0):
            break
        low, high = (rent, high) if over > 0 else (low, rent)
        rent = _next_trial(rent, over, slope, low, high)
        if not low < rent < high:
            break
    objective = 0.0
    for t in range(len(target)):
        objective += (change[t] - target[t]) ** 2 / (2 * inverse_penalty[t]) + cost * abs(change[t])
    return objective, price


@inner_kernel
def _next_trial(at: float, excess: float, slope: float, low: float, high: float) -> float:
    newton = at + excess / slope if slope > 0 else np.inf
    return newton if low < newton < high else (low + high) / 2


@inner_kernel
def _balance(
    cost: float,
    band: tuple[float, float],
    rent: float,
    low: float,
    high: float,
    steps: tuple[Floats, Floats, Floats, Floats],
) -> tuple[float, float, float]:
    """Keep the day's energy at this rent, by a price between `low` and `high`.

    Returns that price, the steps used and their slope.
    """
    price = goal = used = by_price = by_rent = cross = 0.0
    for trial in range(_MOST_TRIALS):
        total, room, used, by_price, by_rent, cross = _clip(cost, rent, price, *steps)
        if trial == 0:
            if band[0] <= total <= band[1]:
                return 0.0, used, by_rent
            goal = band[1] if total > band[1] else band[0]
        if abs(total - goal) <= 1e-13 * room:
            break
        low, high = (price, high) if total > goal else (low, price)
        following = _next_trial(price, total - goal, by_price, low, high)
        if not low < following < high:
            break
        price = following
    return price, used, by_rent - (cross**2 / by_price if by_price > 0 else 0.0)


@summing_kernel
def _clip(
    cost: float,
    rent: float,
    price: float,
    target: Floats,
    soft: Floats,
    limit: Floats,
    change: Floats,
) -> tuple[float, float, float, float, float, float]:
    """Fill `change`. Returns the sums of it, of the limits and of the steps used, then slopes."""
    total = room = used = by_price = by_rent = cross = 0.0
    for t in range(len(target)):
        most, pull = limit[t], target[t] - soft[t] * price
        per_most = 1 / most if most > 0 else 0.0
        size = min(max(abs(pull) - soft[t] * (cost + rent * per_most), 0.0), most)
        give = soft[t] if (size > 0) & (size < most) else 0.0
        change[t] = signed = np.copysign(size, pull)
        total, room, used = total + signed, room + most, used + size * per_most
        by_price, by_rent = by_price + give, by_rent + give * per_most * per_most
        cross += np.copysign(give * per_most, pull)
    return total, room, used, by_price, by_rent, cross


@lean_kernel
def fix_steps(first: int, last: int, loads: LoadBounds, target: Floats, soft: Floats) -> None:
    """Keep each load's `max_steps` most used steps, and swap at the margin while that pays."""
    steps = target.shape[1]
    wanted, change = scratch(steps), scratch(steps)
    merit, full = scratch(steps), scratch(steps)
    order = int_scratch(steps)
    for i in range(first, last):
        row, limit, allowed = loads.rows[i], loads.limit_kw[i], loads.max_steps[i]
        inverse_penalty, count, widest = soft[row], 0, 0.0
        for t in range(steps):
            widest = max(widest, limit[t])
            wanted[t] = target[row, t] - loads.base_kw[i, t]
            full[t] = limit[t]
            count += limit[t] > 0
        if count <= allowed:
            continue
        problem = (
            loads.cost_per_mwh[i],
            (loads.shift_kw[i] - loads.shed_kw[i], loads.shift_kw[i]),
            allowed,
            wanted,
            inverse_penalty,
            limit,
            change,
        )
        price = solve_load(*problem)[1]

        count = 0
        for t in range(steps):
            if full[t] > 0:
                # Unused steps rank below all used ones, by how much they are tempted.
                tempted = abs(wanted[t] / inverse_penalty[t] - price) - loads.cost_per_mwh[i]
                tie = np.arctan(tempted * full[t] / widest / 100)
                merit[t] = abs(change[t]) / full[t] + 1e-6 * tie
                k = count
                while k > 0 and merit[order[k - 1]] < merit[t]:
                    order[k] = order[k - 1]
                    k -= 1
                order[k] = t
                count += 1
        for k in range(allowed, count):
            limit[order[k]] = 0.0

        best, improved = solve_load(*problem)[0], True
        while improved:
            improved = False
            for a in range(max(allowed - _SWAP_CANDIDATES, 0), allowed):
                for b in range(allowed, min(allowed + _SWAP_CANDIDATES, count)):
                    old, new = order[a], order[b]
                    limit[old], limit[new] = 0.0, full[new]
                    trial = solve_load(*problem)[0]
                    if trial < best - 1e-9 * widest:
                        best, improved, order[a], order[b] = trial, True, new, old
                    else:
                        limit[old], limit[new] = full[old], 0.0
