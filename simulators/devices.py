"""The prosumers' devices and the feeder's own loads, step by step."""

from typing import ClassVar

import numpy as np

from market.arrays import Floats
from market.devices import physics
from market.devices.kinds import STATE_COLUMNS, state_columns
from simulators import weather
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.inputs import LocalDay, Setup
from simulators.wire import Inputs

# Clouds cover a whole feeder, so the errors of its panels do not cancel out.
_SHARED_SUN_VARIANCE = 0.5


class DeviceSimulator(Simulator):
    models: ClassVar = {
        "Devices": Model(
            inputs=("load", "pv", "outdoor_c", "schedule_kw", "schedule_kvar"),
            outputs=("actual_kw", "actual_kvar", "unchanged_kw", *STATE_COLUMNS, "shortfall_kwh",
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
        own, errors = self._passive, weather.Weather(setup.seed, day.date, step)
        factors = errors.factors(weather.PASSIVE_LOADS, own.load_kw.shape[1], setup.load_error)
        return {
            "bus_kw": own.load_kw[step] * factors - own.generation_kw[step],
            "bus_kvar": own.load_kvar[step] * factors - own.generation_kvar[step],
        }


class _Devices:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._state, self._point = setup, setup.state, setup.devices.bus

    def __call__(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        setup, shape = self._setup, (len(day), len(self._setup.devices))
        if step == 0:
            self._fleet = setup.problem(day, received_forecast(day, inputs), self._state).fleet()
        fleet, shares = self._fleet, self._real_shares(day, step)
        scheduled_kw = inputs.array("schedule_kw", *shape)[step]
        traded_kvar = inputs.array("schedule_kvar", *shape, default=np.broadcast_to(0.0, shape))
        unchanged_kw = physics.unchanged_kw(fleet, shares)
        actual_kw = physics.respond(fleet, step, scheduled_kw, self._state, shares)
        actual_kvar = physics.reactive_kvar(fleet, step, traded_kvar[step], actual_kw, unchanged_kw)
        self._state, shortfall_kwh = physics.advance(fleet, step, actual_kw, self._state)
        points = setup.feeder.point_count
        return state_columns(setup.devices, self._state) | {
            "actual_kw": actual_kw,
            "actual_kvar": actual_kvar,
            "unchanged_kw": unchanged_kw,
            "shortfall_kwh": shortfall_kwh,
            "bus_kw": np.bincount(self._point, actual_kw, points),
            "bus_kvar": np.bincount(self._point, actual_kvar, points),
        }

    def _real_shares(self, day: LocalDay, step: int) -> Floats:
        setup, errors = self._setup, weather.Weather(self._setup.seed, day.date, step)
        streams = {
            "load": (weather.LOADS, setup.load_error, 0.0),
            "pv": (weather.SUN, setup.pv_error, _SHARED_SUN_VARIANCE),
        }
        shares = physics.forecast_shares(self._fleet, step)
        for group in self._fleet.groups:
            if group.follows is not None:
                stream, error, shared = streams[group.follows]
                shares[group.rows] *= errors.factors(stream, len(group.rows), error, shared)
        return shares
