"""The feeder in the form that the network equations use, and the demand on it.

Network arrays are (step, node), in MW, Mvar and squared per-unit voltage. Each node has four
limits, each written as an excess in MW:

    UP, DOWN   |S| - rating * w at that terminal of its branch; w is |V| for amperes, else 1
    LOW        (v_min^2 - v) * low_scale
    HIGH       (v - v_max^2) * high_scale
"""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.model.feeder import RadialFeeder
from market.network.interface import LEAST_PATH_IMPEDANCE_PU

UP, DOWN, LOW, HIGH = range(4)
LIMITS_PER_NODE = 4


class Grid(NamedTuple):
    parent: Ints
    r: Floats
    x: Floats
    turns: Floats  # squared voltage behind the ratio, per squared voltage of the parent
    g_node: Floats  # every shunt at the node, those of its branches included
    b_node: Floats
    g_up: Floats
    b_up: Floats
    g_down: Floats
    b_down: Floats
    v_set: Floats
    v_min: Floats
    v_max: Floats
    low_scale: Floats
    high_scale: Floats
    rating_up: Floats
    rating_down: Floats
    is_current: Bools
    has_limit: Bools  # (node, limit)


def build_grid(feeder: RadialFeeder) -> Grid:
    parent = np.array(feeder.parent, dtype=np.int64)
    fed = parent >= 0
    turns = 1 / feeder.ratio**2
    g_node, b_node = feeder.g_shunt_pu + feeder.g_down_pu, feeder.b_shunt_pu + feeder.b_down_pu
    np.add.at(g_node, parent[fed], (feeder.g_up_pu * turns)[fed])
    np.add.at(b_node, parent[fed], (feeder.b_up_pu * turns)[fed])

    path_pu = np.hypot(feeder.r_pu, feeder.x_pu)
    for node in np.flatnonzero(fed):
        path_pu[node] += path_pu[parent[node]]
    path_pu = np.maximum(path_pu, LEAST_PATH_IMPEDANCE_PU)

    bounds = (feeder.rating_up_kva, feeder.rating_down_kva, feeder.v_min_pu, feeder.v_max_pu)
    has_limit = np.stack([fed & np.isfinite(b) & (b > 0) for b in bounds], axis=1)
    v_min = np.where(has_limit[:, LOW], feeder.v_min_pu, 1.0)
    v_max = np.where(has_limit[:, HIGH], feeder.v_max_pu, 1.0)

    def own(values: Floats) -> Floats:
        # One memory layout, so the kernels compile once.
        return np.array(values, dtype=float)

    return Grid(
        parent=parent,
        r=own(feeder.r_pu),
        x=own(feeder.x_pu),
        turns=own(turns),
        g_node=own(g_node),
        b_node=own(b_node),
        g_up=own(feeder.g_up_pu),
        b_up=own(feeder.b_up_pu),
        g_down=own(feeder.g_down_pu),
        b_down=own(feeder.b_down_pu),
        v_set=own(feeder.v_set_pu**2),
        v_min=v_min**2,
        v_max=v_max**2,
        low_scale=1 / (2 * v_min * path_pu),
        high_scale=1 / (2 * v_max * path_pu),
        rating_up=feeder.rating_up_kva / KW_PER_MW,
        rating_down=feeder.rating_down_kva / KW_PER_MW,
        is_current=np.array(feeder.rating_is_current, dtype=bool),
        has_limit=has_limit,
    )


def at_nodes(feeder: RadialFeeder, buses: Ints, power_kw: Floats) -> Floats:
    """Sum (row, step) kW or kvar, each row at one bus, into (step, node) MW or Mvar."""
    total = np.zeros((feeder.node_count, power_kw.shape[1]))
    np.add.at(total, feeder.bus_node[buses], power_kw)
    return np.ascontiguousarray(total.T) / KW_PER_MW


def passive_at_nodes(feeder: RadialFeeder, kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
    """(step, node): MW and Mvar, from (step, bus) kW and kvar."""
    buses = np.arange(len(feeder.bus_ids))
    return at_nodes(feeder, buses, kw.T), at_nodes(feeder, buses, kvar.T)
