"""Compile or load the kernels, so that this is not counted as part of a day's clearing."""

from dataclasses import fields
from typing import Any

import numpy as np

from market.agents.messages import Decide
from market.agents.roles import ThisProcess, start_agents
from market.day import Day, Settings
from market.devices.kinds import KINDS, build_devices, initial_state
from market.devices.outlook import Tariff
from market.feeder import RadialFeeder
from market.horizon import Horizon
from market.methods.admm import Admm

_STEPS = 2
_done: set[tuple[Any, ...]] = set()


def warm_up(day: Day | None = None) -> None:
    """Clear a tiny day that needs the same device kernels as this one. By default, all of them."""
    kinds, has_inverters, has_connections = tuple(range(len(KINDS))), True, True
    if day is not None:
        fleet = day.fleet()
        kinds = tuple(KINDS.index(type(group)) for group in fleet.groups)
        has_inverters = len(fleet.inverters.rows) > 0
        has_connections = len(fleet.connections.prosumers) > 0
    needs = (
        tuple(kind for kind in kinds if KINDS[kind].has_kernel),
        has_inverters,
        has_connections,
    )
    if needs not in _done:
        _clear(_tiny_day(*needs))
        _done.add(needs)


def _tiny_day(kinds: tuple[int, ...], has_inverters: bool, has_connections: bool) -> Day:
    """One line, and one prosumer with a device of each kind."""
    pair, ones, kind = np.arange(2), np.ones(_STEPS), np.array(kinds or [0])
    tree = {"bus_node": pair, "parent": pair - 1, "ratio": np.ones(2), "v_set_pu": np.ones(2)}
    zeros = {f.name: np.zeros(2) for f in fields(RadialFeeder) if f.default is not None}
    feeder = RadialFeeder(**zeros | tree)  # type: ignore[arg-type]
    names = {c.name for k in KINDS for c in k.columns if c.default is None} | {"kva"}
    given = dict.fromkeys(names - ({"kva"} if not has_inverters else set()), np.ones(len(kind)))
    devices = build_devices(pair[1:], pair[1:], 0 * kind, kind, kind, given)
    horizon = Horizon(step_hours=1.0, committed=_STEPS, clock_minute=np.arange(_STEPS) * 60)
    more: Any = {"temperature_c": ones, "tariff": Tariff(network_per_mwh=1.0 * has_connections)}
    return Day(feeder, devices, horizon, ones, ones, ones, ones, initial_state(devices), **more)


def _clear(day: Day) -> None:
    agents = start_agents(day, Settings(), ThisProcess())
    Admm(agents, Settings(), day.horizon.step_hours).solve()
    price = agents.lmo.opening().price_per_mwh
    agents.prosumers.decide(Decide(price, 1.0, afresh=True, final=False))
