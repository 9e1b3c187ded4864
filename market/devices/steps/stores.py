"""The step of many batteries or EVs, and each one's choice between charging and discharging."""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, lean_kernel, scratch
from market.arrays import Bools, Floats, Ints
from market.devices.steps.store import Store, solve_store, store_workspace


class StoreBounds(NamedTuple):
    """Batteries and EVs.

    energy[t] = energy[t-1] + hours * (efficiency * charge - discharge / discharge_efficiency)
    - trip_kwh[t], between `min_kwh` and `max_kwh`, and at least `end_kwh` after the last step.
    Relaxed, charge / charge_kw + discharge / discharge_kw <= 1; exactly, one of the two is zero.
    """

    rows: Ints
    cost_per_mwh: Floats
    charge_kw: Floats  # (store, step); 0 while away
    discharge_kw: Floats  # (store, step)
    efficiency: Floats
    discharge_efficiency: Floats
    start_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    end_kwh: Floats
    trip_kwh: Floats  # (store, step); cut to what the car can have charged by then
    last_value: Floats  # (store, step): of stored energy, as last found. It only saves time


@lean_kernel
def step_stores(
    first: int,
    last: int,
    stores: StoreBounds,
    hours: float,
    target: Floats,
    inverse_penalty: Floats,
    power: Floats,
    broken: Bools,
) -> None:
    work, overlap = store_workspace(target.shape[1]), scratch(target.shape[1])
    for i in range(first, last):
        row, store = stores.rows[i], _store_of(stores, i, hours)
        bounds = (stores.charge_kw[i], stores.discharge_kw[i], stores.trip_kwh[i])
        answer = (stores.last_value[i], power[row], overlap)
        solve_store(store, target[row], inverse_penalty[row], *bounds, work, *answer)
        broken[row] = _first_overlap(store, overlap) >= 0


@lean_kernel
def fix_directions(
    first: int,
    last: int,
    stores: StoreBounds,
    hours: float,
    target: Floats,
    inverse_penalty: Floats,
) -> None:
    """In each step where a store would charge and discharge at once, keep the better of the two."""
    steps = target.shape[1]
    work, power, overlap = store_workspace(steps), scratch(steps), scratch(steps)
    for i in range(first, last):
        row = stores.rows[i]
        most_in, most_out = stores.charge_kw[i], stores.discharge_kw[i]
        store, trip = _store_of(stores, i, hours), stores.trip_kwh[i]
        answer = (stores.last_value[i], power, overlap)
        problem = (store, target[row], inverse_penalty[row], most_in, most_out, trip, work, *answer)
        while True:
            solve_store(*problem)
            t = _first_overlap(store, overlap)
            if t < 0:
                break
            top_in, top_out = most_in[t], most_out[t]
            most_out[t] = 0.0
            fits = solve_store(*problem)
            charging = (
                _objective(store, target[row], inverse_penalty[row], power, overlap)
                if fits
                else np.inf
            )
            most_in[t], most_out[t] = 0.0, top_out
            fits = solve_store(*problem)
            if not fits or charging <= _objective(
                store, target[row], inverse_penalty[row], power, overlap
            ):
                most_in[t], most_out[t] = top_in, 0.0


@inner_kernel
def _objective(store: Store, target: Floats, soft: Floats, power: Floats, overlap: Floats) -> float:
    total = 0.0
    for t in range(len(target)):
        discharge = overlap[t] + max(-power[t], 0.0)
        total += (power[t] - target[t]) ** 2 / (2 * soft[t]) + store.cost * discharge
    return total


@inner_kernel
def _store_of(stores: StoreBounds, i: int, hours: float) -> Store:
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


@inner_kernel
def _first_overlap(store: Store, overlap: Floats) -> int:
    """The first step in which a store charges and discharges beyond rounding, or -1."""
    for t in range(len(overlap)):
        if overlap[t] > 1e-11 * store.high:
            return t
    return -1
