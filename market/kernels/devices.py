"""Every device's step, over arrays: least cost + sum (power - wish)^2 / (2 softness)."""

import numpy as np

from market.arrays import Bools, Floats
from market.fleet import Fleet, Loads, Panels, Stores
from market.jit import kernel, over_rows
from market.kernels.load import solve_load
from market.kernels.store import Store, solve_store, store_workspace


def solve_devices(
    fleet: Fleet, wish_kw: Floats, softness: Floats, power_kw: Floats, broken: Bools
) -> None:
    """Fill `power_kw`, and mark in `broken` each device that breaks its binaries."""
    shared = (wish_kw, softness, power_kw)
    panels, loads, stores = len(fleet.panels.rows), len(fleet.loads.rows), len(fleet.stores.rows)
    steps = wish_kw.shape[1]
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
def first_overlap(store: Store, overlap: Floats) -> int:
    """The first step in which a store charges and discharges beyond rounding, or -1."""
    for t in range(len(overlap)):
        if overlap[t] > 1e-11 * store.high:
            return t
    return -1


@kernel
def _panels(
    first: int, last: int, panels: Panels, wish: Floats, softness: Floats, power: Floats
) -> None:
    for i in range(first, last):
        row = panels.rows[i]
        for t in range(wish.shape[1]):
            free = wish[row, t] + softness[row, t] * panels.cost_per_mwh[i]
            power[row, t] = min(max(free, -panels.available_kw[i, t]), 0.0)


@kernel
def _loads(
    first: int,
    last: int,
    loads: Loads,
    wish: Floats,
    softness: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    steps = wish.shape[1]
    wanted, change = np.empty(steps), np.empty(steps)
    for i in range(first, last):
        row = loads.rows[i]
        for t in range(steps):
            wanted[t] = wish[row, t] - loads.base_kw[i, t]
        cost, shed, max_steps = loads.cost_per_mwh[i], loads.shed_kw[i], loads.max_steps[i]
        solve_load(cost, shed, max_steps, wanted, softness[row], loads.limit_kw[i], change)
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
    softness: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    work, overlap = store_workspace(wish.shape[1]), np.empty(wish.shape[1])
    for i in range(first, last):
        row, store = stores.rows[i], store_of(stores, i, hours)
        bounds = (stores.charge_kw[i], stores.discharge_kw[i], stores.trip_kwh[i])
        solve_store(store, wish[row], softness[row], *bounds, work, power[row], overlap)
        broken[row] = first_overlap(store, overlap) >= 0
