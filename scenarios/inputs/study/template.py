"""A commented study with sample files, to start from."""

import datetime as dt
import os
from operator import methodcaller
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from market.errors import InputError
from scenarios.inputs.series.spec import ROLES
from scenarios.inputs.series.steps import study_steps
from scenarios.inputs.series.synthetic import synthetic_series
from scenarios.inputs.study.document import as_toml
from scenarios.inputs.study.examples import example_files
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.keys.series import SERIES_KEYS
from scenarios.inputs.study.schema import OPTIONAL_TABLES, SCHEMA
from scenarios.inputs.study.values import allowed
from simulators.stores.parquet import write_together

_SAMPLE_DAYS = 28
_SET = {
    "time",
    "source",
    "load_scale",
    "share",
    "method",
    "loss_cost_per_mwh",
    "import_fee_per_mwh",
}

_INTRODUCTION = """\
# A twoloop study. Every key is optional, and paths are relative to this file.
# To set a key that is commented out, remove its "#".
#
#   twoloop check study.toml
#   twoloop run study.toml --out results
"""
_ABOVE_TABLE = {
    "feeder": '# For a feeder of your own, edit feeder.csv and set source = "feeder.csv".',
    "prosumers": "# For devices of your own, edit devices.csv and uncomment `devices`.",
    "community": "# For an energy community, uncomment this table and the two fixed prices above.",
    "influxdb": "# To stream metrics while the study runs, uncomment this table.",
}
_INNER_TABLES = {
    "sessions": ({"file": "charging.csv"}, "A log with a row per stay at a charge point"),
    "load": ({"file": "metered.csv"}, "The load that was measured, in place of random errors"),
    "pv": ({"file": "metered_pv.csv"}, "The same for PV"),
    "profiles": ({"file": "meters_read.csv"}, "The same for the columns of series.profiles"),
    "costs": ({"transformer": 10000}, "Of the measures that are proposed"),
    "scale": ({"ev": 2}, "Multiplies the size of every device of a kind"),
}
_SERIES = """\
# series.csv holds four weeks of synthetic values. Name your own files instead: exports of most
# markets and weather services work unedited. Without its line, a series is synthetic, for any date.
[series]
price = { file = "series.csv", column = "price" }
load = { file = "series.csv", column = "load" }
pv = { file = "series.csv", column = "pv" }
# temperature = { file = "weather.csv" }   # outdoors, for heat pumps
# profiles = { file = "meters.csv" }       # a column for each `profile` in devices.csv
# Keys inside the braces:"""

_DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,power_factor,flex_share,flex_hours,min_energy_share,\
inverter_kw,kwh,min_kwh,initial_kwh,discharge_kw,efficiency,arrive,depart,trip_kwh,\
loss_kw_per_k,heat_kwh_per_k,gains_kw,kva,import_limit_kw,export_limit_kw
house,3,home,load,5,15,0.95,0.05,,,,,,,,,,,,,,,,24,
house,3,roof,pv,8,,,,,,7,,,,,,,,,,,,,,
house,3,battery,battery,4,20,,,,,,10,1,5,,0.95,,,,,,,,,
house,3,car,ev,11,,,,,,,60,6,36,0,0.92,17:30,07:30,9,,,,,,
house,3,heating,heat_pump,4.2,,,,,,,,,,,,,,,0.2,6.6,0.44,,,
dairy,4,cooling,load,120,25,0.85,0.2,6,0.98,,,,,,,,,,,,,,,
dairy,4,barn roof,pv,250,,,,,,200,,,,,,,,,,,,220,,150
dairy,4,biogas,generator,75,110,,,,,,,,,,,,,,,,,,,
depot,6,battery,battery,200,15,,,,,,600,60,,,0.94,,,,,,,,,
depot,6,van,ev,22,40,,,,,,90,10,60,22,0.93,16:00,06:00,25,,,,,,
"""
_FEEDER = """\
from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv,rating_kva
1,2,0.32,0.24,400,130,11,5000
2,3,0.48,0.36,350,110,11,3000
3,4,0.96,0.42,300,100,11,2000
2,5,0.64,0.28,450,150,11,2000
5,6,1.28,0.56,250,80,11,2000
"""


def write_sample_study(folder: Path, example: str | None = None) -> list[Path]:
    """Write the study, first, and its files. Nothing is overwritten."""
    files = example_files(example) if example else _sample_files()
    texts = {folder / name: text for name, text in files.items()}
    if taken := [path.name for path in texts if os.path.lexists(path)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}, and nothing was written. "
            "Choose another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}.") from None
    write_together({path: methodcaller("write", text.encode()) for path, text in texts.items()})
    return list(texts)


def _sample_files() -> dict[str, str]:
    return {
        "study.toml": study_template(),
        "series.csv": _sample_series(),
        "devices.csv": _DEVICES,
        "feeder.csv": _FEEDER,
    }


def study_template() -> str:
    lines = [_INTRODUCTION]
    for table, keys in SCHEMA.items():
        if table == "series":
            lines += [_SERIES, *(f"#   {n:<14}{_meaning(k)}" for n, k in SERIES_KEYS.items()), ""]
            continue
        lines += [_ABOVE_TABLE[table]] if table in _ABOVE_TABLE else []
        lines.append(f"# [{table}]" if table in OPTIONAL_TABLES else f"[{table}]")
        for name, key in keys.items():
            if not isinstance(key, Key):
                lines += _inner_table(name, key)
                continue
            value = key.default if key.example is None else key.example
            setting = f"{name} = {value if key.kind == 'date' else _spelled(value)}"
            setting = setting if _SET & {table, name} else f"# {setting}"
            lines.append(f"{setting:<36} # {_meaning(key)}")
        lines.append("")
    return "\n".join(lines)


def _inner_table(name: str, keys: dict[str, Key]) -> list[str]:
    example, meaning = _INNER_TABLES.get(name, ({"file": f"{name}.csv"}, "From a file"))
    setting = f"# {name} = {_spelled(example)}"
    return [f"{setting:<36} # {meaning}", f"#   Keys inside the braces: {', '.join(keys)}"]


def _meaning(key: Key) -> str:
    return f"{key.meaning}: {allowed(key)}" if key.choices else key.meaning


def _spelled(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else as_toml(value)


def _sample_series() -> str:
    time = {name: key.default for name, key in SCHEMA["time"].items()}
    start, zone = dt.date.fromisoformat(time["start"]), ZoneInfo(time["timezone"])
    steps = study_steps(start, _SAMPLE_DAYS, time["step_minutes"], zone)
    series = synthetic_series(steps)
    frame = pd.DataFrame({role: series[role].values.round(3) for role in ROLES}, steps.index())
    return str(frame.to_csv(lineterminator="\n"))
