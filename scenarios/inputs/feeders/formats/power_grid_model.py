"""Read power-grid-model's JSON input. Its units are SI, and its tables are lists of records."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.network import Network, check_size

_MEGA = 1e6
_READ = (
    "node", "line", "link", "transformer", "source", "shunt", "sym_load", "asym_load", "sym_gen",
    "asym_gen",
)  # fmt: skip
_NO_PART = ("_sensor", "fault")  # of the power flow
_DEFAULT_SK_VA = 1e10


def is_power_grid_model(content: Any) -> bool:
    data = content.get("data", content) if isinstance(content, dict) else None
    return isinstance(data, dict) and "node" in data and "bus" not in data


def read_power_grid_model(path: Path, content: dict[str, Any]) -> Network:
    network = Network(str(path), {}, files=[path])
    data = content.get("data", content)
    parts = {name: _Part(network, content, name, data.get(name, [])) for name in _READ}
    for name in data.keys() - parts.keys():
        if name.endswith("_regulator"):
            network.notes.append(f"{name} is not run: taps and set points stay as in the file.")
        elif data[name] and not name.endswith(_NO_PART):
            network.refuse(f"{name[:40]!r} is not supported. Read are {', '.join(_READ)}.")
    node, source, shunt = parts["node"], parts["source"], parts["shunt"]
    ids = node["id"]
    if not (ids.is_unique and (ids % 1 == 0).all() and (ids.abs() < 2**53).all()):
        network.refuse("each node needs a whole number of its own as id.")
    network.raise_problems()
    for part in parts.values():
        part.nodes = pd.Index(ids)
    kv = node["u_rated"] / 1e3
    shunt_kv = kv.reindex(shunt.bus("node")).to_numpy()

    network.tables = {
        "bus": pd.DataFrame({"id": ids.astype(np.int64), "vn_kv": kv}),
        "ext_grid": source.table(bus=source.bus("node"), vm_pu=source["u_ref"]),
        "shunt": shunt.table(
            bus=shunt.bus("node"), p_mw=shunt["g1"] * shunt_kv**2, q_mvar=-shunt["b1"] * shunt_kv**2
        ),
        "load": _powers(parts["sym_load"], parts["asym_load"]),
        "sgen": _powers(parts["sym_gen"], parts["asym_gen"]),
        "line": _lines(parts["line"], network.f_hz),
        "trafo": _transformers(parts["transformer"]),
        "switch": _switches(parts),
    }
    network.notes.append(
        f"power-grid-model's files give no frequency: {network.f_hz:g} Hz is taken."
    )
    if (source["sk"] < _DEFAULT_SK_VA).any():
        network.notes.append("The source holds its voltage: its short-circuit power is not used.")
    if len(parts["asym_load"].rows) or len(parts["asym_gen"].rows):
        network.notes.append("Unbalanced loads and generators are spread over the three phases.")
    return network


class _Part:
    """One table of components."""

    def __init__(self, network: Network, content: dict[str, Any], name: str, rows: Any) -> None:
        try:
            check_size(network.label, name, len(rows))
            # The compact form lists the names once.
            self.rows = [
                row
                if isinstance(row, dict)
                else dict(zip(content["attributes"][name], row, strict=True))
                for row in rows
            ]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{network.label}: table {name} is damaged. Export it again."
            ) from None
        self.nodes = pd.Index([])

    def __getitem__(self, name: str) -> pd.Series:
        """Numbers, summed where a cell has one for each phase."""

        def number(cell: Any) -> float:
            try:
                return float(np.sum(np.array(cell, dtype=float)))
            except (TypeError, ValueError, OverflowError):
                return np.nan

        return pd.Series([number(row.get(name)) for row in self.rows], dtype=float)

    def bus(self, name: str) -> Any:
        return self.nodes.get_indexer(self[name])

    def table(self, **columns: Any) -> pd.DataFrame:
        places = [f"id {number:.0f}" for number in self["id"]]
        return pd.DataFrame(columns | {"in_service": self["status"] != 0, "place": places})


def _powers(*parts: _Part) -> pd.DataFrame:
    def table(part: _Part) -> pd.DataFrame:
        kinds = {"z": part["type"] == 1, "i": part["type"] == 2}
        return part.table(
            bus=part.bus("node"),
            p_mw=part["p_specified"] / _MEGA,
            q_mvar=part["q_specified"] / _MEGA,
            **{f"const_{k}_{p}_percent": 100.0 * rows for k, rows in kinds.items() for p in "pq"},
        )

    return pd.concat([table(p) for p in parts if p.rows] or [pd.DataFrame()], ignore_index=True)


def _lines(line: _Part, f_hz: float) -> pd.DataFrame:
    return line.table(
        from_bus=line.bus("from_node"),
        to_bus=line.bus("to_node"),
        length_km=1.0,
        r_ohm_per_km=line["r1"],
        x_ohm_per_km=line["x1"],
        c_nf_per_km=line["c1"] * 1e9,
        g_us_per_km=2 * np.pi * f_hz * line["c1"] * line["tan1"] * _MEGA,
        max_i_ka=line["i_n"] / 1e3,
    )


def _transformers(trafo: _Part) -> pd.DataFrame:
    """The tap is folded into its winding's voltage, and uk and pk are those at that tap."""
    nominal = trafo["tap_nom"].fillna(0)
    steps = trafo["tap_pos"].fillna(nominal) - nominal
    towards_max = steps * np.where(trafo["tap_max"] < trafo["tap_min"], -1, 1)
    volts = (towards_max * trafo["tap_size"]).fillna(0)

    def at_tap(name: str) -> pd.Series:
        span = trafo["tap_max"].where(towards_max > 0, trafo["tap_min"]) - nominal
        limit = trafo[f"{name}_max"].where(towards_max > 0, trafo[f"{name}_min"])
        return trafo[name] + ((limit - trafo[name]) * steps / span).fillna(0)

    return trafo.table(
        hv_bus=trafo.bus("from_node"),
        lv_bus=trafo.bus("to_node"),
        sn_mva=trafo["sn"] / _MEGA,
        vn_hv_kv=(trafo["u1"] + volts * (trafo["tap_side"] != 1)) / 1e3,
        vn_lv_kv=(trafo["u2"] + volts * (trafo["tap_side"] == 1)) / 1e3,
        vk_percent=at_tap("uk") * 100,
        vkr_percent=at_tap("pk") / trafo["sn"] * 100,
        pfe_kw=trafo["p0"] / 1e3,
        i0_percent=trafo["i0"] * 100,
        shift_degree=trafo["clock"] * 30,
    )


def _switches(parts: dict[str, _Part]) -> pd.DataFrame:
    """The links, and each open end of a line or transformer."""
    link = parts["link"]
    closed = (link["from_status"] != 0) & (link["to_status"] != 0)
    ends = link.bus("from_node"), link.bus("to_node")
    rows = [(a, b, "b", on) for a, b, on in zip(*ends, closed, strict=True)]
    for name in ("line", "transformer"):
        for end in ("from", "to"):
            opened = np.flatnonzero(parts[name][f"{end}_status"] == 0)
            buses = parts[name].bus(f"{end}_node")
            rows += [(buses[element], element, name[0], False) for element in opened]
    return pd.DataFrame(rows, columns=["bus", "element", "et", "closed"])
