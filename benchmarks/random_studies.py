"""Small seeded studies that mix every feature, written as a user's files."""

import datetime as dt
import json
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

Rng = np.random.Generator
Keys = dict[str, Any]
FEEDERS = ("radial", "meshed", "three-phase")
PRICES = ("usual", "negative", "flat", "spiking")
_ZONES = ("Europe/Berlin", "Australia/Sydney", "America/Santiago", "Asia/Kolkata")
_STARTS = ("2025-01-10", "2025-03-30", "2025-06-16", "2024-10-27", "2024-02-29")


def write_study(seed: int, folder: Path) -> tuple[Path, str]:
    """Returns the study's file, and a few words on what it is."""
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    feeder, prices, buses = _pick(rng, *FEEDERS), _pick(rng, *PRICES), int(rng.integers(3, 8))
    zone, start = _pick(rng, *_ZONES), _pick(rng, *_STARTS)
    midnight = dt.datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone))
    keys: Keys = {
        "time.start": start,
        "time.timezone": zone,
        "time.days": _pick(rng, 1, 1, 1, 2),
        "time.step_minutes": _pick(rng, 60, 60, 60, 30, 15),
        "time.lookahead_hours": _pick(rng, 0, 3, 12, 24),
    }
    write = _three_phases if feeder == "three-phase" else _balanced
    keys |= write(rng, folder, buses, feeder == "meshed")
    keys |= _prosumers(rng, folder, buses, feeder == "three-phase", midnight)
    keys |= _prices(rng, folder, prices, midnight) | _rules(rng) | _controls(rng)
    if feeder == "radial" and rng.random() < 0.1:
        keys["market.dso"] = "socp"
    path = folder / "study.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in keys.items()))
    return path, f"{feeder}, {prices} prices"


def _pick(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _some(rng: Rng, *choices: tuple[float, Keys]) -> Keys:
    """Each set of keys with its own chance."""
    return {k: v for chance, keys in choices if rng.random() < chance for k, v in keys.items()}


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def _balanced(rng: Rng, folder: Path, buses: int, meshed: bool) -> Keys:
    ohm = _pick(rng, 0.03, 0.06, 0.09)
    lines = [("grid", "b0", 0.04, 0.1, _pick(rng, 25, 40, 60, 100))]
    parents = [0, *(int(rng.integers(bus)) for bus in range(1, buses))]
    for bus in range(1, buses):
        lines.append((f"b{parents[bus]}", f"b{bus}", ohm, ohm / 2, _pick(rng, 30, 187, 187)))
    if meshed:
        other = _pick(rng, *(bus for bus in range(buses - 1) if bus != parents[-1]))
        lines.append((f"b{other}", f"b{buses - 1}", 1.7 * ohm, 0.7 * ohm, _pick(rng, 20, 187)))
    columns = ["from_bus", "to_bus", "r_ohm", "x_ohm", "rating_kva"]
    pd.DataFrame(lines, columns=columns).to_csv(folder / "f_lines.csv", index=False)
    nodes: list[tuple[Any, ...]]
    nodes = [("grid", 20, 0, 0, _pick(rng, 1.0, 1.03)), ("b0", 0.4, 0, 0, np.nan)]
    nodes += [(f"b{bus}", 0.4, rng.uniform(0.5, 3), 0.3, np.nan) for bus in range(1, buses)]
    columns = ["bus", "base_kv", "load_kw", "load_kvar", "v_set_pu"]
    pd.DataFrame(nodes, columns=columns).round(3).to_csv(folder / "f_buses.csv", index=False)
    return {"feeder.source": "f_lines.csv"}


def _three_phases(rng: Rng, folder: Path, buses: int, meshed: bool) -> Keys:
    kva, metres = _pick(rng, 25, 50, 100, 250), _pick(rng, 50, 100, 200)
    script = [
        "Set DefaultBaseFrequency=50",
        "New Circuit.c bus1=grid basekv=11 pu=1.0 MVAsc3=100 MVAsc1=80",
        f"New Transformer.t buses=[grid b0] conns=[delta wye] kvs=[11 0.41] kvas=[{kva} {kva}] "
        "xhl=4.2 %loadloss=1.75",
        "New LineCode.c nphases=3 units=km r1=0.32 x1=0.075 r0=1.28 x0=0.09 c1=0 c0=0 normamps=235",
    ]
    for bus in range(1, buses):
        script += [
            f"New Line.l{bus} bus1=b{rng.integers(bus)} bus2=b{bus} linecode=c length={metres} "
            "units=m",
            f"New Load.h{bus} bus1=b{bus}.{rng.integers(1, 4)} phases=1 kv=0.23 pf=0.97 "
            f"kw={rng.uniform(0.5, 3):.2f} model={_pick(rng, 1, 1, 2, 5)}",
        ]
    script += ["Set VoltageBases=[11 0.4]", "CalcVoltageBases"]
    (folder / "Master.dss").write_text("\n".join(script) + "\n")
    return {"feeder.source": "Master.dss"}


def _devices(rng: Rng) -> list[Keys]:
    def kw(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 2)

    load = {"kw": kw(0.5, 4), "flex_share": _pick(rng, 0, 0.2, 0.5)}
    load |= {"cost_per_mwh": _pick(rng, 0, 20), "min_energy_share": _pick(rng, 1, 0.9)}
    battery = {"kw": kw(2, 10), "kwh": kw(5, 18), "efficiency": _pick(rng, 0.9, 0.95, 1)}
    ev = {"kw": _pick(rng, 3.7, 11), "kwh": 60, "min_kwh": 5, "trip_kwh": kw(2, 25)}
    ev |= {"initial_kwh": _pick(rng, 8, 30, 60), "discharge_kw": _pick(rng, 0, 0, 3.7)}
    ev |= {"arrive": _pick(rng, "17:30", "21:00", "02:30"), "depart": _pick(rng, "05:00", "07:10")}
    house = {"loss_kw_per_k": _pick(rng, 0.2, 0.4), "heat_kwh_per_k": 6.6, "gains_kw": 0.4}
    kinds: list[tuple[float, str, Keys]] = [
        (0.6, "load", load | _some(rng, (0.2, {"flex_hours": 2}))),
        (0.5, "pv", {"kw": kw(3, 24)}),
        (0.5, "battery", battery | {"cost_per_mwh": _pick(rng, 0, 20)}),
        (0.5, "ev", ev),
        (0.4, "heat_pump", house | {"kw": kw(2, 6)}),
        (0.15, "generator", {"kw": kw(3, 9), "cost_per_mwh": _pick(rng, 0, 200)}),
    ]
    rows = [{"kind": kind, **row} for chance, kind, row in kinds if rng.random() < chance]
    for row in rows:
        if row["kind"] in ("pv", "battery", "ev") and rng.random() < 0.2:
            row |= {"kva": row["kw"] * _pick(rng, 0.9, 1.1), "cost_per_mvarh": _pick(rng, 0, 2)}
    return rows or [{"kind": "load", **load}]


def _prosumers(rng: Rng, folder: Path, buses: int, has_phases: bool, midnight: dt.datetime) -> Keys:
    devices, stays = [], []
    for name in (f"p{number}" for number in range(rng.integers(1, 7))):
        own = {"prosumer": name, "bus": f"b{rng.integers(1, buses)}"}
        own |= {"phase": _pick(rng, "1", "2", "3", "1.2", "")} if has_phases else {}
        limits = {"import_limit_kw": _pick(rng, 3, 8, 15)}, {"export_limit_kw": _pick(rng, 0, 5)}
        own |= _some(rng, (0.25, limits[0]), (0.15, limits[1]))
        devices += [own | row for row in _devices(rng)]
        if rng.random() < 0.4:
            devices.append(own | {"device": "point", "kind": "ev", "kw": 11})
            for hours in np.sort(rng.uniform(0, 48, 4)).round(1).reshape(2, 2):
                arrive, depart = (pd.Timestamp(midnight) + pd.Timedelta(hours=h) for h in hours)
                if depart > arrive:
                    kwh = round(rng.uniform(2, 25), 1)
                    stays.append((name, "point", arrive.isoformat(), depart.isoformat(), kwh))
    pd.DataFrame(devices).to_csv(folder / "devices.csv", index=False)
    if not stays:
        return {"prosumers.devices": "devices.csv"}
    columns = ["prosumer", "device", "arrive", "depart", "kwh"]
    pd.DataFrame(stays, columns=columns).to_csv(folder / "sessions.csv", index=False)
    return {"prosumers.devices": "devices.csv", "prosumers.sessions": {"file": "sessions.csv"}}


def _prices(rng: Rng, folder: Path, kind: str, midnight: dt.datetime) -> Keys:
    times = pd.date_range(midnight, periods=100, freq="h")
    swing = np.cos((times.hour.to_numpy() - 1) / 12 * np.pi)
    price = 80 + 30 * swing + rng.normal(0, 8, len(times))
    if kind == "negative":
        price = 40 + rng.uniform(60, 200) * swing
    elif kind == "flat":
        price[:] = _pick(rng, 0, 60, 60)
    elif kind == "spiking":
        price[times.hour == rng.integers(24)] = rng.uniform(500, 4000)
    table = pd.DataFrame({"time": [time.isoformat() for time in times], "price": price.round(2)})
    table.to_csv(folder / "price.csv", index=False)
    return {"series.price": "price.csv"}


def _rules(rng: Rng) -> Keys:
    windows = [
        {"from": "22:00", "to": "02:30", "network_per_mwh": 10},
        {"from": "17:10", "to": "20:00", "network_per_mwh": 120},
    ]
    errors = {"actuals.load_error": _pick(rng, 0.05, 0.3), "actuals.pv_error": _pick(rng, 0, 0.3)}
    return _some(
        rng,
        (0.5, {"feeder.v_min_pu": 0.95}),
        (0.5, {"feeder.v_max_pu": 1.05}),
        (0.3, {"tariff.network_per_mwh": _pick(rng, 40, 90)}),
        (0.25, {"tariff.windows": windows}),
        (0.2, {"tariff.peak_per_kw_day": _pick(rng, 0.2, 1)}),
        (0.15, {"tariff.peak_per_kw_month": _pick(rng, 3, 10)}),
        (0.2, {"tariff.energy_per_mwh": 250, "tariff.feed_in_per_mwh": 80}),
        (0.2, {"market.import_fee_per_mwh": _pick(rng, 20, 150)}),
        (0.2, {"market.loss_cost_per_mwh": 0}),
        (0.4, errors | {"actuals.persistence_hours": _pick(rng, 0, 3)}),
        (0.15, errors | {"market.risk": _pick(rng, 0.01, 0.05, 0.2)}),
        (0.65, {"operation.guard": _pick(rng, "curtail", "market")}),
        (0.2, {"operation.floor_kw": 4.2}),
    )


def _controls(rng: Rng) -> Keys:
    changer = {"from_bus": "grid", "to_bus": "b0", "steps": 4, "step_percent": 2.5}
    return _some(
        rng,
        (0.15, {"grid_code.volt_var": _pick(rng, "vde-4105", "ieee-1547", "as-4777")}),
        (0.1, {"grid_code.volt_watt": _pick(rng, "ieee-1547", "as-4777")}),
        (0.1, {"grid_code.export_share": 0.6}),
        (0.15, {"feeder.tap_changers": [changer | {"v_set_pu": 1.0, "band_pu": 0.015}]}),
    )
