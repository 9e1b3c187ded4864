"""Compile or load the kernels, so that this is not counted as part of a day's clearing."""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from market.admm import Admm
from market.agents.roles import ThisProcess, start_agents
from market.day import Day, Horizon, Settings
from market.devices import Devices
from market.feeder import Feeder


@cache
def warm_up() -> None:
    """Clear a day of one line and one device of each kind, whose load must choose its one hour."""
    pair = np.arange(2)
    columns: dict[str, Any] = {field.name: np.zeros(2) for field in fields(Feeder)}
    columns |= {"bus_node": pair, "parent": pair - 1, "r_pu": pair / 100}
    feeder = Feeder(**columns | {"ratio": np.ones(2), "v_set_pu": np.ones(2)})

    columns = {field.name: np.full(4, 0.5) for field in fields(Devices)}
    columns |= {"prosumer_names": pair[1:], "prosumer_bus": pair[1:], "prosumer": np.zeros(4, int)}
    devices = Devices(**columns | {"kind": np.arange(4), "flex_hours": np.ones(4)})

    price, ones = np.array([10.0, 50.0, 11.0, 49.0]), np.ones(4)
    horizon = Horizon(step_hours=1.0, committed=4, clock_minute=np.arange(4) * 60)
    day = Day(feeder, devices, horizon, price, np.array([1, 0.7, 0.3, 0.9]), ones, ones, ones)
    Admm(start_agents(day, Settings(), ThisProcess()), Settings(), horizon.step_hours).solve()
