"""The devices of generated households, from each household's uniform numbers and its size."""

import numpy as np

from market.arrays import Floats
from market.devices.heat_pump import air_source_cop
from scenarios.inputs.prosumers.trips import Trips, night_hours

# German single-family houses of 1958-68, 1984-94 and 2002-09 (TABULA).
HOUSE_LOSS_KW_PER_K, HOUSE_HEAT_KWH_PER_K = np.array([[0.56, 0.40, 0.20], [5.5, 6.8, 6.6]])
HEAT_KWH_PER_K_M2, GAINS_KW_PER_M2 = 0.045, 0.003
DESIGN_INDOORS_C, DESIGN_OUTDOORS_C = 20.0, -13.0
INVERTER_POWER_FACTOR = 0.9  # which an inverter that trades reactive power reaches at full output

# One uniform number each, per household. Their order fixes what a seed gives, and so does their
# count: further ones need a stream of their own.
STREAMS = (
    (
        "size", "interruptible", "load_cost", "pv_kw", "battery_kwh", "battery_efficiency",
        "battery_cost", "charger", "ev_kwh", "ev_efficiency", "ev_cost", "to_grid", "moves",
        "arrive", "depart", "miles",
    ),
    ("has pv", "has battery", "has ev", "has heat_pump", "house"),
)  # fmt: skip

Draws = dict[str, Floats]


def between(uniform: Floats, low: float, high: float) -> Floats:
    return low + uniform * (high - low)


def load(draws: Draws, load_kw: Floats, power_factor: Floats) -> Draws:
    return {
        "kw": load_kw,
        "power_factor": power_factor,
        "flex_share": np.full(len(load_kw), 0.05),
        "min_energy_share": np.where(draws["interruptible"] < 0.5, 0.95, 1.0),
        "cost_per_mwh": between(draws["load_cost"], 10, 30),
    }


def pv(draws: Draws, size: Floats) -> Draws:
    kw = size * between(draws["pv_kw"], 3, 8)
    return {"kw": kw, "inverter_kw": 0.85 * kw}


def battery(draws: Draws, size: Floats) -> Draws:
    kwh = size * between(draws["battery_kwh"], 5, 10)
    return {
        "kw": kwh / 3,
        "kwh": kwh,
        "min_kwh": 0.1 * kwh,
        "efficiency": between(draws["battery_efficiency"], 0.93, 0.97),
        "cost_per_mwh": between(draws["battery_cost"], 10, 30),
    }


def ev(draws: Draws, size: Floats, *, repeats_trip: bool) -> Draws:
    kw = np.where(draws["charger"] < 0.75, 3.7, 7.4)
    kwh = between(draws["ev_kwh"], 45, 80)
    efficiency = between(draws["ev_efficiency"], 0.90, 0.95)
    trip = Trips.drawn(*(draws[name] for name in ("moves", "arrive", "depart", "miles")))
    # A trip fits the charge at the start, and what a night can give back.
    night_kwh = kw * efficiency * night_hours(trip.arrive, trip.depart)
    trip_kwh = np.minimum(trip.kwh, np.minimum(0.5 * kwh, night_kwh))
    moves = trip.moves & repeats_trip
    return {
        "kw": size * kw,
        "discharge_kw": size * kw * (draws["to_grid"] < 0.3),
        "kwh": size * kwh,
        "min_kwh": size * 0.1 * kwh,
        "initial_kwh": size * 0.6 * kwh,
        "efficiency": efficiency,
        "cost_per_mwh": between(draws["ev_cost"], 20, 50),
        "arrive": trip.arrive * moves,
        "depart": trip.depart * moves,
        "trip_kwh": size * trip_kwh * moves,
    }


def heat_pump(draws: Draws, size: Floats) -> Draws:
    house = (draws["house"] * len(HOUSE_LOSS_KW_PER_K)).astype(np.int64)
    loss, heat = size * HOUSE_LOSS_KW_PER_K[house], size * HOUSE_HEAT_KWH_PER_K[house]
    design_cop = air_source_cop(np.array(DESIGN_OUTDOORS_C))
    return {
        "kw": loss * (DESIGN_INDOORS_C - DESIGN_OUTDOORS_C) / design_cop,
        "loss_kw_per_k": loss,
        "heat_kwh_per_k": heat,
        "gains_kw": heat / HEAT_KWH_PER_K_M2 * GAINS_KW_PER_M2,
    }


def inverter(feed_in_kw: Floats) -> Draws:
    """A device that cannot feed in has none."""
    kva = np.where(feed_in_kw > 0, feed_in_kw / INVERTER_POWER_FACTOR, np.nan)
    return {"kva": kva, "max_kvar": kva * np.sqrt(1 - INVERTER_POWER_FACTOR**2)}
