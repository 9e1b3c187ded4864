"""Compile or load the kernels, so that this is not counted as part of a day's clearing."""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from market.agents.messages import Decide
from market.agents.roles import ThisProcess, start_agents
from market.arrays import Floats
from market.day import Day, Horizon, Settings
from market.devices import Devices
from market.feeder import Feeder
from market.methods.admm import Admm


@cache
def warm_up() -> None:
    """Clear a day of one line and one device of each kind, and fix its binaries."""
    pair, ones = np.arange(2), np.ones(4)
    tree = {"bus_node": pair, "parent": pair - 1, "ratio": ones[:2], "v_set_pu": ones[:2]}
    owner = {"prosumer_names": pair[1:], "prosumer_bus": pair[1:], "prosumer": np.zeros(4, int)}
    feeder = _filled(Feeder, np.zeros(2), **tree)
    devices = _filled(Devices, ones, kind=np.arange(4), **owner)
    horizon = Horizon(step_hours=1.0, committed=4, clock_minute=np.arange(4) * 60)
    day = Day(feeder, devices, horizon, ones, ones, ones, ones, ones)
    agents = start_agents(day, Settings(), ThisProcess())
    Admm(agents, Settings(), horizon.step_hours).solve()
    for _ in range(3):  # until the LMO retunes
        agents.lmo.next_signal()
    agents.prosumers.decide(Decide(ones[None], 1.0, afresh=True, final=False))


def _filled(table: Any, default: Floats, **columns: Any) -> Any:
    return table(**{field.name: columns.get(field.name, default) for field in fields(table)})
