"""The prosumers' devices and the feeder's own loads, step by step."""

from typing import ClassVar

import numpy as np

from market.arrays import Floats
from market.control.guard import Orders
from market.devices import physics
from market.devices.controllers import left_alone_kw
from market.devices.kinds import STATE_COLUMNS, state_columns, state_from
from market.devices.table import Devices
from market.model.outcome import Plan
from simulators.actuals import RealPassive, real_shares
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.forecast import received_forecast
from simulators.inputs import LocalDay, Setup
from simulators.wire import Inputs


class DeviceSimulator(Simulator):
    models: ClassVar = {
        "Devices": Model(
            inputs=("load", "pv", "outdoor_c", "schedule_kw", "schedule_kvar", "orders"),
            outputs=("actual_kw", "actual_kvar", "unchanged_kw", *STATE_COLUMNS, "shortfall_kwh",
                     "bus_kw", "bus_kvar"),
        ),
        "PassiveLoads": Model(inputs=("load", "generation"), outputs=("bus_kw", "bus_kvar")),
    }  # fmt: skip

    def behaviour(self, model: str) -> Behaviour:
        return _Devices(self.setup) if model == "Devices" else self._passive_loads

    def _passive_loads(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        if step == 0:
            self._passive = RealPassive(self.setup, day, received_forecast(day, inputs))
        return dict(zip(("bus_kw", "bus_kvar"), self._passive.demand(step), strict=True))


class _Devices:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._state, self._point = setup, setup.state, setup.devices.bus

    def __call__(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        setup = self._setup
        if step == 0:
            self._fleet = setup.problem(day, received_forecast(day, inputs), self._state).fleet()
            self._shares = real_shares(setup, day, self._fleet)
        fleet, shares = self._fleet, self._shares[step]
        unchanged_kw, unserved_kwh = physics.unchanged_kw(fleet, shares), np.zeros(len(shares))
        if inputs.has("orders"):
            orders = inputs.record("orders", Orders)
            actual_kw, actual_kvar = orders.power_kw, orders.kvar
            unserved_kwh = orders.unserved_kw * day.step_hours
        else:
            plan = received_plan(setup.devices, day, inputs)
            respond = physics.respond if setup.method.steers_devices else left_alone_kw
            actual_kw = respond(fleet, step, plan.device_kw[:, step], self._state, shares)
            traded_kvar = plan.traded_kvar[:, step]
            actual_kvar = physics.reactive_kvar(fleet, step, traded_kvar, actual_kw, unchanged_kw)
        self._state, shortfall_kwh = physics.advance(fleet, step, actual_kw, self._state)
        points = setup.feeder.point_count
        return state_columns(setup.devices, self._state) | {
            "actual_kw": actual_kw,
            "actual_kvar": actual_kvar,
            "unchanged_kw": unchanged_kw,
            "shortfall_kwh": shortfall_kwh + unserved_kwh,
            "bus_kw": np.bincount(self._point, actual_kw, points),
            "bus_kvar": np.bincount(self._point, actual_kvar, points),
        }


def received_plan(devices: Devices, day: LocalDay, inputs: Inputs) -> Plan:
    shape = (len(day), len(devices))
    kvar = inputs.array("schedule_kvar", *shape, default=np.broadcast_to(0.0, shape))
    return Plan(inputs.array("schedule_kw", *shape).T, kvar.T)


def received_state(devices: Devices, inputs: Inputs, otherwise: Floats) -> Floats:
    """As the devices report it, as far as they do."""
    reported = {
        name: inputs.array(name, len(devices), default=values)
        for name, values in state_columns(devices, otherwise).items()
    }
    return state_from(devices, reported, otherwise)
