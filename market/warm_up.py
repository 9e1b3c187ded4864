"""Compile or load the kernels, so that this is not counted as part of a day's clearing.

Each half of the market runs a tiny day of its own, so two cores can compile them side by side.
"""

import json
import sys
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from market._compiled import compilers
from market._compiled.cache import awaits_compiling
from market._compiled.choice import backend
from market.admm.alone import agents_at
from market.admm.blocks import add_bids
from market.admm.dso import Dso
from market.admm.messages import Connections, Decide, ReactiveDemand, Request, Schedule
from market.admm.roles import ThisProcess
from market.admm.two_loop import run_loops
from market.day import Day, Settings
from market.devices.forecasts import Tariff
from market.devices.kinds import KINDS, build_devices, initial_state
from market.devices.physics import follow
from market.model.feeder import RadialFeeder
from market.model.horizon import Horizon
from market.network.nodal import factor
from market.network.radial.dispatch import dispatch_steps

_STEPS = 2
_PROSUMERS, _RADIAL = "prosumers", "radial"


class Needs(NamedTuple):
    """What decides which kernels the prosumers call."""

    kinds: tuple[str, ...]  # by class, since two kinds share the name "ev"
    has_inverters: bool = False
    has_connections: bool = False


_USUAL = Needs(("Loads", "Panels", "Batteries"))
_ALL = Needs(tuple(kind.__name__ for kind in KINDS if kind.has_kernel), True, True)


def begin_compiling(needs: Needs = _USUAL, is_radial: bool = True) -> None:
    """Start on what is not cached, without waiting. The defaults suit a study not yet read."""
    if is_radial and awaits_compiling(dispatch_steps):
        compilers.start(__name__, _RADIAL)
    if awaits_compiling(add_bids):
        compilers.start(__name__, _PROSUMERS, json.dumps(needs))


def warm_up(day: Day | None = None) -> None:
    """Have every kernel ready that this day needs. By default, all of them."""
    needs, is_radial = _ALL, day is None or isinstance(day.feeder, RadialFeeder)
    if day is not None:
        fleet = day.fleet()
        kinds = tuple(type(group).__name__ for group in fleet.groups if group.has_kernel)
        needs = Needs(kinds, len(fleet.inverters.rows) > 0, len(fleet.connections.prosumers) > 0)
    begin_compiling(needs, is_radial)
    if day is None or not is_radial:
        factor.warm_up()
    if is_radial:
        compilers.wait(_RADIAL)
        _run_radial_dso()
    compilers.wait(_PROSUMERS)
    _run_prosumers(needs)


@cache
def _run_prosumers(needs: Needs) -> None:
    day, price = _tiny_day(needs), np.ones((_STEPS, 2))
    agents = agents_at(day, Settings(), ThisProcess(), price, 0 * price)
    agents.prosumers.open(agents.lmo.opening())
    run_loops(agents, np.inf, "relaxation", [], max_rounds=1)
    price = agents.lmo.opening().price_per_mwh
    agents.prosumers.decide(Decide(price, 1.0, afresh=True, final=False))
    follow(fleet := day.fleet(), 0, fleet.rest_kw()[:, 0], day.state)


@cache
def _run_radial_dso() -> None:
    bus, row, price = np.array([1]), np.ones((1, _STEPS)), np.ones(_STEPS)
    dso = Dso(_one_line(), 1.0, np.ones((_STEPS, 2)), np.ones((_STEPS, 2)), Settings())
    dso.connect(Connections(bus, np.array([False])), ReactiveDemand(bus, row))
    dso.dispatch(Request(row, row, price, row, price, 1.0, np.arange(_STEPS), 1.0))
    dso.verify(Schedule(row, price))


def _one_line() -> RadialFeeder:
    pair = np.arange(2)
    tree = {"bus_node": pair, "parent": pair - 1, "ratio": np.ones(2), "v_set_pu": np.ones(2)}
    zeros = {f.name: np.zeros(2) for f in fields(RadialFeeder) if f.default is not None}
    return RadialFeeder(**zeros | tree)  # type: ignore[arg-type]


def _tiny_day(needs: Needs) -> Day:
    """One prosumer with a device of each kind."""
    kind = np.array([i for i, kind in enumerate(KINDS) if kind.__name__ in needs.kinds] or [0])
    names = {c.name for k in KINDS for c in k.columns if c.default is None}
    names = names | {"kva"} if needs.has_inverters else names - {"kva"}
    bus, ones = np.array([1]), np.ones(_STEPS)
    devices = build_devices(bus, bus, 0 * kind, kind, kind, dict.fromkeys(names, 1.0 + 0 * kind))
    horizon = Horizon(step_hours=1.0, committed=_STEPS, clock_minute=np.arange(_STEPS) * 60)
    tariff = Tariff(network_per_mwh=1.0 * needs.has_connections)
    more: Any = {"temperature_c": ones, "tariff": tariff}
    state = initial_state(devices)
    return Day(_one_line(), devices, horizon, ones, ones, ones, ones, state, **more)


if __name__ == "__main__":
    backend.hurry()
    if sys.argv[1] == _RADIAL:
        _run_radial_dso()
    else:
        kinds, *copies = json.loads(sys.argv[2])
        _run_prosumers(Needs(tuple(kinds), *copies))
