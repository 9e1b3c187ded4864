"""Collects a day from the other simulators, and stores it when its last step is over."""

import dataclasses
import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from market.outcome import Clearing
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.grid.flow import Flow, Flows
from simulators.inputs import Forecast, LocalDay
from simulators.recorder.record import Actuals, Plan
from simulators.recorder.tables import Tables
from simulators.stores.parquet import store_day
from simulators.wire import Inputs

PER_DEVICE = ("actual_kw", "unchanged_kw", "stored_kwh", "shortfall_kwh")


class Recorder(Simulator):
    models: ClassVar = {
        "Recorder": Model(
            inputs=(*Forecast._fields, "clearing", *PER_DEVICE, "passive_kw", "flows"), outputs=()
        )
    }

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        folder: Path,
        on_stored: Callable[[dt.date], None] = lambda day: None,
        **params: Any,
    ) -> mosaik_api_v3.Meta:
        """`folder` is a results folder that the caller has claimed."""
        self._folder = folder
        self._on_stored = on_stored
        return super().init(sid, time_resolution, **params)

    def behaviour(self, model: str) -> Behaviour:
        self._tables = Tables(self.setup)
        return self._record

    def _record(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        if step == 0:
            self._begin(day, inputs)
        for name, values in self._measured.items():
            values[step] = inputs.array(name, values.shape[1])
        self._flows.append(inputs.record("flows", Flows))
        if step == len(day) - 1:
            self._store()
        return {}

    def _begin(self, day: LocalDay, inputs: Inputs) -> None:
        setup = self.setup
        clearing = inputs.record("clearing", Clearing)
        # JSON loses the shape of a schedule without devices.
        device_kw = clearing.device_kw.reshape(len(setup.devices), len(day))
        clearing = dataclasses.replace(clearing, device_kw=device_kw)
        self._plan = Plan(setup, day, received_forecast(day, inputs), clearing)
        self._measured = {name: np.empty((len(day), len(setup.devices))) for name in PER_DEVICE}
        self._measured["passive_kw"] = np.empty((len(day), len(setup.feeder.bus_ids)))
        self._flows: list[Flows] = []

    def _store(self) -> None:
        actuals = Actuals(
            **self._measured,
            scheduled_flow=_stacked([flows.scheduled for flows in self._flows]),
            actual_flow=_stacked([flows.actual for flows in self._flows]),
        )
        date = self._plan.day.date
        store_day(self._folder, date, self._tables.of_day(self._plan, actuals))
        del self._plan, self._measured  # the next clearing needs the room
        self._on_stored(date)


def _stacked(flows: list[Flow]) -> Flow:
    return Flow._make(np.array(field) for field in zip(*flows, strict=True))
