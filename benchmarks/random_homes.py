"""Random heat pumps, generators, charging stays, profiles, inverters, limits and tariffs."""

from dataclasses import replace

import numpy as np

from market.arrays import Floats
from market.day import Day
from market.devices.charge_point import ChargePoints
from market.devices.forecasts import Events, Tariff
from market.devices.kinds import KINDS, LISTED, build_devices, initial_state

Rng = np.random.Generator
FEATURES = ("heat_pumps", "generators", "sessions", "profiles", "inverters", "limits", "tariff")


def with_homes(rng: Rng, day: Day, features: tuple[str, ...] = FEATURES) -> Day:
    """Add these features to a day whose prosumers each have one load."""
    devices, horizon = day.devices, day.horizon
    count, hour = len(devices.prosumer_names), horizon.clock_minute / 60 % 24
    load_kw = devices.kw[devices.kind == LISTED["load"]]
    parts = [{"prosumer": devices.prosumer, "kind": devices.kind, **devices.values}]

    def add(kind: int, share: float, **columns: Floats) -> None:
        owns = np.flatnonzero(rng.random(count) < share)
        own = {name: values[owns] for name, values in columns.items()}
        parts.append({"prosumer": owns, "kind": np.full(len(owns), kind), **own})

    def between(low: float, high: float) -> Floats:
        return rng.uniform(low, high, count)

    if "heat_pumps" in features:
        kw = load_kw * between(0.3, 0.9)
        loss = kw * between(0.03, 0.09)
        add(
            LISTED["heat_pump"],
            0.6,
            kw=kw,
            loss_kw_per_k=loss,
            heat_kwh_per_k=loss * between(8, 45),
            gains_kw=loss * between(0, 3),
            max_c=between(21.5, 24),
            cop=np.where(rng.random(count) < 0.5, between(2, 4), np.nan),
        )
    if "generators" in features:
        level = np.abs(day.price_per_mwh).mean()
        costs = level * between(0.3, 3)
        add(LISTED["generator"], 0.2, kw=load_kw * between(0.3, 2), cost_per_mwh=costs)
    if "sessions" in features:
        add(KINDS.index(ChargePoints), 0.6, kw=load_kw * between(0.4, 1.2))

    names = dict.fromkeys(name for part in parts for name in part)
    given = {
        name: np.concatenate([p.get(name, np.full(len(p["kind"]), np.nan)) for p in parts])
        for name in names
    }
    prosumer, kind, kw = given.pop("prosumer"), given.pop("kind"), given["kw"]
    profiles = None
    if "profiles" in features:
        follows = np.flatnonzero(kind <= LISTED["pv"])
        shape = np.where(kind[follows] == LISTED["load"], day.load[:, None], day.pv[:, None])
        profiles = shape * np.minimum(rng.lognormal(-0.05, 0.3, shape.shape), 1.6)
        given["profile"][follows] = np.arange(len(follows))
    if "inverters" in features:
        rated = rng.random(len(kw)) < rng.choice([0.2, 0.7])
        given["kva"] = np.where(rated, kw * rng.uniform(0.85, 1.2, len(kw)), np.nan)
        given["max_kvar"] = given["kva"] * rng.choice([0.3, 1], len(kw))
        given["cost_per_mvarh"] = rng.choice([0, 0.5, 2], len(kw))
    if "limits" in features:
        for name, low, high in (("import_limit_kw", 0.8, 2.5), ("export_limit_kw", 0, 1.5)):
            limit_kw = np.where(rng.random(count) < 0.4, load_kw * between(low, high), np.nan)
            given[name] = limit_kw[prosumer]
    labels = np.array([f"{KINDS[k].name} {row}" for row, k in enumerate(kind)], dtype=object)
    built = build_devices(
        devices.prosumer_names, devices.prosumer_bus, prosumer, labels, kind, given
    )
    swing = rng.uniform(1, 6) * np.cos((hour - 15) / 24 * 2 * np.pi)
    day = replace(
        day,
        devices=built,
        state=initial_state(built),
        temperature_c=rng.uniform(-10, 20) + swing,
        profiles=profiles,
    )
    tariff = _tariff(rng, hour) if "tariff" in features else day.tariff
    return replace(day, events=_stays(rng, day), tariff=tariff)


def _stays(rng: Rng, day: Day) -> Events:
    """Up to three at each point. Some share a step, outlast the horizon, or are too short."""
    points = np.flatnonzero(day.devices.kind == KINDS.index(ChargePoints))
    row = np.repeat(points, 3)
    hours = np.sort(rng.uniform(-2, 30, (len(points), 6)), axis=1).reshape(-1, 2)
    start, end = hours.T / day.horizon.step_hours
    kwh = day.devices.kw[row] * np.diff(hours)[:, 0] * rng.uniform(0.05, 1.02, len(row)) ** 2
    return Events(row, start, end, kwh).where(end > 0)


def _tariff(rng: Rng, hour: Floats) -> Tariff:
    windows = np.select([(hour >= 1) & (hour < 5), (hour >= 17) & (hour < 20)], [0.3, 1.7], 1)
    charge = rng.uniform(5, 100) * (windows if rng.random() < 0.6 else 1.0)
    return Tariff(charge, float(rng.choice([0, rng.uniform(0.01, 0.3)])))
