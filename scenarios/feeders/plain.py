"""A feeder from plain tables: one of lines with the load at their ends, or one each of buses and
lines."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.feeders.network import Network, check_size, listed
from scenarios.feeders.plain_columns import (
    BUS_FIELDS,
    BUS_TABLE_FIELDS,
    LINE_FIELDS,
    header_names,
    read_fields,
)
from scenarios.tabular.read import read_table, sheet_names
from scenarios.tabular.table import Table, fold

_BUS_WORDS = ("buses", "nodes", "bus")
_LINE_WORDS = ("lines", "branches", "line", "branch")
_POWERS = ["load_kw", "load_kvar", "generation_kw", "generation_kvar", "capacitor_kvar"]
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,14})(\.0+)?")


def read_plain(path: Path) -> Network:
    network = Network(str(path), {})
    line_table, bus_table = _find_tables(path)
    network.files = list(dict.fromkeys(t.path for t in (line_table, bus_table) if t is not None))
    check_size(network.label, "bus", len(line_table if bus_table is None else bus_table))
    if bus_table is None:
        lines = read_fields(line_table, LINE_FIELDS | BUS_FIELDS, network.notes)
        _require(line_table, lines, "from_bus", "to_bus", "base_kv", "load_kw")
        _name_buses(line_table, lines, "to_bus")
        buses = _buses_from_lines(network, lines)
        lines = lines[lines.from_bus != ""]
    else:
        lines = read_fields(line_table, LINE_FIELDS, network.notes)
        buses = read_fields(bus_table, BUS_TABLE_FIELDS, network.notes)
        _require(line_table, lines, "from_bus", "to_bus")
        _require(bus_table, buses, "bus", "base_kv", "load_kw")
        _name_buses(line_table, lines, "from_bus", "to_bus")
        _name_buses(bus_table, buses, "bus")
    buses = buses.reindex(columns=["place", *BUS_TABLE_FIELDS])
    _complete_buses(network, buses, lines)
    network.tables = _bus_tables(buses)
    _add_lines(network, buses, _with_totals(line_table, lines))
    return network


def _find_tables(path: Path) -> tuple[Table, Table | None]:
    line_names = header_names(LINE_FIELDS, "from_bus", "to_bus")
    bus_names = header_names(BUS_TABLE_FIELDS, "bus")
    sheets = {fold(name): name for name in sheet_names(path)}
    if bus_sheet := next((sheets[word] for word in _BUS_WORDS if word in sheets), None):
        line_sheet = next((sheets[word] for word in _LINE_WORDS if word in sheets), None)
        return (
            read_table(path, names=line_names, sheet=line_sheet),
            read_table(path, names=bus_names, sheet=bus_sheet),
        )
    if line_path := _beside(path, _BUS_WORDS, _LINE_WORDS):
        return read_table(line_path, names=line_names), read_table(path, names=bus_names)
    lines = read_table(path, names=line_names)
    bus_path = _beside(path, _LINE_WORDS, _BUS_WORDS)
    if bus_path and "load_kw" not in read_fields(lines, LINE_FIELDS | BUS_FIELDS, []):
        return lines, read_table(bus_path, names=bus_names)
    return lines, None


def _beside(path: Path, words: tuple[str, ...], others: tuple[str, ...]) -> Path | None:
    """The other file of a pair such as north_lines.csv and north_buses.csv."""
    word = re.compile(rf"(?<![a-z])({'|'.join(words)})(?![a-z])")
    name = path.name.lower()
    if not word.search(name):
        return None
    wanted = {word.sub(other, name) for other in others}
    return min((p for p in path.parent.iterdir() if p.name.lower() in wanted), default=None)


def _require(table: Table, frame: pd.DataFrame, *names: str) -> None:
    if missing := [name for name in names if name not in frame]:
        raise InputError(
            f"{table.name}: there is no column {', '.join(missing)}. Add it. A feeder needs "
            "from_bus, to_bus, r_ohm, x_ohm, load_kw and base_kv; the last two may stand in a "
            "second sheet or file, named buses."
        )
    if frame.empty:
        raise InputError(f"{table.name}: there are no rows below the header. Add them.")


def _name_buses(table: Table, frame: pd.DataFrame, *required: str) -> None:
    """Spell 7.0 as 7, and refuse a row without its bus."""
    for column in frame.columns.intersection(["bus", "from_bus", "to_bus"]):
        frame[column] = [m[1] if (m := _WHOLE_NUMBER.fullmatch(v)) else v for v in frame[column]]
        if column in required and (empty := frame[column] == "").any():
            raise InputError(f"{table.place(empty.argmax())}: {column} is empty. Name the bus.")


def _buses_from_lines(network: Network, rows: pd.DataFrame) -> pd.DataFrame:
    """A row describes its to_bus. One without a from_bus describes a substation."""
    names = [name for name in pd.unique(rows[["from_bus", "to_bus"]].values.ravel()) if name]
    if all(map(_WHOLE_NUMBER.fullmatch, names)):
        names.sort(key=int)
    rows = rows.reindex(columns=["place", "from_bus", "to_bus", *BUS_FIELDS])
    by_end, by_start = rows.groupby("to_bus"), rows.groupby("from_bus")
    buses = by_end[["place", *BUS_FIELDS]].first().reindex(names)
    buses[_POWERS] = by_end[_POWERS].sum()
    loaded = rows.to_bus[rows.load_kw.fillna(0) != 0]
    if len(twice := loaded[loaded.duplicated()].unique()):
        network.notes.append(
            f"The loads of several rows add up at bus {listed(twice, len(twice))}."
        )
    if len(mixed := by_end.base_kv.nunique().loc[lambda count: count > 1].index):
        network.refuse(f"bus {listed(mixed, len(mixed))}: its rows differ in base_kv. Give it one.")

    declared = rows.to_bus[rows.from_bus == ""]
    buses["substation"] = buses.index.isin(declared)
    # A bus that is never a to_bus has no row, and goes by the first line that leaves it.
    unlisted = buses.place.isna()
    for column in ("place", "base_kv", "v_set_pu"):
        buses.loc[unlisted, column] = by_start[column].first()
    if declared.empty:
        if unlisted.sum() != 1:
            heads = listed(buses.index[unlisted], unlisted.sum())
            found = f"buses {heads} are" if heads else "no bus is"
            network.refuse(
                f"the substation is unclear: {found} never a to_bus. Check the bus names, or add "
                "for each substation a row with an empty from_bus and the substation as to_bus."
            )
        buses["substation"] = unlisted
    return buses.rename_axis("bus").reset_index()


def _complete_buses(network: Network, buses: pd.DataFrame, lines: pd.DataFrame) -> None:
    if len(twice := buses.bus[buses.bus.duplicated()]):
        network.refuse(f"bus {listed(twice, len(twice))}: listed twice. Keep one row for each.")
    for end in ("from_bus", "to_bus"):
        if len(lost := lines[~lines[end].isin(buses.bus)]):
            names = (f"{bus} ({place})" for bus, place in zip(lost[end], lost.place, strict=True))
            network.refuse(f"{end} {listed(names, len(lost))}: not in the table of buses. Add it.")
    network.raise_problems()
    buses[_POWERS] = buses[_POWERS].fillna(0.0)
    if buses.base_kv.nunique() == 1:  # given once for all
        buses["base_kv"] = buses.base_kv.max()
    if buses.substation.isna().all():
        buses["substation"] = buses.v_set_pu.notna()
        if not buses.substation.any():
            heads = buses.index[buses.bus.isin(lines.from_bus) & ~buses.bus.isin(lines.to_bus)]
            head = heads[0] if len(heads) == 1 else 0
            buses.loc[head, "substation"] = True
            network.notes.append(
                f"Bus {buses.bus[head]} is taken as the substation. A column named substation "
                "can mark another."
            )


def _with_totals(table: Table, lines: pd.DataFrame) -> pd.DataFrame:
    """Fill r_ohm, x_ohm and c_nf from their values per km."""
    for total in ("r_ohm", "x_ohm"):
        _require(table, lines, "length_km" if f"{total}_per_km" in lines else total)
    if "c_nf_per_km" in lines:
        _require(table, lines, "length_km")
    lines = lines[lines.in_service] if "in_service" in lines else lines
    lines = lines.reindex(columns=["place", *LINE_FIELDS])
    for total in ("r_ohm", "x_ohm", "c_nf"):
        lines[total] = lines[total].fillna(lines[f"{total}_per_km"] * lines.length_km)
    checks = (
        (~(lines.r_ohm >= 0), "r_ohm must be a number, zero or more."),
        (lines.x_ohm.isna(), "x_ohm must be a number."),
        ((lines.rating_kva < 0) | (lines.rating_a < 0), "a rating must not be negative."),
        ((lines.rating_kva > 0) & (lines.rating_a > 0), "give rating_kva or rating_a, not both."),
    )
    if problems := [
        f"{table.name}, {listed(lines.place[rows], rows.sum())}: {problem}"
        for rows, problem in checks
        if rows.any()
    ]:
        raise InputError(*problems)
    return lines


def _bus_tables(buses: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def power(kw: Any, kvar: Any) -> pd.DataFrame:
        columns = {"bus": buses.index, "p_mw": kw / KW_PER_MW, "q_mvar": kvar / KW_PER_MW}
        return pd.DataFrame(columns | {"place": buses.place})[(kw != 0) | (kvar != 0)]

    numbered = all(map(_WHOLE_NUMBER.fullmatch, buses.bus))
    names = {"base_kv": "vn_kv", "v_min_pu": "min_vm_pu", "v_max_pu": "max_vm_pu"}
    roots = buses[buses.substation.astype(bool)]
    return {
        "bus": buses.rename(columns=names).assign(id=buses.bus.map(int if numbered else str)),
        "ext_grid": pd.DataFrame(
            {"bus": roots.index, "vm_pu": roots.v_set_pu, "place": roots.place}
        ),
        "load": power(buses.load_kw, buses.load_kvar),
        "sgen": power(buses.generation_kw, buses.generation_kvar),
        "shunt": power(0.0, -buses.capacitor_kvar),
    }


def _add_lines(network: Network, buses: pd.DataFrame, lines: pd.DataFrame) -> None:
    start, end = (pd.Index(buses.bus).get_indexer(lines[name]) for name in ("from_bus", "to_bus"))
    from_kv, to_kv = buses.base_kv.to_numpy()[start], buses.base_kv.to_numpy()[end]
    steps = (from_kv != to_kv) & (from_kv > 0) & (to_kv > 0)
    common = {"place": lines.place, "rating_kva": lines.rating_kva.where(lines.rating_kva > 0)}
    line = {
        "from_bus": start,
        "to_bus": end,
        "length_km": 1.0,
        "r_ohm_per_km": lines.r_ohm,
        "x_ohm_per_km": lines.x_ohm,
        "c_nf_per_km": lines.c_nf,
        "max_i_ka": lines.rating_a / 1000,
    }
    rated_kva = np.fmax(lines.rating_kva, np.sqrt(3) * to_kv * lines.rating_a).fillna(0)
    trafo = {
        "hv_bus": start,
        "lv_bus": end,
        "sn_mva": 1.0,
        "vn_hv_kv": from_kv,
        "vn_lv_kv": to_kv,
        "vk_percent": np.copysign(np.hypot(lines.r_ohm, lines.x_ohm), lines.x_ohm) / to_kv**2 * 100,
        "vkr_percent": lines.r_ohm / to_kv**2 * 100,
        "rating_kva": rated_kva,
    }
    network.tables["line"] = pd.DataFrame(common | line)[~steps]
    network.tables["trafo"] = pd.DataFrame(common | trafo)[steps]
    if steps.any():
        network.notes.append(
            "Between two base voltages, so a transformer with its ohms on the side of to_bus: "
            f"{network.name_rows('trafo', steps[steps])}."
        )
