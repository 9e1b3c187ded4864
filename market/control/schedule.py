"""The schedule that devices follow as a day goes on, and what is known in one of its steps."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.devices.controllers import planned_states
from market.devices.fleet import Fleet
from market.devices.physics import follow
from market.model.outcome import Plan

_ROUNDING = 1e-3  # kWh or K


class Moment(NamedTuple):
    """The real values of one step."""

    step: int
    state: Floats  # per device, at its start
    shares: Floats  # per device: the value of the series that it follows
    other_kw: Floats  # per point: all that is no device
    other_kvar: Floats


class LiveSchedule:
    """A (device, step) schedule, and the (step, device) states that it leads through."""

    def __init__(self, fleet: Fleet, plan: Plan, state: Floats) -> None:
        self.fleet, self.states = fleet, planned_states(fleet, plan.device_kw, state)
        self.device_kw, self.traded_kvar = plan.device_kw.copy(), plan.traded_kvar.copy()

    def revise(self, steps: slice, fleet: Fleet, plan: Plan, state: Floats) -> None:
        """Replace some steps. A state that they end below stays the goal; a surplus is kept."""
        self.device_kw[:, steps], self.traded_kvar[:, steps] = plan.device_kw, plan.traded_kvar
        states, end = planned_states(fleet, plan.device_kw, state), steps.stop
        self.states[steps] = states[:-1]
        if np.any(states[-1] > self.states[end] + _ROUNDING):
            self.states[end] = np.maximum(states[-1], self.states[end])
            for step in range(end, self.device_kw.shape[1]):
                scheduled_kw = self.device_kw[:, step]
                self.states[step + 1] = follow(self.fleet, step, scheduled_kw, self.states[step])
