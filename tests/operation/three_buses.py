"""A feeder that can be solved by hand: 1 - 2 - 3 at 0.4 kV, with resistance and nothing else."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from scenarios.inputs.study.load import load_study
from scenarios.run import run_study

R_OHM = 0.05
DROP_PER_KW = R_OHM / 0.4**2 / 1000  # p.u. along one line, for each kW at 1 p.u.
HEADER = (
    "prosumer,bus,device,kind,kw,power_factor,flex_share,kwh,initial_kwh,efficiency,"
    "arrive,depart,trip_kwh"
)


def flow(kw_2, kw_3):
    """The kW into each line, then the voltages of 3 and 2. Currents count in kW at 1 p.u."""

    def from_the_end(v_3):
        second = kw_3 / v_3
        v_2 = v_3 + DROP_PER_KW * second
        first = second + kw_2 / v_2
        return first, second * v_2, v_3, v_2

    def source_pu(v_3):
        first, _, _, v_2 = from_the_end(v_3)
        return v_2 + DROP_PER_KW * first

    return from_the_end(root(lambda v_3: source_pu(v_3) - 1, 0.7, 1.3))


def root(function, low=0.0, high=1.0):
    return brentq(function, low, high, xtol=1e-14)


def car(bus, kw, trip_kwh=22):
    return f"car {bus},{bus},car,ev,{kw},,,80,60,1,18:00,07:00,{trip_kwh}"


def load(bus, kw, flex_share=0, name="home"):
    return f"{name} {bus},{bus},home,load,{kw},1,{flex_share},,,,,,"


def pv(bus, kw, name="roof"):
    return f"{name} {bus},{bus},roof,pv,{kw},,,,,,,,"


def battery(bus, kw, kwh, name="store"):
    return f"{name} {bus},{bus},store,battery,{kw},,,{kwh},{kwh / 2},1,,,"


def write_series(path, days=1, **columns):
    """Each column is one value, one day's or all."""
    times = pd.date_range("2024-07-08", periods=24 * days, freq="h", tz="Europe/Berlin")
    columns = {name: np.resize(values, len(times)) for name, values in columns.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)


def measured(folder, days=1, **columns):
    """Keys for what really happened."""
    write_series(folder / "metered.csv", days, **columns)
    return {f"actuals.{name}": {"file": "metered.csv", "column": name} for name in columns}


def study(folder, rows, keys, ratings=("", ""), passive_kw=0, days=1, header=HEADER, **series):
    write_series(folder / "series.csv", days, **{"price": 50, "load": 1, "pv": 1} | series)
    (folder / "devices.csv").write_text("\n".join([header, *rows]))
    (folder / "feeder.csv").write_text(
        "from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv,rating_kva\n"
        f"1,2,{R_OHM},0,0,0,0.4,{ratings[0]}\n2,3,{R_OHM},0,{passive_kw},0,0.4,{ratings[1]}\n"
    )
    (folder / "study.toml").write_text(
        f"time = {{ days = {days}, lookahead_hours = 0 }}\n"
        'feeder.source = "feeder.csv"\nprosumers.devices = "devices.csv"\n[series]\n'
        'price = { file = "series.csv", column = "price" }\n'
        'load = { file = "series.csv", column = "load", full_scale = 1 }\n'
        'pv = { file = "series.csv", column = "pv", full_scale = 1 }\n'
    )
    return load_study(folder / "study.toml", keys)


def run(folder, *arguments, **options):
    return run_study(study(folder, *arguments, **options), folder / "out", report=False)


def by_hour(results, column="actual_kw"):
    """(hour, prosumer)."""
    table = results.devices.pivot_table(column, "time", "prosumer", "sum")
    return table.reset_index(drop=True)


def broken_limits(results):
    """Rows of `lines` and `buses` that were really beyond a limit, whatever the schedule was."""
    settings = results.manifest["study"]["feeder"]
    low, high = settings["v_min_pu"] or 0.9, settings["v_max_pu"] or 1.1
    voltages = results.phases if len(results.phases) else results.buses
    outside = ~voltages["actual_vm_pu"].between(low - 1e-4, high + 1e-4)
    return int((results.lines["actual_loading_percent"] > 100.1).sum() + outside.sum())
