"""Small studies for the tests, and ways to compare their results."""

import numpy as np
import pandas as pd

from simulators.stores.schema import OPTIONAL_TABLES, TABLES

USUAL_TABLES = [table for table in TABLES if table not in OPTIONAL_TABLES]
DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,flex_share,kwh,min_kwh,initial_kwh,efficiency,arrive,depart,trip_kwh
anna,61,home,load,60,4,0.2,,,,,,,
anna,61,roof,pv,90,1,,,,,,,,
anna,61,store,battery,40,3,,120,10,60,0.9,,,
ben,27,home,load,30,2,0.1,,,,,,,
ben,27,car,ev,11,5,,60,5,30,0.9,18:00,07:30,18
"""
ERRORS = "[actuals]\nload_error = 0.05\npv_error = 0.2\n"


def write_study(folder, *, time="days = 2", feeder="", prosumers="", more=ERRORS, devices=DEVICES):
    folder.mkdir(parents=True, exist_ok=True)
    if devices:
        (folder / "devices.csv").write_text(devices, encoding="utf-8")
        prosumers += '\ndevices = "devices.csv"'
    feeder = feeder or "load_scale = 0.6"
    file = folder / "study.toml"
    file.write_text(f"[time]\n{time}\n[feeder]\n{feeder}\n[prosumers]\n{prosumers}\n{more}")
    return file


def run(study, out, resume=False, **overrides):
    """A run without its report, which these tests do not read."""
    from scenarios.run import run_study
    from twoloop._api import open_study

    return run_study(open_study(study, **overrides), out, resume=resume, report=False)


def write_prices(folder, prices, start="2024-07-08"):
    times = pd.date_range(start, periods=len(prices), freq="h", tz="Europe/Berlin")
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"time": times, "price": np.asarray(prices)}).to_csv(
        folder / "prices.csv", index=False
    )
    return '[series]\nprice = { file = "prices.csv" }\n'


def plain_table(folder, table):
    """As an outside script reads it, without the one column that holds a measured time."""
    return pd.read_parquet(folder / table).drop(columns="clearing_seconds", errors="ignore")


def assert_same_results(folder, other):
    for table in TABLES:
        if not any((run / table).exists() for run in (folder, other)):
            continue
        pd.testing.assert_frame_equal(
            plain_table(folder, table), plain_table(other, table), check_exact=True, obj=table
        )


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
