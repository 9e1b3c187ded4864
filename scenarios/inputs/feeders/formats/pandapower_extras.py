"""What a pandapower network holds beside its power flow: costs, and SimBench's profiles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.network import Network, listed

# Per table of elements: SimBench's tables of profiles, and the prefix of their names here.
_PROFILE_TABLES = {
    "load": (("load",), ""),
    "sgen": (("renewables", "powerplants"), ""),
    "gen": (("renewables", "powerplants"), ""),
    "storage": (("storage",), "storage "),
}


def add_costs(tables: dict[str, pd.DataFrame]) -> None:
    """Give each element its mean cost per MWh at full output."""
    for name in ("sgen", "gen", "storage", "load"):
        if (frame := tables.get(name)) is None or not frame.index.is_unique:
            continue
        full_mw = _numbers(frame, "max_p_mw").where(lambda mw: mw < 1e5)
        full_mw = full_mw.fillna(_numbers(frame, "p_mw")).fillna(0)
        poly, pieces = (_costs_of(tables, kind, name) for kind in ("poly_cost", "pwl_cost"))
        linear, square = (_numbers(poly, c) for c in ("cp1_eur_per_mw", "cp2_eur_per_mw2"))
        cost = (linear + square.fillna(0) * full_mw).reindex(frame.index)
        slopes = pieces.get("points", pd.Series()).map(_mean_slope).astype(float)
        frame["cost_per_mwh"] = cost.fillna(slopes)


def _numbers(frame: pd.DataFrame, column: str) -> pd.Series:
    cells = frame.get(column, pd.Series(np.nan, frame.index))
    return pd.to_numeric(cells, errors="coerce").astype(float)


def _costs_of(tables: dict[str, pd.DataFrame], kind: str, name: str) -> pd.DataFrame:
    costs = tables.get(kind, pd.DataFrame()).copy()
    if not {"et", "element"} <= set(costs):
        return pd.DataFrame()
    costs = costs[(costs.et == name) & (costs.get("power_type", "p") == "p")]
    return costs.set_axis(_numbers(costs, "element")).loc[lambda c: ~c.index.duplicated()]


def _mean_slope(points: Any) -> float:
    """Of pieces `[from_mw, to_mw, cost_per_mwh]`, over the output above zero."""
    try:
        start, end, slope = np.array(
            json.loads(points) if isinstance(points, str) else points, dtype=float
        ).T
        return float(np.average(slope, weights=end.clip(0) - start.clip(0)))
    except (ValueError, TypeError, ZeroDivisionError, RecursionError):
        return np.nan


def add_profiles(network: Network, profiles: Any) -> None:
    """Name each element's series, as SimBench's `get_absolute_values` pairs them."""
    if not isinstance(profiles, Mapping):
        return
    tables = [t for t in profiles.values() if isinstance(t, pd.DataFrame) and "time" in t]
    tables = [table for table in tables if table.columns.is_unique and table.shape[1] > 1]
    times = clock_times(tables[0]["time"]) if tables else None
    if times is None or any(len(table) != len(times) for table in tables):
        if any(table is None or np.size(table) for table in profiles.values()):
            network.notes.append(
                "The file's profiles are not followed: each of their tables needs the same "
                "column `time`, with times such as 01.01.2016 00:15."
            )
        return

    series, lacking = {}, []
    for name, (sources, prefix) in _PROFILE_TABLES.items():
        frame = network.tables.get(name, pd.DataFrame())
        given = [t for t in tables if any(t is profiles.get(source) for source in sources)]
        columns = {column: table for table in given for column in table}
        suffixes = {"p_profile": "_pload", "q_profile": "_qload"}
        for power, suffix in (suffixes if name == "load" else {"p_profile": ""}).items():
            named = frame.get("profile", pd.Series(None, frame.index, object))
            wanted = named.map(lambda cell, end=suffix: cell + end if isinstance(cell, str) else "")
            for column in set(wanted) - {""}:
                values = _numbers(columns.get(column, pd.DataFrame()), column).to_numpy()
                if len(values) and np.isfinite(values).all():
                    series[prefix + column] = values
                else:
                    lacking.append(column)
            frame[power] = [prefix + c if prefix + c in series else None for c in wanted]
    if lacking:
        network.notes.append(
            "These profiles are missing or have gaps, so their elements follow the study's series: "
            f"{listed(sorted(lacking), len(lacking))}."
        )
    if series:
        network.profiles = pd.DataFrame(dict(sorted(series.items())), times)


def clock_times(cells: pd.Series) -> pd.DatetimeIndex | None:
    if cells.dtype.kind in "iuf":  # pandas writes times to JSON as milliseconds
        readings = [{"unit": "ms"}] if (cells > 1e11).all() else []
    else:
        readings = [{"format": "%d.%m.%Y %H:%M"}, {"format": "ISO8601"}]
    for reading in readings:
        try:
            times = pd.DatetimeIndex(pd.to_datetime(cells, **reading)).tz_localize(None)
        except (ValueError, TypeError, OverflowError):
            continue
        if len(times) and not times.hasnans:
            return times
    return None
