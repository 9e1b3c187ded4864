"""From a network's tables to the market's feeder."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Labels
from market.model.feeder import RadialFeeder
from scenarios.inputs.feeders.ac_net import build_net
from scenarios.inputs.feeders.elements import nominal_powers, read_elements
from scenarios.inputs.feeders.injections import bus_powers, check_injections
from scenarios.inputs.feeders.limits import own_limits, rated_branches, voltage_limits
from scenarios.inputs.feeders.network import Network, NotRadial
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.profiles import own_series
from scenarios.inputs.feeders.sections import Section, in_parallel, read_sections
from scenarios.inputs.feeders.source import FeederSource, Terminal
from scenarios.inputs.feeders.tree import Tree, grow_tree

_NO_BRANCH = Section("", -1, -1, -1, 0j, 0j, 0j, 1.0, 0.0, np.inf, np.inf, False, False, False)


def convert(network: Network, options: FeederOptions) -> FeederSource:
    """The radial model of a prepared network. Raises `NotRadial` if it has none."""
    tree = grow_tree(network, read_sections(network))
    table, powers = network.tables["bus"], bus_powers(network)
    fed = table.index.isin(list(tree.node_of_bus))
    buses = table.index[fed]
    bus_node = np.array([tree.node_of_bus[bus] for bus in buses], dtype=np.int64)
    ids = dict(zip(table.index.tolist(), table.get("id", table.index).tolist(), strict=True))

    check_injections(network, buses, buses[np.array(tree.parent)[bus_node] < 0])
    check_unfed(network, powers, fed)
    if network.needs_lines and not network.problems and not any(tree.sections):
        network.refuse("no line or transformer is in service. Add one.")
    network.raise_problems()
    if not network.is_radial:
        raise NotRadial
    v_min, v_max = voltage_limits(network, tree, buses, bus_node, options)
    rated = rated_branches(network, tree, ids, options)
    network.raise_problems()

    elements, shunt = read_elements(network, buses, options), powers["shunt"].to_numpy()[fed]
    nodes = len(tree.parent)
    feeder = RadialFeeder(
        bus_ids=bus_labels([ids[bus] for bus in buses]),
        bus_node=bus_node,
        **nominal_powers(elements, len(buses)),
        parent=np.array(tree.parent, dtype=np.int64),
        v_set_pu=np.array(tree.v_set_pu, dtype=float),
        v_min_pu=v_min,
        v_max_pu=v_max,
        g_shunt_pu=np.bincount(bus_node, shunt.real, nodes) / KW_PER_MW,
        b_shunt_pu=np.bincount(bus_node, -shunt.imag, nodes) / KW_PER_MW,
        **_branch_arrays(tree, buses, ids, rated),
    )
    return FeederSource(
        feeder=feeder,
        net=build_net(network, tree),
        net_buses=buses.tolist(),
        terminals=[
            Terminal(branch, s.table, s.element, s.side_a)
            for branch, sections in enumerate(tree.sections)
            for s in sections
        ],
        coordinates=table.loc[fed, ["x", "y"]].where(np.isfinite).to_numpy(),
        files=network.files,
        notes=network.notes,
        elements=elements,
        profiles=own_series(network, options),
        own_limits=own_limits(network),
    )


def check_unfed(network: Network, powers: pd.DataFrame, fed: Any) -> None:
    in_service = network.tables["bus"].in_service.to_numpy()
    used = (powers[["load", "generation"]] != 0).any(axis=1).to_numpy()
    island = in_service & ~fed
    network.refuse_or_leave_out(
        "bus", island & used, "an island with load or generation, which no substation feeds"
    )
    for rows, note in (
        (island & ~used, "Left out, as cut off from every substation and without load"),
        (~in_service & used, "Left out with their load and generation, as out of service"),
    ):
        if rows.any():
            network.notes.append(f"{note}: {network.name_rows('bus', rows)}.")


def bus_labels(ids: list[Any]) -> Labels:
    return np.array(ids, dtype=np.int64 if isinstance(ids[0], int) else object)


def _branch_arrays(
    tree: Tree, buses: pd.Index, ids: dict[int, Any], rated: dict[int, float]
) -> dict[str, Any]:
    branches = [in_parallel(sections) if sections else _NO_BRANCH for sections in tree.sections]
    for branch, kva in rated.items():
        branches[branch] = branches[branch]._replace(
            rating_a_kva=kva, rating_b_kva=kva, is_current=False
        )

    def column(name: str, dtype: type = float) -> Any:
        return np.array([getattr(branch, name) for branch in branches], dtype=dtype)

    z, y_up, y_down = column("z", complex), column("y_a", complex), column("y_b", complex)
    up_bus, down_bus = (buses.get_indexer(column(end, int)) for end in ("bus_a", "bus_b"))
    return {
        "branch_names": branch_names(branches, ids),
        "up_bus": up_bus,
        "down_bus": np.where(down_bus < 0, up_bus, down_bus),  # an open end at a dead bus
        "r_pu": z.real.copy(),
        "x_pu": z.imag.copy(),
        "ratio": column("ratio"),
        "g_up_pu": y_up.real.copy(),
        "b_up_pu": y_up.imag.copy(),
        "g_down_pu": y_down.real.copy(),
        "b_down_pu": y_down.imag.copy(),
        "rating_up_kva": column("rating_a_kva"),
        "rating_down_kva": column("rating_b_kva"),
        "rating_is_current": column("is_current", bool),
        "is_transformer": column("table", object) == "trafo",
    }


def branch_names(branches: list[Section], ids: dict[int, Any]) -> Labels:
    names, seen = [], Counter[str]()
    for branch in branches:
        if branch is _NO_BRANCH:
            names.append("")
            continue
        name = f"{ids[branch.bus_a]}-{ids[branch.bus_b]}{' (open)' if branch.open_b else ''}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return np.array(names, dtype=object)
