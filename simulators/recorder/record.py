"""Everything that the recorder has heard about one day."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from market.arrays import Floats
from market.devices.fleet import Fleet
from market.methods.envelopes import within_envelopes
from market.model.outcome import Clearing
from simulators.grid.flow import Flow
from simulators.inputs import Forecast, LocalDay, Setup
from simulators.operation.log import Log


@dataclass(frozen=True, eq=False)
class Plan:
    """What is known when the day starts."""

    setup: Setup
    day: LocalDay
    forecast: Forecast
    clearing: Clearing

    @cached_property
    def fleet(self) -> Fleet:
        return within_envelopes(self.setup.problem(self.day, self.forecast), self.clearing).fleet()


class Actuals(NamedTuple):
    """What happened, with a row per step. Each field of a flow has gained that axis too."""

    actual_kw: Floats
    actual_kvar: Floats
    unchanged_kw: Floats
    state: Floats
    shortfall_kwh: Floats
    passive_kw: Floats
    other_kw: Floats  # per point: what simulators of the user's own drew
    scheduled_flow: Flow
    actual_flow: Flow
    guard: Log
