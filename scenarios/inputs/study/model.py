"""A study with every input read and checked."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.day import Day, Errors, Operation, Settings, plan_day
from market.devices.forecasts import Events, Tariff
from market.devices.kinds import initial_state
from market.devices.own import Device
from market.devices.table import Devices
from market.model.community import Community
from market.model.controls import GridCode
from market.model.horizon import MINUTES_PER_DAY
from market.model.passive import Shapes
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.study.origin import Origin
from simulators.grid.controls import settle_controls
from simulators.inputs import Measured
from simulators.own_method import Method


@dataclass(frozen=True, eq=False)
class Study:
    """What `load_study` returns.

    To load the study on a machine that lacks its files, send `load.pack(study)`
    there and pass it to `load_packed`.
    """

    origin: Origin
    # Table by table, JSON-able, with defaults filled in and paths as the user wrote them. A key
    # that is unset and has no default is None, and so is "influxdb" without that table.
    resolved: dict[str, Any]
    # By path as the user wrote it. The study file is not among them: `resolved` stands for it, so
    # that a new comment or more days do not count as a changed input.
    input_files_by_name: dict[str, Path]
    input_hashes: dict[str, str]  # SHA-256, by the same names
    notes: list[str]  # what was assumed, such as a synthetic series; the feeder's notes included
    currency: str  # "" if no input says
    source: FeederSource  # its passive loads are those left after generating prosumers
    devices: Devices  # may be empty
    grid_code: GridCode
    settings: Settings
    dates: list[dt.date]
    timezone: str
    step_minutes: int
    lookahead_hours: float  # whole days under a peak charge
    seed: int  # of the forecast errors
    errors: Errors
    measured: Measured | None  # at every step
    operation: Operation
    influxdb: dict[str, Any] | None  # url and bucket; org and grafana_url if they are set
    ac_engine: str
    series: pd.DataFrame  # price, load, pv and generation at the local start of every step
    series_origins: dict[str, dict[str, str]]  # per series: its "source" and "unit", for people
    shapes: Shapes | None  # the feeder's own series, at every step
    profiles: Floats  # (step, profile): those that devices follow
    events: Events  # in steps from the study's start
    tariff: Tariff
    community: Community | None
    own_devices: tuple[Device, ...]  # those from Python, which are among `devices` too
    own_method: Method | None  # as it was given; `settings` has the copy that runs
    # Where the look-ahead reads the series: the study with as many more days as they have for it.
    longer: "Study | None" = None

    @property
    def from_python(self) -> list[Device | Method]:
        return [*self.own_devices, *filter(None, [self.own_method])]

    @property
    def path(self) -> Path:
        """The study file. The built-in week has one too, and a dict has a name in its place."""
        return self.origin.path

    @property
    def input_files(self) -> list[Path]:
        """Every file that was read, the study file first."""
        return [self.path, *self.input_files_by_name.values()]

    def series_of(self, date: dt.date) -> pd.DataFrame:
        """The rows of `series` on one local day."""
        return self.series.iloc[self.steps_of(date)]

    def steps_of(self, date: dt.date) -> slice:
        """Where a local day lies among the study's steps."""
        midnight = np.datetime64(date)
        return slice(*np.searchsorted(self._local_dates, [midnight, midnight + 1]).tolist())

    @cached_property
    def _local_dates(self) -> np.ndarray:
        return self.series.index.tz_localize(None).to_numpy().astype("datetime64[D]")

    @cached_property
    def _initial_state(self) -> Floats:
        return initial_state(self.devices)

    def day(
        self, date: dt.date, state: Floats | None = None, lookahead_hours: float | None = None
    ) -> Day:
        """One day's clearing problem, by default from the devices' initial state."""
        day = self.unsettled_day(date)
        day = replace(day, feeder=settle_controls(self.source.net, day).feeder)
        hours = self.lookahead_hours if lookahead_hours is None else lookahead_hours
        return replace(day, state=day.state if state is None else state).looking_ahead(hours)

    def unsettled_day(self, date: dt.date) -> Day:
        """The day without its look-ahead, and before regulators have moved, which takes time."""
        steps = self.steps_of(date)
        if steps.start == steps.stop:
            raise ValueError(f"{date} is outside the study, {self.dates[0]} to {self.dates[-1]}")
        day = self._over(steps, date)
        if self.longer is None:
            return day
        ahead = slice(steps.stop, steps.stop + round(self._steps_ahead))
        return replace(day, following=self.longer._over(ahead, date))

    @property
    def _steps_ahead(self) -> float:
        return self.lookahead_hours * 60 / self.step_minutes

    def _over(self, steps: slice, date: dt.date) -> Day:
        """Some steps, on a clock that starts with `date`."""
        series, days = self.series.iloc[steps], self._local_dates[steps] - np.datetime64(date)
        clock_minute = np.asarray(series.index.hour * 60 + series.index.minute)
        return plan_day(
            self.source.feeder.at(steps),
            self.devices,
            clock_minute=clock_minute + MINUTES_PER_DAY * days.astype(np.int64),
            step_minutes=self.step_minutes,
            lookahead_hours=0,
            price_per_mwh=series["price"].to_numpy(),
            load=series["load"].to_numpy(),
            pv=series["pv"].to_numpy(),
            generation=series["generation"].to_numpy(),
            state=self._initial_state,
            date=date,
            shapes=self.shapes and self.shapes.at(steps),
            errors=self.errors,
            community=self.community,
            grid_code=self.grid_code,
            temperature_c=series["temperature"].to_numpy() if "temperature" in series else None,
            profiles=self.profiles[steps],
            events=self.events.during(steps.start, steps.stop + self._steps_ahead + 1),
            tariff=self.tariff.at(steps),
        )
