"""Every device's step, over arrays. A device is drawn to `wish`, by `size * ease` kW per price."""

import numpy as np

from market.arrays import Bools, Floats
from market.fleet import Fleet, Loads, Panels, Stores
from market.kernels.jit import kernel, over_rows
from market.kernels.load import solve_load
from market.kernels.store import Store, solve_store, store_workspace

OVERLAP_SHARE = 1e-9  # of a store's size: less than this is rounding


def solve_devices(
    fleet: Fleet, wish_kw: Floats, size_kw: Floats, ease: Floats, power_kw: Floats, broken: Bools
) -> None:
    """Fill `power_kw`, and mark in `broken` each device that breaks its binaries."""
    shared = (wish_kw, size_kw, ease, power_kw)
    panels, loads, stores = len(fleet.panels.rows), len(fleet.loads.rows), len(fleet.stores.rows)
    steps = len(ease)
    over_rows(_panels, panels, panels * steps // 8, fleet.panels, *shared)
    over_rows(_loads, loads, loads * steps, fleet.loads, *shared, broken)
    over_rows(_stores, stores, 2 * stores * steps, fleet.stores, fleet.step_hours, *shared, broken)


@kernel
def store_of(stores: Stores, i: int, hours: float) -> Store:
    return Store(
        hours,
        stores.cost_per_mwh[i],
        stores.efficiency[i],
        1 / stores.discharge_efficiency[i],
        stores.start_kwh[i],
        stores.min_kwh[i],
        stores.max_kwh[i],
        stores.end_kwh[i],
    )


@kernel
def _panels(
    first: int, last: int, panels: Panels, wish: Floats, size: Floats, ease: Floats, power: Floats
) -> None:
    for i in range(first, last):
        row = panels.rows[i]
        for t in range(len(ease)):
            free = wish[row, t] + size[row] * ease[t] * panels.cost_per_mwh[i]
            power[row, t] = min(max(free, -panels.available_kw[i, t]), 0.0)


@kernel
def _loads(
    first: int,
    last: int,
    loads: Loads,
    wish: Floats,
    size: Floats,
    ease: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    steps = len(ease)
    wanted, softness, change = np.empty(steps), np.empty(steps), np.empty(steps)
    for i in range(first, last):
        row = loads.rows[i]
        for t in range(steps):
            wanted[t] = wish[row, t] - loads.base_kw[i, t]
            softness[t] = size[row] * ease[t]
        cost, shed, max_steps = loads.cost_per_mwh[i], loads.shed_kw[i], loads.max_steps[i]
        solve_load(cost, shed, max_steps, wanted, softness, loads.limit_kw[i], change)
        changed = 0
        for t in range(steps):
            power[row, t] = loads.base_kw[i, t] + change[t]
            changed += change[t] != 0
        broken[row] = changed > max_steps


@kernel
def _stores(
    first: int,
    last: int,
    stores: Stores,
    hours: float,
    wish: Floats,
    size: Floats,
    ease: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    steps = len(ease)
    work, softness, overlap = store_workspace(steps), np.empty(steps), np.empty(steps)
    for i in range(first, last):
        row = stores.rows[i]
        for t in range(steps):
            softness[t] = size[row] * ease[t]
        store, trip = store_of(stores, i, hours), stores.trip_kwh[i]
        most_in, most_out = stores.charge_kw[i], stores.discharge_kw[i]
        solve_store(store, wish[row], softness, most_in, most_out, trip, work, power[row], overlap)
        broken[row] = False
        for t in range(steps):
            broken[row] |= overlap[t] > OVERLAP_SHARE * size[row]
