"""Clears the market at the start of each day."""

from dataclasses import replace
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from market.admm.roles import Host
from market.clearing import clear
from market.devices.kinds import STATE_COLUMNS
from market.devices.physics import state_after
from market.model.outcome import Plan
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.devices import received_state
from simulators.forecast import received_forecast
from simulators.inputs import Forecast, LocalDay
from simulators.wire import Inputs


class MarketSimulator(Simulator):
    models: ClassVar = {
        "Market": Model(
            inputs=(*Forecast._fields, *STATE_COLUMNS, "taps"),
            outputs=("status", "dlmp", "schedule_kw", "schedule_kvar", "bus_schedule_kw",
                     "bus_schedule_kvar", "schedule_taps", "clearing"),
        )
    }  # fmt: skip
    once_a_day = True

    def init(
        self, sid: str, time_resolution: float = 1.0, *, host: Host | None = None, **params: Any
    ) -> mosaik_api_v3.Meta:
        self._host = host
        return super().init(sid, time_resolution, **params)

    def behaviour(self, model: str) -> Behaviour:
        self._planned_state, self._devices = self.setup.state, self.setup.devices
        self._last_kw = self.setup.last_kw
        self._planned_taps = self.setup.taps
        return self._clear

    def _clear(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        setup, devices = self.setup, self._devices
        # Where the devices report no state, it is as the last schedule would have left it.
        state = received_state(devices, inputs, self._planned_state)
        today = setup.problem(day, received_forecast(day, inputs), state)
        taps = inputs.array("taps", len(setup.taps), default=self._planned_taps.astype(float))
        today = replace(today, last_kw=self._last_kw, devices=devices, taps=taps.astype(np.int64))
        problem = today.looking_ahead(setup.lookahead_hours)
        clearing = clear(problem, setup.settings, self._host)
        fleet, self._last_kw, self._planned_taps = (
            today.fleet(),
            clearing.device_kw,
            clearing.taps[-1],
        )
        if not all(map(inputs.has, STATE_COLUMNS)):
            self._planned_state = state_after(fleet, clearing.device_kw, today.state)
        self._devices = problem.fleet().carried_over(clearing.device_kw)
        bus_kw, bus_kvar = today.demand(fleet, Plan(clearing.device_kw, clearing.traded_kvar))
        return {
            "status": clearing.status,
            "dlmp": clearing.prices.dlmp,
            "schedule_kw": clearing.device_kw.T,
            "schedule_kvar": clearing.traded_kvar.T,
            "bus_schedule_kw": bus_kw,
            "bus_schedule_kvar": bus_kvar,
            "schedule_taps": clearing.taps,
            "clearing": clearing,
        }
