"""A three-winding transformer as three of two windings around a star bus, as pandapower has it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.columns import COLUMNS
from scenarios.inputs.feeders.network import Network

SIDES = ("hv", "mv", "lv")
_NEEDED = [
    *(f"{name}_{side}_{unit}" for name, unit in (("sn", "mva"), ("vn", "kv")) for side in SIDES),
    *(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in SIDES),
]
_ZERO_IF_EMPTY = ["pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree", "tap_step_degree"]
_OPTIONAL = ["tap_pos", "tap_neutral", "tap_step_percent", "max_loading_percent"]
_FLAGS = ["tap_at_star_point", "tap_dependency_table", "tap_dependent_impedance"]
_TEXTS = ["name", "tap_side", "tap_changer_type", "loss_side"]


class Stars(NamedTuple):
    table: pd.DataFrame  # the transformers in service, checked
    buses: list[int]  # the star bus of each
    winding: dict[int, tuple[int, str]]  # by row of `trafo`: the transformer and side it stands for
    switches: pd.DataFrame  # those that are open at a winding, as in the file


def split_three_windings(network: Network) -> Stars:
    """Adds the star buses and the equivalents to a prepared network."""
    tables = network.tables
    table, switch = _checked(network), tables["switch"]
    opened = switch[(switch.et == "t3") & ~switch.closed & switch.element.isin(table.index)]
    stars = Stars(table, [], {}, opened)
    buses: dict[int, dict[str, Any]] = {}
    trafos: dict[int, dict[str, Any]] = {}
    for number, (index, row) in enumerate(table.iterrows()):
        star = int(tables["bus"].index.max()) + 1 + number
        stars.buses.append(star)
        buses[star] = {"vn_kv": tables["bus"].vn_kv[row.hv_bus], "in_service": True}
        buses[star] |= {"id": f"star {index}"} if "id" in tables["bus"] else {}
        for side, equivalent in zip(SIDES, _equivalents(row, star), strict=True):
            element = int(np.max([-1, *tables["trafo"].index])) + 1 + len(trafos)
            trafos[element], stars.winding[element] = equivalent, (int(index), side)
            here = opened.index[(opened.element == index) & (opened.bus == row[f"{side}_bus"])]
            switch.loc[here, ["et", "element"]] = ("t", element)
    for name, rows in (("bus", buses), ("trafo", trafos)):
        if rows:
            added = pd.DataFrame.from_dict(rows, orient="index")
            tables[name] = pd.concat([tables[name], added]) if len(tables[name]) else added
    return stars


def _checked(network: Network) -> pd.DataFrame:
    given = network.tables.get("trafo3w", pd.DataFrame())
    given = given[~given.get("in_service", pd.Series(True, given.index)).isin([False])]
    network.tables["trafo3w"] = given
    ends = [f"{side}_bus" for side in SIDES]
    table = given.reindex(columns=[*ends, *_NEEDED, *_ZERO_IF_EMPTY, *_OPTIONAL])
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    table[_ZERO_IF_EMPTY] = table[_ZERO_IF_EMPTY].fillna(0.0)
    table[_FLAGS] = given.reindex(columns=_FLAGS).isin([True])
    table[_TEXTS] = given.reindex(columns=_TEXTS).astype(object)
    table["loss_side"] = table.loss_side.where(table.loss_side.notna(), "hv")
    vk, vkr = (table.filter(regex=f"^{name}_").to_numpy() for name in ("vk", "vkr"))
    rated = table.filter(regex="^[sv]n_")
    faults = {
        "one of its buses does not exist.": ~table[ends].isin(network.tables["bus"].index.tolist()),
        "its rated powers and voltages must be above zero.": ~((rated > 0) & (rated < np.inf)),
        "each vk must be above its vkr, and that zero or more.": ~((vk > vkr) & (vkr >= 0)),
        "tap tables are not supported here. Enter the values at the present tap.": table[
            _FLAGS[1:]
        ],
        "loss_side must be hv, mv or lv.": ~table[["loss_side"]].isin(SIDES),
    }
    for problem, cells in faults.items():
        network.refuse_rows("trafo3w", np.asarray(cells).any(axis=1), problem)
    network.raise_problems()
    return table.astype(dict.fromkeys(ends, np.int64)).assign(in_service=True)


def _equivalents(row: Any, star: int) -> list[dict[str, Any]]:
    mva, vk, vkr = (
        np.array([row[name.format(side)] for side in SIDES])
        for name in ("sn_{}_mva", "vk_{}_percent", "vkr_{}_percent")
    )
    # The file's values are between hv and mv, mv and lv, and lv and hv, on the smaller rating.
    between = (vkr + 1j * np.sqrt(vk**2 - vkr**2)) / np.minimum(mva, np.roll(mva, -1))
    own = (between.sum() / 2 - np.roll(between, -1)) * mva
    blank = {name: column.default for name, column in COLUMNS["trafo"].items()}
    return [
        blank
        | {
            "name": row["name"],
            "in_service": True,
            "hv_bus": row.hv_bus if side == "hv" else star,
            "lv_bus": star if side == "hv" else row[f"{side}_bus"],
            "sn_mva": sn_mva,
            "vn_hv_kv": row.vn_hv_kv,
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vk_percent": np.copysign(abs(z), z.imag),
            "vkr_percent": z.real,
            "pfe_kw": row.pfe_kw * (row.loss_side == side),
            "i0_percent": row.i0_percent * (row.loss_side == side),
            "shift_degree": row.get(f"shift_{side}_degree", 0.0),
            "max_loading_percent": row.max_loading_percent,
        }
        | (_tap(row, side) if row.tap_side == side else {})
        for side, sn_mva, z in zip(SIDES, mva, own, strict=True)
    ]


def _tap(row: Any, side: str) -> dict[str, Any]:
    percent, degree = row.tap_step_percent, row.tap_step_degree
    if row.tap_at_star_point:  # the same ratio, made at the winding's other end
        step = percent * np.exp(1j * np.deg2rad(degree))
        step = -step / (1 + step * (row.tap_pos - row.tap_neutral) / 100)
        percent, degree = abs(step), np.angle(step, deg=True)
    return {
        "tap_side": "hv" if (side == "hv") != row.tap_at_star_point else "lv",
        "tap_step_percent": percent,
        "tap_step_degree": degree,
        **row[["tap_pos", "tap_neutral", "tap_changer_type"]],
    }
