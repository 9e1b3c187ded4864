"""Collects a day from the other simulators, and stores it when its last step is over."""

import dataclasses
import datetime as dt
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from market.arrays import Floats
from market.control.guard import Orders
from market.control.rows import at_points
from market.devices.kinds import STATE_COLUMNS, state_from
from market.model.outcome import Clearing
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.grid.flow import Flow, Flows
from simulators.grid.simulator import StepSolver
from simulators.inputs import Forecast, LocalDay
from simulators.operation.log import Log
from simulators.recorder.phases import drawn_kw
from simulators.recorder.record import Actuals, Plan
from simulators.recorder.tables import Tables
from simulators.stores.behind import Job
from simulators.stores.layout import identity
from simulators.stores.parquet import Day, is_scratch, store_days
from simulators.wire import Inputs

PER_DEVICE = ("actual_kw", "actual_kvar", "unchanged_kw", *STATE_COLUMNS, "shortfall_kwh")
_ROUNDING_KW = 1e-6
_MOST_WAITING_ROWS = 200_000
_OPTIONAL = ("actual_kvar", "temperature_c")


class Recorder(Simulator):
    models: ClassVar = {
        "Recorder": Model(
            inputs=(*Forecast._fields, "clearing", *PER_DEVICE, "passive_kw", "flows", "orders"),
            outputs=(),
        )
    }

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        folder: Path,
        on_stored: Callable[[dt.date], None] = lambda day: None,
        start_storing: Callable[[Job], None] = operator.call,
        **params: Any,
    ) -> mosaik_api_v3.Meta:
        """`folder` is a results folder that the caller has claimed.

        `start_storing` runs the job that stores a day and then calls `on_stored`.
        """
        self._folder = folder
        self._on_stored, self._start_storing = on_stored, start_storing
        return super().init(sid, time_resolution, **params)

    def behaviour(self, model: str) -> Behaviour:
        self._tables, self._waiting = Tables(self.setup), dict[dt.date, Day]()
        return self._record

    def _record(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        if steps.start == 0:
            self._begin(day, inputs)
        for name, values in self._measured.items():
            if inputs.has(name) or name not in _OPTIONAL:
                values[steps] = inputs.rows(name, values.shape[1])
        if inputs.has("orders"):
            for step, orders in zip(steps, inputs.records("orders", Orders), strict=True):
                self._log.add(step, orders)
        if steps.stop == len(day):
            self._store(inputs.records("flows", Flows)[-1])
        return {}

    def _begin(self, day: LocalDay, inputs: Inputs) -> None:
        setup = self.setup
        clearing = inputs.record("clearing", Clearing)
        # JSON loses the shape of a schedule without devices.
        shape = (len(setup.devices), len(day))
        device_kw, kvar = clearing.device_kw.reshape(shape), clearing.traded_kvar.reshape(shape)
        clearing = dataclasses.replace(clearing, device_kw=device_kw, traded_kvar=kvar)
        self._plan = Plan(setup, day, received_forecast(day, inputs), clearing)
        self._measured = {name: np.full(shape[::-1], np.nan) for name in PER_DEVICE}
        self._measured["passive_kw"] = np.empty((len(day), setup.feeder.point_count))
        self._log = Log(len(day), len(setup.devices), clearing.terms)

    def _store(self, flows: Flows) -> None:
        measured, plan, log = self._measured, self._plan, self._log
        plan = dataclasses.replace(plan, clearing=log.amended(plan.clearing))
        columns = {name: measured.pop(name) for name in STATE_COLUMNS}
        if np.isnan(measured["actual_kvar"]).any():
            measured["actual_kvar"] = plan.fleet.fixed_kvar(measured["unchanged_kw"].T).T
        scheduled = _stacked(flows.scheduled or self._scheduled_flows())
        actual = _stacked(flows.actual)
        known_kw = _with_devices(plan, measured["passive_kw"], measured["actual_kw"])
        other_kw = flows.bus_kw - known_kw
        measured["other_kw"] = np.where(np.abs(other_kw) > _ROUNDING_KW, other_kw, 0.0)
        measured["passive_kw"] = drawn_kw(measured["passive_kw"], actual)
        actuals = Actuals(
            **measured,
            state=state_from(plan.setup.devices, columns, np.nan * measured["actual_kw"]),
            scheduled_flow=scheduled,
            actual_flow=actual,
            guard=log,
        )
        self._waiting[plan.day.date] = self._tables.of_day(plan, actuals)
        del self._plan, self._measured, self._log  # the next clearing needs the room
        if self._may_wait(plan.day.date):
            return
        days, self._waiting = self._waiting, {}

        def store() -> None:
            store_days(self._folder, days)
            for date in days:
                self._on_stored(date)

        self._start_storing(store)

    def _may_wait(self, date: dt.date) -> bool:
        """For the next day, to share its files. Only where a crash loses the whole run anyway."""
        following = [day.date for day in self.setup.days[self._day + 1 : self._day + 2]]
        rows = sum(map(len, self._waiting[date].values())) * (len(self._waiting) + 1)
        return (
            is_scratch(self._folder)
            and identity(self._folder).shares_files
            and following == [date + dt.timedelta(1)]
            and following[0].month == date.month
            and rows <= _MOST_WAITING_ROWS
        )

    def _scheduled_flows(self) -> list[Flow]:
        """A scenario that sends the grid no schedule still gets that checked, here."""
        plan, clearing = self._plan, self._plan.clearing
        passive = plan.setup.passive(plan.day, plan.forecast)
        kw = _with_devices(plan, passive.kw, clearing.device_kw.T)
        kvar = _with_devices(plan, passive.kvar, (plan.fleet.fixed_kvar() + clearing.traded_kvar).T)
        cases = (kw + 1j * kvar)[:, None]
        return [
            flow
            for (flow,) in self._solver.solve(
                plan.day, 0, list(cases), list(clearing.taps[:, None])
            )
        ]

    @cached_property
    def _solver(self) -> StepSolver:
        return StepSolver(self.setup)


def _with_devices(plan: Plan, point_power: Floats, device_power: Floats) -> Floats:
    """Both have a row per step."""
    return point_power + at_points(plan.setup.devices.bus, device_power, point_power.shape[1])


def _stacked(flows: Sequence[Flow]) -> Flow:
    return Flow._make(np.array(field) for field in zip(*flows, strict=True))
