"""What devices draw that hangs on no state, for many steps at once. Arrays have a row per step."""

import numpy as np

from market.arrays import Floats, Ints
from market.devices.fleet import Fleet


def unchanged_rows_kw(fleet: Fleet, shares: Floats) -> Floats:
    return fleet.gather(lambda group: group.unchanged_kw(shares.T[group.rows]), len(shares)).T


def reactive_rows_kvar(
    fleet: Fleet, steps: range, traded_kvar: Floats, power_kw: Floats, unchanged_kw: Floats
) -> Floats:
    """Loads draw theirs as they want to, and inverters what their active power leaves.

    `traded_kvar` is the whole (device, step) schedule.
    """
    kvar, span = fleet.fixed_kvar(unchanged_kw.T), slice(steps.start, steps.stop)
    if len(at := fleet.inverters.rows):
        kvar[at] += fleet.inverters.within(power_kw.T[at], traded_kvar[at, span], span)
    return kvar.T


def at_points(point: Ints, power: Floats, points: int) -> Floats:
    """(step, point): the sums of (step, device) powers."""
    cells = np.add.outer(np.arange(len(power)) * points, point).ravel()
    sums = np.bincount(cells, power.ravel(), len(power) * points)
    return sums.astype(float, copy=False).reshape(-1, points)
