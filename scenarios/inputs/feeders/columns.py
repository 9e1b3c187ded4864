"""The columns that are read from each table, checked and given one type each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.network import Network, check_size

_MAX_BUS_INDEX = 50_000_000  # pandapower allocates arrays as long as the largest index
_LARGEST_NUMBER = 1e12


class Column(NamedTuple):
    kind: str  # "bus", "number", "positive", "not negative", "flag", "text" or "hint"
    default: Any = None  # for a number, None means that it is required


BUS, TEXT = Column("bus"), Column("text")
NUMBER, POSITIVE = Column("number"), Column("positive")
ZERO, ONE, OPTIONAL = Column("number", 0.0), Column("number", 1.0), Column("number", np.nan)
FACTOR, HALF = Column("positive", 1.0), Column("number", 0.5)
YES, NO = Column("flag", True), Column("flag", False)

HINT = Column("hint")  # a number that no power flow needs, so anything else counts as empty

_RANGE = dict.fromkeys(("min_p_mw", "max_p_mw"), HINT)
_DEVICE = (
    dict.fromkeys(("type", "p_profile", "q_profile"), TEXT)
    | dict.fromkeys(("controllable", "sn_mva", "cost_per_mwh"), HINT)
    | _RANGE
)
_POWER = {"bus": BUS, "p_mw": NUMBER, "q_mvar": ZERO, "scaling": ONE} | _DEVICE
_PHASES = {"bus": BUS, "scaling": ONE} | {
    name: ZERO for phase in "abc" for name in (f"p_{phase}_mw", f"q_{phase}_mvar")
}
_RATED = {"df": ONE, "parallel": FACTOR, "max_loading_percent": OPTIONAL, "rating_kva": OPTIONAL}
_TAPS = {
    f"{tap}_{name}": TEXT if name in ("side", "changer_type") else OPTIONAL
    for tap in ("tap", "tap2")
    for name in ("side", "changer_type", "pos", "neutral", "step_percent", "step_degree")
}
VOLTAGE_DEPENDENCE = [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"]

COLUMNS: dict[str, dict[str, Column]] = {
    "bus": {
        "vn_kv": OPTIONAL,
        "min_vm_pu": OPTIONAL,
        "max_vm_pu": OPTIONAL,
        "x": OPTIONAL,
        "y": OPTIONAL,
    },
    "ext_grid": {"bus": BUS, "vm_pu": FACTOR, "va_degree": ZERO}
    | _RANGE
    | dict.fromkeys(("min_q_mvar", "max_q_mvar"), HINT),
    "gen": {"bus": BUS, "p_mw": ZERO, "scaling": ONE, "vm_pu": FACTOR, "slack": NO}
    | _DEVICE
    | dict.fromkeys(("min_q_mvar", "max_q_mvar"), HINT),
    "load": _POWER | dict.fromkeys(VOLTAGE_DEPENDENCE, ZERO),
    "sgen": _POWER,
    "storage": _POWER
    | dict.fromkeys(("min_e_mwh", "max_e_mwh", "soc_percent", "efficiency_percent"), HINT),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "motor": {
        "bus": BUS,
        "pn_mech_mw": NUMBER,
        "cos_phi": POSITIVE,
        "efficiency_percent": Column("positive", 100.0),
        "loading_percent": Column("number", 100.0),
        "scaling": ONE,
    },
    "ward": {"bus": BUS, "ps_mw": ZERO, "qs_mvar": ZERO, "pz_mw": ZERO, "qz_mvar": ZERO},
    "shunt": {
        "bus": BUS,
        "p_mw": ZERO,
        "q_mvar": ZERO,
        "vn_kv": Column("positive", np.nan),
        "step": ONE,
        "step_dependency_table": NO,
        "id_characteristic_table": OPTIONAL,
    },
    "line": {
        "from_bus": BUS,
        "to_bus": BUS,
        "length_km": Column("not negative"),
        "r_ohm_per_km": Column("not negative"),
        "x_ohm_per_km": NUMBER,
        "c_nf_per_km": ZERO,
        "g_us_per_km": ZERO,
        "max_i_ka": OPTIONAL,
        **_RATED,
    },
    "trafo": {
        "hv_bus": BUS,
        "lv_bus": BUS,
        "sn_mva": POSITIVE,
        "vn_hv_kv": POSITIVE,
        "vn_lv_kv": POSITIVE,
        "vk_percent": NUMBER,
        "vkr_percent": Column("not negative"),
        "pfe_kw": ZERO,
        "i0_percent": ZERO,
        "shift_degree": ZERO,
        "leakage_resistance_ratio_hv": HALF,
        "leakage_reactance_ratio_hv": HALF,
        "tap_dependency_table": NO,
        "tap_dependent_impedance": NO,
        "id_characteristic_table": OPTIONAL,
        **_TAPS,
        **_RATED,
    },
    "impedance": {
        "from_bus": BUS,
        "to_bus": BUS,
        "sn_mva": POSITIVE,
        "rft_pu": Column("not negative"),
        **dict.fromkeys(("xft_pu", "rtf_pu", "xtf_pu"), NUMBER),
        **dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), ZERO),
    },
    "switch": {
        "bus": BUS,
        "element": NUMBER,
        "et": TEXT,
        "closed": YES,
        "z_ohm": ZERO,
        "in_ka": OPTIONAL,
    },
    "trafo_characteristic_table": dict.fromkeys(
        ("id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"),
        OPTIONAL,
    ),
    "shunt_characteristic_table": dict.fromkeys(
        ("id_characteristic", "step", "p_mw", "q_mvar"), OPTIONAL
    ),
}


def clean_tables(network: Network) -> None:
    """Leave each table with its columns of `COLUMNS`, and only buses out of service.

    A wrong value is recorded as a problem, so that one reading finds them all. A wrong reference
    to a bus raises, since nothing further can be checked.
    """
    for table in COLUMNS:
        frame = network.tables.setdefault(table, pd.DataFrame(index=pd.RangeIndex(0)))
        check_size(network.label, table, len(frame))
        if len(frame) and not (frame.index.is_unique and frame.index.dtype.kind in "iu"):
            network.refuse(f"the index of table {table} must be whole numbers, each used once.")
    buses = network.tables["bus"].index
    if len(buses) == 0:
        network.refuse("there are no buses.")
    elif buses.dtype.kind in "iu" and (buses.min() < 0 or buses.max() > _MAX_BUS_INDEX):
        network.refuse(
            f"bus indices must lie between 0 and {_MAX_BUS_INDEX:,}. "
            "Renumber them with pandapower's create_continuous_bus_index."
        )
        network.raise_problems()
    if any(not network.tables[table].index.is_unique for table in COLUMNS) or not len(buses):
        network.raise_problems()

    sound = [_clean_table(network, table) for table in COLUMNS]
    if not all(sound):
        network.raise_problems()
    bus = network.tables["bus"]
    network.refuse_rows(
        "bus",
        bus.in_service & ~((bus.vn_kv > 0) & (bus.vn_kv < _LARGEST_NUMBER)),
        "the base voltage is zero or missing. Give it in kV with feeder.base_kv.",
    )


def _clean_table(network: Network, table: str) -> bool:
    """False if an element names a bus that does not exist."""
    frame = network.tables[table]
    in_service = _flags(network, table, "in_service", True)
    if table != "bus":
        frame = network.tables[table] = frame[in_service]
        in_service = in_service[in_service]
    clean = {name: frame[name].to_numpy() for name in ("id", "place") if name in frame}
    clean |= {"name": _texts(frame, "name"), "in_service": in_service}
    sound = True
    for name, column in COLUMNS[table].items():
        if column.kind == "text":
            clean[name] = _texts(frame, name)
        elif column.kind == "hint":
            clean[name] = _as_numbers(frame, name)
        elif column.kind == "flag":
            clean[name] = _flags(network, table, name, column.default)
        elif column.kind == "bus":
            buses = _as_numbers(frame, name)
            unknown = ~np.isin(buses, network.tables["bus"].index)
            network.refuse_rows(table, unknown, f"{name} is not one of the buses.")
            sound &= not unknown.any()
            clean[name] = np.where(unknown, 0, buses).astype(np.int64)
        else:
            clean[name] = _numbers(network, table, name, column)
    network.tables[table] = pd.DataFrame(clean, index=frame.index)
    return sound and (frame.empty or frame.index.dtype.kind in "iu")


def _as_numbers(frame: pd.DataFrame, name: str) -> Any:
    if name not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _numbers(network: Network, table: str, name: str, column: Column) -> Any:
    frame = network.tables[table]
    values = _as_numbers(frame, name)
    empty = frame[name].isna().to_numpy() if name in frame else np.ones(len(frame), dtype=bool)
    valid = ~np.isnan(values) if column is OPTIONAL else np.abs(values) < _LARGEST_NUMBER
    wanted = "a number"
    if column.kind == "positive":
        valid, wanted = valid & (values > 0), "a number above zero"
    elif column.kind == "not negative":
        valid, wanted = valid & (values >= 0), "a number, zero or more"
    if column.default is not None:
        values, valid = np.where(empty, column.default, values), valid | empty
    network.refuse_rows(table, ~valid, f"{name} must be {wanted}.")
    return np.where(valid, values, 1.0)


def _flags(network: Network, table: str, name: str, default: bool) -> Any:
    frame = network.tables[table]
    if name not in frame:
        return np.full(len(frame), default)
    values, empty = _as_numbers(frame, name), frame[name].isna().to_numpy()
    network.refuse_rows(table, np.isnan(values) & ~empty, f"{name} must be true or false.")
    return np.where(empty, default, values != 0)


def _texts(frame: pd.DataFrame, name: str) -> Any:
    cells = frame[name] if name in frame else [None] * len(frame)
    return np.array([cell if isinstance(cell, str) else None for cell in cells], dtype=object)
