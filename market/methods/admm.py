"""The default method: the agents clear the market among themselves."""

from market.admm.lossy import over_lossy_link
from market.admm.roles import Agents, Host, start_agents
from market.admm.stages import Admm, start_from
from market.arrays import Floats
from market.control.margin import keep_margins
from market.day import Day, Settings
from market.methods.base import ClearingMethod
from market.model.outcome import Prices, Solution


class TwoLoopAdmm(ClearingMethod):
    name, summary = "admm", "The local market, cleared by the two-loop ADMM"
    paper_case, runs_on_agents = "Base case", True

    def clear(self, day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
        return self.clear_near(day, settings, host, None)

    def sketch(self, day: Day, settings: Settings, host: Host, near: Solution | None) -> Solution:
        def clear(day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
            agents, start = start_agents(day, settings, host), start_from(day, settings, near)
            return agents, Admm(agents, settings, day.horizon.step_hours).sketch(start)

        return over_lossy_link(day, settings, host, clear)[1]

    def clear_near(
        self, day: Day, settings: Settings, host: Host, near: Solution | None
    ) -> tuple[Agents, Solution]:
        def clear(day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
            agents, start = start_agents(day, settings, host), start_from(day, settings, near)
            solution = Admm(agents, settings, day.horizon.step_hours).solve(start)
            if start and not solution.converged:
                agents, spent = start_agents(day, settings, host), solution.rounds
                solution = Admm(agents, settings, day.horizon.step_hours).solve()
                solution.rounds = spent + solution.rounds
            if settings.risk is None:
                return agents, solution
            return keep_margins(day, settings, host, agents, solution, near)

        return over_lossy_link(day, settings, host, clear)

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
