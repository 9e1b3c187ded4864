"""The exact step of one flexible load.

It minimises sum (change - wish)^2 / (2 softness) + cost * |change| within the limits of
`market.fleet.Loads`, with the count of changed steps relaxed to sum |change| / limit <= max_steps.
Given a price on the day's energy and a rent on that sum, each step is a clip. Both are roots of
falling piecewise-linear functions, where Newton's method inside a bracket ends exactly.
"""

import numpy as np

from market.arrays import Floats
from market.jit import kernel

_MOST_TRIALS = 200


@kernel
def solve_load(
    cost: float,
    shed: float,
    max_steps: int,
    wish: Floats,
    softness: Floats,
    limit: Floats,
    change: Floats,
) -> tuple[float, float]:
    """Fill `change`. Returns the objective and the price on the day's energy."""
    rent = low = high = price = 0.0
    for trial in range(_MOST_TRIALS):
        price, used, slope = _balance(cost, shed, rent, price, wish, softness, limit, change)
        over = used - max_steps
        if abs(over) < 1e-11 or (trial == 0 and over < 0):
            break
        if trial == 0:
            for t in range(len(wish)):
                high = max(high, abs(wish[t]) / softness[t] * limit[t])
        low, high = (rent, high) if over > 0 else (low, rent)
        rent = _next_trial(rent, over, slope, low, high)
        if not low < rent < high:
            break
    objective = 0.0
    for t in range(len(wish)):
        objective += (change[t] - wish[t]) ** 2 / (2 * softness[t]) + cost * abs(change[t])
    return objective, price


@kernel
def _next_trial(at: float, excess: float, slope: float, low: float, high: float) -> float:
    newton = at + excess / slope if slope > 0 else np.inf
    return newton if low < newton < high else (low + high) / 2


@kernel
def _balance(
    cost: float,
    shed: float,
    rent: float,
    guess: float,
    wish: Floats,
    softness: Floats,
    limit: Floats,
    change: Floats,
) -> tuple[float, float, float]:
    """Keep the day's energy at this rent. Returns the price, the steps used and their slope."""
    price = low = high = goal = used = by_price = by_rent = cross = 0.0
    for trial in range(_MOST_TRIALS):
        total = room = used = by_price = by_rent = cross = 0.0
        for t in range(len(wish)):
            change[t] = 0.0
            if limit[t] == 0:
                continue
            room += limit[t]
            pull = wish[t] - softness[t] * price
            size = abs(pull) - softness[t] * (cost + rent / limit[t] if rent else cost)
            if size <= 0:
                continue
            if size < limit[t]:
                by_price += softness[t]
                by_rent += softness[t] / limit[t] ** 2
                cross += np.copysign(softness[t] / limit[t], pull)
            size = min(size, limit[t])
            change[t] = np.copysign(size, pull)
            total += change[t]
            used += size / limit[t]
        if trial == 0:
            if -shed <= total <= 0:
                return 0.0, used, by_rent
            goal = 0.0 if total > 0 else -shed
            for t in range(len(wish)):
                if limit[t] > 0:
                    low, high = min(low, wish[t] / softness[t]), max(high, wish[t] / softness[t])
        if abs(total - goal) <= 1e-13 * room:
            break
        low, high = (price, high) if total > goal else (low, price)
        following = _next_trial(price, total - goal, by_price, low, high)
        if trial == 0 and low < guess < high:
            following = guess
        if not low < following < high:
            break
        price = following
    return price, used, by_rent - (cross**2 / by_price if by_price > 0 else 0.0)
