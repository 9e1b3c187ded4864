"""Bring a network down to the elements that the market models, and refuse the rest by name."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.columns import VOLTAGE_DEPENDENCE, clean_tables
from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.overrides import (
    fill_base_kv,
    fix_generators,
    open_lines,
    set_substation,
)

UNSUPPORTED = {
    "xward": "extended wards",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "controlled series capacitors",
    **dict.fromkeys(
        ("dcline", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc"), "DC parts"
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
_MOST_MISMATCH = 1.25  # between a transformer's ratio and its buses'; taps reach about 1.15
_NO_LIMIT_MW = 990
_MOST_NAMED = 8
_TRACE_R_PER_X = 0.05
_LEAST_X_PER_R = 1e-6  # pandapower's starting point divides by the reactance


def prepare(network: Network, options: FeederOptions) -> None:
    network.leave_out = options.leave_out
    for table, parts in UNSUPPORTED.items():
        network.refuse_or_leave_out(
            table, _in_service(network, table), f"{parts} are not supported"
        )
        network.tables.pop(table, None)
    if _in_service(network, "trafo3w").any():
        network.is_radial = False
    fill_base_kv(network, options)
    clean_tables(network)
    _note_options(network)
    _check_switches(network)
    open_lines(network, options)
    set_substation(network, options)
    fix_generators(network, options)
    _note_supply_limits(network)
    _check_windings(network)
    _check_elements(network)
    _resolve_tap_tables(network)
    _resolve_shunt_tables(network)
    _avoid_zero_impedance(network)


def _in_service(network: Network, table: str) -> Any:
    frame = network.tables.get(table, pd.DataFrame())
    return ~frame.get("in_service", pd.Series(True, frame.index)).isin([False])


def nominal_kv(network: Network, buses: Any) -> Any:
    return network.tables["bus"].vn_kv.reindex(buses).to_numpy()


def _note_options(network: Network) -> None:
    if unused := [k for k, usual in _OPTIONS.items() if network.options.get(k, usual) != usual]:
        network.notes.append(f"These power flow options are not applied: {', '.join(unused)}.")
    if len(network.tables.get("controller", ())):
        network.notes.append("Controllers are not run: taps and set points stay as in the file.")


def _note_supply_limits(network: Network) -> None:
    gen = network.tables["gen"]
    for frame in (network.tables["ext_grid"], gen[gen.slack]):
        limits = frame[["max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar"]]
        for bus, (_, row) in zip(frame.bus, limits.iterrows(), strict=True):
            if given := [f"{name} = {mw:g}" for name, mw in row.items() if abs(mw) < _NO_LIMIT_MW]:
                network.notes.append(
                    f"The power limits of the substation at bus {network.bus_id(bus)} are not "
                    f"applied ({', '.join(given)}). To limit it, give the line or transformer that "
                    "leaves it a rating in feeder.ratings."
                )


def _check_windings(network: Network) -> None:
    trafo = network.tables["trafo"]
    hv_kv, lv_kv = nominal_kv(network, trafo.hv_bus), nominal_kv(network, trafo.lv_bus)
    rated, most = (trafo.vn_hv_kv / trafo.vn_lv_kv).to_numpy(), np.log(_MOST_MISMATCH)
    with np.errstate(all="ignore"):  # a zero base voltage is a problem on record
        misfit, swapped = (
            np.abs(np.log(rated * ratio)) for ratio in (lv_kv / hv_kv, hv_kv / lv_kv)
        )
    for row in np.flatnonzero(np.isfinite(misfit) & (misfit > most))[:_MOST_NAMED]:
        fix = "Its hv_bus and lv_bus are swapped: exchange them."
        if swapped[row] > most:
            fix = "Correct its vn_hv_kv and vn_lv_kv, or the buses' vn_kv."
        network.refuse(
            f"{network.name('trafo', trafo.index[row])}: its windings of "
            f"{trafo.vn_hv_kv.iloc[row]:g} and {trafo.vn_lv_kv.iloc[row]:g} kV do not match its "
            f"buses of {hv_kv[row]:g} and {lv_kv[row]:g} kV. {fix}"
        )


def _check_switches(network: Network) -> None:
    switch = network.tables["switch"]
    switch["element"] = switch.element.astype(np.int64)
    network.refuse_rows(
        "switch", ~switch.et.isin(["b", "l", "t", "t3"]), "et must be 'b', 'l', 't' or 't3'."
    )
    unknown = (switch.et == "b") & ~switch.element.isin(network.tables["bus"].index)
    network.refuse_rows("switch", unknown, "element is not one of the buses.")
    has_no_branch = (switch.et == "t3") | ((switch.et == "b") & ~(switch.z_ohm > 0))
    if (unused := has_no_branch & switch.closed & (switch.in_ka > 0) & ~unknown).any():
        network.notes.append(
            "in_ka is not applied at three-winding transformers, or between buses without z_ohm: "
            f"{network.name_rows('switch', unused)}."
        )
    network.tables["switch"] = switch[~unknown].copy()


def _check_elements(network: Network) -> None:
    load, trafo, impedance = (network.tables[name] for name in ("load", "trafo", "impedance"))
    if network.options.get("voltage_depend_loads", True) and load[VOLTAGE_DEPENDENCE].any(
        axis=None
    ):
        network.is_radial = False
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
    """Give a trace of impedance to elements that no AC power flow could solve.

    It has resistance too: a current that costs nothing is left undecided by the SOCP.
    """
    least_pu = _LEAST_IMPEDANCE_PU

    def raised(table: str, r: Any, x: Any, least: Any) -> tuple[Any, Any]:
        short = (np.hypot(r, x) < least).to_numpy()
        if short.any():
            network.notes.append(
                f"Next to no impedance, so given a trace of it: {network.name_rows(table, short)}."
            )
        x = np.where(x == 0, r * _LEAST_X_PER_R, x)
        return np.where(short, least * _TRACE_R_PER_X, r), np.where(short, least, x)

    line = network.tables["line"]
    per_km = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]
    line.loc[line.length_km == 0, [*per_km, "length_km"]] = (0.0, 0.0, 0.0, 0.0, 1.0)
    least = least_pu * nominal_kv(network, line.from_bus) ** 2 * line.parallel / line.length_km
    line["r_ohm_per_km"], line["x_ohm_per_km"] = raised(
        "line", line.r_ohm_per_km, line.x_ohm_per_km, least
    )

    trafo = network.tables["trafo"]
    vk, vkx = trafo.vk_percent, np.sqrt(np.maximum(trafo.vk_percent**2 - trafo.vkr_percent**2, 0))
    r, x = raised("trafo", trafo.vkr_percent, vkx, least_pu * 100 * trafo.sn_mva)
    trafo["vkr_percent"], trafo["vk_percent"] = r, np.where(x == vkx, vk, np.hypot(r, x))

    impedance = network.tables["impedance"]
    r, x = raised("impedance", impedance.rft_pu, impedance.xft_pu, least_pu * impedance.sn_mva)
    impedance["rft_pu"] = impedance["rtf_pu"] = r
    impedance["xft_pu"] = impedance["xtf_pu"] = x

    switch = network.tables["switch"]
    switch.loc[switch.z_ohm < least_pu * nominal_kv(network, switch.bus) ** 2, "z_ohm"] = 0.0
