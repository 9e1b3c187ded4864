"""The exact step of one battery or EV.

It minimises sum (p - target)^2 / (2 inverse_penalty) + cost * discharge over the relaxed store of
`StoreBounds`. Given the value of stored energy, each step's best power is a clip, so the
energy held after a step is a rising piecewise-linear function of that value. A forward pass builds
the function and notes where the store's bounds cut it; a backward pass reads off the values.

Most of the time goes into sorting the function's knots, and few of them lie near the answer. So
each step's power is first taken to be flat outside a narrow range around the last call's value. If
the powers that result are the true ones at the values found, the answer is exact.

Below the value `burn` it pays to waste energy by charging and discharging at once. The waste jumps
there, so the value's axis is stretched by one unit at `burn`, over which it rises smoothly.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, pasted_kernel, scratch
from market.arrays import Floats

_NEAR = 0.03  # of the mean value
_PLACE, _SLOPE, _LOW_CUT, _HIGH_CUT, _LOWEST, _HIGHEST = range(6)


class Store(NamedTuple):
    hours: float
    cost: float
    gain: float  # kWh stored per kWh charged
    drain: float  # kWh taken per kWh discharged
    start: float
    low: float
    high: float
    end: float


@pasted_kernel
def store_workspace(steps: int) -> Floats:
    """Rows: the knots' places and changes of slope; each step's cuts, and its range of values."""
    return scratch(6, 18 * steps + 4)


@inner_kernel
def solve_store(
    store: Store,
    target: Floats,
    inverse_penalty: Floats,
    most_in: Floats,
    most_out: Floats,
    trip: Floats,
    work: Floats,
    values: Floats,
    power: Floats,
    overlap: Floats,
) -> bool:
    """Fill `power`, and `overlap` with what is charged and discharged at once.

    `values` holds a guess of each step's value, and then the answer. Returns whether the store
    can reach its floor.
    """
    waste = store.drain - store.gain
    burn = -store.cost / waste if waste > 1e-9 else -np.inf
    near = 0.0
    for t in range(len(target)):
        near += _NEAR / len(target) * abs(values[t])
    for radius in (near, np.inf):
        is_last = radius == np.inf
        for t in range(len(target)):
            work[_LOWEST, t], work[_HIGHEST, t] = values[t] - radius, values[t] + radius
        fits = _forward(
            store, burn, is_last, target, inverse_penalty, most_in, most_out, trip, work
        )
        if not (fits or is_last):
            continue
        value, is_exact = 0.0, True
        for t in range(len(target) - 1, -1, -1):
            value = values[t] = min(max(value, work[_LOW_CUT, t]), work[_HIGH_CUT, t])
            step = (target[t], inverse_penalty[t], most_in[t], most_out[t])
            charge, discharge = _best(store, burn, value, *step)
            power[t], overlap[t] = charge - discharge, min(charge, discharge)
            tried = min(max(value, work[_LOWEST, t]), work[_HIGHEST, t])
            if tried != value:
                assumed_in, assumed_out = _best(store, burn, tried, *step)
                is_exact &= assumed_in == charge and assumed_out == discharge
        if is_exact:
            break
    return fits


@inner_kernel
def _best(
    store: Store, burn: float, value: float, target: float, soft: float, most_in: float, out: float
) -> tuple[float, float]:
    """Charge and discharge at a value on the stretched axis."""
    both = most_in + out
    if both == 0:
        return 0.0, 0.0
    plain = max(value, burn)
    charge = min(max(target + soft * store.gain * plain, 0.0), most_in)
    discharge = min(max(-target - soft * (store.cost + store.drain * plain), 0.0), out)
    if value >= burn:
        return charge, discharge
    true_value = min(value + 1, burn)
    pull = (true_value * (store.gain * most_in + store.drain * out) + store.cost * out) / both
    net = min(max(target + soft * pull, -out), most_in)
    share = min(burn - value, 1.0)
    charge += share * (most_in * (out + net) / both - charge)
    discharge += share * (out * (most_in - net) / both - discharge)
    return charge, discharge


@inner_kernel
def _forward(
    store: Store,
    burn: float,
    is_last: bool,
    target: Floats,
    inverse_penalty: Floats,
    most_in: Floats,
    most_out: Floats,
    trip: Floats,
    work: Floats,
) -> bool:
    """Note in `work` the values between which each step's energy is inside its bounds.

    Returns whether the bounds can be kept with each step's value inside its range.
    """
    places, slopes = work[_PLACE], work[_SLOPE]
    head = tail = work.shape[1] // 2  # the knots in use, sorted
    least = most = store.start  # the function's two flat ends
    per_gain, per_drain = 1 / store.gain, 1 / store.drain
    slack = 1e-10 * store.high
    fits = True
    for t in range(len(target)):
        z, s, top_in, top_out = target[t], inverse_penalty[t], most_in[t], most_out[t]
        lowest, highest = work[_LOWEST, t], work[_HIGHEST, t]
        charge, discharge = _best(store, burn, highest, z, s, top_in, top_out)
        stored = store.hours * (store.gain * charge - store.drain * discharge) - trip[t]
        least, most = least + stored, most + stored
        is_flat = top_in + top_out == 0
        if not is_last:
            low_in, low_out = _best(store, burn, lowest, z, s, top_in, top_out)
            is_flat = low_in == charge and low_out == discharge
        for ramp in range(0 if is_flat else 4 if lowest < burn else 2):
            stiff = 1 / s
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
                slope = (store.drain - store.gain) * min(wasted[0], wasted[1])
            else:
                rate = (store.gain * top_in + store.drain * top_out) / (top_in + top_out)
                shift = store.cost * top_out / (top_in + top_out)
                left = ((-top_out - z) / s - shift) / rate - 1
                right = min(((top_in - z) / s - shift) / rate, burn) - 1
                slope = s * rate**2
            left, right = max(left, lowest), min(right, highest)
            if right <= left or slope <= 0:
                continue
            slope *= store.hours
            least -= slope * (right - left)
            head, tail = _insert(work, head, tail, left, slope)
            head, tail = _insert(work, head, tail, right, -slope)

        low = store.end if t == len(target) - 1 else store.low
        fits &= most >= low - slack and (is_last or least <= store.high + slack)
        if not (fits or is_last):
            break

        work[_LOW_CUT, t], work[_HIGH_CUT, t] = -np.inf, np.inf
        if least < low - slack and head < tail:
            place, slope = places[head], 0.0
            while head < tail and least + slope * (places[head] - place) < low - slack:
                least += slope * (places[head] - place)
                place, slope = places[head], slope + slopes[head]
                head += 1
            if head < tail:
                # On a stretch that is flat but for rounding, the quotient is noise.
                place = min(place + (low - least) / slope, places[head])
                head -= 1
                places[head], slopes[head] = place, slope
            work[_LOW_CUT, t] = place
        least, most = max(least, low), max(most, low)
        if most > store.high + slack and head < tail:
            place, slope = places[tail - 1], 0.0
            while head < tail and most - slope * (place - places[tail - 1]) > store.high + slack:
                tail -= 1
                most -= slope * (place - places[tail])
                place, slope = places[tail], slope - slopes[tail]
            if head < tail:
                place = max(place - (most - store.high) / slope, places[tail - 1])
                places[tail], slopes[tail] = place, -slope
                tail += 1
            work[_HIGH_CUT, t] = place
        least, most = min(least, store.high), min(most, store.high)
    return fits


@inner_kernel
def _insert(work: Floats, head: int, tail: int, place: float, slope: float) -> tuple[int, int]:
    """Add a knot from the nearer end. A stiff step's knots lie far out, so few others move."""
    places, slopes = work[_PLACE], work[_SLOPE]
    if head < tail and place < places[(head + tail) // 2]:
        k = head = head - 1
        while places[k + 1] <= place:
            places[k], slopes[k] = places[k + 1], slopes[k + 1]
            k += 1
    else:
        k, tail = tail, tail + 1
        while k > head and places[k - 1] > place:
            places[k], slopes[k] = places[k - 1], slopes[k - 1]
            k -= 1
    places[k], slopes[k] = place, slope
    return head, tail
