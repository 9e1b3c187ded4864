"""A stored run, read a few days of one table at a time."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Floats, Ints
from market.errors import InputError
from market.methods.registry import METHODS
from market.model.outcome import CLEARED, NOT_CONVERGED
from market.settlement.terms import REDISPATCH
from simulators.stores import layout, reading

_KEPT = ("days", "system")  # small whatever the feeder, and read by nearly everything
_WIDE = ("devices", "buses", "lines", "phases")
_BATCH_ROWS = 50_000


class StoredRun:
    """Arrow instead of pandas: a year is thousands of small files, and pandas' overhead adds up."""

    def __init__(self, folder: Path, dates: Sequence[dt.date] | None = None) -> None:
        """Without `dates`, it has every finished day. A file is checked when it is read."""
        self.folder = folder
        self.manifest = layout.read_manifest(folder)
        self.dates = layout.checked_days(folder) if dates is None else list(dates)
        if not self.dates:
            raise InputError(f"{folder} has no finished day yet. Continue the run with --resume.")
        self.feeder = layout.read_feeder(folder)
        self.study = self.manifest["study"]
        self.method = METHODS[self.study["market"]["method"]]  # a user's own has these traits too
        self.method_name: str = next(iter(self.manifest.get("own_method", [self.method.name])))
        self.currency: str = self.manifest["currency"]
        self.timezone: str = self.study["time"]["timezone"]
        self.step_minutes: int = self.study["time"]["step_minutes"]
        self.step_hours = self.step_minutes / 60
        self.has_grid: bool = self.study["feeder"]["source"] != "none"
        self._kept: dict[str, tuple[pa.Table, list[int]]] = {}  # with where each day begins

    @cached_property
    def voltage_table(self) -> str:
        """The table that has every voltage and price: a row per phase if there are phases."""
        return "phases" if "phases" in reading.tables_of(self.folder, self.dates[0]) else "buses"

    @property
    def has_phases(self) -> bool:
        return self.voltage_table == "phases"

    @cached_property
    def stretches(self) -> list[list[dt.date]]:
        """All days, several at a time, so that overhead is shared and memory stays bounded."""
        widest = max(len(self.day(table, self.dates[0], ["time"])) for table in _WIDE)
        size = max(_BATCH_ROWS // max(widest, 1), 1)
        return [self.dates[at : at + size] for at in range(0, len(self.dates), size)]

    def day(self, table: str, date: dt.date, columns: Sequence[str] | None = None) -> pa.Table:
        return self.read(table, [date], columns)

    def read(
        self, table: str, dates: Sequence[dt.date], columns: Sequence[str] | None = None
    ) -> pa.Table:
        """`dates` follow each other in `self.dates`."""
        if table not in _KEPT:
            pieces = reading.read_pieces(self.folder, table, dates, columns)
            return _joined([piece.rows for piece in pieces])
        if table not in self._kept:
            rows, counts = zip(*reading.read_pieces(self.folder, table, self.dates), strict=True)
            whole = _joined(rows).combine_chunks()
            whole = self._with_soft_limits(whole) if table == "days" else whole
            self._kept[table] = whole, [0, *accumulate(chain(*counts))]
        (whole, edges), at = self._kept[table], bisect_left(self.dates, dates[0])
        chosen = whole.select(columns) if columns else whole
        return chosen.slice(edges[at], edges[at + len(dates)] - edges[at])

    def batches(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """As `stretches`, for one table. A batch is empty only if the whole table is."""
        parts: list[pa.Table] = []
        rows = 0
        for part, _ in reading.read_pieces(self.folder, table, self.dates, columns):
            if rows >= _BATCH_ROWS and len(part):
                yield _joined(parts)
                parts, rows = [], 0
            parts.append(part)
            rows += len(part)
        yield _joined(parts)

    def whole(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """All days of a table that is small."""
        return to_frame([self.read(table, self.dates, columns)])

    def by_step(self, column: str, dates: Sequence[dt.date]) -> np.ndarray:
        """A column of `days`, with an entry for each step of these days."""
        steps = [len(self.day("system", date, ["time"])) for date in dates]
        return np.repeat(_plain(self.read("days", dates)[column]).to_numpy(), steps)

    def _with_soft_limits(self, days: pa.Table) -> pa.Table:
        rows = days.select(["date", "status", "settlement", "soft_limits"]).to_pylist()
        column = pa.array([self._is_soft(*row.values()) for row in rows], pa.bool_())
        return days.set_column(days.column_names.index("soft_limits"), "soft_limits", column)

    def _is_soft(self, date: dt.date, status: str, rule: str, stored: bool) -> bool:
        """Earlier releases did not store `soft_limits`, but the day's other tables tell."""
        market = self.study["market"]
        left_nodal = rule == REDISPATCH and market.get("settlement") == "auto"
        if (status == CLEARED and not left_nodal) or not self.method.sets_local_prices:
            return stored
        with reading.opened(self.folder, "days", date) as file:
            if file and "soft_limits" in file.schema_arrow.names:
                return stored
        broken, priced = (to_frame([self.day(table, date)]) for table in ("violations", "binding"))
        both = broken[broken["basis"] == "schedule"].merge(priced, on=["time", "kind", "element"])
        is_soft = len(both) > 0 and (left_nodal or status != NOT_CONVERGED)
        if left_nodal and not is_soft:  # the one other cause is a limit dearer than the penalty
            parts = to_frame([self.day("buses", date, ["dlmp_congestion", "dlmp_voltage"])])
            is_soft = bool(parts.sum(axis=1).abs().max() < market["limit_penalty_per_mwh"])
        return is_soft

    def bus_positions(self, table: pa.Table) -> Ints:
        """Per row: where its `bus` stands in the feeder."""
        buses = _plain(table["bus"])
        ids = pa.array([str(bus["id"]) for bus in self.feeder["buses"]]).cast(buses.type)
        return pc.index_in(buses, value_set=ids).to_numpy()


def to_frame(tables: Sequence[pa.Table]) -> pd.DataFrame:
    joined = _joined(tables)
    plain = pa.table({name: _plain(joined[name]) for name in joined.column_names})
    return plain.to_pandas(use_threads=False)


def _joined(tables: Sequence[pa.Table]) -> pa.Table:
    filled = [table for table in tables if len(table)] or tables[:1]
    return pa.concat_tables(filled, promote_options="permissive")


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
