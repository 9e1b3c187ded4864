"""Voltage limits and ratings: from the study, else the feeder's file, else the defaults."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from market.arrays import Floats, Ints
from scenarios.feeders.network import Network, listed
from scenarios.feeders.source import Rating
from scenarios.feeders.tree import Tree

DEFAULT_V_MIN_PU, DEFAULT_V_MAX_PU = 0.9, 1.1
_PLACEHOLDER_V_MIN_PU, _PLACEHOLDER_V_MAX_PU = 0.0, 2.0


def voltage_limits(
    network: Network,
    tree: Tree,
    buses: Any,
    bus_node: Ints,
    v_min_pu: float | None,
    v_max_pu: float | None,
) -> tuple[Floats, Floats]:
    """Per node, the tightest limits of its buses. Substations and open ends have none."""
    table = network.tables["bus"]
    limited = np.array(tree.parent)[bus_node] >= 0
    buses, nodes = buses[limited], bus_node[limited]
    low, high = table.min_vm_pu[buses].to_numpy(), table.max_vm_pu[buses].to_numpy()
    has_low = (low > _PLACEHOLDER_V_MIN_PU) & (low < _PLACEHOLDER_V_MAX_PU)
    has_high = (high > _PLACEHOLDER_V_MIN_PU) & (high < _PLACEHOLDER_V_MAX_PU)
    pinned = has_low & (low == high)
    if pinned.any() and None in (v_min_pu, v_max_pu):
        network.notes.append(
            "Equal upper and lower voltage limits are read as none given: "
            f"{network.name_rows('bus', table.index.isin(buses[pinned]))}."
        )
    low = np.where(has_low & ~pinned, low, DEFAULT_V_MIN_PU) if v_min_pu is None else v_min_pu
    high = np.where(has_high & ~pinned, high, DEFAULT_V_MAX_PU) if v_max_pu is None else v_max_pu

    v_min, v_max = np.zeros(len(tree.parent)), np.full(len(tree.parent), np.inf)
    np.maximum.at(v_min, nodes, low)
    np.minimum.at(v_max, nodes, high)
    if (crossed := v_min[nodes] >= v_max[nodes]).any():
        first = nodes[crossed][0]
        network.refuse_rows(
            "bus",
            table.index.isin(buses[crossed]),
            f"the lowest voltage allowed ({v_min[first]:g} p.u.) is not below the highest "
            f"({v_max[first]:g}). Set feeder.v_min_pu and feeder.v_max_pu.",
        )
    return v_min, v_max


def rated_branches(
    network: Network, tree: Tree, ids: dict[int, Any], ratings: Sequence[Rating]
) -> dict[int, float]:
    """The study's rating in kVA for each branch that it names, in either direction."""
    if not ratings:
        return {}
    branch_of = {
        (str(ids[s.bus_a]), str(ids[s.bus_b])): branch
        for branch, sections in enumerate(tree.sections)
        for s in sections
        if not s.open_b
    }
    rated: dict[int, float] = {}
    for from_bus, to_bus, kva in ratings:
        a, b = str(from_bus).strip(), str(to_bus).strip()
        branch = branch_of.get((a, b), branch_of.get((b, a)))
        if branch is None:
            problem = f"no line in service joins buses {a} and {b} in {network.label}. "
            problem += _near_lines(list(branch_of), a, b)
        elif not kva > 0:
            problem = f"the rating of {a}-{b} must be above zero."
        elif rated.setdefault(branch, kva) != kva:
            problem = f"line {a}-{b} has two ratings. Keep one; parallel lines share it."
        else:
            continue
        network.problems.append(f"feeder.ratings: {problem}")
    return rated


def _near_lines(lines: list[tuple[str, str]], a: str, b: str) -> str:
    near = [line for line in lines if a in line or b in line]
    lead = "Lines at these buses" if near else "Neither bus has a line. The lines are"
    return f"{lead}: {listed(map('-'.join, near or lines), len(near or lines))}."
