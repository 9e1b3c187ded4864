"""Read a study file and everything that it names."""

import copy
import datetime as dt
import hashlib
import math
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import cloudpickle
import pandas as pd

from market.control.grid_code import with_export_limits
from market.day import Errors, Messages, Operation, Settings
from market.devices.forecasts import Tariff
from market.devices.own import Device
from market.errors import InputError
from market.methods.registry import method_of
from market.model.controls import GridCode
from scenarios.inputs.feeders.elements import own_shapes
from scenarios.inputs.prosumers.own import check_models, copies_of
from scenarios.inputs.series.steps import Steps, study_steps
from scenarios.inputs.study.actuals import idle_keys, read_measured, unmeasured
from scenarios.inputs.study.community import (
    community_notes,
    community_of,
    community_problems,
    with_shared_batteries,
)
from scenarios.inputs.study.controls import idle_controls
from scenarios.inputs.study.feeder import read_feeder
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import BUILT_IN_WEEK, Origin, StudySource, origin_of
from scenarios.inputs.study.own_method import IN_ITS_PLACE, checked_method
from scenarios.inputs.study.prosumers import read_prosumers
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution, parse_value, resolve
from scenarios.inputs.study.series import COLUMNS, read_study_series
from scenarios.inputs.study.tariff import read_tariff
from simulators.own_method import OwnMethod
from simulators.remote.actor import sending_code_of

__all__ = ["BUILT_IN_WEEK", "Packed", "load_packed", "load_study", "pack", "parse_value"]


class Packed(NamedTuple):
    """A study with the contents of its files, to be pickled and sent to another machine."""

    study_name: str
    resolved: dict[str, Any]
    files: dict[str, tuple[str, bytes]]  # by the name in the study: where its copy goes, and what
    own: bytes  # the devices and the method from Python, with their code


def load_study(
    source: StudySource, overrides: Mapping[str, Any] = {}, devices: Sequence[Device] = ()
) -> Study:
    """Load a study and the files that it names. Raises InputError with every problem.

    `overrides` replace keys by dotted name, such as `series.price.file`; None unsets one. Their
    paths are relative to the study file, or for the built-in week to the working folder.
    `market.method` may be a `Method`. `devices` join the study's own.
    """
    return _load(origin_of(source), overrides, devices)


def pack(study: Study) -> Packed:
    """All that `load_packed` needs, overrides included, wherever the study's files lie."""
    files = {}
    for name, path in study.input_files_by_name.items():
        # The files keep their places among each other, as those of a feeder name each other.
        anchor, *folders = path.parent.resolve().parts
        files[name] = (
            "/".join([anchor.strip(":/\\") or "0", *folders, path.name]),
            path.read_bytes(),
        )
    with sending_code_of(study.from_python):
        own = cloudpickle.dumps((study.own_devices, study.own_method))
    return Packed(study.path.name, study.resolved, files, own)


def load_packed(packed: Packed, folder: Path) -> Study:
    """Write the copies into a scratch folder, and load the same study from them."""
    copies = {}
    for name, (place, data) in packed.files.items():
        copies[name] = folder.absolute() / "inputs" / place
        copies[name].parent.mkdir(parents=True, exist_ok=True)
        copies[name].write_bytes(data)

    devices, method = pickle.loads(packed.own)
    origin = Origin(folder / packed.study_name, packed.resolved, folder, copies)
    return _load(origin, {"market.method": method} if method else {}, devices)


def _load(origin: Origin, overrides: Mapping[str, Any], devices: Sequence[Device]) -> Study:
    reading = Reading(origin.base, origin.copies)
    own = copies_of(devices)
    method = None
    if not isinstance(given := overrides.get("market.method"), str | None):
        method, overrides = checked_method(given), {**overrides, **IN_ITS_PLACE}
    keys = resolve(origin.document, overrides)
    for key, problem in keys.problems.items():
        reading.problems.append(problem if key in overrides else f"{origin.path}: {problem}")
    source = steps = prosumers = measured = None
    with reading.gathering():
        source = read_feeder(keys, reading)
    with reading.gathering():
        steps = _steps(keys)
    series = read_study_series(keys, steps, reading)
    with reading.gathering():
        load = series["load"].values if "load" in series else None
        prosumers = read_prosumers(keys, source, steps, load, own, reading)
    if not reading.problems and steps and prosumers:
        measured = read_measured(keys, steps, series, prosumers[1], reading)
    if keys.is_sound("community", "tariff"):
        members = prosumers[1].devices if prosumers else None
        found = community_problems(keys.tables, members, method is not None)
        reading.problems += [f"{origin.path}: {problem}" for problem in found]
    if reading.problems or steps is None or prosumers is None:
        raise InputError(*map(reading.told, dict.fromkeys(reading.problems)))
    source, population = prosumers
    tariff = read_tariff(keys, steps, reading)
    reading.notes += unmeasured(keys.tables, source)
    community = community_of(keys.tables, population.devices)
    reading.notes += community_notes(keys.tables, source.feeder)

    tables, time = keys.tables, keys.tables["time"]
    frame = pd.DataFrame({role: series[role].values for role in COLUMNS}, index=steps.index())
    frame["generation"] = frame["pv"] if tables["feeder"]["generation"] == "pv" else 1.0
    influxdb, actuals = tables["influxdb"], tables["actuals"]
    grid_code = GridCode(**tables["grid_code"])
    settings = Settings(
        **tables["market"],
        own_method=OwnMethod(copy.deepcopy(method), time["timezone"]) if method else None,
        messages=Messages(**tables["messages"]),
    )
    reading.notes += idle_keys(tables, method_of(settings))
    reading.notes += idle_controls(grid_code, population.devices, source, method_of(settings))
    study = Study(
        origin=origin,
        resolved=tables,
        input_files_by_name=reading.files,
        input_hashes={name: _sha256(file) for name, file in reading.files.items()},
        notes=list(map(reading.told, dict.fromkeys(reading.notes))),
        currency=series["price"].currency,
        source=source,
        devices=with_export_limits(with_shared_batteries(population.devices, community), grid_code),
        grid_code=grid_code,
        settings=settings,
        dates=steps.dates,
        timezone=time["timezone"],
        step_minutes=time["step_minutes"],
        lookahead_hours=_lookahead_hours(time["lookahead_hours"], tariff),
        seed=actuals["seed"],
        errors=Errors(actuals["load_error"], actuals["pv_error"], actuals["persistence_hours"]),
        measured=measured,
        operation=Operation(**tables["operation"]),
        influxdb=influxdb and {key: value for key, value in influxdb.items() if value is not None},
        ac_engine=tables["feeder"]["ac_engine"],
        series=frame,
        series_origins={
            role: {"source": reading.told(s.source), "unit": s.unit} for role, s in series.items()
        },
        profiles=population.profiles,
        events=population.events,
        tariff=tariff,
        community=community,
        shapes=own_shapes(source, steps),
        own_devices=own,
        own_method=method,
    )
    if time["lookahead"] == "series" and study.lookahead_hours:
        study = _reading_ahead(study)
    if own:
        check_models(study.unsettled_day(study.dates[0]).looking_ahead(study.lookahead_hours))
    return study


def _lookahead_hours(asked: float, tariff: Tariff) -> float:
    """Part of a day does not show its peak, so tomorrow would always look cheaper, or dearer."""
    return 24.0 * math.ceil(asked / 24) if tariff.has_peaks else asked


def _reading_ahead(study: Study) -> Study:
    """Its last days read past its end, so that they are the same in a study of more days."""
    wanted, longer = math.ceil(study.lookahead_hours / 24), study
    forecasts_only = {"time.lookahead": "repeat", "actuals": None}
    for more in range(wanted, 0, -1):
        with suppress(InputError):
            keys = study.resolved | forecasts_only | {"time.days": len(study.dates) + more}
            longer = _load(study.origin, keys, ())
            break
    notes = [
        f"The series do not all cover the day after {longer.dates[-1]}, so a look-ahead into it "
        "repeats its own day."
    ] * (len(longer.dates) < len(study.dates) + wanted)
    return replace(study, longer=longer, notes=study.notes + notes)


def _steps(keys: Resolution) -> Steps | None:
    if not keys.is_sound("time.start", "time.days", "time.timezone"):
        return None
    time = keys.tables["time"]
    start = dt.date.fromisoformat(time["start"])
    return study_steps(start, time["days"], time["step_minutes"], ZoneInfo(time["timezone"]))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
