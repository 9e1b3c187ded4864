"""Deal a study out into one folder per party."""

import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from market.arrays import Floats
from market.devices.table import Devices, Rows
from market.errors import InputError
from market.methods.registry import method_of
from scenarios.inputs.study.document import as_toml
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.schema import SCHEMA
from scenarios.parties.files import KEY, PARTY, SERIES, Keys, as_csv
from scenarios.parties.household import Household, as_files
from scenarios.parties.roster import DIGESTS, ROSTER
from scenarios.parties.timetable import Timetable
from scenarios.results.cells import as_text
from simulators.parties.access import digest_of, new_key
from simulators.parties.protocol import DSO, LMO

_HEADROOM = 3.0  # so that an owner can add devices, and the roster says little about them
_LEAST_KW = 20.0
_MOST_NAME = 80
_OF_THE_LMO = ("import_fee_per_mwh", "limit_penalty_per_mwh", "max_rounds")
_OF_THE_DSO = ("loss_cost_per_mwh", "limit_penalty_per_mwh", "settlement", "dso", "solver", "audit")
_SAME_TIME = "Its [time] must be the same in every party's folder."


def split(study: Study, out: Path, groups: int | None = None) -> list[str]:
    """Writes all folders or none, and gives the prosumers' parties."""
    if groups is not None and groups < 1:
        raise InputError("--groups must be 1 or more.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty. Give --out a new folder.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out, prefix=".") as draft:
            parties = _write(study, Path(draft), groups)
            for folder in list(Path(draft).iterdir()):
                folder.rename(out / folder.name)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Give --out another folder."
        ) from None
    return parties


def not_followed(study: Study) -> Iterator[str]:
    """What the study asks for, and parties on their own computers do not do."""
    keys, method = study.resolved, method_of(study.settings)
    measured = ("load_error", "pv_error", "load", "pv", "profiles")
    idle = {
        f"market.method = {method.name}: they always clear by admm": not method.runs_on_agents,
        "market.risk: they keep no margins": keys["market"]["risk"],
        "[actuals]: their devices do as scheduled": any(keys["actuals"][key] for key in measured),
        "operation.guard: they clear each day once, ahead": keys["operation"]["guard"] != "none",
        "[messages]: their connections are real": any(study.settings.messages[:3]),
        "[community]: each pays its local price, and nothing is shared": study.community,
        "[community]: they trade at local prices, and share nothing": keys["community"],
        "[influxdb]: each writes CSV files": study.influxdb,
        "grid_code.volt_var and volt_watt: no voltage reaches a prosumer": any(study.grid_code[:2]),
        "prosumers' power, in setting regulators and capacitors: the DSO takes its own loads": (
            getattr(study.source.net, "is_scheduled", False)
        ),
    }
    return (text for text, applies in idle.items() if applies)


def _write(study: Study, out: Path, groups: int | None) -> list[str]:
    market, devices, feeder = study.resolved["market"], study.devices, study.source.feeder
    time = dict(study.resolved["time"])
    time["lookahead_hours"] = study.lookahead_hours
    tables = {"party": {"role": LMO}, "time": time, "market": {n: market[n] for n in _OF_THE_LMO}}
    _put(out / LMO, {PARTY: _toml("The market operator", "serve", tables)})
    timetable, series = Timetable(Keys(out / LMO)), (study.longer or study).series
    times = {"time": [timetable.time_at(step).isoformat() for step in range(len(series))]}
    keys = {DSO: new_key()}
    _write_dso(study, out / DSO, time, times, keys[DSO])

    names = [as_text(" ".join(str(name).split())) for name in devices.prosumer_names]
    if len(set(names)) < len(names):
        raise InputError("Two prosumers' names differ only in spaces or apostrophes. Rename one.")
    party_of: list[str] = []
    (out / "prosumers").mkdir()
    for party, own in _parties(names, groups).items():
        keys[party] = new_key()
        tables = {
            "party": {"role": "prosumer", "name": party, "prosumers": names[own]},
            "time": time,
            "tariff": _tariff(study),
            "market": {"solver": market["solver"]},
        }
        files = as_files(_household(study, own, names), timetable)
        _put(
            out / party,
            {PARTY: _toml("A prosumer", "join", tables), KEY: keys[party] + "\n", **files},
        )
        party_of += [party] * len(names[own])

    roster: dict[str, Any] = {
        "prosumer": names,
        "party": party_of,
        "bus": feeder.bus_ids[feeder.point_bus[devices.prosumer_bus]].astype(str),
        "phase": feeder.point_phases[devices.prosumer_bus],
        "most_kw": _most_kw(study),
    }
    files = {
        ROSTER: as_csv(roster),
        DIGESTS: as_csv({"party": keys, "key_sha256": map(digest_of, keys.values())}),
        SERIES: as_csv(times | {"price_per_mwh": series["price"].to_numpy()}),
    }
    _put(out / LMO, files)
    return list(keys)[1:]


def _parties(names: list[str], groups: int | None) -> dict[str, slice]:
    """By the path of the folder, which must be one that any system takes."""
    if groups is not None:
        count = min(groups, len(names))
        edges = [len(names) * group // max(count, 1) for group in range(count + 1)]
        return {f"prosumers/group-{n + 1}": slice(*edges[n : n + 2]) for n in range(count)}
    parties, taken = {}, {"con", "prn", "aux", "nul"}
    for at, name in enumerate(names):
        safe = re.sub(
            r"^[-. ]|[. ]$|[^\w .,()&+-]", "_", name.encode()[:_MOST_NAME].decode(errors="ignore")
        )
        tries = (safe, *(f"{safe} ({number})" for number in range(2, at + 3)))
        taken.add((folder := next(t for t in tries if t.casefold() not in taken)).casefold())
        parties[f"prosumers/{folder}"] = slice(at, at + 1)
    return parties


def _household(study: Study, own: slice, names: list[str]) -> Household:
    devices, rows, whole = (
        study.devices.subset(own),
        study.devices.rows_of(own),
        study.longer or study,
    )
    devices.prosumer_names[:] = names[own]
    fields = {"load": "load", "pv": "pv", "temperature_c": "temperature"}
    known = {field: whole.series[name].to_numpy() for field, name in fields.items()}
    events = study.events.of(Rows(study.devices, np.arange(rows.start, rows.stop)))
    charge: Any = whole.tariff.network_per_mwh
    return Household(
        devices, known | {"profiles": whole.profiles}, events, charge if np.ndim(charge) else None
    )


def _tariff(study: Study) -> dict[str, float]:
    tariff = study.resolved["tariff"]
    flat = () if tariff["windows"] else ("network_per_mwh",)
    return {name: tariff[name] for name in (*flat, "peak_per_kw_day", "peak_per_kw_month")}


def _most_kw(study: Study) -> Floats:
    """Per prosumer: well above all that its devices can do, as 1, 2 or 5 times a power of ten."""
    devices: Devices = study.devices
    most_kw = np.zeros(len(devices))
    for date in study.dates:
        fleet = study.unsettled_day(date).fleet()
        bounds_kw = fleet.gather(lambda group: np.maximum(*group.power_bounds_kw()))
        kvar = np.abs(fleet.fixed_kvar()).max(axis=1)
        kvar[fleet.inverters.rows] += fleet.inverters.kva
        most_kw = np.max([most_kw, bounds_kw, fleet.size_kw, kvar], axis=0)
    least_kw = np.maximum(_HEADROOM * devices.sum_by_prosumer(most_kw), _LEAST_KW).tolist()
    decades = [10.0 ** math.floor(math.log10(kw)) for kw in least_kw]
    pairs = zip(least_kw, decades, strict=True)
    return np.array([next(m * ten for m in (1, 2, 5, 10) if m * ten >= kw) for kw, ten in pairs])


def _write_dso(
    study: Study, folder: Path, time: dict[str, Any], times: dict[str, Any], key: str
) -> None:
    keys, series = study.resolved, (study.longer or study).series
    feeder, prosumers = dict(keys["feeder"]), keys["prosumers"]
    feeder["profiles"] = study.source.profiles is not None
    _put(folder, {KEY: key + "\n"})
    feeder |= _copy_feeder(study, folder / "feeder")
    follows = ("load", "pv") if feeder["generation"] == "pv" else ("load",)
    is_generated = not (prosumers["devices"] or prosumers["from_feeder"])
    tables = {
        "party": {"role": DSO},
        "time": time,
        "feeder": {
            n: v for n, v in feeder.items() if n == "source" or _is_set(SCHEMA["feeder"][n], v)
        },
        "series": {name: {"file": SERIES, "column": name, "full_scale": 1} for name in follows},
        "prosumers": {
            "share": prosumers["share"] * is_generated,
            "from_feeder": prosumers["from_feeder"],
        },
        "market": {name: keys["market"][name] for name in _OF_THE_DSO},
    }
    about = "The grid operator. Its keys are a study's, and [prosumers] says which loads trade"
    columns = times | {name: series[name].to_numpy() for name in follows}
    _put(folder, {PARTY: _toml(about, "join", tables), SERIES: as_csv(columns)})


def _is_set(key: Any, value: Any) -> bool:
    return value not in (None, [], {}) and value != key.default


def _copy_feeder(study: Study, target: Path) -> dict[str, str]:
    """The keys that name its files. These keep their places, since they may name each other."""
    table, inputs = study.resolved["feeder"], {path.resolve() for path in study.input_files}
    files = {path.resolve() for path in study.source.files} & inputs
    named = {
        name: (study.origin.base / table[name].strip()).resolve()
        for name in ("source", "buses")
        if table[name]
    }
    named = {name: path for name, path in named.items() if files and path.exists()}
    if not named:
        return {}
    files |= {path for path in named.values() if path.is_file()}
    folders = [path.parent for path in files] + [path for path in named.values() if path.is_dir()]
    common = Path(os.path.commonpath(folders))
    for file in files:
        (copy := target / file.relative_to(common)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return {
        name: (target.name / path.relative_to(common)).as_posix() for name, path in named.items()
    }


def _toml(about: str, command: str, tables: Mapping[str, Mapping[str, Any]]) -> str:
    lines = [f"# {about}.", f"# Run it with `twoloop {command} FOLDER`. {_SAME_TIME}"]
    for table, keys in tables.items():
        lines += ["", f"[{table}]"]
        lines += [
            f"{n} = {v if (table, n) == ('time', 'start') else as_toml(_given(v))}"
            for n, v in keys.items()
        ]
    return "\n".join(lines) + "\n"


def _given(value: Any) -> Any:
    """TOML has no None."""
    if isinstance(value, dict):
        return {name: _given(part) for name, part in value.items() if part is not None}
    return list(map(_given, value)) if isinstance(value, list) else value


def _put(folder: Path, files: Mapping[str, str]) -> None:
    """For their owner alone."""
    folder.mkdir(0o700, exist_ok=True)
    for name, text in files.items():
        descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "w", encoding="utf-8", newline="") as file:
            file.write(text)
