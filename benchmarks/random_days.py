"""Seeded random feeders, devices and days, as arrays. The tests use them too."""

from dataclasses import replace

import numpy as np

from benchmarks.random_homes import FEATURES, with_homes
from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Day, Settings, plan_day
from market.devices.kinds import LISTED, build_devices
from market.devices.table import Devices
from market.model.feeder import Feeder, RadialFeeder
from market.network.radial.flow import Flow, power_flow
from market.network.radial.grid import at_nodes, build_grid, passive_at_nodes

Rng = np.random.Generator
LOAD, PV, BATTERY, EV = (LISTED[name] for name in ("load", "pv", "battery", "ev"))


def random_feeder(
    rng: Rng, buses: int, load_kw: float = 2000, drop_pu: float = 0.05
) -> RadialFeeder:
    """A tree with no limits, whose voltage falls by about `drop_pu` at full load."""
    parent = np.array([-1] + [rng.integers(max(0, i - 4), i) for i in range(1, buses)])
    fed = parent >= 0
    kw = fed * rng.uniform(0.1, 1, buses)
    kw *= load_kw / kw.sum()
    r_pu = fed * rng.uniform(0.2, 1, buses)
    x_pu = r_pu * rng.uniform(0.3, 1.5, buses)
    flow_mw, drop = kw / KW_PER_MW, np.zeros(buses)
    for node in range(buses - 1, 0, -1):
        flow_mw[parent[node]] += flow_mw[node]
    for node in range(1, buses):
        drop[node] = drop[parent[node]] + (r_pu[node] + 0.4 * x_pu[node]) * flow_mw[node]
    zeros, unlimited = np.zeros(buses), np.full(buses, np.inf)
    return RadialFeeder(
        bus_ids=np.arange(buses) + 1,
        bus_node=np.arange(buses),
        load_kw=kw,
        load_kvar=0.4 * kw,
        generation_kw=zeros,
        generation_kvar=zeros,
        parent=parent,
        v_set_pu=np.ones(buses),
        v_min_pu=zeros,
        v_max_pu=unlimited,
        g_shunt_pu=zeros,
        b_shunt_pu=zeros,
        branch_names=np.array([f"{p + 1}-{i + 1}" * int(p >= 0) for i, p in enumerate(parent)]),
        up_bus=parent,
        down_bus=np.where(fed, np.arange(buses), -1),
        r_pu=r_pu * drop_pu / drop.max(),
        x_pu=x_pu * drop_pu / drop.max(),
        ratio=np.ones(buses),
        g_up_pu=zeros,
        b_up_pu=zeros,
        g_down_pu=zeros,
        b_down_pu=zeros,
        rating_up_kva=unlimited,
        rating_down_kva=unlimited,
        rating_is_current=np.zeros(buses, bool),
    )


def random_devices(
    rng: Rng, buses: Ints, size_kw: Floats, pv_size: float = 1.2, flex_hours: float = np.inf
) -> Devices:
    """One prosumer at each of `buses`, with a load of `size_kw`, PV, a battery and an EV."""
    count = len(buses)

    def column(*ranges: tuple[float, float] | float) -> Floats:
        bounds = [r if isinstance(r, tuple) else (r, r) for r in ranges]
        return np.stack([rng.uniform(*b, count) for b in bounds], axis=1).ravel()

    kind = np.tile([LOAD, PV, BATTERY, EV], count)
    kw = np.repeat(size_kw, 4) * column(1, (0.7 * pv_size, 1.3 * pv_size), (0.4, 1), (0.7, 1.2))
    kwh = kw * column(0, 0, (1.5, 4), (6, 9))
    flexible = 0.05 if np.isinf(flex_hours) else 0.3
    efficiency = column(1, 1, (0.88, 0.98), (0.88, 0.98))
    given = {
        "kw": kw,
        "cost_per_mwh": column((2, 20), 0, (1, 15), (5, 20)),
        "power_factor": np.full(4 * count, 0.85),
        "flex_share": column((flexible / 2, flexible * 1.5), 0, 0, 0),
        "flex_hours": np.full(4 * count, flex_hours),
        "min_energy_share": rng.choice([1, 0.97, 0.95], 4 * count),
        "inverter_kw": 0.8 * kw,
        "kwh": kwh,
        "min_kwh": 0.1 * kwh,
        "initial_kwh": 0.5 * kwh,
        "discharge_kw": kw * ((kind == BATTERY) | (rng.random(4 * count) < 0.4)),
        "efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "arrive": np.round(column(0, 0, 0, (14, 21)) * 4) * 15,
        "depart": np.round(column(0, 0, 0, (6, 9)) * 4) * 15,
        "trip_kwh": kwh * column(0, 0, 0, (0.1, 0.35)),
    }
    names = np.array([f"p{i}" for i in range(count)], dtype=object)
    labels = np.tile(np.array(["home", "roof", "battery", "car"], dtype=object), count)
    owners = np.repeat(np.arange(count), 4)
    return build_devices(names, np.asarray(buses, dtype=np.int64), owners, labels, kind, given)


def random_day(
    rng: Rng,
    feeder: Feeder,
    devices: Devices,
    step_minutes: int = 60,
    lookahead_hours: float = 0,
) -> Day:
    """An ordinary summer day, with prices around 40."""
    clock = np.arange(0, 1440, step_minutes)
    hour = (clock + step_minutes / 2) / 60

    def bump(centre: float, width: float) -> Floats:
        return np.exp(-(((hour - centre) / width) ** 2))

    load = 0.5 + 0.25 * bump(9, 3) + 0.5 * bump(rng.uniform(16, 20), 4)
    price = 22 + 15 * bump(8, 2) + 45 * bump(rng.uniform(17, 20), 2.5)
    return plan_day(
        feeder,
        devices,
        clock_minute=clock,
        step_minutes=step_minutes,
        lookahead_hours=lookahead_hours,
        price_per_mwh=price * rng.uniform(0.9, 1.1, len(clock)),
        load=load / load.max(),
        pv=0.85 * np.clip(np.sin((hour - 6) / 14 * np.pi), 0, 1) ** 1.5,
        generation=np.ones(len(clock)),
    )


def small_day(seed: int, buses: int = 6, prosumers: int = 3, step_minutes: int = 60) -> Day:
    """A day on which no limit binds."""
    rng = np.random.default_rng(seed)
    feeder = random_feeder(rng, buses)
    points = rng.integers(1, buses, prosumers)
    devices = random_devices(
        rng, points, rng.uniform(0.5, 1.5, prosumers) * 600 / max(prosumers, 1)
    )
    return random_day(rng, feeder, devices, step_minutes)


def unmanaged_flow(day: Day, with_pv: bool) -> Flow:
    """The flow with loads as forecast, heat and stays as they come, and stores at rest."""
    feeder, fleet, passive = day.feeder, day.fleet(), day.passive
    assert isinstance(feeder, RadialFeeder)
    power_kw = np.outer(day.devices.kw * (day.devices.kind == PV) * -1.0 * with_pv, day.pv)
    for group in fleet.groups:
        if day.devices.kind[group.rows[0]] not in (PV, EV):
            power_kw[group.rows] = group.unmanaged_kw(group.rest_kw(), group.rest_kw())
    p_mw, q_mvar = passive_at_nodes(feeder, passive.kw, passive.kvar)
    p_mw = p_mw + at_nodes(feeder, day.devices.bus, power_kw)
    q_mvar = q_mvar + at_nodes(feeder, day.devices.bus, fleet.fixed_kvar())
    return power_flow(build_grid(feeder), p_mw, q_mvar)


def stress_day(
    seed: int, large_feeder: RadialFeeder | None = None, homes: bool = False
) -> tuple[Day, Settings]:
    """Random sizes, ratings, PV, price level and spikes, fee and step. Some days are impossible.

    With `homes`, it also draws each of the features of `random_homes`, every second day.
    """
    rng = np.random.default_rng(seed)
    if large_feeder is not None and rng.random() < 0.4:
        feeder = large_feeder
    else:
        load_kw = 10 ** rng.uniform(1.7, 4.3)
        feeder = random_feeder(rng, int(rng.integers(5, 80)), load_kw, rng.uniform(0.02, 0.08))
    share, count = rng.uniform(0.1, 0.6), int(rng.integers(2, 70))
    points = rng.choice(len(feeder.bus_ids), count, p=feeder.load_kw / feeder.load_kw.sum())
    size_kw = rng.lognormal(0, 0.8, count)
    size_kw *= share * feeder.load_kw.sum() / size_kw.sum()
    feeder = replace(
        feeder, load_kw=feeder.load_kw * (1 - share), load_kvar=feeder.load_kvar * (1 - share)
    )
    flex_hours = float(rng.integers(2, 9)) if rng.random() < 0.15 else np.inf
    devices = random_devices(rng, points, size_kw, float(rng.choice([0.5, 1.2, 4, 8])), flex_hours)
    step_minutes = int(rng.choice([60, 30, 15], p=[0.6, 0.25, 0.15]))
    day = random_day(rng, feeder, devices, step_minutes, float(rng.choice([0, 0, 12])))

    day = with_wild_prices(rng, day)
    if homes:
        day = with_homes(rng, day, tuple(name for name in FEATURES if rng.random() < 0.5))
    day = replace(day, feeder=_with_limits(rng, day))
    settings = Settings(
        loss_cost_per_mwh=float(rng.choice([0, 20, 50, 50, 100])),
        import_fee_per_mwh=float(rng.choice([0, rng.uniform(5, 100)])),
    )
    return day, settings


def with_wild_prices(rng: Rng, day: Day) -> Day:
    """Another price level, and on some days a spike or a negative noon."""
    hour = day.horizon.clock_minute / 60 % 24
    price = day.price_per_mwh * 10 ** rng.uniform(-0.5, 0.8)
    if rng.random() < 0.25:
        price = np.where(np.floor(hour) == rng.integers(24), rng.uniform(300, 3000), price)
    if rng.random() < 0.25:
        price = price - np.exp(-(((hour - 13) / 2.5) ** 2)) * (price.mean() + rng.uniform(0, 200))
    return replace(day, price_per_mwh=price)


def _with_limits(rng: Rng, day: Day) -> RadialFeeder:
    """Limits near the flows of a day without a market, so that they bind or cannot be kept."""
    feeder, dark, sunny = day.feeder, unmanaged_flow(day, False), unmanaged_flow(day, True)
    assert isinstance(feeder, RadialFeeder)
    fed = feeder.parent >= 0
    peak_kva = np.hypot(dark.p, dark.q).max(axis=0) * KW_PER_MW
    rating_kva = np.full(feeder.node_count, np.inf)
    heavy = np.flatnonzero(fed & (peak_kva > 0.08 * peak_kva.max()))
    rated = rng.choice(heavy, min(len(heavy), int(rng.choice([0, 1, 2, 5]))), replace=False)
    rating_kva[rated] = peak_kva[rated] * rng.uniform(0.87, 1.1, len(rated))
    drop_pu, rise_pu = 1 - np.sqrt(dark.v.min()), np.sqrt(np.nanmax(sunny.v)) - 1
    v_min_pu = 1 - drop_pu * rng.uniform(0.88, 1.1) if rng.random() < 0.5 else 0.85
    v_max_pu = 1.002 + rise_pu * rng.uniform(0.2, 0.9) if rng.random() < 0.5 else 1.1
    return replace(
        feeder,
        v_min_pu=fed * v_min_pu,
        v_max_pu=np.where(fed, v_max_pu, np.inf),
        rating_up_kva=rating_kva,
        rating_down_kva=rating_kva,
        rating_is_current=rng.random(feeder.node_count) < 0.3,
    )
