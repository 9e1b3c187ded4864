"""Results folders of any size with made-up numbers, for runs too long or too odd to simulate."""

import numpy as np
import pandas as pd
import pyarrow as pa

from simulators.stores.parquet import store_day, store_description
from simulators.stores.schema import FORMAT_VERSION, TABLES

_FILLERS = {"bool": False, "int": 0, "text": ""}


def random_feeder(ids, rng, coordinates=False):
    parents = [i - 1 if rng.random() < 0.8 else int(rng.integers(i)) for i in range(1, len(ids))]
    xy = np.zeros((len(ids), 2))
    for child, parent in enumerate(parents, 1):
        xy[child] = xy[parent] + rng.normal(size=2)
    buses = [
        {"id": bus, "v_min_pu": 0.9, "v_max_pu": 1.1, "substation": i == 0}
        | dict(zip("xy", xy[i] if coordinates else (None, None), strict=True))
        for i, bus in enumerate(ids)
    ]
    lines = [
        {"name": f"{ids[a]}-{ids[b]}", "from_bus": ids[a], "to_bus": ids[b], "rating_kva": 900.0}
        for b, a in enumerate(parents, 1)
    ]
    lines[0]["transformer"] = True
    return {"buses": buses, "lines": lines, "switches": []}


def make_run(
    folder,
    *,
    start="2024-07-08",
    days=2,
    step_minutes=60,
    timezone="Europe/Berlin",
    buses=range(1, 13),
    prosumers=("anna", "ben"),
    coordinates=False,
    planned_days=None,
    change=lambda day, tables: None,
):
    """`change(day, tables)` may edit each day's data frames before they are stored."""
    rng = np.random.default_rng(1)
    feeder = random_feeder(list(buses), rng, coordinates)
    time = {
        "start": start,
        "days": planned_days or days,
        "step_minutes": step_minutes,
        "timezone": timezone,
    }
    manifest = {
        "format_version": FORMAT_VERSION,
        "run": folder.name,
        "twoloop_version": "0",
        "study": {"time": time, "feeder": {"source": "made-up"}, "market": {"method": "admm"}},
        "notes": ["Every number is made up."],
        "currency": "EUR",
    }
    folder.mkdir(parents=True, exist_ok=True)
    store_description(folder, manifest, feeder)
    midnights = pd.date_range(start, periods=days + 1, tz=timezone)
    for day in range(days):
        times = pd.date_range(*midnights[day : day + 2], freq=f"{step_minutes}min")[:-1]
        tables = _day(times, feeder, prosumers, rng)
        change(day, tables)
        typed = {name: _typed(name, frame, timezone) for name, frame in tables.items()}
        store_day(folder, times[0].date(), typed)
    return folder


def _day(times, feeder, prosumers, rng):
    buses, lines = pd.DataFrame(feeder["buses"]), pd.DataFrame(feeder["lines"])
    date = times[0].date()
    steps = len(times)
    by_bus = {"time": times.repeat(len(buses)), "bus": np.tile(buses["id"], steps)}
    for part in ("energy", "loss", "congestion", "voltage"):
        by_bus[f"dlmp_{part}"] = rng.uniform(0, 50, steps * len(buses))
    by_bus["dlmp"] = sum(values for name, values in by_bus.items() if name.startswith("dlmp"))
    by_bus["vm_pu"] = by_bus["actual_vm_pu"] = rng.uniform(0.93, 1.05, steps * len(buses))
    by_line = {name: np.tile(lines[name], steps) for name in ("name", "from_bus", "to_bus")}
    given = {
        "days": {"date": [date], "status": "cleared", "method": "admm", "notes": ""}
        | {"outer_rounds": 30, "inner_rounds": 30, "diverged_flows": 0},
        "system": {"time": times},
        "buses": by_bus,
        "lines": {"time": times.repeat(len(lines)), "line": by_line.pop("name"), **by_line},
        "rounds": {"date": date, "round": range(1, 31), "stage": "relaxation", "inner_rounds": 1},
        "bills": {"date": date, "prosumer": list(prosumers), "bus": feeder["buses"][-1]["id"]},
        "accounts": {"date": date, "account": ["passive", "lmo"], "item": "energy"}
        | {"amount": [-5.0, 5.0]},
        "devices": {},
        "binding": {},
        "violations": {},
    }
    tables = {name: pd.DataFrame(columns) for name, columns in given.items()}
    for name, frame in tables.items():
        for column in TABLES[name]:
            if column.name not in frame:
                filler = rng.uniform(1, 90, len(frame)) if column.type == "float" else None
                frame[column.name] = _FILLERS.get(column.type, filler)
    return tables


def _typed(name, frame, timezone):
    types = {
        "time": pa.timestamp("us", timezone),
        "date": pa.date32(),
        "text": pa.string(),
        "int": pa.int64(),
        "float": pa.float64(),
        "bool": pa.bool_(),
    }
    return pa.table(
        {
            column.name: pa.array(frame[column.name] if len(frame) else [], types.get(column.type))
            for column in TABLES[name]
        }
    )


def add_violation(tables, kind, element, limit, value, unit):
    """One, at noon of a day of hours."""
    row = {"time": tables["system"]["time"][12], "basis": "schedule", "kind": kind}
    row |= {"element": element, "limit": limit, "value": value, "unit": unit, "phase": "all"}
    tables["violations"] = pd.DataFrame([row | {"excess": abs(value - limit)}])


def add_phases(tables):
    """Three alike at each bus."""
    buses = tables["buses"]
    phases = buses.loc[buses.index.repeat(3)].reset_index(drop=True)
    tables["phases"] = phases.assign(
        phase=["1", "2", "3"] * len(buses), unbalance_percent=1.0, actual_unbalance_percent=1.0
    )
