"""The CSV files of a PyPSA network, as numbers with their defaults."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.formats.pandapower_extras import clock_times
from scenarios.inputs.feeders.network import Network, check_size
from scenarios.inputs.tabular.read import read_table
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

_HEADERS = (
    "name",
    "bus",
    "bus0",
    "v_nom",
    "carrier",
    "type",
    "snapshot",
    "objective",
    "weightings",
)


class Folder:
    def __init__(self, path: Path) -> None:
        self.files = {file.name.lower(): file for file in sorted(path.iterdir(), reverse=True)}
        self.network = Network(str(path), {})
        self.buses = pd.Index([])

    def table(self, name: str, headers: Any = _HEADERS) -> Table | None:
        if (file := self.files.get(f"{name}.csv")) is None:
            return None
        table = read_table(file, names=headers)
        check_size(self.network.label, name, len(table))
        self.network.files.append(file)
        self.network.notes += table.notes
        return table

    def part(self, name: str) -> "Part":
        return Part(self, name, self.table(name))

    def times(self) -> pd.DatetimeIndex | None:
        """The snapshots, if they are dates and times that cover a day or more."""
        table = self.table("snapshots", (*_HEADERS, "timestep"))
        columns = (table.find(name) for name in ("snapshot", "timestep", "name")) if table else ()
        column = next((column for column in columns if column is not None), 0)
        times = clock_times(pd.Series(table.text(column))) if table else None
        if times is None or len(times) < 2:
            return None
        span = times.max() - times.min()
        return times if span + span / (len(times) - 1) >= pd.Timedelta(days=1) else None


class Part:
    """One table of components. PyPSA leaves out the columns that hold only the default."""

    def __init__(self, folder: Folder, name: str, table: Table | None) -> None:
        self.folder, self.name, self._table = folder, name, table
        self.names = pd.Index(self.text("name"))
        if table is not None and table.find("name") is None:
            self.names = pd.Index(table.text(0))

    def __len__(self) -> int:
        return 0 if self._table is None else len(self._table)

    def text(self, name: str) -> pd.Series:
        column = self._table.find(name) if self._table else None
        if self._table is None or column is None:
            return pd.Series([""] * len(self), dtype=object)
        return pd.Series(self._table.text(column), dtype=object)

    def number(self, name: str, default: Any = 0.0, *, is_needed: bool = False) -> pd.Series:
        column = self._table.find(name) if self._table else None
        values = np.full(len(self), np.nan)
        if self._table is not None and column is not None:
            values = _numbers(self._table, column)
            if is_needed and (empty := np.isnan(values) & (self.text("type") == "")).any():
                place = self._table.place(int(empty.argmax()), column)
                raise InputError(f"{place}: a number is missing.")
        return pd.Series(values).fillna(default)

    def bus(self, name: str = "bus") -> Any:
        found = self.folder.buses.get_indexer(self.text(name))
        if self._table is not None and (found < 0).any():
            row = int((found < 0).argmax())
            raise InputError(
                f"{self._table.place(row)}: {name} {quote(self.text(name)[row])} is not in "
                "buses.csv. Correct it."
            )
        return found

    def frame(self, **columns: Any) -> pd.DataFrame:
        rows = [] if self._table is None else self._table.row_numbers.tolist()
        common = {
            "name": self.names,
            "place": [f"{self.name}.csv row {row}" for row in rows],
            "in_service": ~self.text("active").map(fold).isin(["false", "0", "0.0", "no"]),
        }
        return pd.DataFrame(common | columns)

    def series(self, attribute: str) -> dict[int, Any]:
        """By row, the values that vary by snapshot."""
        names = {"", "snapshot", *map(header_key, self.names)}
        table = self.folder.table(f"{self.name}-{attribute}", names)
        if table is None:
            return {}
        rows = {spell(name): row for spell in (fold, str) for row, name in enumerate(self.names)}
        found, strange = {}, []
        for column, header in list(enumerate(table.headers))[1:]:
            row = rows.get(header, rows.get(fold(header)))
            if row is None or not len(table):
                strange.append(quote(header))
            elif np.isnan(values := _numbers(table, column)).any():
                raise InputError(
                    f"{table.place(int(np.isnan(values).argmax()), column)}: a number is missing."
                )
            else:
                found[row] = values
        if strange:
            self.folder.network.notes.append(
                f"{table.name}: these columns are empty or name none of the {self.name}, and are "
                f"not used: {listing(strange)}."
            )
        return found


def _numbers(table: Table, column: int) -> Any:
    values, bad, _ = table.numbers(column)
    for row in np.flatnonzero(bad).tolist():
        if fold(table.cell(row, column)) not in ("inf", "-inf", "nan"):  # PyPSA's "no limit"
            raise InputError(
                f"{table.place(row, column)}: {quote(table.cell(row, column))} is not a number."
            )
    return values
