"""What homes do in one step beyond following a schedule. Arrays have an entry per device."""

import numpy as np

from market.arrays import Floats, clip
from market.devices import physics
from market.devices.fleet import Fleet


def left_alone_kw(
    fleet: Fleet, step: int, scheduled_kw: Floats, state: Floats, shares: Floats
) -> Floats:
    """Every device under its own controller. Those that balance a home come last."""
    power_kw = np.zeros(len(state))
    for group in fleet.groups:
        if not group.balances_home:
            given = (values[group.rows] for values in (scheduled_kw, state, shares))
            power_kw[group.rows] = group.left_alone_kw(step, *given)
    return with_batteries_kw(fleet, step, power_kw, state, shares)


def with_batteries_kw(
    fleet: Fleet, step: int, others_kw: Floats, state: Floats, shares: Floats
) -> Floats:
    """Add the devices that balance a home, in turn.

    The profile of such a device is the kW of a load that it serves too, and that is no device.
    Shared ones then balance all prosumers, each with the same share of what it can do.
    """
    devices, power_kw = fleet.devices, others_kw.copy()
    for group in fleet.groups:
        if group.balances_home:
            rows, owner = group.rows, devices.prosumer[group.rows]
            is_shared, own = devices.is_shared[rows] > 0, (state[rows], shares[rows])
            other_kw = np.where(group.table.profile >= 0, shares[rows], 0.0)
            turn = np.where(is_shared, -1, np.arange(len(rows)) - np.searchsorted(owner, owner))
            for now in range(turn.max() + 1):
                asked_kw = -devices.sum_by_prosumer(power_kw)[owner] - other_kw
                answer_kw = group.left_alone_kw(step, asked_kw, *own)
                power_kw[rows[turn == now]] = answer_kw[turn == now]
            if is_shared.any():
                needed_kw = -power_kw.sum() - other_kw[is_shared].max()
                flat_out_kw = np.full(len(rows), np.copysign(np.inf, needed_kw))
                most_kw = group.left_alone_kw(step, flat_out_kw, *own)[is_shared]
                share = needed_kw / most_kw.sum() if abs(needed_kw) < abs(most_kw.sum()) else 1.0
                power_kw[rows[is_shared]] = share * most_kw
    return power_kw


def catching_up_kw(
    fleet: Fleet, step: int, scheduled_kw: Floats, state: Floats, shares: Floats, planned: Floats
) -> Floats:
    """The schedule, and what returns each to its `planned` state, within its connection's limit."""
    power_kw, lag = physics.respond(fleet, step, scheduled_kw, state, shares), planned - state
    is_off, more_kw = np.abs(lag) > 0, np.zeros(len(lag))
    if not is_off.any():
        return power_kw
    for group in fleet.groups:
        if is_off[rows := group.rows].any():
            asked_kw = scheduled_kw[rows] + group.catch_up_kw(step, scheduled_kw[rows], lag[rows])
            more_kw[rows] = (
                group.respond(step, asked_kw, state[rows], shares[rows]) - power_kw[rows]
            )
    if not len(fleet.connections.prosumers):
        return power_kw + more_kw

    devices, limits = fleet.devices, fleet.connections
    net_kw, added_kw = fleet.net_kw(power_kw), fleet.net_kw(more_kw)
    room_kw = np.where(added_kw > 0, limits.most_kw[:, step], limits.least_kw[:, step]) - net_kw
    share = np.ones(len(devices.prosumer_names))
    share[limits.prosumers] = clip(room_kw / np.where(added_kw == 0, 1, added_kw), 0, 1)
    share[limits.prosumers[added_kw == 0]] = 1
    return power_kw + share[devices.prosumer] * more_kw


def planned_states(fleet: Fleet, device_kw: Floats, state: Floats) -> Floats:
    """(step, device): the state before each step of a (device, step) schedule, and after all."""
    states = [state]
    for step, scheduled_kw in enumerate(device_kw.T):
        states.append(physics.follow(fleet, step, scheduled_kw, states[-1]))
    return np.array(states)
