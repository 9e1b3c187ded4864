"""A stored run, read one day of one table at a time."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Floats, Ints
from market.errors import InputError
from market.methods.registry import METHODS
from simulators.stores import layout, reading

_KEPT = ("days", "system")  # small whatever the feeder, and read by nearly everything


class StoredRun:
    """Arrow instead of pandas: a year is thousands of small files, and pandas' overhead adds up."""

    def __init__(self, folder: Path, dates: Sequence[dt.date] | None = None) -> None:
        """Without `dates`, it has every finished day, and checks all of their files."""
        self.folder = folder
        self.manifest = layout.read_manifest(folder)
        self.dates = layout.checked_days(folder) if dates is None else list(dates)
        if not self.dates:
            raise InputError(f"{folder} has no finished day yet. Continue the run with --resume.")
        for date in self.dates if dates is None else ():
            reading.check_day(folder, date)
        self.feeder = layout.read_feeder(folder)
        self.study = self.manifest["study"]
        self.method = METHODS[self.study["market"]["method"]]  # a user's own has these traits too
        self.method_name: str = next(iter(self.manifest.get("own_method", [self.method.name])))
        self.currency: str = self.manifest["currency"]
        self.timezone: str = self.study["time"]["timezone"]
        self.step_minutes: int = self.study["time"]["step_minutes"]
        self.step_hours = self.step_minutes / 60
        self._kept: dict[tuple[str, dt.date], pa.Table] = {}

    @cached_property
    def voltage_table(self) -> str:
        """The table that has every voltage and price: a row per phase if there are phases."""
        return "phases" if "phases" in reading.tables_of(self.folder, self.dates[0]) else "buses"

    def day(self, table: str, date: dt.date, columns: Sequence[str] | None = None) -> pa.Table:
        if table not in _KEPT:
            return reading.read_table(self.folder, table, date, columns)
        if (table, date) not in self._kept:
            self._kept[table, date] = reading.read_table(self.folder, table, date)
        return self._kept[table, date].select(columns) if columns else self._kept[table, date]

    def whole(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """All days of a table that is small."""
        return to_frame([self.day(table, date, columns) for date in self.dates])

    def bus_positions(self, table: pa.Table) -> Ints:
        """Per row: where its `bus` stands in the feeder."""
        buses = _plain(table["bus"])
        ids = pa.array([str(bus["id"]) for bus in self.feeder["buses"]]).cast(buses.type)
        return pc.index_in(buses, value_set=ids).to_numpy()


def to_frame(tables: Sequence[pa.Table]) -> pd.DataFrame:
    joined = pa.concat_tables(tables, promote_options="permissive")
    return pa.table({name: _plain(joined[name]) for name in joined.column_names}).to_pandas()


def floats(table: pa.Table, column: str) -> Floats:
    return np.asarray(table[column].to_numpy(), dtype=float)


def spread_out(
    table: pa.Table, times: np.ndarray, key: str, ids: pa.Array, columns: Sequence[str]
) -> dict[str, Floats]:
    """Columns of a table with a row per time and `key`, as (time, id) arrays."""
    keys = _plain(table[key])
    places = pc.index_in(keys, value_set=ids.cast(keys.type)).fill_null(-1).to_numpy()
    known = places >= 0
    cells = np.searchsorted(times, table["time"].to_numpy())[known], places[known]
    arrays = {column: np.full((len(times), len(ids)), np.nan) for column in columns}
    for column, array in arrays.items():
        array[cells] = floats(table, column)[known]
    return arrays


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
