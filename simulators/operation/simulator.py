"""Stands between the schedule and the devices: curves and taps, and then the DSO's guard."""

from dataclasses import replace
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from market.admm.roles import Host, ThisProcess
from market.control.guard import Guard
from market.control.local import Controls
from market.control.schedule import LiveSchedule, Stretch
from market.control.window import Reclearing
from market.devices.kinds import STATE_COLUMNS
from market.methods.envelopes import within_envelopes
from market.model.outcome import Clearing, Plan
from market.settlement.sharing import as_pool
from simulators.actuals import real_shares
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.devices import received_plan, received_state
from simulators.forecast import received_forecast
from simulators.inputs import Forecast, LocalDay
from simulators.wire import Inputs


class GuardSimulator(Simulator):
    models: ClassVar = {
        "Guard": Model(
            inputs=(*Forecast._fields, "schedule_kw", "schedule_kvar", "clearing", *STATE_COLUMNS,
                    "bus_kw", "bus_kvar"),
            outputs=("curtailed_kw", "recleared", "orders", "taps"),
        )
    }  # fmt: skip

    def init(
        self, sid: str, time_resolution: float = 1.0, *, host: Host | None = None, **params: Any
    ) -> mosaik_api_v3.Meta:
        self._host: Host = host or ThisProcess()
        return super().init(sid, time_resolution, **params)

    def behaviour(self, model: str) -> Behaviour:
        self._state, self._taps = self.setup.state, self.setup.taps
        return self._guard

    def _guard(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        self._state = received_state(self.setup.devices, inputs, self._state)
        if steps.start == 0:
            self._begin(day, inputs)
        points = self.setup.feeder.point_count
        others = (inputs.total_rows("bus_kw", points), inputs.total_rows("bus_kvar", points))
        real = Stretch(steps, self._shares[steps], *others)
        orders, self._state = self._today.through(real, self._state)
        self._taps = orders[-1].taps
        return {
            "curtailed_kw": [each.curtailed_kw for each in orders],
            "recleared": [each.is_recleared for each in orders],
            "orders": orders,
            "taps": [each.taps for each in orders],
        }

    def _begin(self, day: LocalDay, inputs: Inputs) -> None:
        setup, method, market = self.setup, self.setup.method, None
        problem = setup.problem(day, received_forecast(day, inputs), self._state)
        clears_again = setup.operation.guard == "market" and method.can_clear_again
        needs_clearing = clears_again or inputs.has("clearing")
        clearing = inputs.record("clearing", Clearing) if needs_clearing else None
        controls, problem = None, replace(problem, taps=self._taps)
        if clears_again:
            problem = problem.looking_ahead(setup.lookahead_hours)
        if problem.has_controls:
            controls = Controls(problem, method.sets_local_prices)
            problem = problem.with_action(clearing.action.restored()) if clearing else problem
        if clearing and clears_again:
            last = clearing.whole
            shape = (len(setup.devices), len(problem.horizon))  # JSON loses an empty one
            plan = Plan(np.reshape(last.device_kw, shape), np.reshape(last.traded_kvar, shape))
            schedule = LiveSchedule(problem.fleet(), plan, self._state)
            pool, settings = as_pool(problem, setup.settings, method)
            market = Reclearing(pool, schedule, clearing, settings, self._host)
        else:
            problem = within_envelopes(problem, clearing) if clearing else problem
            plan = received_plan(setup.devices, day, inputs)
            schedule = LiveSchedule(problem.fleet(), plan, self._state)
        self._shares = real_shares(setup, day, schedule.fleet)
        left_alone = not method.steers_devices
        self._today = Guard(problem, schedule, setup.operation, market, left_alone, controls)
