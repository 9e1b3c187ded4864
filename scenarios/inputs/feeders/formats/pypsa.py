"""Read a folder from PyPSA's `export_to_csv_folder`."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.inputs.feeders.formats.pypsa_folder import Folder, Part
from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.tabular.text import decode, read_bytes

_NAMED = ("buses.csv", "lines.csv", "network.csv", "transformers.csv", "loads.csv")
_GRID = r"(?i)grid|slack|import|external|substation"
_SERIES_READ = r"(loads|generators|storage_units)-[pq]_set|generators-p_max_pu"
_INPUT_SERIES = r"\w+-\w*(_set|m(in|ax)_pu|cost|inflow|efficiency\w*)"


def is_pypsa(path: Path) -> bool:
    """The folder, or one of its main files. Only PyPSA calls a branch's ends bus0 and bus1."""
    if not path.is_dir() and not (path.name.lower() in _NAMED and path.is_file()):
        return False
    files = {file.name.lower(): file for file in (path if path.is_dir() else path.parent).iterdir()}
    branches = files.get("lines.csv") or files.get("transformers.csv")
    if branches is None or "buses.csv" not in files:
        return False
    return "bus0" in decode(read_bytes(branches), branches)[0][:2000].lower()


def read_pypsa(path: Path, options: FeederOptions) -> Network:
    folder = Folder(path if path.is_dir() else path.parent)
    network, buses = folder.network, folder.part("buses")
    if not buses.names.is_unique or not len(buses):
        raise InputError(f"{network.label}: buses.csv must give each bus a name of its own.")
    folder.buses = buses.names
    kv = buses.number("v_nom", options.base_kv or 1.0, is_needed=True).to_numpy()
    numbered = buses.names.str.fullmatch(r"0|[1-9]\d{0,14}").all()
    carrier = buses.text("carrier")
    lines, transformers = folder.part("lines"), folder.part("transformers")
    wired = [part.bus(end) for part in (lines, transformers) for end in ("bus0", "bus1")]
    # A bus of heat or hydrogen, or of a store behind a link, is no part of the grid.
    is_grid = carrier.isin(["", "AC"]) | buses.names.isin(buses.names[np.concatenate(wired)])
    if (is_grid & (carrier == "DC")).any():
        network.refuse("DC buses with lines are not supported.")
    network.tables = {
        "bus": pd.DataFrame(
            {
                "id": buses.names.map(int if numbered else str),
                "vn_kv": kv,
                "in_service": is_grid,
                "min_vm_pu": buses.number("v_mag_pu_min", np.nan),
                "max_vm_pu": buses.number("v_mag_pu_max", np.nan),
                **{axis: buses.number(axis, np.nan) for axis in "xy"},
            }
        ),
        "line": _lines(lines, network.f_hz),
        "trafo": _transformers(transformers, kv),
        "shunt": _shunts(folder.part("shunt_impedances"), kv),
    }
    _add_injections(folder, buses, options)
    for name in ("links", "stores", "global_constraints"):
        if len(part := folder.part(name)):
            network.notes.append(f"PyPSA's {name} are left out: {listed(part.names, len(part))}.")
    stems = [name.removesuffix(".csv") for name in folder.files]
    unread = [
        s for s in stems if re.fullmatch(_INPUT_SERIES, s) and not re.fullmatch(_SERIES_READ, s)
    ]
    if unread := sorted(unread + [s for s in stems if s.startswith("transformers_hv")]):
        network.notes.append(f"These of PyPSA's files are not read: {listed(unread, len(unread))}.")
    return network


def _standard(part: Part, kind: str, own_names: dict[str, str]) -> pd.DataFrame:
    """Each component's type, from the folder or else from pandapower, whose list PyPSA's is."""
    types = part.text("type")
    known = pd.DataFrame(columns=list(own_names.values()), dtype=float)
    if (types != "").any():
        from pandapower.std_types import basic_std_types

        own = part.folder.part(f"{part.name[:-1]}_types")
        rows = pd.DataFrame({name: own.number(given) for given, name in own_names.items()})
        listing = basic_std_types()[kind] | dict(
            zip(own.names, rows.to_dict("records"), strict=True)
        )
        known = pd.DataFrame.from_dict(listing, orient="index").reindex(columns=known.columns)
        if len(unknown := types[(types != "") & ~types.isin(known.index)].unique()):
            part.folder.network.refuse(
                f"the type {listed(map(repr, unknown), len(unknown))} is not known. "
                f"Give its values in {part.name[:-1]}_types.csv."
            )
    return known.reindex(types).reset_index(drop=True).astype(float)


def _lines(lines: Part, f_hz: float) -> pd.DataFrame:
    names = {"r_per_length": "r_ohm_per_km", "x_per_length": "x_ohm_per_km"}
    typed = _standard(lines, "line", names | {"c_per_length": "c_nf_per_km"})
    length_km, parallel = lines.number("length"), lines.number("num_parallel", 1.0)
    c_nf = lines.number("b") / (2 * np.pi * f_hz) * 1e9
    return lines.frame(
        from_bus=lines.bus("bus0"),
        to_bus=lines.bus("bus1"),
        length_km=1.0,
        r_ohm_per_km=(typed.r_ohm_per_km * length_km / parallel).fillna(
            lines.number("r", is_needed=True)
        ),
        x_ohm_per_km=(typed.x_ohm_per_km * length_km / parallel).fillna(
            lines.number("x", is_needed=True)
        ),
        c_nf_per_km=(typed.c_nf_per_km * length_km * parallel).fillna(c_nf),
        g_us_per_km=lines.number("g") * 1e6,
        rating_kva=lines.number("s_nom") * lines.number("s_max_pu", 1.0) * KW_PER_MW,
    )


def _transformers(trafos: Part, kv: Any) -> pd.DataFrame:
    """PyPSA takes the buses' voltages for the windings', and puts any difference into the tap."""
    names = {"s_nom": "sn_mva", "vsc": "vk_percent", "vscr": "vkr_percent", "pfe": "pfe_kw"}
    names |= {"i0": "i0_percent", "phase_shift": "shift_degree", "tap_neutral": "tap_neutral"}
    typed = _standard(trafos, "trafo", names | {"tap_step": "tap_step_percent"})
    is_typed = typed.sn_mva.notna()
    sn_mva = typed.sn_mva.fillna(trafos.number("s_nom"))
    parallel = trafos.number("num_parallel", 1.0).where(is_typed, 1.0)
    r, x, g, b = (trafos.number(name, is_needed=name in "rx") for name in "rxgb")
    steps = trafos.number("tap_position") - typed.tap_neutral.fillna(0)
    tap = (1 + steps * typed.tap_step_percent.fillna(0) / 100).where(
        is_typed, trafos.number("tap_ratio", 1.0).replace(0, 1.0)
    )
    on_second = (trafos.number("tap_side") == 1) & ~is_typed
    first, second = trafos.bus("bus0"), trafos.bus("bus1")
    return trafos.frame(
        hv_bus=first,
        lv_bus=second,
        sn_mva=sn_mva,
        parallel=parallel,
        vn_hv_kv=kv[first] * tap.where(~on_second, 1.0),
        vn_lv_kv=kv[second] * tap.where(on_second, 1.0),
        vk_percent=typed.vk_percent.fillna(np.copysign(np.hypot(r, x), x) * 100),
        vkr_percent=typed.vkr_percent.fillna(r * 100),
        pfe_kw=typed.pfe_kw.fillna(g * sn_mva * KW_PER_MW),
        i0_percent=typed.i0_percent.fillna(np.hypot(g, b) * 100),
        shift_degree=typed.shift_degree.fillna(trafos.number("phase_shift")),
        rating_kva=sn_mva * parallel * trafos.number("s_max_pu", 1.0) * KW_PER_MW,
    )


def _shunts(shunts: Part, kv: Any) -> pd.DataFrame:
    bus = shunts.bus()
    g, b = (shunts.number(name) * kv[bus] ** 2 for name in "gb")
    return shunts.frame(bus=bus, p_mw=g, q_mvar=-b)


def _add_injections(folder: Folder, buses: Part, options: FeederOptions) -> None:
    network = folder.network
    loads, gens, stores = map(folder.part, ("loads", "generators", "storage_units"))
    p_nom, v_set_pu = gens.number("p_nom"), buses.number("v_mag_pu_set", 1.0).to_numpy()
    profiles: dict[str, Any] = {}

    def powers(part: Part, sign: Any, available: dict[int, Any]) -> dict[str, Any]:
        """A power that varies is its largest value, times a profile."""
        columns: dict[str, Any] = {
            "bus": part.bus(),
            "type": part.text("carrier") + part.text("type"),
        }
        for power, name in (("p", "p_mw"), ("q", "q_mvar")):
            # ding0 writes peak_load.
            mw = part.number(f"{power}_set", part.number("peak_load") * (power == "p"))
            named: list[str | None] = [None] * len(part)
            varying = (available if power == "p" else {}) | part.series(f"{power}_set")
            for row, values in varying.items():
                if peak := values[np.abs(values).argmax()]:
                    named[row] = f"{part.name} {part.names[row]} {power}"
                    profiles[str(named[row])] = values / peak
                mw[row] = peak
            columns |= {name: mw * sign, f"{power}_profile": named}
        return columns

    available = {row: share * p_nom[row] for row, share in gens.series("p_max_pu").items()}
    sgen = gens.frame(
        **powers(gens, gens.number("sign", 1.0), available),
        controllable=p_nom > 0,
        min_p_mw=p_nom * gens.number("p_min_pu"),
        max_p_mw=p_nom * gens.number("p_max_pu", 1.0),
        cost_per_mwh=gens.number("marginal_cost", np.nan),
    )
    store_mw = stores.number("p_nom")
    store_mwh = store_mw * stores.number("max_hours", 1.0)
    round_trip = stores.number("efficiency_store", 1.0) * stores.number("efficiency_dispatch", 1.0)
    network.tables["load"] = loads.frame(**powers(loads, -loads.number("sign", -1.0), {}))
    network.tables["storage"] = stores.frame(
        **powers(stores, -stores.number("sign", 1.0), {}),
        min_p_mw=-store_mw * stores.number("p_max_pu", 1.0),
        max_p_mw=-store_mw * stores.number("p_min_pu", -1.0),
        max_e_mwh=store_mwh,
        soc_percent=stores.number("state_of_charge_initial") / store_mwh * 100,
        efficiency_percent=round_trip.abs() ** 0.5 * 100,
        cost_per_mwh=stores.number("marginal_cost", np.nan),
    )

    control = gens.text("control").str.lower()
    is_grid = (control == "slack") & sgen.in_service
    if not is_grid.any():
        is_grid = (sgen.name + " " + sgen.type).astype(object).str.contains(_GRID) & sgen.in_service
        is_grid &= is_grid.cumsum() == 1
    grids = sgen[is_grid].assign(vm_pu=v_set_pu[sgen.bus[is_grid]])
    grids.loc[grids.max_p_mw == 0, ["min_p_mw", "max_p_mw"]] = np.nan  # p_nom was not set
    if grids.empty:
        highest = int(network.tables["bus"].eval("vn_kv * in_service").argmax())
        grids = pd.DataFrame({"bus": [highest], "vm_pu": v_set_pu[highest]})
    if options.substation is None and not (control == "slack").any():
        network.notes.append(
            f"No generator is the slack, so bus {network.bus_id(grids.bus.iloc[0])} is taken as "
            "the substation. feeder.substation can name another."
        )
    holding = sgen[(control == "pv") & ~is_grid]
    network.tables["ext_grid"] = grids
    network.tables["gen"] = holding.assign(vm_pu=v_set_pu[holding.bus])
    network.tables["sgen"] = sgen[(control != "pv") & ~is_grid]
    _add_profiles(folder, profiles)


def _add_profiles(folder: Folder, profiles: dict[str, Any]) -> None:
    network = folder.network
    times = folder.times() if profiles else None
    if times is not None and all(len(values) == len(times) for values in profiles.values()):
        network.profiles = pd.DataFrame(profiles, times)
    elif profiles:
        network.notes.append(
            "PyPSA's series are not followed, since its snapshots are not the times of a whole day "
            "or more. Each power that varies is taken at its largest."
        )
        for name in ("load", "sgen", "gen", "storage"):
            network.tables[name] = network.tables[name].drop(columns=["p_profile", "q_profile"])
