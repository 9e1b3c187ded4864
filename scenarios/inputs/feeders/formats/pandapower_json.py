"""Read pandapower's JSON as plain data.

pandapower's own reader imports any module that a file names, and pandas reads any path that stands
in place of a table. Neither is called here: only numbers and text in known tables are taken.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.columns import COLUMNS
from scenarios.inputs.feeders.formats.pandapower_extras import add_costs, add_profiles
from scenarios.inputs.feeders.formats.pandapower_old import upgrade
from scenarios.inputs.feeders.network import Network, check_size
from scenarios.inputs.feeders.prepare import UNSUPPORTED
from scenarios.inputs.tabular.table import quote
from scenarios.inputs.tabular.text import decode, read_bytes

TABLES = {*COLUMNS, *UNSUPPORTED, "trafo3w", "bus_geodata", "controller", "poly_cost", "pwl_cost"}
_DATA_MODULES = ("pandapower", "pandas", "geopandas", "numpy", "builtins", "networkx", "shapely")
_SAVE_AGAIN = "Save the network again with pandapower.to_json."


def read_json(path: Path) -> Any:
    return _parse(str(path), decode(read_bytes(path), path)[0], "the file")


def read_pandapower_json(path: Path, content: Any) -> Network:
    label = str(path)
    entries = _entries(label, content)
    tables = {}
    for name, entry in entries.items():
        _check_module(label, name, entry)
        if name in TABLES:
            tables[name] = _table(label, name, entry)
    settings = {name: _plain(entry) for name, entry in entries.items()}
    if isinstance(profiles := settings.get("profiles"), dict):
        settings["profiles"] = {name: _series(label, entry) for name, entry in profiles.items()}
    network = from_pandapower(label, tables, settings)
    network.files.append(path)
    return network


def from_pandapower(
    label: str, tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]
) -> Network:
    """A network from the tables of pandapower 1, 2 or 3."""
    own = ["id", "place", "rating_kva", "p_profile", "q_profile"]  # users mean something else
    kept = {k: v.drop(columns=own, errors="ignore") for k, v in tables.items() if k in TABLES}
    options = settings.get("user_pf_options")
    network = Network(label, kept, options=dict(options) if isinstance(options, dict) else {})
    network.f_hz = _frequency_hz(label, settings.get("f_hz", network.f_hz))
    if "bus" in kept:
        _add_coordinates(kept["bus"], kept.get("bus_geodata"))
    upgrade(network)
    add_costs(kept)
    add_profiles(network, settings.get("profiles"))
    return network


def _parse(label: str, text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}: {what} is not valid JSON at line {error.lineno}, column {error.colno}. "
            "Export it again, as with pandapower.to_json."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{label}: {what} cannot be read as JSON. {_SAVE_AGAIN}") from None


def _entries(label: str, content: Any) -> dict[str, Any]:
    if isinstance(content, dict) and "_object" in content:
        _check_module(label, "the file", content)
        content = content["_object"]
    if isinstance(content, str):  # as pandapower 2.0 wrote it
        content = _parse(label, content, "the network")
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError(
            f"{label}: this is not a pandapower network, as from pandapower.to_json, nor input for "
            "power-grid-model."
        )
    return content


def _check_module(label: str, place: str, entry: Any) -> None:
    if isinstance(entry, dict) and "_module" in entry:
        module = str(entry["_module"])
        if module.split(".")[0] not in _DATA_MODULES:
            raise InputError(
                f"{label}: {quote(place)} holds an object of the module {quote(module)}, and a "
                "feeder file may hold only data. Remove that entry."
            )


def _plain(entry: Any) -> Any:
    """A number that was saved from NumPy comes wrapped."""
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _table(label: str, name: str, entry: Any) -> pd.DataFrame:
    content = _plain(entry)
    if isinstance(content, str):
        content = _parse(label, content, f"table {name}")
    try:
        if "features" in content:  # GeoJSON, from a GeoDataFrame
            rows = {int(row["id"]): row["properties"] for row in content["features"]}
            frame = pd.DataFrame.from_dict(rows, orient="index", dtype=object)
        elif "data" in content and "columns" in content:
            check_size(label, name, len(content["index"]))
            frame = pd.DataFrame(
                content["data"], content["index"], content["columns"], dtype=object
            )
        else:
            frame = pd.DataFrame.from_dict(dict(content), dtype=object)
        index = pd.to_numeric(frame.index)
        if not frame.columns.is_unique or (index != index.astype(np.int64)).any():
            raise ValueError
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, AssertionError):
        raise InputError(f"{label}: table {name} is damaged. {_SAVE_AGAIN}") from None

    def scalar(cell: Any) -> Any:
        if isinstance(cell, int) and abs(cell) > 2**62:
            return np.inf
        if not isinstance(cell, dict | list):
            return cell
        if name != "controller":  # counted but never run, whoever wrote them
            _check_module(label, name, cell)
        plain = _plain(cell)
        return json.dumps(plain) if isinstance(plain, dict | list) else plain

    return frame.set_axis(index.astype(np.int64)).map(scalar)


def _series(label: str, entry: Any) -> pd.DataFrame | None:
    """One of SimBench's tables of profiles. It is too long to be checked cell by cell."""
    content = _plain(entry)
    try:
        content = _parse(label, content, "profiles") if isinstance(content, str) else content
        return pd.DataFrame(content["data"], columns=content["columns"])
    except (ValueError, TypeError, KeyError, AssertionError):
        return None


def _frequency_hz(label: str, value: Any) -> float:
    try:
        if 0 < float(value) < 1e6:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{label}: f_hz must be a number above zero, such as 50.")


def _add_coordinates(bus: pd.DataFrame, geodata: pd.DataFrame | None) -> None:
    points = np.array([_point(geo) for geo in bus.get("geo", [None] * len(bus))]).reshape(-1, 2)
    bus["x"], bus["y"] = points.T
    if geodata is not None and {"x", "y"} <= set(geodata) and geodata.index.is_unique:
        for axis in "xy":
            known = pd.to_numeric(geodata[axis], errors="coerce").reindex(bus.index)
            bus[axis] = np.where(bus[axis].isna(), known, bus[axis])


def _point(geo: Any) -> tuple[float, float]:
    try:
        for _ in range(2):  # a workbook holds it as JSON within JSON
            geo = json.loads(geo) if isinstance(geo, str) else geo
        x, y, *_ = geo["coordinates"]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError, RecursionError):
        return np.nan, np.nan  # the feeder is then drawn from its tree
