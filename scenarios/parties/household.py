"""A prosumer's devices, forecasts and events as CSV files, both ways."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from market.arrays import Floats
from market.devices.charge_point import ChargePoints
from market.devices.columns import CONNECTION, PROFILE, Column
from market.devices.forecasts import NO_EVENTS, Events
from market.devices.heat_pump import HeatPumps
from market.devices.kinds import COLUMN_NAMES, KINDS, LISTED, build_devices, by_kind
from market.devices.table import Devices
from market.errors import InputError
from scenarios.parties.files import SERIES, Table, as_csv
from scenarios.parties.timetable import Timetable

DEVICES, EVENTS, CHARGE = "devices.csv", "events.csv", "network_per_mwh"
_KINDS = LISTED | {"charge_point": KINDS.index(ChargePoints)}
_NAMES = ("prosumer", "device", "kind")


class Household(NamedTuple):
    devices: Devices  # each prosumer at a point of its own
    series: dict[str, Floats]  # fields of a `Day`, from the first step on
    events: Events
    network_per_mwh: Floats | None  # if it differs between the steps


def as_files(home: Household, timetable: Timetable) -> dict[str, str]:
    """Only the series that its devices follow."""
    devices, events = home.devices, home.events
    owners, named = devices.prosumer_names[devices.prosumer], {i: n for n, i in _KINDS.items()}
    table: dict[str, Any] = dict(
        zip(_NAMES, (owners, devices.name, map(named.get, devices.kind)), strict=True)
    )
    steps = len(home.series["load"])
    series: dict[str, Any] = {"time": [timetable.time_at(s).isoformat() for s in range(steps)]}
    for kind, rows in by_kind(devices):
        given = {column.name: getattr(rows, column.name) for column in (*kind.columns, *CONNECTION)}
        for column in (*kind.columns, *CONNECTION):
            cells = table.setdefault(column.name, np.full(len(devices), "", object))
            cells[rows.index] = _as_cells(column, given)
        for name in _followed(kind, given):
            series[name] = home.series[name]
    profiles: dict[tuple[int, float], str] = {}
    for row in np.flatnonzero(table.get(PROFILE.name, np.array([""])) != "").tolist():
        index, scale = int(devices.profile[row]), float(devices.profile_scale[row])
        name = table["profile"][row] = profiles.setdefault(
            (index, scale), f"profile {len(profiles) + 1}"
        )
        series[name] = home.series["profiles"][:, index] * scale
    if home.network_per_mwh is not None:
        series[CHARGE] = home.network_per_mwh

    filled = {name: cells for name, cells in table.items() if name in _NAMES or (cells != "").any()}
    files = {DEVICES: as_csv(filled), SERIES: as_csv(series)}
    if len(events.row):
        ends = {"start": events.start, "end": events.end}
        times = {end: [timetable.time_at(s).isoformat() for s in at] for end, at in ends.items()}
        whose = {"prosumer": owners[events.row], "device": devices.name[events.row]}
        files[EVENTS] = as_csv(whose | times | {"kwh": events.kwh})
    return files


def _followed(kind: Any, given: dict[str, Floats]) -> list[str]:
    follows = kind.follows and np.isnan(given["profile"]).any()
    return [kind.follows] * bool(follows) + ["temperature_c"] * (kind is HeatPumps)


def _as_cells(column: Column, given: dict[str, Floats]) -> list[Any]:
    """A default is left empty, so that it goes on following the column that it depends on."""
    values = given[column.name]
    if column.unit == "time":
        seconds = np.round(values * 60).astype(int).tolist()
        return [
            f"{s // 3600:02}:{s // 60 % 60:02}" + f":{s % 60:02}" * (s % 60 > 0) for s in seconds
        ]
    default = column.default(given) if callable(column.default) else column.default
    return np.where((values == default) | np.isnan(values), "", values.astype(object)).tolist()


def read_household(folder: Path, names: Sequence[str], timetable: Timetable) -> Household:
    table = Table(folder / DEVICES, (*_NAMES, "kw"), COLUMN_NAMES)
    over_time = Table(folder / SERIES, ("time",), None)
    profiles = list(dict.fromkeys(filter(None, table.text("profile"))))
    missing = [cell not in ("", *over_time.columns) for cell in table.text("profile")]
    table.refuse(missing, "profile", f"is not a column of {SERIES}. Add it there")
    devices, rows = _read_devices(table, names, profiles), timetable.rows_in(over_time)

    series = {"profiles": np.zeros((len(rows), len(profiles)))}
    for at, name in enumerate(profiles):
        series["profiles"][:, at] = over_time.numbers(name)[rows]
    for kind, own in by_kind(devices):
        for name in _followed(kind, {"profile": own.profile}):
            if name not in over_time.columns:
                raise InputError(f"{over_time.path}: {kind.plural} need the column {name}. Add it.")
            series[name] = over_time.numbers(name, least=0 if name == kind.follows else -100)[rows]
    charge = over_time.numbers(CHARGE, least=0)[rows] if CHARGE in over_time.columns else None
    has_events = (folder / EVENTS).exists()
    events = _read_events(folder / EVENTS, devices, timetable) if has_events else NO_EVENTS
    return Household(devices, series, events, charge)


def _read_devices(table: Table, names: Sequence[str], profiles: list[str]) -> Devices:
    index = {name: at for at, name in enumerate(names)}
    owner = np.array([index.get(cell, -1) for cell in table.text("prosumer")], np.int64)
    table.refuse(owner < 0, "prosumer", "is not among party.prosumers in party.toml")
    for idle in sorted(set(names) - set(table.text("prosumer"))):
        raise InputError(
            f"{table.path}: {idle} has no device. Give it one, such as a load of 0 kW."
        )
    kind = np.array([_KINDS.get(cell, -1) for cell in table.text("kind")], np.int64)
    table.refuse(kind < 0, "kind", f"is not a kind of device. Write one of {', '.join(_KINDS)}")
    labels = list(zip(owner.tolist(), table.text("device"), strict=True))
    last = {label: row for row, label in enumerate(labels)}
    twice = [last[label] != row for row, label in enumerate(labels)]
    table.refuse(twice, "device", "must name one device of its prosumer. Give each a name")

    given = {
        "profile": np.array([profiles.index(c) if c else np.nan for c in table.text("profile")])
    }
    columns = {column.name: column for one in KINDS for column in (*one.columns, *CONNECTION)}
    for name in columns.keys() - given.keys():
        is_time = columns[name].unit == "time"
        given[name] = _minutes(table, name) if is_time else table.numbers(name, may_be_empty=True)
    for at in np.unique(kind).tolist():
        rows, own = (
            kind == at,
            {column.name: column for column in (*KINDS[at].columns, *CONNECTION)},
        )
        for name, values in given.items():
            if (column := own.get(name)) is None:
                table.refuse(rows & ~np.isnan(values), name, "does not fit the kind. Empty it")
                continue
            is_required = column.default is None
            table.refuse(rows & np.isnan(values) & is_required, name, "needs a value")
            is_no_cap = np.isposinf(values) & column.is_size & callable(column.default)
            is_outside = (values < column.least) | ((values > column.most) & ~is_no_cap)
            fault = f"is out of range. It must be from {column.least:g} to {column.most:,g}"
            table.refuse(rows & is_outside, name, fault)
        for wrong, name, fault in KINDS[at].faults(given):
            table.refuse(rows & wrong, name, fault)
    device_names, points = np.array(table.text("device"), object), np.arange(len(names))
    return build_devices(np.array(names, object), points, owner, device_names, kind, given)


def _minutes(table: Table, name: str) -> Floats:
    minutes = np.full(len(table), np.nan)
    for row, cell in enumerate(table.text(name)):
        if clock := re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9]))?", cell):
            minutes[row] = int(clock[1]) * 60 + int(clock[2]) + int(clock[3] or 0) / 60
        elif cell:
            raise table.error(row, name, "is not a time of day. Write it like 17:30")
    return minutes


def _read_events(path: Path, devices: Devices, timetable: Timetable) -> Events:
    table = Table(path, ("prosumer", "device", "start", "end", "kwh"))
    owners = devices.prosumer_names[devices.prosumer]
    row_of = {label: row for row, label in enumerate(zip(owners, devices.name, strict=True))}
    labels = zip(table.text("prosumer"), table.text("device"), strict=True)
    row = np.array([row_of.get(label, -1) for label in labels], np.int64)
    table.refuse(row < 0, "device", f"is not a device of this prosumer in {DEVICES}")
    start, end = timetable.steps_in(table, "start"), timetable.steps_in(table, "end")
    table.refuse(end <= start, "end", "must be after the start")
    order, overlaps = np.lexsort((start, row)), np.zeros(len(row), bool)
    overlaps[order[1:]] = (np.diff(row[order]) == 0) & (start[order[1:]] < end[order[:-1]])
    table.refuse(overlaps, "start", "lies within the device's event before. Correct one of them")
    return Events(row, start, end, table.numbers("kwh", least=0)).where(order)
