"""From a row per bus and a row per line to a network's tables."""

from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.plain.cells import WHOLE_NUMBER
from scenarios.inputs.feeders.plain.fields import LINE_FIELDS
from scenarios.inputs.tabular.table import Table


def with_totals(table: Table, lines: pd.DataFrame) -> pd.DataFrame:
    """Fill r_ohm, x_ohm and c_nf from their values per km."""
    if "length_km" not in lines and any(name.endswith("_per_km") for name in lines):
        raise InputError(
            f"{table.name}: values per km need a column length_km. Add one, or name it in "
            "feeder.columns.length_km."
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
            'a tap is a ratio near 1. Leave it out with feeder.columns.tap = "".',
        ),
    )
    if problems := [
        f"{table.name}, {listed(lines.place[rows], rows.sum())}: {problem}"
        for rows, problem in checks
        if rows.any()
    ]:
        raise InputError(*problems)
    return lines


def add_buses(network: Network, buses: pd.DataFrame) -> None:
    def power(kw: Any, kvar: Any) -> pd.DataFrame:
        columns = {"bus": buses.index, "p_mw": kw / KW_PER_MW, "q_mvar": kvar / KW_PER_MW}
        return pd.DataFrame(columns | {"place": buses.place})[(kw != 0) | (kvar != 0)]

    numbered = all(map(WHOLE_NUMBER.fullmatch, buses.bus))
    names = {"base_kv": "vn_kv", "v_min_pu": "min_vm_pu", "v_max_pu": "max_vm_pu"}
    roots, fed = buses[buses.substation], ~buses.substation
    vm_pu = roots.v_set_pu.fillna(roots.vm_pu)
    supplies = fed | buses.vm_pu.isna()
    if buses.generation_kw[~supplies].any():
        network.notes.append("As in load flow data, a substation's generation is its own supply.")
    network.tables = {
        "bus": buses.rename(columns=names).assign(id=buses.bus.map(int if numbered else str)),
        "ext_grid": pd.DataFrame({"bus": roots.index, "vm_pu": vm_pu, "place": roots.place}),
        "load": power(buses.load_kw, buses.load_kvar),
        "sgen": power(buses.generation_kw * supplies, buses.generation_kvar * supplies),
        "shunt": power(0.0, -buses.capacitor_kvar),
    }


def add_lines(network: Network, buses: pd.DataFrame, lines: pd.DataFrame, base_mva: float) -> None:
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
        "length_km": (km := lines.length_km.where(lines.length_km > 0, 1.0)),
        "r_ohm_per_km": r_ohm / km,
        "x_ohm_per_km": x_ohm / km,
        "c_nf_per_km": lines.c_nf.fillna(b_siemens * 1e9 / (2 * np.pi * network.f_hz)) / km,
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
            f"Read as {network.name_rows('trafo', steps[steps])}, which joins two base voltages or "
            "has a tap. Its ohms count on the side of to_bus, and it has no capacitance."
        )
