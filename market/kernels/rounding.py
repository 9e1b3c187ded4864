"""Each device's choice of its own binaries. A choice is kept by setting a bound to zero."""

import numpy as np

from market.arrays import Floats
from market.fleet import Loads, Stores
from market.jit import kernel
from market.kernels.devices import first_overlap, store_of
from market.kernels.load import solve_load
from market.kernels.store import solve_store, store_workspace

_SWAP_CANDIDATES = 4  # on either side of the cut between chosen and other steps


@kernel
def fix_directions(
    first: int, last: int, stores: Stores, hours: float, wish: Floats, softness: Floats
) -> None:
    """In each step where a store would charge and discharge at once, keep the better of the two."""
    steps = wish.shape[1]
    work, power, overlap = store_workspace(steps), np.empty(steps), np.empty(steps)
    for i in range(first, last):
        row = stores.rows[i]
        most_in, most_out = stores.charge_kw[i], stores.discharge_kw[i]
        store, trip = store_of(stores, i, hours), stores.trip_kwh[i]
        problem = (store, wish[row], softness[row], most_in, most_out, trip, work, power, overlap)
        while True:
            solve_store(*problem)
            t = first_overlap(store, overlap)
            if t < 0:
                break
            top_in, top_out = most_in[t], most_out[t]
            most_out[t] = 0.0
            charging = solve_store(*problem)
            most_in[t], most_out[t] = 0.0, top_out
            if charging <= solve_store(*problem):
                most_in[t], most_out[t] = top_in, 0.0


@kernel
def fix_steps(first: int, last: int, loads: Loads, wish: Floats, soft: Floats) -> None:
    """Keep each load's `max_steps` most used steps, and swap at the margin while that pays."""
    steps = wish.shape[1]
    wanted, change = np.empty(steps), np.empty(steps)
    merit, full = np.empty(steps), np.empty(steps)
    order = np.empty(steps, np.int64)
    for i in range(first, last):
        row, limit, allowed = loads.rows[i], loads.limit_kw[i], loads.max_steps[i]
        softness, count, widest = soft[row], 0, 0.0
        for t in range(steps):
            widest = max(widest, limit[t])
            wanted[t] = wish[row, t] - loads.base_kw[i, t]
            full[t] = limit[t]
            count += limit[t] > 0
        if count <= allowed:
            continue
        problem = (
            loads.cost_per_mwh[i],
            loads.shed_kw[i],
            allowed,
            wanted,
            softness,
            limit,
            change,
        )
        price = solve_load(*problem)[1]

        count = 0
        for t in range(steps):
            if full[t] > 0:
                # Unused steps rank below all used ones, by how much they are tempted.
                tempted = abs(wanted[t] / softness[t] - price) - loads.cost_per_mwh[i]
                tie = np.arctan(tempted * full[t] / widest / 100)
                merit[t] = abs(change[t]) / full[t] + 1e-6 * tie
                k = count
                while k > 0 and merit[order[k - 1]] < merit[t]:
                    order[k] = order[k - 1]
                    k -= 1
                order[k] = t
                count += 1
        for k in range(allowed, count):
            limit[order[k]] = 0.0

        best, improved = solve_load(*problem)[0], True
        while improved:
            improved = False
            for a in range(max(allowed - _SWAP_CANDIDATES, 0), allowed):
                for b in range(allowed, min(allowed + _SWAP_CANDIDATES, count)):
                    old, new = order[a], order[b]
                    limit[old], limit[new] = 0.0, full[new]
                    trial = solve_load(*problem)[0]
                    if trial < best - 1e-9 * widest:
                        best, improved, order[a], order[b] = trial, True, new, old
                    else:
                        limit[old], limit[new] = full[old], 0.0
