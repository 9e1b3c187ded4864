"""A stored run, read one day of one table at a time."""

import datetime as dt
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from market.arrays import Floats
from market.errors import InputError
from simulators.stores import layout
from simulators.stores.schema import FORMAT_VERSION


class StoredRun:
    """Arrow instead of pandas: a year is thousands of small files, and pandas' overhead adds up."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / layout.MANIFEST).is_file():
            raise InputError(
                f"{folder} holds no run: it has no {layout.MANIFEST}. "
                "Give the folder that `twoloop run` wrote."
            )
        self.manifest = self._json(layout.MANIFEST)
        if self.manifest.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{folder} is in results format {self.manifest.get('format_version')}, and this "
                f"twoloop reads format {FORMAT_VERSION}. Use the version that wrote it."
            )
        self.dates = layout.finished_days(folder)
        if not self.dates:
            raise InputError(f"{folder} has no finished day yet. Continue the run with --resume.")
        self.feeder = self._json(layout.FEEDER)
        self.study = self.manifest["study"]
        self.currency: str = self.manifest["currency"]
        self.timezone: str = self.study["time"]["timezone"]
        self.step_minutes: int = self.study["time"]["step_minutes"]
        self.step_hours = self.step_minutes / 60

    def day(self, table: str, date: dt.date, columns: Sequence[str] | None = None) -> pa.Table:
        path = layout.day_file(self.folder, table, date)
        try:
            with pq.ParquetFile(path) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} is missing or damaged. Run the study again.") from error

    def whole(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """All days of a table that is small."""
        return to_frame([self.day(table, date, columns) for date in self.dates])

    def _json(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        try:
            content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is missing or damaged. Run the study again.") from error
        return content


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
