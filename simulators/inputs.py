"""What the simulators are set up from. None of it changes during a run."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from market.arrays import Floats, Ints
from market.day import Day, Errors, Operation, Settings
from market.devices.table import Devices
from market.methods.base import ClearingMethod
from market.methods.registry import method_of
from market.model.feeder import Feeder
from market.model.passive import Passive
from market.settlement.charges import MonthPeaks
from simulators.grid.controls import Controls, settle_controls


class Network(NamedTuple):
    """What checks a feeder in AC."""

    net: Any  # a pandapower network without loads or generators, a MeshNetwork or a DssNetwork
    buses: Sequence[int]  # the index in `net.bus` of each of the feeder's buses
    terminals: Sequence[tuple[int, str, int, str]]  # branch, table, element, side nearer the source


class Forecast(NamedTuple):
    """One day's series, per step."""

    price_per_mwh: Floats
    load: Floats
    pv: Floats
    generation: Floats
    outdoor_c: Floats


class Measured(NamedTuple):
    """What really happened, per step. NaN where nothing was measured."""

    load: Floats
    pv: Floats
    generation: Floats
    profiles: Floats  # (step, profile)

    def at(self, steps: slice) -> "Measured":
        return Measured(*(values[steps] for values in self))


@dataclass(frozen=True, eq=False)
class LocalDay:
    """One calendar day, which has 23 or 25 hours when the clocks change."""

    date: dt.date
    times: pd.DatetimeIndex
    problem: Day  # as the study has it, from the devices' initial state and with no look-ahead
    measured: Measured | None = None

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def start_seconds(self) -> int:
        """Since 1970, in UTC."""
        return int(self.times[0].timestamp())

    @property
    def step_hours(self) -> float:
        return self.problem.horizon.step_hours

    @property
    def forecast(self) -> Forecast:
        day = self.problem
        return Forecast(
            day.price_per_mwh, day.load, day.pv, day.generation, day.forecasts.temperature_c
        )


@dataclass(frozen=True, eq=False)
class Setup:
    feeder: Feeder
    network: Network
    ac_engine: str
    devices: Devices
    settings: Settings
    days: list[LocalDay]  # mosaik's time 0 is the start of the first
    state: Floats  # per device, at that time
    timezone: str
    step_minutes: int
    lookahead_hours: float
    seed: int
    errors: Errors
    operation: Operation
    taps: Ints  # per tap changer, at mosaik's time 0
    last_kw: Floats | None = None  # (device, step): the schedule of the day before the first
    month_peaks: MonthPeaks = MonthPeaks()  # noqa: RUF009

    @property
    def method(self) -> ClearingMethod:
        return method_of(self.settings)

    def problem(self, day: LocalDay, forecast: Forecast, state: Floats | None = None) -> Day:
        """A day with the series that were received. Without a state it serves to bill."""
        series: dict[str, Any] = forecast._asdict()
        series["temperature_c"] = series.pop("outdoor_c")
        state = self.state if state is None else state
        return replace(day.problem, feeder=self.controls(day).feeder, state=state, **series)

    def controls(self, day: LocalDay) -> Controls:
        """Regulators and capacitors over the day, settled on the study's own forecast."""
        return settle_controls(self.network.net, day.problem)

    def passive(self, day: LocalDay, forecast: Forecast) -> Passive:
        return self.problem(day, forecast).passive
