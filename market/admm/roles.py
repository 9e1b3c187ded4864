"""The three roles of one day's market, each started with its own data alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from market.admm.dso import Dso
from market.admm.lmo import Lmo
from market.admm.prosumers import Prosumers
from market.day import Day, Settings

Result = TypeVar("Result")


class Host(Protocol):
    """Where prosumers and the DSO live. Its stand-ins take and give the same messages."""

    @property
    def prosumers(self) -> Callable[..., Prosumers]: ...

    @property
    def dso(self) -> Callable[..., Dso]: ...

    def attempt(self, work: Callable[[], Result], notes: list[str]) -> Result:
        """Do a day's work, again if agents were lost on the way, and say so in `notes`."""


class ThisProcess:
    prosumers = Prosumers
    dso = Dso

    def attempt(self, work: Callable[[], Result], notes: list[str]) -> Result:
        return work()


@dataclass(frozen=True)
class Agents:
    prosumers: Prosumers
    lmo: Lmo
    dso: Dso


def start_agents(day: Day, settings: Settings, host: Host, dso: Dso | None = None) -> Agents:
    """`dso` stands in for the feeder's own."""
    hours, passive = day.horizon.step_hours, day.passive
    prosumers = host.prosumers(day.devices, day.forecasts, day.state, settings.solver)
    dso = dso or host.dso(day.feeder, hours, passive.kw, passive.kvar, settings)
    lmo = Lmo(
        day.price_per_mwh,
        settings.import_fee_per_mwh,
        day.devices.prosumer_bus,
        hours,
        day.community is not None,
    )
    dso.connect(lmo.enrol(prosumers.register()), prosumers.reactive_demand().by_bus())
    return Agents(prosumers, lmo, dso)
