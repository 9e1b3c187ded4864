"""Read a study file and everything that it names."""

import datetime as dt
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pandas as pd

from market.day import Settings
from market.devices import Devices
from market.errors import InputError
from scenarios.feeders.load import load_feeder
from scenarios.feeders.source import FeederSource, Rating
from scenarios.series.read import read_series
from scenarios.series.spec import ROLES, Series, SeriesSpec
from scenarios.series.steps import Steps, study_steps
from scenarios.series.synthetic import synthetic_series
from scenarios.study.device_table import read_devices
from scenarios.study.document import read_document
from scenarios.study.households import generate_households
from scenarios.study.model import Study
from scenarios.study.resolve import Resolution, parse_value, resolve
from scenarios.study.schema import SCHEMA
from scenarios.tabular.read import read_table

__all__ = ["BUILT_IN_WEEK", "Packed", "load_packed", "load_study", "pack", "parse_value"]

BUILT_IN_WEEK = Path(__file__).with_name("week.toml")


class Packed(NamedTuple):
    """A study with the contents of its files, to be pickled and sent to another machine."""

    study_name: str
    study_file: bytes
    resolved: dict[str, Any]
    files: dict[str, tuple[str, bytes]]  # by the name in the study: where its copy goes, and what


def load_study(path: Path | None, overrides: Mapping[str, Any] = {}) -> Study:
    """Load a study file, or the built-in week for None. Raises InputError with every problem.

    `overrides` replace keys by dotted name, such as `series.price.file`; None unsets one. Their
    paths are relative to the study file, or for the built-in week to the working folder.
    """
    if path is None:
        return _load(BUILT_IN_WEEK, read_document(BUILT_IN_WEEK), overrides, _Reading(Path()))
    path = Path(path)
    if os.path.isfile(path / "study.toml"):
        path = path / "study.toml"
    return _load(path, read_document(path), overrides, _Reading(path.parent))


def pack(study: Study) -> Packed:
    """All that `load_packed` needs, overrides included, wherever the study's files lie."""
    files = {}
    folders: dict[Path, int] = {}  # files that lay together stay together, as a feeder's must
    for name, path in study.input_files_by_name.items():
        folder = folders.setdefault(path.absolute().parent, len(folders))
        files[name] = (f"{folder}/{path.name}", path.read_bytes())
    return Packed(study.path.name, study.path.read_bytes(), study.resolved, files)


def load_packed(packed: Packed, folder: Path) -> Study:
    """Write the copies into a scratch folder, and load the same study from them."""
    copies = {}
    for name, (place, data) in packed.files.items():
        copies[name] = folder.absolute() / "inputs" / place
        copies[name].parent.mkdir(parents=True, exist_ok=True)
        copies[name].write_bytes(data)

    folder.mkdir(parents=True, exist_ok=True)
    path = folder / packed.study_name
    path.write_bytes(packed.study_file)
    return _load(path, packed.resolved, {}, _Reading(folder, copies))


@dataclass
class _Reading:
    """What has been found so far. One faulty input does not stop the others from being read."""

    base: Path
    copies: Mapping[str, Path] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def locate(self, name: str) -> Path:
        if name in self.copies:
            return self.copies[name]
        path = self.base / os.path.expanduser(name)
        return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))

    def file(self, name: str) -> Path:
        return self.files.setdefault(name, self.locate(name))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems


def _load(
    path: Path, document: Mapping[str, Any], overrides: Mapping[str, Any], reading: _Reading
) -> Study:
    keys = resolve(document, overrides)
    for key, problem in keys.problems.items():
        reading.problems.append(problem if key in overrides else f"{path}: {problem}")
    source = steps = devices = None
    with reading.gathering():
        source = _feeder(keys, reading)
    with reading.gathering():
        steps = _steps(keys)
    series = _series(keys, steps, reading)
    with reading.gathering():
        source, devices = _prosumers(keys, source, reading)
    if reading.problems or source is None or steps is None or devices is None:
        raise InputError(*dict.fromkeys(reading.problems))

    tables, time = keys.tables, keys.tables["time"]
    frame = pd.DataFrame({role: series[role].values for role in ROLES}, index=steps.index())
    frame["generation"] = frame["pv"] if tables["feeder"]["generation"] == "pv" else 1.0
    influxdb = tables["influxdb"]
    return Study(
        path=path,
        resolved=tables,
        input_files_by_name=reading.files,
        input_hashes={name: _sha256(file) for name, file in reading.files.items()},
        notes=list(dict.fromkeys(reading.notes)),
        currency=series["price"].currency,
        source=source,
        devices=devices,
        settings=Settings(**tables["market"]),
        dates=steps.dates,
        timezone=time["timezone"],
        step_minutes=time["step_minutes"],
        lookahead_hours=time["lookahead_hours"],
        seed=tables["actuals"]["seed"],
        load_error=tables["actuals"]["load_error"],
        pv_error=tables["actuals"]["pv_error"],
        influxdb=influxdb and {key: value for key, value in influxdb.items() if value is not None},
        ac_engine=tables["feeder"]["ac_engine"],
        series=frame,
        series_origins={role: {"source": s.source, "unit": s.unit} for role, s in series.items()},
    )


def _feeder(keys: Resolution, reading: _Reading) -> FeederSource | None:
    table = keys.tables["feeder"]
    if not keys.is_sound("feeder.source"):
        return None
    name = table["source"]
    located = reading.locate(name)
    limits_fit = keys.is_sound("feeder.v_")
    source = load_feeder(
        str(located.absolute()) if located != reading.base / name and located.exists() else name,
        base=reading.base,
        load_scale=table["load_scale"],
        power_factor=table["power_factor"],
        v_min_pu=table["v_min_pu"] if limits_fit else None,
        v_max_pu=table["v_max_pu"] if limits_fit else None,
        ratings=[Rating(**rating) for rating in table["ratings"]],
    )
    if source.files and os.path.exists(located):  # a built-in feeder is no input of the user's
        folder = name if located.is_dir() else os.path.dirname(name)
        for file in source.files:
            is_named = os.path.samefile(file, located)
            reading.files[name if is_named else Path(folder, file.name).as_posix()] = file
    reading.notes += source.notes
    generation_kw = source.feeder.generation_kw.clip(min=0).sum()
    if generation_kw and table["generation"] == "constant":
        reading.notes.append(
            f"The feeder's own generators feed in {generation_kw:,.1f} kW day and night. "
            'If they are solar, set feeder.generation = "pv".'
        )
    return source


def _steps(keys: Resolution) -> Steps | None:
    if not keys.is_sound("time.start", "time.days", "time.timezone"):
        return None
    time = keys.tables["time"]
    start = dt.date.fromisoformat(time["start"])
    return study_steps(start, time["days"], time["step_minutes"], ZoneInfo(time["timezone"]))


def _series(keys: Resolution, steps: Steps | None, reading: _Reading) -> dict[str, Series]:
    entries = keys.tables["series"]
    made_up = [role for role in ROLES if entries[role] is None]
    series = synthetic_series(steps) if steps and made_up else {}
    if made_up:
        names = " and ".join(filter(None, [", ".join(made_up[:-1]), made_up[-1]]))
        verb = "is" if len(made_up) == 1 else "are"
        reading.notes.append(
            f"The {names.replace('pv', 'PV')} series {verb} synthetic, not measured."
        )
    for role, entry in entries.items():
        if entry is None or entry["file"] is None:
            continue
        with reading.gathering():
            file = reading.file(entry["file"])
            if steps is None or not keys.is_sound(f"series.{role}."):
                read_table(file, sheet=entry["sheet"])  # all that can be checked
                continue
            series[role] = read_series(file, SeriesSpec(role, **entry), steps)
            reading.notes += series[role].notes
    return series


def _prosumers(
    keys: Resolution, source: FeederSource | None, reading: _Reading
) -> tuple[FeederSource | None, Devices | None]:
    table = keys.tables["prosumers"]
    if table["devices"] is not None:
        bus_ids = source.feeder.bus_ids if source else None
        devices, notes = read_devices(reading.file(table["devices"]), bus_ids)
        reading.notes += notes
        if table["share"] not in (0, SCHEMA["prosumers"]["share"].default):
            reading.notes.append("prosumers.share has no effect, since a device table is given.")
        return source, devices
    if source is None:
        return None, None
    passive, devices = generate_households(
        source.feeder, table["share"], table["seed"], aggregate=table["aggregate"]
    )
    return replace(source, feeder=passive), devices


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
