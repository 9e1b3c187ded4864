"""A feeder from plain tables: one of lines with the load at their ends, or lines and buses."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.inputs.feeders.advice import Advice, Unclear
from scenarios.inputs.feeders.network import Network, check_size
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.plain.buses import (
    POWERS,
    buses_from_lines,
    buses_from_tables,
    with_powers,
)
from scenarios.inputs.feeders.plain.cells import read_cells
from scenarios.inputs.feeders.plain.fields import (
    BUS_FIELDS,
    LINE_FIELDS,
    LOAD_FIELDS,
)
from scenarios.inputs.feeders.plain.find import Tables, find_tables
from scenarios.inputs.feeders.plain.guess import guess_base
from scenarios.inputs.feeders.plain.keys import columns_by_table
from scenarios.inputs.feeders.plain.match import Matcher
from scenarios.inputs.feeders.plain.tables import add_buses, add_lines, with_totals
from scenarios.inputs.tabular.table import Table

_LINES, _LOADS = ["from_bus", "to_bus", "resistance", "reactance"], ["load", "reactive load"]
_ONE_TABLE = LINE_FIELDS | LOAD_FIELDS | {"bus": BUS_FIELDS["bus"]}
_USUAL_KV, _LOW_KV, _USUAL_MVA, _USUAL_POWER_FACTOR = 11.0, 0.4, 10.0, 0.9


def read_plain(path: Path, options: FeederOptions) -> Network:
    tables = find_tables(path, options)
    network = Network(str(path), {}, notes=tables.notes, unread=tables.unread)
    network.files = list(dict.fromkeys(table.path for table in tables.by_role.values()))
    check_size(network.label, "bus", len(tables.buses[0] if tables.buses else tables.lines))
    try:
        _fill(network, tables, options, network.advice)
    except Unclear:
        raise
    except InputError as error:
        if not network.advice.guesses:  # else it may follow from a guess, which is tried out
            network.problems += error.problems
    network.problems += network.advice.problems
    network.raise_problems()
    network.notes += network.unread
    return network


def _fill(network: Network, tables: Tables, options: FeederOptions, advice: Advice) -> None:
    columns = columns_by_table(tables.by_role, options.columns)

    def read(table: Table, fields: Any, required: list[str], ends: Any = ()) -> pd.DataFrame:
        role = next(role for role, own in tables.by_role.items() if own is table)
        others = [other for other in tables.by_role.values() if other is not table]
        matcher = Matcher(table, fields, columns[role], advice, role, others)
        matches = matcher.match(required, ends)
        network.unread += matcher.unused(options.base_kv)
        return read_cells(table, matches)

    if tables.buses:
        lines = read(tables.lines, LINE_FIELDS, _LINES)
        _require_cells(tables.lines, lines, "from_bus", "to_bus")
        ends, frames = {*lines.from_bus, *lines.to_bus}, []
        for table in tables.buses:
            frames.append(
                read(table, BUS_FIELDS, ["bus", *_LOADS * (table is tables.buses[-1])], ends)
            )
            _require_cells(table, frames[-1], "bus")
    else:
        lines, frames = _one_table(tables.lines, read(tables.lines, _ONE_TABLE, _LINES + _LOADS))

    base_mva = _base_mva(network, tables, [lines, *frames], options, advice)
    power_factor = _power_factor(network, frames[-1], options, advice)
    frames = [with_powers(network, frame, base_mva, power_factor) for frame in frames]
    substation = None if options.substation is None else str(options.substation)
    if frames[0].bus.notna().any():
        buses = buses_from_tables(network, frames, lines, substation, advice)
    else:
        buses = buses_from_lines(network, frames[0], substation, advice)
        lines = lines[lines.from_bus != ""]
    lines = with_totals(tables.lines, lines)
    _complete_base_kv(network, tables, buses, lines, options, advice)
    add_buses(network, buses)
    add_lines(network, buses, lines, base_mva)


def _one_table(table: Table, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The lines and the loads. With buses of their own, the loads are a table beside the lines."""
    named = rows.get("bus", rows.to_bus)
    if table.find("id") is not None or named.equals(rows.to_bus):
        _require_cells(table, rows, "to_bus")
        rows = rows.drop(columns="bus", errors="ignore")
        return rows, [rows]
    is_line = (rows.from_bus != "") | (rows.to_bus != "")
    _require_cells(table.take(is_line.to_numpy()), rows[is_line], "from_bus", "to_bus")
    is_bus = (named != "") | rows.filter(regex="^load_").fillna(0).any(axis=1)
    _require_cells(table.take(is_bus.to_numpy()), rows[is_bus], "bus")
    return rows[is_line], [rows[is_bus]]


def _require_cells(table: Table, frame: pd.DataFrame, *names: str) -> None:
    for name in names:
        if (empty := frame[name] == "").any():
            legend = ", or delete the row if it only explains the columns" * bool(empty.iloc[0])
            raise InputError(
                f"{table.place(empty.argmax())}: {name} is empty. Name the bus{legend}."
            )


def _base_mva(
    network: Network,
    tables: Tables,
    frames: list[pd.DataFrame],
    options: FeederOptions,
    advice: Advice,
) -> float:
    stand_ins = POWERS | {"r_ohm": "r_pu", "x_ohm": "x_pu", "c_nf": "b_pu"}
    is_needed = any(
        per_unit in frame and name not in frame and frame[per_unit].fillna(0).any()
        for frame in frames
        for name, per_unit in stand_ins.items()
    )
    if options.base_mva is not None or not is_needed:
        return options.base_mva or np.nan
    stated, why = guess_base(tables.by_role.values(), "MVA")
    problem = f"{network.label}: values per unit need their base power."
    why = why or "not in the file; 1 and 100 are usual too"
    return float(advice.guess(problem, "base_mva", stated or _USUAL_MVA, why))


def _power_factor(
    network: Network, loads: pd.DataFrame, options: FeederOptions, advice: Advice
) -> float | None:
    enough = {"load_kw", "load_pu", "power_factor"}
    if options.power_factor is not None or "load_kva" not in loads or enough & set(loads):
        return options.power_factor
    problem = f"{network.label}: loads in kVA need a power factor."
    return float(advice.guess(problem, "power_factor", _USUAL_POWER_FACTOR, "not in the file"))


def _complete_base_kv(
    network: Network,
    tables: Tables,
    buses: pd.DataFrame,
    lines: pd.DataFrame,
    options: FeederOptions,
    advice: Advice,
) -> None:
    given = buses.base_kv.where(buses.base_kv != 0)
    if options.base_kv is not None and given.isna().any() and given.nunique() != 1:
        buses["base_kv"] = given.fillna(options.base_kv)
    elif given.nunique() == 1:  # given once for all
        buses["base_kv"] = given.max()
    elif given.isna().all():
        stated, why = guess_base(tables.by_role.values(), "kV")
        drop_pu = buses.load_kw.sum() / KW_PER_MW * lines.r_ohm.mean() / _LOW_KV**2
        buses["base_kv"] = advice.guess(
            f"{network.label}: there is no column base_kv, or the base voltage is zero in it.",
            "base_kv",
            stated or (_LOW_KV if drop_pu < 0.05 else _USUAL_KV),
            why or "not in the file, and all losses depend on it",
        )
