"""The prosumers' answers to fixed prices, with no network to heed."""

from dataclasses import replace
from typing import cast

import numpy as np

from market.admm.dso import Dso
from market.admm.messages import Connections, ReactiveDemand, Reply, Request, Schedule, Verdict
from market.admm.roles import Agents, Host, start_agents
from market.admm.two_loop import run_loops
from market.arrays import Floats
from market.day import Day, Settings
from market.model.outcome import Plan


class PriceList:
    """Stands in for the DSO: it carries any power, at (step, point) prices beyond wholesale."""

    def __init__(self, per_mwh: Floats, per_mvarh: Floats) -> None:
        self._active, self._reactive = per_mwh.T, per_mvarh.T
        self._nothing = np.zeros(len(per_mwh))

    def connect(self, connections: Connections, fixed: ReactiveDemand) -> None:
        at, is_reactive = connections.buses, connections.is_reactive[:, None]
        self._price = np.where(is_reactive, self._reactive[at], self._active[at])

    def dispatch(self, request: Request) -> Reply:
        carried_kw, zero = request.target_kw - request.bid_slope * self._price, self._nothing
        return Reply(carried_kw, self._price, zero, zero, zero, zero, solved=zero == 0)

    def verify(self, schedule: Schedule) -> Verdict:
        return Verdict(self._price, 0 * self._price, self._nothing, True, True, 0.0)

    def limit_prices(self) -> None:
        return None


def agents_at(day: Day, settings: Settings, host: Host, dlmp: Floats, per_mvarh: Floats) -> Agents:
    """Agents whose loops end at these (step, point) prices."""
    prices = cast(Dso, PriceList(dlmp - day.price_per_mwh[:, None], per_mvarh))
    return start_agents(day, replace(settings, import_fee_per_mwh=0.0), host, prices)


def regrets(
    day: Day, settings: Settings, host: Host, plan: Plan, dlmp: Floats, per_mvarh: Floats
) -> Floats:
    """Per prosumer: what following the plan costs it, against its best answer to these prices."""
    agents = agents_at(day, settings, host, dlmp, per_mvarh)
    quote = agents.lmo.publish(dlmp, per_mvarh)
    if day.fleet().has_copies:
        # Inverters and connections first need the prices of their own.
        agents.prosumers.open(agents.lmo.opening())
        run_loops(agents, np.inf, "relaxation", [], settings.max_rounds)
    agents.prosumers.adopt(plan)
    return agents.prosumers.gain(quote).gain
