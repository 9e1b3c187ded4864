"""What every method states about itself, and how it clears a day."""

from dataclasses import replace
from typing import ClassVar

from market.admm.alone import regrets
from market.admm.roles import Agents, Host, start_agents
from market.arrays import Floats
from market.day import Day, Settings
from market.model.outcome import Prices, Solution


class ClearingMethod:
    """Other code asks for these traits, and never for a method's name."""

    name: str
    summary: str
    paper_case: ClassVar[str] = ""  # its name in the paper's comparison
    is_compared: ClassVar[bool] = True  # by `compare`, unless the user names the methods

    keeps_limits: ClassVar[bool] = True  # so it plans with the grid code and the tap changers
    sets_local_prices: ClassVar[bool] = True  # else prosumers pay wholesale or retail prices
    can_clear_again: ClassVar[bool] = True  # the guard may try prices before it cuts
    pools_data: ClassVar[bool] = False  # one agent sees the others' devices or network
    runs_on_agents: ClassVar[bool] = False  # which can keep margins, lie elsewhere, or answer late
    steers_devices: ClassVar[bool] = True  # else their schedule is only a forecast

    def solve(self, day: Day, settings: Settings) -> Solution:
        raise NotImplementedError

    def clear(self, day: Day, settings: Settings, host: Host) -> tuple[Agents, Solution]:
        """The solution, and the agents that then assess it."""
        return start_agents(day, settings, host), self.solve(day, settings)

    def sketch(
        self, day: Day, settings: Settings, host: Host, near: Solution | None
    ) -> Solution | None:
        """A quick schedule that is never published, if it has a way to one.

        `near` is its solution of nearly the same day.
        """
        return None

    def clear_near(
        self, day: Day, settings: Settings, host: Host, near: Solution | None
    ) -> tuple[Agents, Solution]:
        return self.clear(day, settings, host)

    def prosumer_gaps(
        self,
        day: Day,
        settings: Settings,
        host: Host,
        agents: Agents,
        solution: Solution,
        prices: Prices,
    ) -> Floats:
        """What each would gain by its best answer to the prices that it pays."""
        answered = day if self.sets_local_prices else at_retail(day)
        dlmp = prices.dlmp + (answered.price_per_mwh - day.price_per_mwh)[:, None]
        return regrets(answered, settings, host, solution.plan, dlmp, prices.reactive)


class WithoutMarket(ClearingMethod):
    keeps_limits = sets_local_prices = can_clear_again = False


def at_retail(day: Day) -> Day:
    """The same day, whose price is what export earns. What import costs beyond it is a charge."""
    buy, sell = day.tariff.retail_prices(day.price_per_mwh)
    charge = day.tariff.network_per_mwh + (buy - sell)
    return replace(day, price_per_mwh=sell, tariff=day.tariff._replace(network_per_mwh=charge))
