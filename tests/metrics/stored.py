"""Results folders filled with random values, and their comparison with what a server holds."""

import datetime as dt
import json
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from simulators.stores import parquet
from simulators.stores.influx.sender import Sender
from simulators.stores.influx.target import Target
from simulators.stores.layout import MANIFEST, finished_days
from simulators.stores.reading import tables_of
from simulators.stores.schema import FORMAT_VERSION, TABLES

ZONE = "Europe/Berlin"
DAYS = [dt.date(2024, 10, 26), dt.date(2024, 10, 27), dt.date(2024, 10, 28)]  # one has 25 hours
ODD_NAMES = [
    "two words",
    "a,b=c",
    'it\'s "quoted"',
    "back\\slash",
    "\\ \\,\\=\\\\x",
    "Müller 屋根 ☀",
    "tab\there",
    "#/^(.*)$/|[a]\\/x",
]
UNWRITABLE_NAMES = ["end\\", "end\\\\", "line\nbreak", "line break\n", ""]


def make_run(folder, days=DAYS[:1], *, run="week", names=("a", "b"), buses=(1, 2)):
    folder.mkdir(parents=True, exist_ok=True)
    time = {"start": DAYS[0].isoformat(), "days": len(DAYS), "timezone": ZONE}
    manifest = {"format_version": FORMAT_VERSION, "run": run, "study": {"time": time}}
    parquet.store_description(folder, manifest, {})
    for day in days:
        store_day(folder, day, names=names, buses=buses)
    return folder


def store_day(folder, day, *, names=("a", "b"), buses=(1, 2), change=lambda tables: None):
    rng = np.random.default_rng(day.toordinal())
    times = pd.date_range(day, day + dt.timedelta(1), freq="h", tz=ZONE, inclusive="left")
    owners = [{"prosumer": n, "bus": buses[i % len(buses)]} for i, n in enumerate(names)]
    elements = {
        "system": [{}],
        "buses": [{"bus": bus} for bus in buses],
        "phases": [{"bus": bus, "phase": phase} for bus in buses for phase in ("1", "2.3")],
        "lines": [{"line": f"to {bus}", "from_bus": buses[0], "to_bus": bus} for bus in buses[1:]],
        "devices": [
            {**owner, "device": owner["prosumer"], "kind": kind}
            for owner in owners
            for kind in ("pv", "ev")
        ],
        "rounds": [{"round": n, "stage": s} for s in ("relaxation", "binaries") for n in (1, 2)],
        "binding": [],
        "violations": [
            {"basis": "actual", "kind": "ev_shortfall", "element": name, "unit": "kWh"}
            for name in names
        ]
        + [
            {"basis": basis, "kind": "voltage_low", "element": "2"}
            for basis in ("schedule", "actual")
        ],
        "bills": owners,
        "accounts": [{"account": "lmo", "item": item} for item in ("energy", "fee")],
        "days": [{"notes": 'a "note"\nwith a backslash\\'}],
    }
    tables = {}
    for name, rows in elements.items():
        table = pd.DataFrame(rows, index=range(len(rows)))
        if TABLES[name][0].name == "time":
            table = pd.DataFrame({"time": times}).merge(table, how="cross")
        for column in TABLES[name]:
            if column.name not in table:
                table[column.name] = _random(rng, column.type, len(table), day)
        if name == "devices":
            table.loc[table.kind == "pv", "stored_kwh"] = np.nan
        tables[name] = table
    change(tables)
    arrow = {name: pa.Table.from_pandas(t, preserve_index=False) for name, t in tables.items()}
    parquet.store_day(folder, day, arrow)


def _random(rng, kind, rows, day):
    if kind == "float":  # whole numbers, tiny and huge ones
        return (
            rng.normal(size=rows) * 10.0 ** rng.integers(-12, 20, rows) * (rng.random(rows) > 0.1)
        )
    if kind == "int":
        return rng.integers(0, 100, rows)
    return rng.random(rows) > 0.5 if kind == "bool" else day if kind == "date" else "text"


def send(folder, url, bucket="twoloop", org=None, patience_s=0.0):
    """The summary for the terminal."""
    sender = Sender(folder, Target(url, bucket, org), patience_s=patience_s)
    sender.send_finished_days()
    return "\n".join(sender.summary())


def assert_holds(influx, database, folder):
    """The server holds each row of each table exactly, and nothing else."""
    manifest = json.loads((folder / MANIFEST).read_text())
    for name in tables_of(folder, finished_days(folder)[0]):
        expected = _as_points(pd.read_parquet(folder / name), name, manifest)
        found = influx.rows(name, database)
        for point in found:
            for added in ("start_ms", "end_ms", "timezone"):
                point.pop(added, None)
        assert _bag(found) == _bag(expected), name


def _as_points(table, name, manifest):
    if "date" in table:
        midnight = pd.to_datetime(table.pop("date"))
        table["time"] = midnight.dt.tz_localize(manifest["study"]["time"]["timezone"])
    table["time"] = [stamp.value // 10**6 for stamp in table["time"]]
    if name == "rounds":
        table["time"] += table.groupby("time").cumcount()
    for column in TABLES[name]:
        if column.type == "bus":
            table[column.name] = table[column.name].astype(str)
    if name == "days":
        table["notes"] = table["notes"].str.replace("\n", " | ")
    return [
        {key: v for key, v in row.items() if pd.notna(v)}
        for row in table.assign(run=manifest["run"]).to_dict("records")
    ]


def _bag(points):
    # Whole floats come back from JSON as integers, rounded to their shortest spelling.
    return Counter(
        frozenset((key, float(v) if isinstance(v, int) else v) for key, v in point.items())
        for point in points
    )
