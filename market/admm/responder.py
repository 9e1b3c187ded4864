"""The prosumers' end of asynchronous rounds."""

from typing import Any

import numpy as np

from market.admm.calls import Answer, Call, Enrol, Invitation, cut
from market.admm.messages import Bids, Gains, Opening, Progress, Quote, Signal
from market.arrays import Bools, Floats, Ints
from market.devices.fleet import Fleet
from market.model.horizon import MINUTES_PER_DAY, Horizon
from market.model.outcome import Plan


class Responder:
    """Answers calls for any number of prosumers, each by the calls that reached it."""

    def __init__(self, prosumers: Any) -> None:
        """`prosumers` is the agent, or its stand-in on a cluster."""
        self._prosumers, self.registration = prosumers, prosumers.register()
        self.prosumer_of_row = np.cumsum(~self.registration.is_reactive) - 1
        count = int((~self.registration.is_reactive).sum())
        self._bid, self._bid_before, self._newest_call = np.zeros((3, count), np.int64)
        self._orders_done = 0
        self._is_afresh = np.ones(count, bool)  # it has not bid since the last opening

    def answer(self, call: Call, reached: Bools) -> Answer:
        """A call that a later one has overtaken gets no answer."""
        question, prosumers = call.question, self._prosumers
        place = 2 * call.round + (not isinstance(question, Invitation))
        reached = reached & (place >= self._newest_call)
        self._newest_call[reached] = place
        for order in call.orders[self._orders_done :]:
            if isinstance(order, Opening):
                prosumers.open(order)
                self._is_afresh[:] = True
            else:
                prosumers.decide(order)
            self._orders_done += 1

        rows = reached[self.prosumer_of_row]
        is_cleared = reached & (self._bid > 0) & (self._bid == call.holds)
        if isinstance(question, Enrol):
            return Answer(reached, call.round, self._bid[reached], cut(self.registration, rows))
        if isinstance(question, Invitation):
            bids = self._bid_again(question, call.round, reached, is_cleared)
            return Answer(reached, call.round, self._bid[reached], cut(bids, rows))
        if isinstance(question, Signal):
            is_cleared &= ~self._is_afresh
            progress = cut(self._learn(question, is_cleared), rows)
            return Answer(reached, call.round, (self._bid * is_cleared)[reached], progress)
        gains: Gains = (
            prosumers.gain(question)
            if isinstance(question, Quote)
            else prosumers.saving_since_relaxation()
        )
        return Answer(reached, call.round, self._bid[reached], cut(gains, reached))

    def plan(self, fleet: Fleet, cleared: Ints, is_silent: Bools, last_kw: Floats | None) -> Plan:
        """What the devices do, given which bid of each the market cleared.

        One that has no such bid keeps near `last_kw` (device, step), or else rests.
        """
        owner, is_older = fleet.devices.prosumer, cleared != self._bid
        if not (is_silent := is_silent | is_older | (cleared == 0)).any():
            return self._prosumers.plan()
        has_offer = (cleared > 0) & (~is_older | (cleared == self._bid_before))
        offered = self._prosumers.offered(is_older[self.prosumer_of_row])
        otherwise = Plan(
            fleet.unchanged_kw() if last_kw is None else last_kw, 0 * offered.device_kw
        )
        alone = _nearest_plan(fleet, _either(has_offer[owner], offered, otherwise))
        return _either(is_silent[owner], alone, self._prosumers.plan())

    def _bid_again(self, asked: Invitation, now: int, reached: Bools, is_cleared: Bools) -> Bids:
        """Who has a bid on its way sends that again."""
        steps = is_cleared | (reached & (self._bid == 0))
        self._learn(Signal(asked.price_per_mwh), is_cleared & ~self._is_afresh)
        self._is_afresh &= ~steps
        self._bid_before[steps], self._bid[steps] = self._bid[steps], now
        return self._prosumers.bid(asked.tuning, ~steps[self.prosumer_of_row])

    def _learn(self, signal: Signal, is_cleared: Bools) -> Progress:
        if not is_cleared.any():
            return Progress(np.zeros((len(self.prosumer_of_row), 4)))
        return self._prosumers.learn(signal, ~is_cleared[self.prosumer_of_row])


def a_day_later(last_kw: Floats, horizon: Horizon) -> Floats:
    """The committed steps of the day before, repeated over this horizon."""
    step = horizon.clock_minute % MINUTES_PER_DAY // round(horizon.step_hours * 60)
    return np.ascontiguousarray(last_kw[:, np.minimum(step, last_kw.shape[1] - 1)])


def _nearest_plan(fleet: Fleet, near: Plan) -> Plan:
    """A schedule from the midst of the rounds may still break binaries, or a connection's limit."""
    pull = (near.device_kw, np.outer(fleet.size_kw, np.ones(near.device_kw.shape[1])))
    fleet = fleet.without_costs().fix_binaries(*pull, final=True)
    power_kw = fleet.step(*pull)[0]
    return fleet.admissible(power_kw).exact_plan(power_kw, near.traded_kvar[fleet.inverters.rows])


def _either(is_first: Bools, first: Plan, second: Plan) -> Plan:
    return Plan(
        np.where(is_first[:, None], first.device_kw, second.device_kw),
        np.where(is_first[:, None], first.traded_kvar, second.traded_kvar),
    )
