"""A MATPOWER case as a network."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Floats
from market.errors import InputError
from scenarios.inputs.feeders.formats.matlab import INDEX_FUNCTIONS, read_case
from scenarios.inputs.feeders.network import Network, check_size, listed
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.tabular.text import decode, read_bytes

_BUS_TYPES = _PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4
_COLUMNS = {
    "bus": ("idx_bus", "BUS_I BUS_TYPE PD QD GS BS VM BASE_KV VMAX VMIN"),
    "gen": ("idx_gen", "GEN_BUS PG QG VG GEN_STATUS"),
    "branch": ("idx_brch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
}
_LIMITS = ["VMAX", "VMIN", "RATE_A"]  # may be Inf or NaN
_RANGES = {"max_p_mw": "PMAX", "min_p_mw": "PMIN", "max_q_mvar": "QMAX", "min_q_mvar": "QMIN"}
_PIECEWISE, _POLYNOMIAL = 1, 2
_DCLINE_STATUS = 2
_LARGEST_BUS_NUMBER = 2**53


def read_matpower(path: Path, options: FeederOptions) -> Network:
    label = str(path)
    case = read_case(label, decode(read_bytes(path), path)[0])
    if missing := [name for name in ("baseMVA", *_COLUMNS) if name not in case]:
        raise InputError(
            f"{label}: this is not a whole MATPOWER case: it sets no {', '.join(missing)}."
        )
    if case["baseMVA"].size != 1 or not 1e-6 < case["baseMVA"].item() < 1e6:
        raise InputError(f"{label}: baseMVA must be one number above zero, such as 10.")
    network = Network(label, {}, files=[path])
    bus, gen, branch = (_matrix(network, name, case[name]) for name in _COLUMNS)
    _check_buses(network, bus)
    network.raise_problems()
    if options.base_kv is not None:
        bus["BASE_KV"] = bus.BASE_KV.where(bus.BASE_KV > 0, options.base_kv)
    gen = gen.assign(**_dispatch(case))
    gen, branch = gen[gen.GEN_STATUS > 0].copy(), branch[branch.BR_STATUS > 0].copy()
    for name, frame, ends in (("gen", gen, ["GEN_BUS"]), ("branch", branch, ["F_BUS", "T_BUS"])):
        for end in ends:
            position = pd.Index(bus.BUS_I).get_indexer(frame[end])
            _refuse(network, name, frame, position < 0, f"{end} is not one of the buses.")
            frame[end] = position
    _refuse(network, "branch", branch, branch.BR_R < 0, "BR_R must not be negative.")
    _refuse(network, "branch", branch, branch.TAP < 0, "TAP must not be negative.")
    network.raise_problems()
    network.tables = _bus_tables(bus, gen)
    status = case.get("dcline", np.empty((0, 0)))[:, _DCLINE_STATUS : _DCLINE_STATUS + 1]
    places = [f"dcline row {row + 1}" for row in np.flatnonzero(status)]
    network.tables["dcline"] = pd.DataFrame({"place": places})
    _add_branches(network, bus, branch, case["baseMVA"].item())
    return network


def _refuse(network: Network, name: str, frame: pd.DataFrame, rows: Any, problem: str) -> None:
    if rows.any():
        network.refuse(f"{name} row {listed(frame.index[rows] + 1, rows.sum())}: {problem}")


def _matrix(network: Network, name: str, values: Floats) -> pd.DataFrame:
    check_size(network.label, name, len(values))
    function, names = _COLUMNS[name]
    columns = {column: INDEX_FUNCTIONS[function][column] - 1 for column in names.split()}
    width = max(columns.values()) + 1
    if not values.size:
        values = np.empty((0, width))
    if values.shape[1] < width:
        raise InputError(
            f"{network.label}: {name} has {values.shape[1]} columns, and needs {width} or more. "
            "See MATPOWER's caseformat."
        )
    frame = pd.DataFrame({column: values[:, i] for column, i in columns.items()})
    for column in frame.columns.difference(_LIMITS):
        _refuse(network, name, frame, ~np.isfinite(frame[column]), f"{column} is not a number.")
    frame["place"] = [f"{name} row {row + 1}" for row in frame.index]
    return frame


def _dispatch(case: dict[str, Floats]) -> dict[str, Any]:
    """What an optimal power flow knows of each generator. Its cost is the mean at full output."""
    gen, costs = case["gen"], case.get("gencost", np.empty((0, 0)))
    columns: dict[str, Any] = {}
    for name, title in _RANGES.items():
        column = INDEX_FUNCTIONS["idx_gen"][title] - 1
        columns[name] = gen[:, column] if gen.size and column < gen.shape[1] else np.nan
    full_mw = np.broadcast_to(columns["max_p_mw"], len(gen) if gen.size else 0)
    cost_per_mwh = np.full(len(full_mw), np.nan)
    with np.errstate(all="ignore"):
        for row, cost in enumerate(costs[: len(full_mw)] if costs.shape[1] > 5 else []):
            model, terms = cost[0], cost[4:]
            count = int(np.clip(np.nan_to_num(cost[3]), 0, len(terms)))
            if model == _POLYNOMIAL and count > 1:
                cost_per_mwh[row] = np.polyval(terms[: count - 1], full_mw[row])
            elif model == _PIECEWISE and 4 <= 2 * count <= len(terms):
                mw, money = terms[2 * count - 2 : 2 * count] - terms[:2]
                cost_per_mwh[row] = money / mw
    return columns | {
        "cost_per_mwh": np.where(np.isfinite(cost_per_mwh), cost_per_mwh, np.nan),
        "controllable": np.greater(columns["max_p_mw"], columns["min_p_mw"]),
    }


def _check_buses(network: Network, bus: pd.DataFrame) -> None:
    whole = (bus.BUS_I.round() == bus.BUS_I) & (bus.BUS_I.abs() < _LARGEST_BUS_NUMBER)
    _refuse(network, "bus", bus, ~whole, "BUS_I must be a whole number.")
    _refuse(network, "bus", bus, ~bus.BUS_TYPE.isin(_BUS_TYPES), "BUS_TYPE must be 1, 2, 3 or 4.")
    if len(twice := bus.BUS_I[whole & bus.BUS_I.duplicated()].astype(np.int64)):
        network.refuse(f"bus {listed(twice, len(twice))}: listed twice. Keep one row for each.")


def _bus_tables(bus: pd.DataFrame, gen: pd.DataFrame) -> dict[str, pd.DataFrame]:
    kind = bus.BUS_TYPE.to_numpy()[gen.GEN_BUS]
    slack = bus[bus.BUS_TYPE == _SLACK]
    # A substation holds its generator's set voltage, or failing that the bus's own.
    set_pu = gen.groupby("GEN_BUS").VG.first().reindex(slack.index).fillna(slack.VM)
    gens = pd.DataFrame({"bus": gen.GEN_BUS, "p_mw": gen.PG, "q_mvar": gen.QG, "place": gen.place})
    gens = gens.join(gen[[*_RANGES, "cost_per_mwh", "controllable"]]).assign(vm_pu=gen.VG)
    supply = gen.groupby("GEN_BUS")[list(_RANGES)].sum(min_count=1).reindex(slack.index)
    supply = supply.where(supply.max_p_mw > 0)  # all zero where nobody filled it in
    here = {"bus": bus.index, "place": bus.place}
    shunts = pd.DataFrame({**here, "p_mw": bus.GS, "q_mvar": -bus.BS})
    return {
        "bus": pd.DataFrame(
            {
                "id": bus.BUS_I.astype(np.int64),
                "vn_kv": bus.BASE_KV,
                "in_service": bus.BUS_TYPE != _ISOLATED,
                "min_vm_pu": bus.VMIN,
                "max_vm_pu": bus.VMAX,
            }
        ),
        "ext_grid": supply.assign(bus=slack.index, vm_pu=set_pu, place=slack.place),
        "load": pd.DataFrame({**here, "p_mw": bus.PD, "q_mvar": bus.QD}),
        "shunt": shunts[(bus.GS != 0) | (bus.BS != 0)],
        "sgen": gens[kind == _PQ],
        "gen": gens[kind == _PV],
    }


def _add_branches(
    network: Network, bus: pd.DataFrame, branch: pd.DataFrame, base_mva: float
) -> None:
    live = (bus.BUS_TYPE != _ISOLATED).to_numpy()
    branch = branch[live[branch.F_BUS] & live[branch.T_BUS]]
    # A zero base voltage is named later, once, at its bus.
    kv = bus.BASE_KV.where(bus.BASE_KV > 0, 1.0).to_numpy()
    from_kv, to_kv = kv[branch.F_BUS], kv[branch.T_BUS]
    tap = branch.TAP.where(branch.TAP != 0, 1.0)
    is_line = (tap == 1) & (branch.SHIFT == 0) & (from_kv == to_kv)
    common = {"rating_kva": branch.RATE_A.fillna(0) * KW_PER_MW, "place": branch.place}

    base_ohm = from_kv**2 / base_mva
    lines = {
        "from_bus": branch.F_BUS,
        "to_bus": branch.T_BUS,
        "length_km": 1.0,
        "r_ohm_per_km": branch.BR_R * base_ohm,
        "x_ohm_per_km": branch.BR_X * base_ohm,
        "c_nf_per_km": branch.BR_B / base_ohm / (2 * np.pi * network.f_hz) * 1e9,
    }
    transformers = {
        "hv_bus": branch.F_BUS,
        "lv_bus": branch.T_BUS,
        "sn_mva": base_mva,
        "vn_hv_kv": from_kv * tap,
        "vn_lv_kv": to_kv,
        "vk_percent": np.copysign(np.hypot(branch.BR_R, branch.BR_X), branch.BR_X) * 100,
        "vkr_percent": branch.BR_R * 100,
        "shift_degree": branch.SHIFT,
    }
    network.tables["line"] = pd.DataFrame(lines | common)[is_line]
    network.tables["trafo"] = pd.DataFrame(transformers | common)[~is_line]

    # A pandapower transformer has no charging, so that becomes a shunt at each end.
    charging_mvar, charged = -branch.BR_B / 2 * base_mva, ~is_line & (branch.BR_B != 0)
    ends = [
        pd.DataFrame({"bus": at, "p_mw": 0.0, "q_mvar": q_mvar, "place": branch.place})[charged]
        for at, q_mvar in ((branch.F_BUS, charging_mvar / tap**2), (branch.T_BUS, charging_mvar))
    ]
    if charged.any():
        network.tables["shunt"] = pd.concat([network.tables["shunt"], *ends], ignore_index=True)
