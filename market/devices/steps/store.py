"""The exact step of one battery or EV.

It minimises sum (p - wish)^2 / (2 softness) + cost * discharge over the relaxed store of
`StoreBounds`. Given the value of stored energy, each step's best power is a clip, so the
energy held after a step is a rising piecewise-linear function of that value. A forward pass builds
the function and notes where the store's bounds cut it; a backward pass reads off the values.

Below the value `burn` it pays to waste energy by charging and discharging at once. The waste jumps
there, so the value's axis is stretched by one unit at `burn`, over which it rises smoothly.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.jit import inner_kernel, kernel


class Store(NamedTuple):
    hours: float
    cost: float
    gain: float  # kWh stored per kWh charged
    drain: float  # kWh taken per kWh discharged
    start: float
    low: float
    high: float
    end: float


@kernel
def store_workspace(steps: int) -> Floats:
    """Rows: the knots' places, their changes of slope, and the lower and upper cuts."""
    return np.empty((4, 18 * steps + 4))


@inner_kernel
def solve_store(
    store: Store,
    wish: Floats,
    softness: Floats,
    most_in: Floats,
    most_out: Floats,
    trip: Floats,
    work: Floats,
    power: Floats,
    overlap: Floats,
) -> float:
    """Fill `power`, and `overlap` with what is charged and discharged at once.

    Returns the objective, or infinity if the store cannot reach its floor.
    """
    waste = store.drain - store.gain
    burn = -store.cost / waste if waste > 1e-9 else -np.inf
    # Burning is rare, so first try without its knots.
    state = _TOO_FULL
    for attempt in range(2):
        if state == _TOO_FULL:
            burning = attempt == 1
            state = _forward(store, burn, burning, wish, softness, most_in, most_out, trip, work)

    value = 0.0
    objective = np.inf if state == _TOO_EMPTY else 0.0
    for t in range(len(wish) - 1, -1, -1):
        value = min(max(value, work[2, t]), work[3, t])
        charge, discharge = _best(store, burn, value, wish[t], softness[t], most_in[t], most_out[t])
        power[t] = charge - discharge
        overlap[t] = min(charge, discharge)
        objective += (power[t] - wish[t]) ** 2 / (2 * softness[t]) + store.cost * discharge
    return objective


_FINE, _TOO_FULL, _TOO_EMPTY = range(3)


@inner_kernel
def _best(
    store: Store, burn: float, value: float, wish: float, soft: float, most_in: float, out: float
) -> tuple[float, float]:
    """Charge and discharge at a value on the stretched axis."""
    both = most_in + out
    if both == 0:
        return 0.0, 0.0
    plain = max(value, burn)
    charge = min(max(wish + soft * store.gain * plain, 0.0), most_in)
    discharge = min(max(-wish - soft * (store.cost + store.drain * plain), 0.0), out)
    if value >= burn:
        return charge, discharge
    true_value = min(value + 1, burn)
    pull = (true_value * (store.gain * most_in + store.drain * out) + store.cost * out) / both
    net = min(max(wish + soft * pull, -out), most_in)
    share = min(burn - value, 1.0)
    charge += share * (most_in * (out + net) / both - charge)
    discharge += share * (out * (most_in - net) / both - discharge)
    return charge, discharge


@inner_kernel
def _forward(
    store: Store,
    burn: float,
    burning: bool,
    wish: Floats,
    softness: Floats,
    most_in: Floats,
    most_out: Floats,
    trip: Floats,
    work: Floats,
) -> int:
    """Note in `work` the values between which each step's energy is inside its bounds."""
    head = tail = work.shape[1] // 2  # the knots in use, sorted
    least = most = store.start  # the function's two flat ends
    per_gain, per_drain = 1 / store.gain, 1 / store.drain
    slack = 1e-10 * store.high
    state = _FINE
    for t in range(len(wish)):
        z, s, top_in, top_out = wish[t], softness[t], most_in[t], most_out[t]
        stiff = 1 / s
        most += store.hours * store.gain * top_in - trip[t]
        least += store.hours * store.gain * top_in - trip[t]
        for ramp in range(4 if burning else 2):
            if top_in + top_out == 0:
                break
            if ramp == 0:
                left, right = max(-z * stiff * per_gain, burn), (top_in - z) * stiff * per_gain
                slope = s * store.gain**2
            elif ramp == 1:
                right = (-z * stiff - store.cost) * per_drain
                left = max(right - top_out * stiff * per_drain, burn)
                slope = s * store.drain**2
            elif ramp == 2:
                left, right = burn - 1, burn
                wasted = _best(store, burn, left, z, s, top_in, top_out)
                slope = (
                    (store.drain - store.gain) * min(wasted[0], wasted[1]) if left < right else 0
                )
            else:
                rate = (store.gain * top_in + store.drain * top_out) / (top_in + top_out)
                shift = store.cost * top_out / (top_in + top_out)
                left = ((-top_out - z) / s - shift) / rate - 1
                right = min(((top_in - z) / s - shift) / rate, burn) - 1
                slope = s * rate**2
            if right <= left or slope <= 0:
                continue
            slope *= store.hours
            least -= slope * (right - left)
            head, tail = _insert(work, head, tail, left, slope)
            head, tail = _insert(work, head, tail, right, -slope)

        low = store.end if t == len(wish) - 1 else store.low
        if most < low - slack:
            state = _TOO_EMPTY
        if least > store.high + slack and not burning:
            return _TOO_FULL

        work[2, t], work[3, t] = -np.inf, np.inf
        if least < low and head < tail:
            place, slope = work[0, head], 0.0
            while head < tail and least + slope * (work[0, head] - place) < low:
                least += slope * (work[0, head] - place)
                place, slope = work[0, head], slope + work[1, head]
                head += 1
            if head < tail:
                # On a stretch that is flat but for rounding, the quotient is noise.
                place = min(place + (low - least) / slope, work[0, head])
                head -= 1
                work[0, head], work[1, head] = place, slope
            work[2, t] = place
        least, most = max(least, low), max(most, low)
        if most > store.high and head < tail:
            place, slope = work[0, tail - 1], 0.0
            while head < tail and most - slope * (place - work[0, tail - 1]) > store.high:
                tail -= 1
                most -= slope * (place - work[0, tail])
                place, slope = work[0, tail], slope - work[1, tail]
            if head < tail:
                place = max(place - (most - store.high) / slope, work[0, tail - 1])
                work[0, tail], work[1, tail] = place, -slope
                tail += 1
            work[3, t] = place
        least, most = min(least, store.high), min(most, store.high)
    return state


@inner_kernel
def _insert(work: Floats, head: int, tail: int, place: float, slope: float) -> tuple[int, int]:
    """Add a knot from the nearer end. A stiff step's knots lie far out, so few others move."""
    places, slopes, one = work[0], work[1], np.uint64(1)  # unsigned, so never counted from the end
    if head < tail and place < places[(head + tail) // 2]:
        k, head = np.uint64(head - 1), head - 1
        while places[k + one] <= place:
            places[k], slopes[k] = places[k + one], slopes[k + one]
            k += one
    else:
        k, tail = np.uint64(tail), tail + 1
        while k > np.uint64(head) and places[k - one] > place:
            places[k], slopes[k] = places[k - one], slopes[k - one]
            k -= one
    places[k], slopes[k] = place, slope
    return head, tail
