"""What the simulators are set up from. None of it changes during a run."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.day import Horizon, Settings
from market.devices import Devices
from market.feeder import Feeder
from market.passive import Passive, Shapes, passive_demand


class Network(NamedTuple):
    """A feeder's pandapower network, without loads or generators."""

    net: Any
    buses: Sequence[int]  # the index in `net.bus` of each of the feeder's buses
    terminals: Sequence[tuple[int, str, int, str]]  # branch, table, element, side nearer the source


class Forecast(NamedTuple):
    """One day's series, per step."""

    price_per_mwh: Floats
    load: Floats
    pv: Floats
    generation: Floats


@dataclass(frozen=True, eq=False)
class LocalDay:
    """One calendar day, which has 23 or 25 hours when the clocks change."""

    date: dt.date
    times: pd.DatetimeIndex
    clock_minute: Ints
    step_hours: float
    forecast: Forecast
    shapes: Shapes | None = None

    def __len__(self) -> int:
        return len(self.clock_minute)

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.step_hours, len(self), np.maximum.accumulate(self.clock_minute))


@dataclass(frozen=True, eq=False)
class Setup:
    feeder: Feeder
    network: Network
    ac_engine: str
    devices: Devices
    settings: Settings
    days: list[LocalDay]  # mosaik's time 0 is the start of the first
    stored_kwh: Floats  # per device, at that time
    timezone: str
    step_minutes: int
    lookahead_hours: float
    seed: int
    load_error: float
    pv_error: float

    def passive(self, day: LocalDay, forecast: Forecast) -> Passive:
        return passive_demand(self.feeder, forecast.load, forecast.generation, day.shapes)

    @property
    def device_bus(self) -> Ints:
        return self.devices.prosumer_bus[self.devices.prosumer]
