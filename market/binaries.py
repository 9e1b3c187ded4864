"""From the relaxed devices to ones whose binaries are fixed."""

from dataclasses import replace

import numpy as np

from market.arrays import Bools, Floats
from market.fleet import Fleet
from market.jit import over_rows
from market.kernels.rounding import fix_directions, fix_steps


def fix_binaries(fleet: Fleet, wish_kw: Floats, softness: Floats) -> Fleet:
    """A narrower fleet, in which each device's answer to `wish_kw` keeps its binaries.

    Each device decides alone, by the objective of `kernels.devices`: for a price and a schedule to
    stay near, `wish_kw = schedule_kw - softness * price`. A store fixes only the steps where
    it would overlap, so under other prices it may need another call.
    """
    loads, stores = fleet.loads, fleet.stores
    loads = loads._replace(limit_kw=loads.limit_kw.copy())
    stores = stores._replace(
        charge_kw=stores.charge_kw.copy(), discharge_kw=stores.discharge_kw.copy()
    )
    shared = (wish_kw, softness)
    over_rows(fix_steps, len(loads.rows), loads.limit_kw.size, loads, *shared)
    cells = stores.charge_kw.size
    over_rows(fix_directions, len(stores.rows), cells, stores, fleet.step_hours, *shared)
    return replace(fleet, loads=loads, stores=stores)


def restrict(fleet: Fleet, may_charge: Bools, may_discharge: Bools, may_change: Bools) -> Fleet:
    """The fleet with these (store, step) and (load, step) choices fixed."""
    stores = fleet.stores._replace(
        charge_kw=fleet.stores.charge_kw * may_charge,
        discharge_kw=fleet.stores.discharge_kw * may_discharge,
    )
    loads = fleet.loads._replace(limit_kw=fleet.loads.limit_kw * may_change)
    return replace(fleet, loads=loads, stores=stores)


def fix_every_direction(fleet: Fleet, power_kw: Floats) -> Fleet:
    """Hold each store to the directions of a schedule that has no overlap, so none can arise."""
    discharging = power_kw[fleet.stores.rows] < 0
    return restrict(fleet, ~discharging, discharging, np.asarray(True))
