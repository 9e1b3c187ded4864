"""The prosumers' devices and the feeder's own loads, step by step."""

from typing import ClassVar

import numpy as np

from market.devices import LOAD, PV
from simulators import physics
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.inputs import LocalDay, Setup
from simulators.wire import Inputs

# Clouds cover a whole feeder, so the errors of its panels do not cancel out.
_SHARED_SUN_VARIANCE = 0.5


class DeviceSimulator(Simulator):
    models: ClassVar = {
        "Devices": Model(
            inputs=("load", "pv", "schedule_kw"),
            outputs=("actual_kw", "unchanged_kw", "stored_kwh", "shortfall_kwh",
                     "bus_kw", "bus_kvar"),
        ),
        "PassiveLoads": Model(inputs=("load", "generation"), outputs=("bus_kw", "bus_kvar")),
    }  # fmt: skip

    def behaviour(self, model: str) -> Behaviour:
        return _Devices(self.setup) if model == "Devices" else self._passive_loads

    def _passive_loads(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        setup = self.setup
        if step == 0:
            self._passive = setup.passive(day, received_forecast(day, inputs))
        own = self._passive
        weather = physics.Weather(setup.seed, day.date, step)
        factors = weather.factors(physics.PASSIVE_LOADS, own.load_kw.shape[1], setup.load_error)
        return {
            "bus_kw": own.load_kw[step] * factors - own.generation_kw[step],
            "bus_kvar": own.load_kvar[step] * factors - own.generation_kvar[step],
        }


class _Devices:
    def __init__(self, setup: Setup) -> None:
        devices = setup.devices
        self._setup = setup
        self._bus = setup.device_bus
        self._loads = np.flatnonzero(devices.kind == LOAD)
        self._panels = np.flatnonzero(devices.kind == PV)
        self._kvar_per_kw = np.tan(np.arccos(devices.power_factor[self._loads]))
        self._stored_kwh = np.where(devices.is_store, setup.stored_kwh, np.nan)

    def __call__(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        setup, devices = self._setup, self._setup.devices
        if step == 0:
            self._forecast = received_forecast(day, inputs)
            self._stores = physics.StoreDay(devices, day.horizon)
        scheduled_kw = inputs.array("schedule_kw", len(day), len(devices))[step]
        weather = physics.Weather(setup.seed, day.date, step)
        actual_kw, unchanged_kw, shortfall_kwh = np.zeros((3, len(devices)))

        rows = self._loads
        forecast_kw = devices.kw[rows] * self._forecast.load[step]
        wanted_kw = forecast_kw * weather.factors(physics.LOADS, len(rows), setup.load_error)
        unchanged_kw[rows] = wanted_kw
        actual_kw[rows] = physics.load_power(
            scheduled_kw[rows], forecast_kw, wanted_kw, devices.flex_share[rows]
        )

        rows = self._panels
        panel_kw, inverter_kw = (
            devices.kw[rows] * self._forecast.pv[step],
            devices.inverter_kw[rows],
        )
        factors = weather.factors(physics.SUN, len(rows), setup.pv_error, _SHARED_SUN_VARIANCE)
        sun_kw = np.clip(panel_kw * factors, 0, inverter_kw)
        unchanged_kw[rows] = -sun_kw
        actual_kw[rows] = physics.pv_power(
            scheduled_kw[rows], np.clip(panel_kw, 0, inverter_kw), sun_kw
        )

        rows = self._stores.rows
        stored_kwh = self._stored_kwh = self._stored_kwh.copy()  # the last one has been sent
        actual_kw[rows], stored_kwh[rows], shortfall_kwh[rows] = self._stores.follow(
            step, scheduled_kw[rows], stored_kwh[rows]
        )

        buses = len(setup.feeder.bus_ids)
        return {
            "actual_kw": actual_kw,
            "unchanged_kw": unchanged_kw,
            "stored_kwh": stored_kwh,
            "shortfall_kwh": shortfall_kwh,
            "bus_kw": np.bincount(self._bus, actual_kw, buses),
            "bus_kvar": np.bincount(self._bus[self._loads], wanted_kw * self._kvar_per_kw, buses),
        }
