"""Voltage limits and ratings: from the study, else the feeder's file, else the defaults."""

from typing import Any

import numpy as np

from market.arrays import Floats, Ints
from scenarios.inputs.feeders.network import Network, near_lines
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.tree import Tree

DEFAULT_V_MIN_PU, DEFAULT_V_MAX_PU = 0.9, 1.1
_PLACEHOLDER_V_MIN_PU, _PLACEHOLDER_V_MAX_PU = 0.0, 2.0


def _is_given(limit_pu: Any) -> Any:
    return (limit_pu > _PLACEHOLDER_V_MIN_PU) & (limit_pu < _PLACEHOLDER_V_MAX_PU)


def own_limits(network: Network) -> tuple[str, ...]:
    """The keys whose limit the file gives."""
    bus = network.tables["bus"]
    bus = bus[bus.min_vm_pu != bus.max_vm_pu]
    limits = {"v_min_pu": bus.min_vm_pu, "v_max_pu": bus.max_vm_pu}
    return tuple(key for key, limit_pu in limits.items() if _is_given(limit_pu).any())


def voltage_limits(
    network: Network,
    tree: Tree,
    buses: Any,
    bus_node: Ints,
    options: FeederOptions,
) -> tuple[Floats, Floats]:
    """Per node, the tightest limits of its buses. Substations and open ends have none."""
    table, v_min_pu, v_max_pu = network.tables["bus"], options.v_min_pu, options.v_max_pu
    limited = np.array(tree.parent)[bus_node] >= 0
    buses, nodes = buses[limited], bus_node[limited]
    low, high = table.min_vm_pu[buses].to_numpy(), table.max_vm_pu[buses].to_numpy()
    has_low, has_high = _is_given(low), _is_given(high)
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
    network: Network, tree: Tree, ids: dict[int, Any], options: FeederOptions
) -> dict[int, float]:
    """The study's rating in kVA for each branch that it names, in either direction.

    Without `own_ratings`, every other branch is given no limit.
    """
    branch_of = {
        (str(ids[s.bus_a]), str(ids[s.bus_b])): branch
        for branch, sections in enumerate(tree.sections)
        for s in sections
        if not s.open_b
    }
    rated: dict[int, float] = {}
    for from_bus, to_bus, kva in options.ratings:
        a, b = str(from_bus).strip(), str(to_bus).strip()
        branch = branch_of.get((a, b), branch_of.get((b, a)))
        if branch is None:
            problem = f"no line in service joins buses {a} and {b} in {network.label}. "
            problem += near_lines(list(branch_of), a, b)
        elif not kva > 0:
            problem = f"the rating of {a}-{b} must be above zero."
        elif rated.setdefault(branch, kva) != kva:
            problem = f"line {a}-{b} has two ratings. Keep one; parallel lines share it."
        else:
            continue
        network.problems.append(f"feeder.ratings: {problem}")
    unrated = [] if options.own_ratings else [i for i, s in enumerate(tree.sections) if s]
    return dict.fromkeys(unrated, np.inf) | rated
