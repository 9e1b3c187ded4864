"""Find the tree under each substation. In a meshed network it leaves out a branch of each loop."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.prepare import nominal_kv
from scenarios.inputs.feeders.sections import Section

_LEAST_V_SET_PU, _MOST_V_SET_PU = 0.5, 1.5


@dataclass
class Tree:
    """Per node, with parents before their children."""

    parent: list[int] = field(default_factory=list)
    v_set_pu: list[float] = field(default_factory=list)
    sections: list[list[Section]] = field(default_factory=list)  # with end a at the parent
    node_of_bus: dict[int, int] = field(default_factory=dict)  # buses that a substation feeds

    def add(self, parent: int, v_set_pu: float, sections: list[Section]) -> int:
        self.parent.append(parent)
        self.v_set_pu.append(v_set_pu)
        self.sections.append(sections)
        return len(self.parent) - 1


def substations(network: Network) -> pd.DataFrame:
    """The bus and voltage of each external grid and slack generator."""
    buses, gen = network.tables["bus"], network.tables["gen"]
    parts = (network.tables["ext_grid"], gen[gen.slack])
    found = pd.DataFrame({c: np.concatenate([p[c] for p in parts]) for c in ("bus", "vm_pu")})
    return found[found.bus.isin(buses.index[buses.in_service])]


def grow_tree(network: Network, sections: list[Section]) -> Tree:
    group = _join_buses(network)
    links: dict[int, dict[int, list[Section]]] = defaultdict(lambda: defaultdict(list))
    stubs = []
    for section in sections:
        if section.open_a or section.open_b:
            stubs.append(section.reversed() if section.open_a else section)
        else:
            a, b = group[section.bus_a], group[section.bus_b]
            links[a][b].append(section)
            if a != b:
                links[b][a].append(section)

    tree, node_of = Tree(), dict[int, int]()
    roots = _root_voltages(network, group)
    # Taking the lowest group first keeps the file's order wherever that is a valid one.
    waiting = sorted((root, -1) for root in roots)
    while waiting:
        here, above = heapq.heappop(waiting)
        joining = [s if group[s.bus_a] == above else s.reversed() for s in links[above][here]]
        if here in node_of or (above >= 0 and here in roots):
            network.is_radial = False  # this closes a loop
            continue
        parent = node_of.get(above, -1)
        v_set_pu = roots[here] if parent < 0 else tree.v_set_pu[parent]
        node_of[here] = tree.add(parent, v_set_pu, joining)
        _check_parallel(network, joining)
        for below in links[here]:
            if below != above:
                heapq.heappush(waiting, (below, here))

    tree.node_of_bus = {bus: node_of[g] for bus, g in group.items() if g in node_of}
    for stub in stubs:
        if (parent := tree.node_of_bus.get(stub.bus_a, -1)) >= 0:
            tree.add(parent, tree.v_set_pu[parent], [stub])
    return tree


def _join_buses(network: Network) -> dict[int, int]:
    """Number the buses in service, with one number for those that closed switches join."""
    buses, switch = network.tables["bus"], network.tables["switch"]
    live = buses.index[buses.in_service]
    joins = (switch.et == "b") & switch.closed & (switch.z_ohm == 0)
    joins &= switch.bus.isin(live) & switch.element.isin(live)
    network.refuse_rows(
        "switch",
        joins & ~np.isclose(nominal_kv(network, switch.bus), nominal_kv(network, switch.element)),
        "it joins buses of different nominal voltage. Correct vn_kv, or open it.",
    )
    ends = live.get_indexer(switch.bus[joins]), live.get_indexer(switch.element[joins])
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(live), len(live)))
    groups = connected_components(graph, directed=False)[1]
    return dict(zip(live.tolist(), groups.tolist(), strict=True))


def _root_voltages(network: Network, group: dict[int, int]) -> dict[int, float]:
    roots: dict[int, float] = {}
    for bus, vm_pu in substations(network).itertuples(index=False):
        at = f"the substation at bus {network.bus_id(bus)}"
        if abs(roots.setdefault(group[bus], vm_pu) - vm_pu) > 1e-9:
            network.refuse(f"{at} has two set voltages. Give it one.")
        if not _LEAST_V_SET_PU <= vm_pu <= _MOST_V_SET_PU:
            network.refuse(f"{at} is set to {vm_pu:g} p.u. Give it in per unit, near 1.")
    if not roots:
        network.refuse("no substation is in service. Add an external grid or slack bus.")
        network.raise_problems()
    return roots


def _check_parallel(network: Network, sections: list[Section]) -> None:
    if len(sections) < 2:
        return
    first = sections[0]
    if any(abs((s.shift_degree - first.shift_degree + 180) % 360 - 180) > 1e-9 for s in sections):
        network.is_radial = False
    elif any(abs(s.ratio - first.ratio) > 1e-9 for s in sections):
        names = listed((network.name(s.table, s.element) for s in sections), len(sections))
        network.notes.append(
            f"In parallel at different ratios, so their joint rating leaves out the current that "
            f"circulates: {names}."
        )
        network.radial_notes.add(network.notes[-1])
