"""The tree's four limits per node, as the interface lists them."""

import numpy as np

from market.arrays import KW_PER_MW
from market.model.feeder import RadialFeeder
from market.network.interface import CEILING, FLOOR, RATING, Limits
from market.network.radial.grid import Grid


def list_limits(feeder: RadialFeeder, grid: Grid) -> Limits:
    nodes = feeder.node_count
    line = np.where(grid.parent >= 0, np.cumsum(grid.parent >= 0) - 1, -1)
    # Buses that a switch joins share one limit, which bears the name of the first.
    bus, (named, first) = np.full(nodes, -1), np.unique(feeder.bus_node, return_index=True)
    bus[named] = first
    per_kva, per_pu = np.full(nodes, 1 / KW_PER_MW), 2 * np.sqrt(grid.v_min) * grid.low_scale
    bounds = [feeder.rating_up_kva, feeder.rating_down_kva, feeder.v_min_pu, feeder.v_max_pu]
    return Limits(
        exists=grid.has_limit.ravel(),
        kind=np.tile([RATING, RATING, FLOOR, CEILING], nodes),
        element=np.stack([line, line, bus, bus], axis=1).ravel(),
        phases=np.full(grid.has_limit.size, ""),
        bound=np.stack(bounds, axis=1).ravel(),
        mw_per_unit=np.stack([per_kva, per_kva, per_pu, per_pu], axis=1).ravel(),
    )
