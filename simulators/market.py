"""Clears the market at the start of each day."""

from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from market.agents.roles import Host
from market.arrays import Floats, Ints
from market.clearing import clear
from market.day import plan_day
from market.outcome import Clearing
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.inputs import Forecast, LocalDay, Setup
from simulators.physics import planned_charge
from simulators.wire import Inputs


class MarketSimulator(Simulator):
    models: ClassVar = {
        "Market": Model(
            inputs=(*Forecast._fields, "stored_kwh"),
            outputs=("status", "dlmp", "schedule_kw", "bus_schedule_kw", "bus_schedule_kvar",
                     "clearing"),
        )
    }  # fmt: skip
    once_a_day = True

    def init(
        self, sid: str, time_resolution: float = 1.0, *, host: Host | None = None, **params: Any
    ) -> mosaik_api_v3.Meta:
        self._host = host
        return super().init(sid, time_resolution, **params)

    def behaviour(self, model: str) -> Behaviour:
        self._planned_kwh = self.setup.stored_kwh
        return self._clear

    def _clear(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        setup, devices = self.setup, self.setup.devices
        forecast = received_forecast(day, inputs)
        stored_kwh = inputs.array("stored_kwh", len(devices), default=self._planned_kwh)
        clearing = clear_local_day(setup, day, forecast, stored_kwh, self._host)
        if not inputs.has("stored_kwh"):
            self._planned_kwh = planned_charge(devices, day.horizon, stored_kwh, clearing.device_kw)

        passive = setup.passive(day, forecast)
        return {
            "status": clearing.status,
            "dlmp": clearing.prices.dlmp,
            "schedule_kw": clearing.device_kw.T,
            "bus_schedule_kw": _added(passive.kw, setup.device_bus, clearing.device_kw),
            "bus_schedule_kvar": _added(passive.kvar, devices.prosumer_bus, clearing.prosumer_kvar),
            "clearing": clearing,
        }


def clear_local_day(
    setup: Setup, day: LocalDay, forecast: Forecast, stored_kwh: Floats, host: Host | None = None
) -> Clearing:
    devices = setup.devices
    problem = plan_day(
        setup.feeder,
        devices,
        clock_minute=day.clock_minute,
        step_minutes=setup.step_minutes,
        lookahead_hours=setup.lookahead_hours,
        stored_kwh=np.where(devices.is_store, stored_kwh, devices.initial_kwh),
        shapes=day.shapes,
        **forecast._asdict(),
    )
    return clear(problem, setup.settings, host)


def _added(bus_power: Floats, buses: Ints, power: Floats) -> Floats:
    """Add (row, step) powers, each row at one bus, to (step, bus) powers."""
    count = bus_power.shape[1]
    return bus_power + np.array([np.bincount(buses, column, count) for column in power.T])
