"""The tree's four limits per node, as the interface lists them."""

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.feeder import RadialFeeder
from market.network.interface import CEILING, FLOOR, RATING, Limits
from market.network.limits import RATING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from market.network.radial.grid import Grid


def list_limits(feeder: RadialFeeder, grid: Grid) -> Limits:
    nodes = feeder.node_count
    line = np.where(grid.parent >= 0, np.cumsum(grid.parent >= 0) - 1, -1)
    # Buses that a switch joins share one limit, which bears the name of the first.
    bus, (named, first) = np.full(nodes, -1), np.unique(feeder.bus_node, return_index=True)
    bus[named] = first
    per_kva, per_pu = np.full(nodes, 1 / KW_PER_MW), _mw_per_pu(grid)
    bounds = [feeder.rating_up_kva, feeder.rating_down_kva, feeder.v_min_pu, feeder.v_max_pu]
    return Limits(
        exists=grid.has_limit.ravel(),
        kind=np.tile([RATING, RATING, FLOOR, CEILING], nodes),
        element=np.stack([line, line, bus, bus], axis=1).ravel(),
        phases=np.full(grid.has_limit.size, ""),
        bound=np.stack(bounds, axis=1).ravel(),
        mw_per_unit=np.stack([per_kva, per_kva, per_pu, per_pu], axis=1).ravel(),
    )


def excess_tolerance_mw(grid: Grid) -> Floats:
    """(node, limit): by how much a schedule may pass each."""
    voltage_mw = VOLTAGE_TOLERANCE_PU * _mw_per_pu(grid)
    ratings = (grid.rating_up * RATING_TOLERANCE, grid.rating_down * RATING_TOLERANCE)
    return np.stack([*ratings, voltage_mw, voltage_mw], axis=1)


def _mw_per_pu(grid: Grid) -> Floats:
    return 2 * np.sqrt(grid.v_min) * grid.low_scale
