"""How all devices get through one step. Arrays have an entry per device."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.devices.fleet import Fleet
from market.model.outcome import Violation


class Stepped(NamedTuple):
    state: Floats
    shortfall_kwh: Floats


def forecast_shares(fleet: Fleet, step: int) -> Floats:
    """The value of the series that each device follows."""
    return fleet.gather(lambda group: group.series[:, step])


def respond(fleet: Fleet, step: int, scheduled_kw: Floats, state: Floats, shares: Floats) -> Floats:
    """What each draws: the schedule, as far as its physics and the real series allow."""
    power_kw = np.empty(len(state))
    for group in fleet.groups:
        rows = group.rows
        power_kw[rows] = group.respond(step, scheduled_kw[rows], state[rows], shares[rows])
    return power_kw


def advance(fleet: Fleet, step: int, power_kw: Floats, state: Floats) -> Stepped:
    after = Stepped(np.empty(len(state)), np.empty(len(state)))
    for group in fleet.groups:
        rows = group.rows
        after.state[rows], after.shortfall_kwh[rows] = group.advance(
            step, power_kw[rows], state[rows]
        )
    return after


def follow(fleet: Fleet, step: int, scheduled_kw: Floats, state: Floats) -> Floats:
    """The state after one step of a schedule, if the forecast holds."""
    after = state.copy()
    for group in fleet.groups:
        if group.state_column:
            rows = group.rows
            power_kw = group.respond(step, scheduled_kw[rows], state[rows], group.series[:, step])
            after[rows] = group.advance(step, power_kw, state[rows])[0]
    return after


def state_after(fleet: Fleet, device_kw: Floats, state: Floats) -> Floats:
    """Where a (device, step) schedule leads if the forecast holds."""
    for step, scheduled_kw in enumerate(device_kw.T):
        state = follow(fleet, step, scheduled_kw, state)
    return state


def went_without(
    fleet: Fleet, power_kw: Floats, state: Floats, short_kwh: Floats
) -> list[Violation]:
    """The prosumers' own limits that a day broke, from (device, step) arrays."""
    found = fleet.connections.violations(fleet.devices, power_kw)
    for group in fleet.groups:
        found += group.went_without(short_kwh[group.rows], state[group.rows])
    return found
