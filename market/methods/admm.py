"""The default method: the agents clear the market among themselves."""

from market.admm.lossy import over_lossy_link
from market.admm.roles import Agents, Host, start_agents
from market.admm.stages import Admm
from market.arrays import Floats
from market.control.margin import keep_margins
from market.day import Day, Settings
from market.methods.base import ClearingMethod
from market.model.outcome import Prices, Solution


class TwoLoopAdmm(ClearingMethod):
    name, summary = "admm", "The local market, cleared by the two-loop ADMM"
    paper_case, runs_on_agents = "Base case", True

    def clear(self, day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
        return over_lossy_link(day, settings, host, self._clear)

    def _clear(self, day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
        agents = start_agents(day, settings, host)
        solution = Admm(agents, settings, day.horizon.step_hours).solve()
        if settings.risk is None:
            return agents, solution
        return keep_margins(day, settings, host, agents, solution)

    def prosumer_gaps(
        self,
        day: Day,
        settings: Settings,
        host: Host,
        agents: Agents,
        solution: Solution,
        prices: Prices,
    ) -> Floats:
        return agents.prosumers.gain(agents.lmo.publish(prices.dlmp, prices.reactive)).gain
