"""A study on a feeder of four buses, written from its parts."""

import numpy as np
import pandas as pd

from scenarios.inputs.study.load import load_study
from scenarios.run import run_study
from tests.inputs.files import times

FEEDER = """\
from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv
1,2,0.02,0.01,20,5,0.4
2,3,0.03,0.01,15,4,0.4
3,4,0.03,0.01,0,0,0.4
"""
LOAD = {"prosumer": "a", "bus": 3, "kind": "load", "kw": 4}
PUMP = LOAD | {"kind": "heat_pump", "loss_kw_per_k": 0.2, "heat_kwh_per_k": 6}
CHARGER = LOAD | {"kind": "ev", "device": "box"}


def street(folder, *rows, start="2024-01-15", days=1, stays=None, profiles=None, keys="", **series):
    """`rows` are the device table's. Each series and profile is repeated to fill the days."""
    folder.mkdir(exist_ok=True)
    (folder / "feeder.csv").write_text(FEEDER)
    lines = [f"time.start = {start}", f"time.days = {days}", "feeder.source = 'feeder.csv'", keys]
    stamps = times(start, days)
    for name, columns in (("series", series), ("profiles", profiles)):
        if columns:
            filled = {title: np.resize(values, len(stamps)) for title, values in columns.items()}
            pd.DataFrame(filled, stamps.rename("time")).to_csv(folder / f"{name}.csv")
    lines += [f"series.{name} = {{ file = 'series.csv', column = '{name}' }}" for name in series]
    lines += ["series.profiles.file = 'profiles.csv'"] * bool(profiles)
    if rows:
        pd.DataFrame(rows, dtype=object).to_csv(folder / "devices.csv", index=False)
        lines.append("prosumers.devices = 'devices.csv'")
    if stays:
        (folder / "log.csv").write_text("\n".join(["prosumer,device,arrive,depart,kwh", *stays]))
        lines.append("prosumers.sessions.file = 'log.csv'")
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


def load(*arguments, **parts):
    return load_study(street(*arguments, **parts))


def run(path, out="out", overrides={}, devices=(), **options):  # noqa: B006
    study = load_study(path, overrides, devices)
    return run_study(study, path.parent / out, report=False, **options)


def noted(study, words):
    (note,) = [note for note in study.notes if words in note]
    return note
