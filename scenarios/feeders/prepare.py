"""Bring a network down to the elements that the market models, and refuse the rest by name."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.feeders.columns import VOLTAGE_DEPENDENCE, clean_tables
from scenarios.feeders.network import BUS_COLUMNS, Network, near_lines
from scenarios.feeders.options import FeederOptions

_AS_POWER = "Replace it with a load or sgen of the power that it exchanges."
_AS_SHUNT = "Replace it with a shunt or sgen."
UNSUPPORTED = {
    "trafo3w": "three-winding transformers are not supported. "
    "Replace it with three two-winding transformers around a star bus.",
    "xward": "extended wards hold a voltage, which is not supported. Replace it with a ward.",
    "svc": f"static var compensators are not supported. {_AS_SHUNT}",
    "ssc": f"static synchronous compensators are not supported. {_AS_SHUNT}",
    "tcsc": "controlled series capacitors are not supported. Replace it with an impedance.",
    **dict.fromkeys(
        ("dcline", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc"),
        f"DC parts are not supported. {_AS_POWER}",
    ),
}
SWITCH_R_PER_X = 2
# The options of pandapower's runpp that change its result, at the values that are modelled.
_OPTIONS = {
    "trafo_model": "t",
    "switch_rx_ratio": SWITCH_R_PER_X,
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
}
# Below this, in per unit on 1 MVA, rounding alone keeps Newton-Raphson from its tolerance.
_LEAST_IMPEDANCE_PU = 3e-7
_LEAST_X_PER_R = 1e-6  # pandapower's starting point divides by the reactance


def prepare(network: Network, options: FeederOptions) -> None:
    for table, problem in UNSUPPORTED.items():
        if table in network.tables:
            frame = network.tables[table]
            in_service = frame.get("in_service", pd.Series(True, frame.index))
            network.refuse_rows(table, ~in_service.isin([False]), problem, radial=True)
    clean_tables(network)
    _note_options(network)
    _check_switches(network)
    _open_lines(network, options)
    _check_elements(network)
    _resolve_tap_tables(network)
    _resolve_shunt_tables(network)
    _avoid_zero_impedance(network)


def nominal_kv(network: Network, buses: Any) -> Any:
    return network.tables["bus"].vn_kv.reindex(buses).to_numpy()


def _note_options(network: Network) -> None:
    if unused := [k for k, usual in _OPTIONS.items() if network.options.get(k, usual) != usual]:
        network.notes.append(f"These power flow options are not applied: {', '.join(unused)}.")
    if len(network.tables.get("controller", ())):
        network.notes.append("Controllers are not run: taps and set points stay as in the file.")


def _check_switches(network: Network) -> None:
    switch = network.tables["switch"]
    switch["element"] = switch.element.astype(np.int64)
    network.refuse_rows(
        "switch", ~switch.et.isin(["b", "l", "t", "t3"]), "et must be 'b', 'l', 't' or 't3'."
    )
    unknown = (switch.et == "b") & ~switch.element.isin(network.tables["bus"].index)
    network.refuse_rows("switch", unknown, "element is not one of the buses.")
    network.tables["switch"] = switch[~unknown].copy()


def _open_lines(network: Network, options: FeederOptions) -> None:
    """Take out whatever joins each pair of buses: lines, transformers and switches."""
    if not options.open_lines:
        return
    bus = network.tables["bus"]
    ids = pd.Series(bus.get("id", bus.index), bus.index).astype(str)
    wanted = [(str(a).strip(), str(b).strip()) for a, b in options.open_lines]
    either_way = {*wanted, *(pair[::-1] for pair in wanted)}
    joined: list[tuple[str, str]] = []
    for table, ends in (BUS_COLUMNS | {"switch": ("bus", "element")}).items():
        frame = network.tables[table]
        links = frame[frame.et == "b"] if table == "switch" else frame
        pairs = list(zip(*(ids[links[end]] for end in ends), strict=True))
        network.tables[table] = frame.drop(links.index[[pair in either_way for pair in pairs]])
        joined += pairs
    for a, b in wanted:
        if (a, b) not in joined and (b, a) not in joined:
            network.problems.append(
                f"feeder.open_lines: no line in service joins buses {a} and {b} in "
                f"{network.label}. {near_lines(joined, a, b)}"
            )


def _check_elements(network: Network) -> None:
    load, trafo, impedance = (network.tables[name] for name in ("load", "trafo", "impedance"))
    if network.options.get("voltage_depend_loads", True):
        network.refuse_rows(
            "load",
            (load[VOLTAGE_DEPENDENCE] != 0).any(axis=1),
            "loads that depend on the voltage are not supported. "
            "Set the const_z and const_i percentages to 0 for constant power.",
            radial=True,
        )
    network.refuse_rows(
        "motor", network.tables["motor"].cos_phi > 1, "cos_phi must not be above 1."
    )
    network.refuse_rows(
        "trafo", trafo.vkr_percent > trafo.vk_percent.abs(), "vkr_percent is above vk_percent."
    )
    network.refuse_rows(
        "trafo",
        trafo.tap_dependent_impedance,
        "the spline characteristics of pandapower 2 are not supported. Enter vk_percent and "
        "vkr_percent for the present tap, and set tap_dependent_impedance to false.",
    )
    network.refuse_rows(
        "impedance",
        ~np.isclose(
            impedance.rft_pu + 1j * impedance.xft_pu,
            impedance.rtf_pu + 1j * impedance.xtf_pu,
            rtol=1e-9,
            atol=0,
        ),
        "an impedance that differs by direction is not supported. "
        "Make rtf_pu and xtf_pu equal to rft_pu and xft_pu.",
    )


def _look_up(network: Network, table: str, rows: Any, step: str) -> pd.DataFrame:
    """Each selected element's row of its characteristic table."""
    frame, name = network.tables[table], f"{table}_characteristic_table"
    keys = ["id_characteristic", "step"]
    steps = network.tables[name].drop_duplicates(keys, keep="last").set_index(keys)
    wanted = pd.MultiIndex.from_frame(frame.loc[rows, ["id_characteristic_table", step]])
    found = steps.select_dtypes(float).reindex(wanted).set_axis(frame.index[rows])
    missing = frame.index.isin(found.index[~np.isfinite(found).all(axis=1)])
    network.refuse_rows(table, missing, f"{name} has no full row for its {step}. Add one.")
    return found.fillna(1.0)


def _resolve_tap_tables(network: Network) -> None:
    """Restate a tabulated tap as one step of a ratio tap changer."""
    trafo = network.tables["trafo"]
    rows = trafo.tap_dependency_table.to_numpy(copy=True)
    if not rows.any():
        return
    found = _look_up(network, "trafo", rows, "tap_pos")
    direction = trafo.tap_side[rows].map({"hv": 1.0, "lv": -1.0}).fillna(0.0)
    trafo.loc[rows, "shift_degree"] += direction * found.angle_deg
    trafo.loc[rows, "tap_step_percent"] = (found.voltage_ratio - 1) * 100
    trafo.loc[rows, ["vk_percent", "vkr_percent"]] = found[["vk_percent", "vkr_percent"]]
    trafo.loc[rows, ["tap_pos", "tap_neutral", "tap_step_degree"]] = (1.0, 0.0, 0.0)
    trafo.loc[rows, "tap_changer_type"] = "Ratio"
    trafo["tap_dependency_table"] = False


def _resolve_shunt_tables(network: Network) -> None:
    shunt = network.tables["shunt"]
    shunt["vn_kv"] = np.where(shunt.vn_kv.isna(), nominal_kv(network, shunt.bus), shunt.vn_kv)
    rows = shunt.step_dependency_table.to_numpy(copy=True)
    if rows.any():
        found = _look_up(network, "shunt", rows, "step")
        shunt.loc[rows, ["p_mw", "q_mvar"]] = found[["p_mw", "q_mvar"]]
        shunt.loc[rows, "step"] = 1.0
        shunt["step_dependency_table"] = False


def _avoid_zero_impedance(network: Network) -> None:
    """Give a trace of reactance to elements that no AC power flow could solve. It adds no loss."""
    least_pu = _LEAST_IMPEDANCE_PU

    def reactance(table: str, r: Any, x: Any, least: Any) -> Any:
        short = (np.hypot(r, x) < least).to_numpy()
        if short.any():
            network.notes.append(
                f"Next to no impedance, so given a trace of reactance: "
                f"{network.name_rows(table, short)}."
            )
        return np.where(short, least, np.where(x == 0, r * _LEAST_X_PER_R, x))

    line = network.tables["line"]
    per_km = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]
    line.loc[line.length_km == 0, [*per_km, "length_km"]] = (0.0, 0.0, 0.0, 0.0, 1.0)
    least = least_pu * nominal_kv(network, line.from_bus) ** 2 * line.parallel / line.length_km
    line["x_ohm_per_km"] = reactance("line", line.r_ohm_per_km, line.x_ohm_per_km, least)

    trafo = network.tables["trafo"]
    vk, vkr = trafo.vk_percent, trafo.vkr_percent
    vkx = np.sqrt(np.maximum(vk**2 - vkr**2, 0))
    raised = reactance("trafo", vkr, vkx, least_pu * 100 * trafo.sn_mva)
    trafo["vk_percent"] = np.where(raised == vkx, vk, np.hypot(vkr, raised))

    impedance = network.tables["impedance"]
    impedance["xft_pu"] = impedance["xtf_pu"] = reactance(
        "impedance", impedance.rft_pu, impedance.xft_pu, least_pu * impedance.sn_mva
    )

    switch = network.tables["switch"]
    switch.loc[switch.z_ohm < least_pu * nominal_kv(network, switch.bus) ** 2, "z_ohm"] = 0.0
