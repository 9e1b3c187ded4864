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

    def alone(self) -> "Stretch":
        rows = (self.shares[None], self.other_kw[None], self.other_kvar[None])
        return Stretch(range(self.step, self.step + 1), *rows)


class Stretch(NamedTuple):
    """Likewise for some steps in a row, without the states."""

    steps: range
    shares: Floats
    other_kw: Floats
    other_kvar: Floats

    def part(self, first: int, count: int) -> "Stretch":
        return Stretch(*(values[first : first + count] for values in self))  # type: ignore[arg-type]

    def moment(self, at: int, state: Floats) -> Moment:
        return Moment(
            self.steps[at], state, self.shares[at], self.other_kw[at], self.other_kvar[at]
        )


class LiveSchedule:
    """A (device, step) schedule, and the states that it leads through."""

    def __init__(self, fleet: Fleet, plan: Plan, state: Floats) -> None:
        self.fleet, self._states = fleet, [state]  # worked out as far as they are asked for
        self.device_kw, self.traded_kvar = plan.device_kw.copy(), plan.traded_kvar.copy()
        self._is_foreseen = not any(g.state_column and g.follows for g in fleet.groups)

    def state_before(self, step: int) -> Floats:
        for at in range(len(self._states) - 1, step):
            self._states.append(follow(self.fleet, at, self.device_kw[:, at], self._states[at]))
        return self._states[step]

    def followed(self, step: int, before: Floats, after: Floats) -> None:
        """Save work: devices that start a step as planned, and follow it, end it as planned."""
        if self._is_foreseen and len(self._states) == step + 1 and before is self._states[step]:
            self._states.append(after)

    def revise(self, steps: slice, fleet: Fleet, plan: Plan, state: Floats) -> None:
        """Replace some steps. A state that they end below stays the goal; a surplus is kept."""
        goal = self.state_before(steps.stop)
        self.device_kw[:, steps], self.traded_kvar[:, steps] = plan.device_kw, plan.traded_kvar
        *self._states[steps], last = planned_states(fleet, plan.device_kw, state)
        if np.any(last > goal + _ROUNDING):
            self._states[steps.stop :] = [np.maximum(last, goal)]
