"""Find the tree under each substation, or name the loop that prevents it."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scenarios.feeders.network import Network, listed
from scenarios.feeders.prepare import nominal_kv
from scenarios.feeders.sections import Section

_MOST_LOOP_LINES = 200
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

    def path(self, node: int) -> list[int]:
        """From a node up to its substation."""
        nodes = [node]
        while self.parent[nodes[-1]] >= 0:
            nodes.append(self.parent[nodes[-1]])
        return nodes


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
    closing = []
    while waiting:
        here, above = heapq.heappop(waiting)
        joining = [s if group[s.bus_a] == above else s.reversed() for s in links[above][here]]
        if here in node_of or (above >= 0 and here in roots):
            closing.append((above, here))
            continue
        parent = node_of.get(above, -1)
        v_set_pu = roots[here] if parent < 0 else tree.v_set_pu[parent]
        node_of[here] = tree.add(parent, v_set_pu, joining)
        _check_parallel(network, joining)
        for below in links[here]:
            if below != above:
                heapq.heappush(waiting, (below, here))

    tree.node_of_bus = {bus: node_of[g] for bus, g in group.items() if g in node_of}
    if closing:
        (a, b), count = closing[0], len({frozenset(pair) for pair in closing})
        _refuse_loop(network, tree, node_of[a], node_of[b], links[a][b][0], count)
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

    def names() -> str:
        return listed((network.name(s.table, s.element) for s in sections), len(sections))

    if any(abs((s.shift_degree - first.shift_degree + 180) % 360 - 180) > 1e-9 for s in sections):
        network.refuse(
            f"{names()}: in parallel with different phase shifts, they form a loop. "
            "Give them one shift, or open all but one.",
            radial=True,
        )
    elif any(abs(s.ratio - first.ratio) > 1e-9 for s in sections):
        network.notes.append(
            f"In parallel at different ratios, so their joint rating leaves out the current that "
            f"circulates: {names()}."
        )


def _refuse_loop(network: Network, tree: Tree, a: int, b: int, tie: Section, count: int) -> None:
    up_a, up_b = tree.path(a), tree.path(b)
    shared = set(up_a) & set(up_b)
    down, up = (
        [tree.sections[n][0] for n in nodes if n not in shared and tree.parent[n] >= 0]
        for nodes in (up_a[::-1], up_b)
    )
    loop = [*down, tie, *up]
    lines = listed((network.name(s.table, s.element) for s in loop), len(loop), _MOST_LOOP_LINES)
    if not shared:
        what = "This path joins two substations, which makes a loop"
    elif len(loop) == 1:
        what = "This starts and ends at one bus, or at two that a closed switch joins"
    else:
        what = "These form a loop"
    network.refuse(
        f"the grid is meshed ({count} {'loop' if count == 1 else 'loops'}), and the market needs "
        f"a radial one. {what}: {lines}. Open one of them with feeder.open_lines.",
        radial=True,
    )
