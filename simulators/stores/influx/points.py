"""Turns a stored day into points: which columns are tags, and what is summed for large fleets."""

import datetime as dt
from collections.abc import Iterable, Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from market.model.outcome import NETWORK_KINDS
from simulators.stores.influx.protocol import PLAIN, Dialect, format_lines
from simulators.stores.layout import MANIFEST, read_manifest
from simulators.stores.reading import opened, read_parts, read_table
from simulators.stores.schema import TABLES

# Each device is a series, and InfluxDB 1.x refuses more than a million in one database.
MAX_DEVICES = 2_000

# The columns that tell a table's rows apart. All others are fields.
# Add none to a table of an earlier release: a run that it sent would then be there twice.
TAGS: dict[str, tuple[str, ...]] = {
    "buses": ("bus",),
    "phases": ("bus", "phase"),
    "controls": ("element",),
    "lines": ("line", "from_bus", "to_bus"),
    "devices": ("prosumer", "device", "kind", "bus"),
    "envelopes": ("prosumer", "bus"),
    "offers": ("prosumer", "bus"),
    "binding": ("kind", "element"),
    "violations": ("basis", "kind", "element"),
    "bills": ("prosumer", "bus"),
    "passive_charges": ("bus",),
    "sharing": ("prosumer",),
    "members": ("prosumer",),
    "accounts": ("account", "item"),
}
_SUMMED_BY = {
    "devices": ["time", "bus", "kind"],
    "envelopes": ["time", "bus"],
    "offers": ["time", "bus"],
    "bills": ["date", "bus"],
    "sharing": ["time"],
    "members": ["date"],
}
_AVERAGED = ("_c", "_per_mwh", "_per_mvarh", "_percent")  # units that do not add up
_FIELD_TYPES = {"float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
_ROWS_READ = 250_000
_ROWS_FORMATTED = 5_000


class RunPoints:
    """The points of one results folder. The same day always gives the same lines."""

    def __init__(self, folder: Path) -> None:
        manifest = read_manifest(folder)
        self.folder = folder
        try:
            self.run = str(manifest["run"])
            time = manifest["study"]["time"]
            self.timezone = ZoneInfo(time["timezone"])
            self.first_day = dt.date.fromisoformat(time["start"])
            self.last_day = self.first_day + dt.timedelta(days=time["days"] - 1)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{folder / MANIFEST} lacks the run's name or dates. Run the study again."
            ) from error

    def start_ms(self, day: dt.date) -> int:
        return round(dt.datetime.combine(day, dt.time(), self.timezone).timestamp() * 1000)

    def end_ms(self, day: dt.date) -> int:
        """The day's last millisecond: Grafana's ranges include their end."""
        return self.start_ms(day + dt.timedelta(days=1)) - 1

    def device_count(self, day: dt.date) -> int:
        with (
            opened(self.folder, "devices", day) as devices,
            opened(self.folder, "system", day) as system,
        ):
            assert devices and system
            return int(devices.metadata.num_rows // max(system.metadata.num_rows, 1))

    def lines(self, day: dt.date, dialect: Dialect = PLAIN) -> Iterator[bytes]:
        """The day in line protocol. `days` comes last, so its point marks a complete day."""
        summed = self.device_count(day) > MAX_DEVICES
        for name in sorted(TABLES, key=lambda name: name == "days"):
            table = _read(self.folder, name, day, summed)
            if table.num_rows == 0:
                continue
            table = self._with_identity(table, name, day)
            tags = {"run", "repeat", *TAGS.get(name, ())}
            for batch in table.to_batches(_ROWS_FORMATTED):
                columns = dict(zip(batch.schema.names, batch.columns, strict=True))
                yield from format_lines(
                    name,
                    columns.pop("time"),
                    {key: values for key, values in columns.items() if key in tags},
                    {key: values for key, values in columns.items() if key not in tags},
                    dialect,
                )

    def _with_identity(self, table: pa.Table, name: str, day: dt.date) -> pa.Table:
        """Gives each row a time in ms and tags that no other row has, or it would be replaced."""
        rows = table.num_rows
        start_ms = self.start_ms(day)
        columns = {key: table[key] for key in table.column_names if key != "date"}
        if "time" in columns:
            stamps = columns["time"].cast(pa.timestamp("ms", "UTC"))
            columns["time"] = stamps.cast(pa.int64())
        elif name == "rounds":  # as a tag, the round would make a series of every one
            columns["time"] = pa.array(start_ms + np.arange(rows, dtype=np.int64))
        else:
            columns["time"] = pa.repeat(start_ms, rows)
            columns["end_ms"] = pa.repeat(self.end_ms(day), rows)  # for a range inside the day
        if name == "days":  # lets a dashboard jump to a run's dates
            columns["start_ms"] = pa.repeat(start_ms, rows)
            columns["timezone"] = pa.repeat(self.timezone.key, rows)
        keys = {key: columns[key] for key in ("time", *TAGS.get(name, ())) if key in columns}
        columns["repeat"] = _repeats(pa.table(keys))
        columns["run"] = pa.repeat(self.run, rows)
        return pa.table(columns)


def _repeats(keys: pa.Table) -> pa.Array:
    """Null for the first row with given keys; "2", "3" and so on for further ones."""
    if keys.group_by(keys.column_names, use_threads=False).aggregate([]).num_rows == len(keys):
        return pa.nulls(len(keys), pa.string())
    earlier = keys.to_pandas().groupby(keys.column_names, dropna=False).cumcount().to_numpy()
    return pa.array(earlier + 1, mask=earlier == 0).cast(pa.string())


def _read(folder: Path, name: str, day: dt.date, summed: bool) -> pa.Table:
    if summed and name in _SUMMED_BY:
        keys = _SUMMED_BY[name]
        numbers = [column.name for column in TABLES[name] if column.type == "float"]
        parts = read_parts(folder, name, day, keys + numbers, _ROWS_READ)
        return _sum((_typed(part, name) for part in parts), keys, numbers)
    table = _typed(read_table(folder, name, day), name)
    return _sum_of_prosumers(table) if summed and name == "violations" else table


def _typed(table: pa.Table, name: str) -> pa.Table:
    """Types follow the schema, not the file: a field that changes its type is refused."""
    columns = {}
    for column in TABLES[name]:
        if column.name not in table.column_names:
            continue
        values = table[column.name]
        if column.type not in ("time", "date"):
            values = values.cast(_FIELD_TYPES.get(column.type, pa.string()))
        columns[column.name] = values
    return pa.table(columns)


def _sum(parts: Iterable[pa.Table], keys: list[str], numbers: list[str]) -> pa.Table:
    """Sums by keys, with the rows behind each sum as `count`. Holds one part at a time."""
    averaged = [name for name in numbers if name.endswith(_AVERAGED)]
    total = None
    for part in parts:
        values = {name: pc.if_else(pc.is_nan(part[name]), None, part[name]) for name in numbers}
        values |= {f"{name} known": pc.is_valid(values[name]).cast(pa.int64()) for name in averaged}
        values["count"] = pa.repeat(1, len(part))
        rows = pa.table({key: part[key] for key in keys} | values)
        rows = rows if total is None else pa.concat_tables([total, rows])
        sums = rows.group_by(keys, use_threads=False).aggregate([(c, "sum") for c in values])
        total = pa.table({key: sums[key] for key in keys} | {c: sums[f"{c}_sum"] for c in values})
    if total is None:
        return pa.table({})
    means = {name: pc.divide(total[name], total[f"{name} known"]) for name in averaged}
    return pa.table({name: total[name] for name in (*keys, *numbers, "count")} | means)


def _sum_of_prosumers(violations: pa.Table) -> pa.Table:
    """Limits off the grid name a device or prosumer, and would make a series of each."""
    is_grid = pc.is_in(violations["kind"], pa.array(NETWORK_KINDS))
    sums = _sum(
        [violations.filter(pc.invert(is_grid))],
        ["time", "basis", "kind", "unit"],
        ["limit", "value", "excess"],
    )
    return pa.concat_tables([violations.filter(is_grid), sums], promote_options="default")
