"""The schedule that devices follow as a day goes on, and what is known in one of its steps."""

from typing import NamedTuple

from market.arrays import Floats
from market.devices.controllers import planned_states
from market.devices.fleet import Fleet
from market.outcome import Plan


class Moment(NamedTuple):
    """The real values of one step."""

    step: int
    state: Floats  # per device, at its start
    shares: Floats  # per device: the value of the series that it follows
    other_kw: Floats  # per point: all that is no device
    other_kvar: Floats


class Course:
    """A (device, step) schedule, and the (step, device) states that it leads through."""

    def __init__(self, fleet: Fleet, plan: Plan, state: Floats) -> None:
        self.fleet, self.states = fleet, planned_states(fleet, plan.device_kw, state)
        self.device_kw, self.traded_kvar = plan.device_kw.copy(), plan.traded_kvar.copy()

    def revise(self, steps: slice, fleet: Fleet, plan: Plan, state: Floats) -> None:
        """Replace some steps. The states after them stay the goal, even if these miss it."""
        self.device_kw[:, steps], self.traded_kvar[:, steps] = plan.device_kw, plan.traded_kvar
        self.states[steps] = planned_states(fleet, plan.device_kw, state)[:-1]
