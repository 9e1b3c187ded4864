"""A study given as a dict, with data frames and a pandapower net in place of files.

Each such object is written to a scratch file that loses nothing. From there on it is an input like
any other: the same readers check it, and it is hashed, and packed for a cluster.
"""

import copy
import datetime as dt
import json
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from market.errors import InputError
from scenarios.inputs.feeders.formats.pandapower_json import TABLES
from scenarios.inputs.study.origin import Origin
from scenarios.inputs.study.reading import IN_MEMORY
from scenarios.inputs.study.schema import dotted_keys
from scenarios.inputs.tabular.table import listing, quote

_NAME = Path("study")


@contextmanager
def staged(study: Mapping[str, Any]) -> Iterator[Origin]:
    """The study, readable while the context lasts. Its paths are relative to the working folder."""
    if _is_net(study):
        raise InputError('A pandapower net is not a study. Give {"feeder": {"source": net}}.')
    with tempfile.TemporaryDirectory(prefix="twoloop-") as scratch:
        copies: dict[str, Path] = {}

        def stage(value: Any, key: str, number: str = "") -> Any:
            if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) or _is_net(value):
                name = f"{key.removesuffix('.file')}{number}{IN_MEMORY}"
                # A folder each, since a feeder's reader also looks at the files beside it.
                copies[name] = _write(value, key, name, Path(scratch, str(len(copies))))
                return name
            if isinstance(value, Mapping):
                return {name: stage(inner, f"{key}.{name}") for name, inner in value.items()}
            if isinstance(value, list | tuple):
                return [stage(item, key, f" {n}") for n, item in enumerate(value, 1)]
            return value

        document: dict[str, Any] = {}
        try:
            for key, value in study.items():
                _put(document, str(key), stage(value, str(key)))
            copy.deepcopy(document)  # as resolving will
        except RecursionError:
            raise InputError("A key of the study is nested too deeply. Correct it.") from None
        yield Origin(_NAME, document, Path(), copies)


def _put(table: dict[str, Any], key: str, value: Any) -> None:
    """As in TOML, "time.days" is the key `days` of the table `time`."""
    name, dot, rest = key.partition(".")
    if dot:
        value = {rest: value}
    if not isinstance(value, dict) or name in ("policies", "keys"):  # their names may hold dots
        is_table = isinstance(value, dict) and isinstance(table.get(name), dict)
        table[name] = table[name] | value if is_table else value
        return
    if not isinstance(inner := table.get(name), dict):
        table[name] = {"file": inner} if isinstance(inner, str | list) else {}
    for inner_key, inner_value in value.items():
        _put(table[name], str(inner_key), inner_value)


def _is_net(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("bus"), pd.DataFrame)


def _write(value: Any, key: str, name: str, folder: Path) -> Path:
    from pyarrow import parquet

    _check_place(value, key)
    folder.mkdir()
    stem = re.sub(r"[^\w .()-]", "_", name)[-100:]
    if _is_net(value):
        path = folder / f"{stem}.json"
        path.write_text(json.dumps(_plain_net(value), default=_plain_cell), encoding="utf-8")
    else:
        path = folder / f"{stem}.parquet"
        parquet.write_table(_arrow_table(value, name), path)
    return path


def _check_place(value: Any, key: str) -> None:
    files = [k.removesuffix(".file") for k, v in dotted_keys().items() if v.kind.startswith("path")]
    places = ["feeder.source"] if _is_net(value) else files
    what = "pandapower net" if _is_net(value) else type(value).__name__
    if isinstance(value, np.ndarray):
        raise InputError(
            f"{_NAME}: {key} is a NumPy array. Give a list, or in place of a file a pandas Series "
            "or DataFrame; a series needs its times as the index."
        )
    if not f".{key}".removesuffix(".file").endswith(tuple(f".{place}" for place in places)):
        raise InputError(f"{_NAME}: {key} cannot be a {what}. That fits {listing(places, 20)}.")


def _arrow_table(data: pd.DataFrame | pd.Series, name: str) -> pa.Table:
    """The index becomes columns, unless it merely numbers the rows."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    headers = [" ".join(map(str, h)) if isinstance(h, tuple) else str(h) for h in data.columns]
    columns = [(header, data.iloc[:, i]) for i, header in enumerate(headers)]
    for level in reversed(range(data.index.nlevels)):
        index = data.index.get_level_values(level)
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        header = str(index.name or ("time" if is_time else "index"))
        if header not in headers and (index.name or index.dtype.kind not in "iu"):
            columns.insert(0, (header, index.to_series()))
            headers.insert(0, header)
    if twins := sorted({header for header in headers if headers.count(header) > 1}):
        raise InputError(f"{name}: several columns are named {quote(twins[0])}. Rename them.")
    if not columns:
        raise InputError(f"{name}: the table has no columns. Fill it in, or remove the key.")
    return pa.table({header: _arrow_column(cells) for header, cells in columns})


def _arrow_column(cells: pd.Series) -> pa.Array:
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "f":
        return pa.array(cells.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    if cells.dtype.kind in "iubM":
        return pa.array(cells, from_pandas=True)
    return pa.array([_as_text(cell) for cell in cells], pa.string())


def _as_text(cell: Any) -> str | None:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, dt.timedelta):  # a time of day, or a duration
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _plain_net(net: Mapping[str, Any]) -> dict[str, Any]:
    """What is read of pandapower's JSON. Its own writer rounds, and includes the results."""
    plain = {name: net[name] for name in ("f_hz", "user_pf_options", "profiles") if name in net}
    tables = (name for name in net if name in TABLES and isinstance(net[name], pd.DataFrame))
    return plain | {name: net[name] for name in sorted(tables)}


def _plain_cell(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        rows = value.to_numpy(object).tolist()
        return {"columns": list(map(str, value.columns)), "index": list(value.index), "data": rows}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if value is pd.NA or value is pd.NaT:
        return None
    # Other objects, such as controllers, are counted but never run.
    return value.isoformat() if isinstance(value, dt.datetime) else type(value).__name__
