"""Limits in the users' terms: which are broken, which bind, and by how much."""

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.feeder import Feeder
from market.network.radial.flow import Flow
from market.network.radial.grid import DOWN, HIGH, LOW, UP, Grid
from market.outcome import Binding, Violation

# A schedule keeps a limit if it is this close: a fifth of what the AC check allows.
VOLTAGE_TOLERANCE_PU = 2e-5
RATING_TOLERANCE = 2e-4
_LEAST_SHADOW_PRICE_PER_MWH = 1e-3  # interior-point solvers leave less than this on slack limits
_VOLTAGE_KINDS = {LOW: "voltage_low", HIGH: "voltage_high"}


def excess_tolerance_mw(grid: Grid) -> Floats:
    """(node, limit): the tolerances above, in the units of `excess`."""
    voltage_mw = VOLTAGE_TOLERANCE_PU * 2 * np.sqrt(grid.v_min) * grid.low_scale
    ratings = (grid.rating_up * RATING_TOLERANCE, grid.rating_down * RATING_TOLERANCE)
    return np.stack([*ratings, voltage_mw, voltage_mw], axis=1)


def find_violations(feeder: Feeder, grid: Grid, flow: Flow) -> list[Violation]:
    over = flow.excess > excess_tolerance_mw(grid)
    found = []
    for step, node in np.argwhere(over[..., UP] | over[..., DOWN]).tolist():
        worse = int(np.argmax(flow.excess[step, node, : DOWN + 1]))
        limit_kva = float((feeder.rating_up_kva, feeder.rating_down_kva)[worse][node])
        if grid.is_current[node]:
            limit_kva *= float(np.sqrt(flow.v[step, grid.parent[node] if worse == UP else node]))
        excess_kva = float(flow.excess[step, node, worse]) * KW_PER_MW
        name = str(feeder.branch_names[node])
        values = (limit_kva, limit_kva + excess_kva, excess_kva)
        found.append(Violation(step, "line_rating", name, *values, "kVA"))
    for limit, kind in _VOLTAGE_KINDS.items():
        bounds_pu = feeder.v_min_pu if limit == LOW else feeder.v_max_pu
        for step, bus in np.argwhere(over[:, feeder.bus_node, limit]).tolist():
            node = feeder.bus_node[bus]
            bound_pu, vm_pu = float(bounds_pu[node]), float(np.sqrt(flow.v[step, node]))
            values = (bound_pu, vm_pu, abs(vm_pu - bound_pu))
            found.append(Violation(step, kind, str(feeder.bus_ids[bus]), *values, "p.u."))
    return sorted(found, key=lambda violation: violation.step)


def find_binding(feeder: Feeder, grid: Grid, limit_price: Floats) -> list[Binding]:
    found = []
    line_price = limit_price[..., UP] + limit_price[..., DOWN]
    for step, node in np.argwhere(line_price > _LEAST_SHADOW_PRICE_PER_MWH).tolist():
        name, price = str(feeder.branch_names[node]), float(line_price[step, node])
        found.append(Binding(step, "line_rating", name, price, "per MVAh"))
    # Buses that a switch joins share one limit, so name only the first.
    nodes, buses = np.unique(feeder.bus_node, return_index=True)
    mw_per_pu = 2 * np.sqrt(grid.v_min) * grid.low_scale
    for limit, kind in _VOLTAGE_KINDS.items():
        price_per_mwh = limit_price[:, nodes, limit]
        for step, i in np.argwhere(price_per_mwh > _LEAST_SHADOW_PRICE_PER_MWH).tolist():
            name = str(feeder.bus_ids[buses[i]])
            price = float(price_per_mwh[step, i] * mw_per_pu[nodes[i]])
            found.append(Binding(step, kind, name, price, "per p.u. and hour"))
    return sorted(found, key=lambda binding: binding.step)
