"""Generate prosumers: households with a load, PV, a battery and an EV, drawn one by one."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv, ndtri

from market.arrays import Floats, Ints
from market.devices.kinds import KINDS, LISTED, build_devices
from market.devices.table import Devices
from market.errors import InputError
from market.feeder import Feeder
from scenarios.study.device_table import MAX_DEVICES

LOAD, PV, BATTERY, EV = _OWNED = [LISTED[name] for name in ("load", "pv", "battery", "ev")]

HOUSEHOLD_KW = 5.0  # at full scale; the device sizes below are for a household of this load

# NHTS 2022, weekdays: the quartiles of the last arrival home (the tails are assumed), the share of
# cars that move, and the mean distance over all cars.
ARRIVAL_SHARES = (0.0, 0.25, 0.5, 0.75, 0.95, 1.0)
ARRIVAL_MINUTES = (10 * 60, 14 * 60 + 20, 16 * 60 + 45, 18 * 60 + 30, 21 * 60 + 30, 23 * 60 + 45)
MOVING_SHARE = 0.5
MILES_PER_CAR = 15.2
# Assumed: cars leave 25 minutes before the survey's median arrival at work, 08:00.
DEPARTURE_MINUTE, DEPARTURE_SPREAD_MINUTES = 7 * 60 + 35, 50
KWH_PER_MILE = 0.30

# One uniform number each, per household. Append only: the order fixes what a seed gives.
_DRAWS = (
    "size", "interruptible", "load_cost", "pv_kw", "battery_kwh", "battery_efficiency",
    "battery_cost", "charger", "ev_kwh", "ev_efficiency", "ev_cost", "to_grid", "moves", "arrive",
    "depart", "miles",
)  # fmt: skip

Draws = dict[str, Floats]


def generate_households(
    feeder: Feeder, share: float, seed: int, *, aggregate: bool = True
) -> tuple[Feeder, Devices]:
    """Hand `share` of each bus's load to households. Returns the feeder with what is left."""
    bus_kw = share * np.maximum(feeder.load_kw, 0)
    counts = np.where(bus_kw > 0, np.maximum(np.rint(bus_kw / HOUSEHOLD_KW), 1), 0)
    if counts.sum() * len(_OWNED) > MAX_DEVICES:
        raise InputError(
            f"prosumers.share: {share:g} of the feeder's {feeder.load_kw.sum():,.0f} kW makes "
            f"{counts.sum():,.0f} households, and the limit is {MAX_DEVICES // len(_OWNED):,}. "
            "Check the unit of the feeder's loads, lower the share, or give a device table."
        )
    counts = counts.astype(np.int64)
    bus = np.repeat(np.arange(len(counts)), counts)
    draws = _draw(counts, seed)

    weight = _between(draws["size"], 0.7, 1.3)
    load_kw = bus_kw[bus] * weight / np.bincount(bus, weight, len(counts))[bus]
    # A device's load lags, so a leading bus keeps its reactive power as passive load.
    angle = np.arctan2(np.maximum(feeder.load_kvar[bus], 0), feeder.load_kw[bus])
    power_factor = np.maximum(np.cos(angle), 0.01)
    taken_kvar = np.bincount(bus, load_kw * np.tan(np.arccos(power_factor)), len(counts))
    passive = replace(
        feeder, load_kw=feeder.load_kw - bus_kw, load_kvar=feeder.load_kvar - taken_kvar
    )

    size = load_kw / HOUSEHOLD_KW
    by_kind = {
        LOAD: _load(draws, load_kw, power_factor),
        PV: _pv(draws, size),
        BATTERY: _battery(draws, size),
        EV: _ev(draws, size),
    }
    return passive, _assemble(by_kind, feeder, counts, bus, aggregate)


def _draw(counts: Ints, seed: int) -> Draws:
    """A stream per bus, so a larger share adds households and keeps the earlier ones."""
    numbers = [np.empty((0, len(_DRAWS)))] + [
        np.random.default_rng([seed, bus]).random((counts[bus], len(_DRAWS)))
        for bus in np.flatnonzero(counts).tolist()
    ]
    return dict(zip(_DRAWS, np.concatenate(numbers).T, strict=True))


def _between(uniform: Floats, low: float, high: float) -> Floats:
    return low + uniform * (high - low)


def _load(draws: Draws, load_kw: Floats, power_factor: Floats) -> Draws:
    return {
        "kw": load_kw,
        "power_factor": power_factor,
        "flex_share": np.full(len(load_kw), 0.05),
        "min_energy_share": np.where(draws["interruptible"] < 0.5, 0.95, 1.0),
        "cost_per_mwh": _between(draws["load_cost"], 10, 30),
    }


def _pv(draws: Draws, size: Floats) -> Draws:
    kw = size * _between(draws["pv_kw"], 3, 8)
    return {"kw": kw, "inverter_kw": 0.85 * kw}


def _battery(draws: Draws, size: Floats) -> Draws:
    kwh = size * _between(draws["battery_kwh"], 5, 10)
    return {
        "kw": kwh / 3,
        "kwh": kwh,
        "min_kwh": 0.1 * kwh,
        "efficiency": _between(draws["battery_efficiency"], 0.93, 0.97),
        "cost_per_mwh": _between(draws["battery_cost"], 10, 30),
    }


def _ev(draws: Draws, size: Floats) -> Draws:
    kw = np.where(draws["charger"] < 0.75, 3.7, 7.4)
    kwh = _between(draws["ev_kwh"], 45, 80)
    efficiency = _between(draws["ev_efficiency"], 0.90, 0.95)
    arrive = np.round(np.interp(draws["arrive"], ARRIVAL_SHARES, ARRIVAL_MINUTES))
    spread = DEPARTURE_SPREAD_MINUTES * ndtri(draws["depart"])
    depart = np.round(np.clip(DEPARTURE_MINUTE + spread, 5 * 60, 9 * 60 + 45))
    miles = gammaincinv(2, draws["miles"]) / 2 * MILES_PER_CAR / MOVING_SHARE

    # A trip fits the charge at the start, and the whole hours of the night that loses one.
    hours = 24 + np.floor(depart / 60) - np.ceil(arrive / 60) - 1
    trip_kwh = np.minimum(miles * KWH_PER_MILE, np.minimum(0.5 * kwh, kw * efficiency * hours))
    moves = draws["moves"] < MOVING_SHARE
    return {
        "kw": size * kw,
        "discharge_kw": size * kw * (draws["to_grid"] < 0.3),
        "kwh": size * kwh,
        "min_kwh": size * 0.1 * kwh,
        "initial_kwh": size * 0.6 * kwh,
        "efficiency": efficiency,
        "cost_per_mwh": _between(draws["ev_cost"], 20, 50),
        "arrive": arrive * moves,
        "depart": depart * moves,
        "trip_kwh": size * trip_kwh * moves,
    }


def _assemble(
    by_kind: dict[int, Draws], feeder: Feeder, counts: Ints, bus: Ints, aggregate: bool
) -> Devices:
    """A row for each device, household after household."""
    unset = np.full(len(bus), np.nan)
    given = {
        name: np.column_stack([values.get(name, unset) for values in by_kind.values()]).ravel()
        for name in {name for values in by_kind.values() for name in values}
    }
    numbers = (np.arange(len(bus)) - (np.cumsum(counts) - counts)[bus] + 1).tolist()
    if aggregate:
        prosumer_bus, agent = np.unique(bus, return_inverse=True)
        prosumers = [f"bus {bus_id}" for bus_id in feeder.bus_ids[prosumer_bus]]
        names = [f"home {number} {KINDS[kind].name}" for number in numbers for kind in by_kind]
    else:
        prosumer_bus, agent = bus, np.arange(len(bus))
        homes = zip(feeder.bus_ids[bus], numbers, strict=True)
        prosumers = [f"bus {bus_id} home {number}" for bus_id, number in homes]
        names = [KINDS[kind].name for kind in by_kind] * len(bus)
    return build_devices(
        np.array(prosumers, dtype=object),
        prosumer_bus,
        np.repeat(agent, len(by_kind)),
        np.array(names, dtype=object),
        np.tile(list(by_kind), len(bus)),
        given,
    )
