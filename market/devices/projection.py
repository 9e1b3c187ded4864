"""From a valid schedule to one that keeps the connections' limits too, as far as any does.

Accelerated projected gradient on the squared excess (Beck and Teboulle, 2009). A prosumer stops
when it keeps its limits or gets no nearer, so its answer does not depend on others.
"""

import numpy as np

from market.arrays import Floats, Ints, clip
from market.devices.connection import Connections
from market.devices.group import Group
from market.devices.table import Devices

_MOST_STEPS = 400
_WITHIN_KW = 1e-7
_STALLED, _STALL_STEPS = 1e-4, 10  # an excess that falls by less in this many steps is the least


def project(
    devices: Devices, groups: list[Group], limits: Connections, size_kw: Floats, near_kw: Floats
) -> Floats:
    """`groups` have no costs. Most prosumers stop early, so the rest go on alone, in `rows`."""
    inverse_penalty = np.outer(size_kw, np.ones(near_kw.shape[1]))
    share = (size_kw / devices.sum_by_prosumer(size_kw)[devices.prosumer])[:, None]
    found_kw, target_kw, moved_kw = near_kw.copy(), near_kw.copy(), near_kw.copy()
    rows: Ints = np.flatnonzero(np.isin(devices.prosumer, limits.prosumers))
    power_kw = ahead_kw = near_kw[rows]
    is_open, earlier_kw = np.ones(len(rows), bool), np.full(power_kw.shape, np.inf)
    for done in range(_MOST_STEPS):
        over_kw = _excess_kw(limits, devices.prosumer[rows], power_kw)
        worst_kw = np.abs(over_kw).max(axis=1)
        is_open &= worst_kw > _WITHIN_KW
        if done % _STALL_STEPS == 0:
            is_open &= np.abs(over_kw - earlier_kw).max(axis=1) > _STALLED * worst_kw
            found_kw[rows] = power_kw
            power_kw, ahead_kw, earlier_kw = power_kw[is_open], ahead_kw[is_open], over_kw[is_open]
            rows, is_open = rows[is_open], is_open[is_open]
            groups = [group.stepping(rows) for group in groups]
        if not is_open.any():
            break
        target_kw[rows] = ahead_kw - share[rows] * _excess_kw(
            limits, devices.prosumer[rows], ahead_kw
        )
        for group in groups:
            group.step(target_kw, inverse_penalty, moved_kw, np.zeros(len(devices), bool))
        next_kw = np.where(is_open[:, None], moved_kw[rows], power_kw)
        power_kw, ahead_kw = next_kw, next_kw + done / (done + 3) * (next_kw - power_kw)
    found_kw[rows] = power_kw
    return found_kw


def _excess_kw(limits: Connections, prosumer: Ints, power_kw: Floats) -> Floats:
    """For each of these devices: that of its connection."""
    is_first = np.ones(len(prosumer), bool)  # they are sorted
    is_first[1:] = prosumer[1:] != prosumer[:-1]
    owners, starts, owner = prosumer[is_first], is_first.nonzero()[0], is_first.cumsum() - 1
    net_kw, at = np.add.reduceat(power_kw, starts), np.searchsorted(limits.prosumers, owners)
    return (net_kw - clip(net_kw, limits.least_kw[at], limits.most_kw[at]))[owner]
