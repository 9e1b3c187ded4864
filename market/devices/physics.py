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


def unchanged_kw(fleet: Fleet, shares: Floats) -> Floats:
    return fleet.gather(lambda group: group.unchanged_kw(shares[group.rows, None])[:, 0])


def respond(fleet: Fleet, step: int, scheduled_kw: Floats, state: Floats, shares: Floats) -> Floats:
    """What each draws: the schedule, as far as its physics and the real series allow."""
    return fleet.gather(
        lambda group: group.respond(step, *(v[group.rows] for v in (scheduled_kw, state, shares)))
    )


def reactive_kvar(
    fleet: Fleet, step: int, traded_kvar: Floats, power_kw: Floats, wanted_kw: Floats
) -> Floats:
    """Loads draw theirs as they want to, and inverters what their active power leaves."""
    kvar, at = fleet.fixed_kvar(wanted_kw[:, None]), fleet.inverters.rows
    now = slice(step, step + 1)
    kvar[at] += fleet.inverters.within(power_kw[at, None], traded_kvar[at, None], now)
    return kvar[:, 0]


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
    power_kw = respond(fleet, step, scheduled_kw, state, forecast_shares(fleet, step))
    return advance(fleet, step, power_kw, state).state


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
