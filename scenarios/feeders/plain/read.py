"""A feeder from plain tables: one of lines with the load at their ends, or lines and buses."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.feeders.advice import Advice
from scenarios.feeders.network import Network, check_size, listed
from scenarios.feeders.options import FeederOptions
from scenarios.feeders.plain.buses import POWERS, buses_from_lines, buses_from_tables, with_powers
from scenarios.feeders.plain.cells import WHOLE_NUMBER, read_cells
from scenarios.feeders.plain.fields import BUS_FIELDS, FIELDS, LINE_FIELDS, LOAD_FIELDS, field_of
from scenarios.feeders.plain.find import Tables, find_tables
from scenarios.feeders.plain.guess import guess_base
from scenarios.feeders.plain.match import Matcher, column_named
from scenarios.tabular.table import Table, listing, quote

_LINES, _LOADS = ["from_bus", "to_bus", "resistance", "reactance"], ["load", "reactive load"]
_USUAL_KV, _LOW_KV, _USUAL_MVA, _USUAL_POWER_FACTOR = 11.0, 0.4, 10.0, 0.9


def read_plain(path: Path, options: FeederOptions) -> Network:
    tables, advice = find_tables(path, options), Advice()
    network = Network(str(path), {}, notes=tables.notes)
    network.files = list(dict.fromkeys(table.path for table in (tables.lines, *tables.buses)))
    check_size(network.label, "bus", len(tables.buses[0] if tables.buses else tables.lines))
    _check_columns(tables, options)
    try:
        _fill(network, tables, options, advice)
    except InputError as error:
        advice.raise_any(*error.problems)
        raise
    advice.raise_any(*network.problems)
    return network


def _check_columns(tables: Tables, options: FeederOptions) -> None:
    problems = []
    for key, header in options.columns.items():
        named = field_of(key, FIELDS)
        searched = [tables.lines]
        if named is None:
            problems.append(
                f"feeder.columns: {quote(key)} is not known. Use {', '.join(FIELDS)}, or one of "
                "them in another unit, such as load_mw."
            )
        elif named[0] in BUS_FIELDS and tables.buses:
            searched = tables.buses
        if named and header and all(column_named(table, header) is None for table in searched):
            headers = listing(map(quote, searched[-1].headers), 20)
            more = "" if tables.buses else " If the buses have a table, name it with feeder.buses."
            problems.append(
                f"feeder.columns.{key}: {searched[-1].name} has no column {quote(header)}. "
                f"It has {headers}.{more * (named[0] in BUS_FIELDS)}"
            )
    if problems:
        raise InputError(*problems)


def _fill(network: Network, tables: Tables, options: FeederOptions, advice: Advice) -> None:
    def read(table: Table, fields: Any, required: list[str], ends: Any = ()) -> pd.DataFrame:
        matcher = Matcher(table, fields, options.columns, advice, network.notes)
        return read_cells(table, matcher.match(required, ends))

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
        lines = read(tables.lines, LINE_FIELDS | LOAD_FIELDS, _LINES + _LOADS)
        _require_cells(tables.lines, lines, "to_bus")
        frames = [lines]

    base_mva = _base_mva(network, tables, [lines, *frames], options, advice)
    power_factor = _power_factor(network, frames[-1], options, advice)
    frames = [with_powers(network, frame, base_mva, power_factor) for frame in frames]
    substation = None if options.substation is None else str(options.substation)
    if tables.buses:
        buses = buses_from_tables(network, frames, lines, substation, advice)
    else:
        buses = buses_from_lines(network, frames[0], substation, advice)
        lines = lines[lines.from_bus != ""]
    lines = _with_totals(tables.lines, lines)
    _complete_base_kv(network, tables, buses, lines, options, advice)
    network.tables = _bus_tables(buses)
    _add_lines(network, buses, lines, base_mva)


def _require_cells(table: Table, frame: pd.DataFrame, *names: str) -> None:
    for name in names:
        if name not in frame:
            raise InputError(f"feeder.columns.{name} is empty. Name its column in {table.name}.")
        if (empty := frame[name] == "").any():
            raise InputError(f"{table.place(empty.argmax())}: {name} is empty. Name the bus.")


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
    stated = guess_base([tables.lines, *tables.buses], "MVA")
    problem = f"{network.label}: values per unit need their base power."
    why = "from the title" if stated else "not in the file; 1 and 100 are usual too"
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
        stated = guess_base([tables.lines, *tables.buses], "kV")
        drop_pu = buses.load_kw.sum() / KW_PER_MW * lines.r_ohm.mean() / _LOW_KV**2
        buses["base_kv"] = advice.guess(
            f"{network.label}: there is no column base_kv, or the base voltage is zero in it.",
            "base_kv",
            stated or (_LOW_KV if drop_pu < 0.05 else _USUAL_KV),
            "from the title" if stated else "not in the file, and all losses depend on it",
        )


def _with_totals(table: Table, lines: pd.DataFrame) -> pd.DataFrame:
    """Fill r_ohm, x_ohm and c_nf from their values per km."""
    if "length_km" not in lines and any(name.endswith("_per_km") for name in lines):
        raise InputError(
            f"{table.name}: values per km need a column length_km. Name it with "
            'feeder.columns = { length_km = "HEADER" }.'
        )
    lines = lines[lines.in_service] if "in_service" in lines else lines
    lines = lines.reindex(columns=["place", *LINE_FIELDS])
    for total in ("r_ohm", "x_ohm", "c_nf"):
        lines[total] = lines[total].fillna(lines[f"{total}_per_km"] * lines.length_km)
    checks = (
        (~(lines.r_ohm.fillna(lines.r_pu) >= 0), "r_ohm must be a number, zero or more."),
        (lines.x_ohm.fillna(lines.x_pu).isna(), "x_ohm must be a number."),
        ((lines.rating_kva < 0) | (lines.rating_a < 0), "a rating must not be negative."),
        ((lines.rating_kva > 0) & (lines.rating_a > 0), "give rating_kva or rating_a, not both."),
        (
            (lines.tap != 0) & ((lines.tap - 1).abs() > 0.2),
            'a tap is a ratio near 1. Leave it out with feeder.columns = { tap = "" }.',
        ),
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

    numbered = all(map(WHOLE_NUMBER.fullmatch, buses.bus))
    names = {"base_kv": "vn_kv", "v_min_pu": "min_vm_pu", "v_max_pu": "max_vm_pu"}
    roots, fed = buses[buses.substation], ~buses.substation
    vm_pu = roots.v_set_pu.fillna(roots.vm_pu)
    # Load flow data gives the substation's own supply as generation.
    supplies = fed | buses.vm_pu.isna()
    return {
        "bus": buses.rename(columns=names).assign(id=buses.bus.map(int if numbered else str)),
        "ext_grid": pd.DataFrame({"bus": roots.index, "vm_pu": vm_pu, "place": roots.place}),
        "load": power(buses.load_kw, buses.load_kvar),
        "sgen": power(buses.generation_kw * supplies, buses.generation_kvar * supplies),
        "shunt": power(0.0, -buses.capacitor_kvar),
    }


def _add_lines(network: Network, buses: pd.DataFrame, lines: pd.DataFrame, base_mva: float) -> None:
    start, end = (pd.Index(buses.bus).get_indexer(lines[name]) for name in ("from_bus", "to_bus"))
    from_kv, to_kv = buses.base_kv.to_numpy()[start], buses.base_kv.to_numpy()[end]
    base_ohm = to_kv**2 / base_mva
    r_ohm, x_ohm = (lines[f"{z}_ohm"].fillna((lines[f"{z}_pu"] * base_ohm).fillna(0)) for z in "rx")
    b_siemens = lines.b_siemens.fillna(lines.b_pu / base_ohm)
    tap = lines.tap.where(lines.tap > 0, 1.0)
    steps = ((from_kv != to_kv) | (tap != 1)) & (from_kv > 0) & (to_kv > 0)
    common = {"place": lines.place, "rating_kva": lines.rating_kva.where(lines.rating_kva > 0)}
    line = {
        "from_bus": start,
        "to_bus": end,
        "length_km": 1.0,
        "r_ohm_per_km": r_ohm,
        "x_ohm_per_km": x_ohm,
        "c_nf_per_km": lines.c_nf.fillna(b_siemens * 1e9 / (2 * np.pi * network.f_hz)),
        "max_i_ka": lines.rating_a / 1000,
    }
    trafo = {
        "hv_bus": start,
        "lv_bus": end,
        "sn_mva": 1.0,
        "vn_hv_kv": from_kv * tap,
        "vn_lv_kv": to_kv,
        "vk_percent": np.copysign(np.hypot(r_ohm, x_ohm), x_ohm) / to_kv**2 * 100,
        "vkr_percent": r_ohm / to_kv**2 * 100,
        "rating_kva": np.fmax(lines.rating_kva, np.sqrt(3) * to_kv * lines.rating_a).fillna(0),
    }
    network.tables["line"] = pd.DataFrame(common | line)[~steps]
    network.tables["trafo"] = pd.DataFrame(common | trafo)[steps]
    if steps.any():
        network.notes.append(
            "Between two base voltages or with a tap, so a transformer with its ohms on the side "
            f"of to_bus and no charging: {network.name_rows('trafo', steps[steps])}."
        )
