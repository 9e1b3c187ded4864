"""Small days with a known difficulty, and checks that share no code with the methods."""

from dataclasses import replace

import numpy as np

from benchmarks.random_days import random_day, random_devices, random_feeder
from market.day import Settings, plan_day
from market.methods.convex.day_program import node_demand
from market.model.outcome import Plan
from market.network.radial.flow import power_flow
from market.network.radial.grid import build_grid

SETTINGS = Settings()


def calm_day(seed=0, buses=6, load_kw=2000.0, pv_size=1.2, flex_hours=np.inf, step_minutes=60):
    rng = np.random.default_rng(seed)
    feeder = random_feeder(rng, buses, load_kw)
    seats = np.array([buses - 2, buses - 1])
    devices = random_devices(rng, seats, np.full(2, 0.15 * load_kw), pv_size, flex_hours)
    return random_day(rng, feeder, devices, step_minutes)


def tiny_day(prices=(20, 25, 90, 30), flex_hours=np.inf, buses=3):
    """One prosumer and a few hours: within the licence that comes with gurobipy."""
    rng = np.random.default_rng(3)
    feeder = random_feeder(rng, buses)
    devices = random_devices(rng, np.array([buses - 1]), np.array([400.0]), flex_hours=flex_hours)
    hours = slice(len(prices))
    return plan_day(
        feeder,
        devices,
        clock_minute=np.arange(10, 14)[hours] * 60,
        step_minutes=60,
        lookahead_hours=0,
        price_per_mwh=np.array(prices),
        load=np.array([0.6, 0.9, 1.0, 0.7])[hours],
        pv=np.array([0.2, 0.5, 0.6, 0.4])[hours],
        generation=np.ones(4)[hours],
    )


def with_feeder(day, **changes):
    return replace(day, feeder=replace(day.feeder, **changes))


def congested(day, share=0.85, is_current=False):
    """Rate the first line at a share of its peak with every device at rest."""
    flow = flow_of(day, day.fleet().rest_kw())
    rating_kva = np.full(day.feeder.node_count, np.inf)
    rating_kva[1] = share * np.hypot(flow.p, flow.q)[:, 1].max() * 1000
    kind = np.full(len(rating_kva), is_current)
    return with_feeder(
        day, rating_up_kva=rating_kva, rating_down_kva=rating_kva, rating_is_current=kind
    )


def with_band(day, v_min_pu=0.0, v_max_pu=np.inf):
    fed = day.feeder.parent >= 0
    return with_feeder(day, v_min_pu=fed * v_min_pu, v_max_pu=np.where(fed, v_max_pu, np.inf))


def with_noon_price(day, price_per_mwh):
    noon = (day.horizon.clock_minute >= 11 * 60) & (day.horizon.clock_minute < 15 * 60)
    return replace(day, price_per_mwh=np.where(noon, price_per_mwh, day.price_per_mwh))


def flow_of(day, device_kw):
    return power_flow(build_grid(day.feeder), *node_demand(day, Plan(device_kw, 0 * device_kw)))


def device_cost(day, device_kw):
    return day.fleet().cost(device_kw, device_kw[:0]).sum()


def ac_cost(day, device_kw, settings=SETTINGS):
    flow = flow_of(day, device_kw)
    per_hour = day.price_per_mwh * flow.import_mw + settings.loss_cost_per_mwh * flow.loss_mw
    per_hour += settings.import_fee_per_mwh * np.maximum(flow.import_mw, 0)
    return per_hour.sum() * day.horizon.step_hours + device_cost(day, device_kw)


def assert_devices_can_follow(day, device_kw):
    """Replay the net powers, so a store that relied on charging and discharging at once fails."""
    fleet, hours = day.fleet(), day.horizon.step_hours
    loads, panels, *stores = (group.bounds for group in fleet.groups)
    stores = stores[0]._make(map(np.concatenate, zip(*stores, strict=True)))
    slack = 1e-8 * day.devices.kw.max()

    def within(low, values, high):
        assert (values >= low - slack).all() and (values <= high + slack).all()

    change_kw = device_kw[loads.rows] - loads.base_kw
    within(-loads.limit_kw, change_kw, loads.limit_kw)
    within(-loads.shed_kw, change_kw.sum(axis=1), 0)
    assert (np.count_nonzero(change_kw, axis=1) <= loads.max_steps).all()
    within(-panels.available_kw, device_kw[panels.rows], 0)

    power_kw = device_kw[stores.rows]
    within(-stores.discharge_kw, power_kw, stores.charge_kw)
    gain = np.where(
        power_kw > 0, stores.efficiency[:, None], 1 / stores.discharge_efficiency[:, None]
    )
    kwh = stores.start_kwh[:, None] + np.cumsum(gain * power_kw * hours - stores.trip_kwh, axis=1)
    within(stores.min_kwh[:, None], kwh, stores.max_kwh[:, None])
    within(stores.end_kwh, kwh[:, -1], np.inf)
