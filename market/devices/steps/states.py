"""How the states of stores and buildings move. In NumPy, the calls would take most of the time.

Arrays have a row per device.
"""

import numpy as np

from market._compiled.jit import inner_kernel, kernel, lean_kernel
from market.arrays import Bools, Floats
from market.devices.steps.reservoir import ReservoirBounds


@lean_kernel
def cut_to_reach(bounds: ReservoirBounds) -> None:
    """Let `low` and `high` give way to the lowest and the highest level that can be reached."""
    _, start, keep, gain, drift, most_kw, low, high = bounds
    for i in range(len(start)):
        lowest = highest = start[i]
        for t in range(low.shape[1]):
            lowest = keep[i] * lowest + drift[i, t]
            highest = keep[i] * highest + drift[i, t] + gain[i, t] * most_kw[i, t]
            lowest = low[i, t] = _clip(low[i, t], lowest, highest)
            highest = high[i, t] = _clip(high[i, t], lowest, highest)


@kernel
def power_within(
    keep: Floats,
    gain: Floats,
    drift: Floats,
    most_kw: Floats,
    t: int,
    asked_kw: Floats,
    level: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """The power nearest to the one asked for that ends a step between two levels, or nearest."""
    power_kw = np.empty(len(level))
    for i in range(len(level)):
        least_kw = _clip((low[i] - keep[i] * level[i] - drift[i, t]) / gain[i, t], 0.0, most_kw[i])
        top_kw = _clip((high[i] - keep[i] * level[i] - drift[i, t]) / gain[i, t], 0.0, most_kw[i])
        power_kw[i] = _clip(asked_kw[i], least_kw, top_kw)
    return power_kw


@kernel
def level_after(
    keep: Floats,
    gain: Floats,
    drift: Floats,
    low: Floats,
    hours: float,
    t: int,
    power_kw: Floats,
    level: Floats,
) -> tuple[Floats, Floats]:
    """And the kWh that would have covered the leak at `low`, beyond that at this level."""
    after, short_kwh = np.empty(len(level)), np.empty(len(level))
    for i in range(len(level)):
        after[i] = keep[i] * level[i] + drift[i, t] + gain[i, t] * power_kw[i]
        short_kwh[i] = _clip(low[i] - after[i], 0.0, np.inf) * (1 - keep[i]) / gain[i, t] * hours
    return after, short_kwh


@kernel
def charge_within(
    ratings: Floats, plugged: Bools, hours: float, t: int, asked_kw: Floats, kwh: Floats
) -> Floats:
    """The power nearest to the one asked for that a store can take. `ratings` is as `_rated`."""
    power_kw = np.zeros(len(kwh))
    for i in range(len(kwh)):
        if plugged[i, t]:
            in_kw, out_kw, low, high, gain, out_gain = _rated(ratings, i)
            most_kw = _clip((high - kwh[i]) / (gain * hours), 0.0, in_kw)
            spare_kw = _clip((kwh[i] - low) * out_gain / hours, 0.0, out_kw)
            power_kw[i] = _clip(asked_kw[i], -spare_kw, most_kw)
    return power_kw


@kernel
def charge_after(
    ratings: Floats, trip_kwh: Floats, hours: float, t: int, power_kw: Floats, kwh: Floats
) -> tuple[Floats, Floats]:
    """And what its trip lacked."""
    after_kwh, short_kwh = np.empty(len(kwh)), np.empty(len(kwh))
    for i in range(len(kwh)):
        _, _, low, high, gain, out_gain = _rated(ratings, i)
        rate = gain if power_kw[i] > 0 else 1 / out_gain
        left_kwh = _clip(kwh[i] + power_kw[i] * rate * hours, -np.inf, high) - trip_kwh[i, t]
        after_kwh[i] = _clip(left_kwh, low, np.inf)
        short_kwh[i] = _clip(low - left_kwh, 0.0, trip_kwh[i, t])
    return after_kwh, short_kwh


@kernel
def flat_out(
    ratings: Floats, plugged: Bools, trip_kwh: Floats, hours: float, kwh: Floats
) -> tuple[Floats, Floats]:
    """Charging all it can: the charge at the end, and what each step's trip still lacks."""
    end_kwh, short_kwh = np.empty(len(kwh)), np.empty(trip_kwh.shape)
    for i in range(len(kwh)):
        in_kw, _, low, high, gain, _ = _rated(ratings, i)
        end_kwh[i] = _clip(kwh[i], low, high)
        for t in range(trip_kwh.shape[1]):
            left_kwh = min(end_kwh[i] + in_kw * gain * hours * plugged[i, t], high) - trip_kwh[i, t]
            end_kwh[i] = max(left_kwh, low)
            short_kwh[i, t] = _clip(low - left_kwh, 0.0, trip_kwh[i, t])
    return end_kwh, short_kwh


@inner_kernel
def _rated(ratings: Floats, i: int) -> tuple[float, float, float, float, float, float]:
    """The most kW in and out, the least and the most kWh, and the efficiencies in and out."""
    return ratings[0, i], ratings[1, i], ratings[2, i], ratings[3, i], ratings[4, i], ratings[5, i]


@inner_kernel
def _clip(value: float, least: float, most: float) -> float:
    """An unknown value stays unknown."""
    value = least if value < least else value
    return most if value > most else value
