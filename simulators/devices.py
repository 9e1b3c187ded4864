"""The prosumers' devices and the feeder's own loads, step by step."""

from typing import ClassVar

import numpy as np

from market.arrays import Floats
from market.control.guard import Orders
from market.control.rows import at_points, reactive_rows_kvar, unchanged_rows_kw
from market.devices import physics
from market.devices.controllers import left_alone_kw
from market.devices.kinds import STATE_COLUMNS, state_columns, state_from
from market.devices.table import Devices
from market.model.outcome import Plan
from simulators.actuals import real_passive, real_shares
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

    def _passive_loads(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        if steps.start == 0:
            self._passive = real_passive(self.setup, day, received_forecast(day, inputs))
        return {"bus_kw": self._passive[0][steps], "bus_kvar": self._passive[1][steps]}


class _Devices:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._state, self._point = setup, setup.state, setup.devices.bus

    def __call__(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        setup = self._setup
        if steps.start == 0:
            self._fleet = setup.problem(day, received_forecast(day, inputs), self._state).fleet()
            self._shares = real_shares(setup, day, self._fleet)
        fleet, shares = self._fleet, self._shares
        unchanged_kw = unchanged_rows_kw(fleet, shares[steps])
        actual_kw, states, shortfall_kwh = np.empty((3, *unchanged_kw.shape))
        orders = inputs.records("orders", Orders) if inputs.has("orders") else []
        plan = None if orders else received_plan(setup.devices, day, inputs)
        respond = physics.respond if setup.method.steers_devices else left_alone_kw
        for at, step in enumerate(steps):
            if plan is None:
                power_kw = orders[at].power_kw
            else:
                power_kw = respond(fleet, step, plan.device_kw[:, step], self._state, shares[step])
            self._state, shortfall_kwh[at] = physics.advance(fleet, step, power_kw, self._state)
            actual_kw[at], states[at] = power_kw, self._state
        if plan is None:
            actual_kvar = np.array([each.kvar for each in orders])
            shortfall_kwh += np.array([each.unserved_kw for each in orders]) * day.step_hours
        else:
            actual_kvar = reactive_rows_kvar(
                fleet, steps, plan.traded_kvar, actual_kw, unchanged_kw
            )
        return state_columns(setup.devices, states) | {
            "actual_kw": actual_kw,
            "actual_kvar": actual_kvar,
            "unchanged_kw": unchanged_kw,
            "shortfall_kwh": shortfall_kwh,
            "bus_kw": at_points(self._point, actual_kw, setup.feeder.point_count),
            "bus_kvar": at_points(self._point, actual_kvar, setup.feeder.point_count),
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
