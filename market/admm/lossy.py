"""`[messages]`: asynchronous rounds over a simulated link, which loses and delays by a seed."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from market.admm.calls import Answer, Call, cut
from market.admm.exchange import PATIENCE_ROUNDS, Exchange, silence_notes
from market.admm.messages import Gains, Proposal, ReactiveDemand
from market.admm.responder import Responder, a_day_later
from market.admm.roles import Agents, Host
from market.arrays import Bools, Floats
from market.day import Day, Messages, Settings
from market.model.outcome import Plan, Solution, Traffic

_DROPOUT_ROUNDS = 10  # a dropout goes within so many, which few clearings are shorter than

Clear = Callable[[Day, Settings, Host], tuple[Agents, Solution]]


def over_lossy_link(
    day: Day, settings: Settings, host: Host, clear: Clear
) -> tuple[Agents, Solution]:
    """Clear a day with its faults. The agents that come back answer at once, for the results."""
    faults = settings.messages
    if not (faults.loss or faults.delay_rounds or faults.dropout):
        return clear(day, settings, host)
    lossy = _LossyHost(day, faults, host)
    agents, solution = clear(day, settings, cast(Host, lossy))
    exchange, luck = cast(_SimulatedExchange, agents.prosumers), lossy.luck
    traffic = Traffic(luck.lost, luck.late, int(exchange.is_silent.sum()))
    who = (day.devices.prosumer_names.tolist(), exchange.is_silent, luck.was_heard)
    notes = solution.notes + silence_notes(*who, day.last_kw is not None)
    agents = replace(agents, prosumers=exchange.prosumers)
    return agents, replace(solution, traffic=traffic, notes=notes)


class Luck:
    """What befalls each prosumer's exchanges. It depends on the seed and the date alone."""

    def __init__(self, faults: Messages, day: Day) -> None:
        date, self._count = day.horizon.date, len(day.devices.prosumer_names)
        self.faults = faults
        self._rng = np.random.default_rng([faults.seed, date.toordinal() if date else 0])
        drops_out = self._rng.random(self._count) < faults.dropout
        goes_after = self._rng.integers(1, _DROPOUT_ROUNDS, self._count, endpoint=True)
        self._rounds_left = np.where(drops_out, goes_after, np.inf)
        self.was_heard = np.zeros(self._count, bool)  # with a bid
        self.lost = self.late = 0

    def draw(self) -> None:
        """For a new round. A loss hits the call or the answer, at even odds."""
        self._rounds_left -= 1
        self._is_gone = self.was_heard & (self._rounds_left < 0)
        chance = self._rng.random(self._count)
        self.reaches = ~self._is_gone & (chance >= self.faults.loss / 2)
        self.returns = ~self._is_gone & (chance >= self.faults.loss)
        self.delay = self._rng.integers(0, self.faults.delay_rounds, self._count, endpoint=True)
        self._is_counted = self._is_gone.copy()

    def count(self, called: Bools) -> None:
        """Each exchange once, though a round has two calls."""
        new = called & ~self._is_counted
        self._is_counted |= called
        self.lost += int((new & ~self.returns).sum())
        self.late += int((new & self.returns & (self.delay > 0)).sum())


class LossyLink:
    """A `Link` to prosumers in this process, on which time is counted in rounds."""

    def __init__(self, responder: Responder, luck: Luck) -> None:
        self._responder, self._luck, self._round = responder, luck, 0
        self._due: dict[int, list[Answer]] = defaultdict(list)
        self.patience_rounds = PATIENCE_ROUNDS + luck.faults.delay_rounds

    def call(self, call: Call, to: Bools) -> list[Answer]:
        luck = self._luck
        luck.was_heard |= call.holds > 0
        if call.round > self._round:
            self._round = call.round
            luck.draw()
        luck.count(to)
        answer = self._responder.answer(call, to & luck.reaches)
        returns = answer.senders & luck.returns
        for delay in np.unique(luck.delay[returns]).tolist():
            self._due[call.round + delay].append(self._of(answer, returns & (luck.delay == delay)))
        return self._due.pop(call.round, [])

    def _of(self, answer: Answer, senders: Bools) -> Answer:
        body: Any = answer.body
        at = slice(None) if isinstance(body, Gains) else self._responder.prosumer_of_row
        part = cut(body, senders[at][answer.senders[at]])
        return Answer(senders, answer.round, answer.bid[senders[answer.senders]], part)


class _SimulatedExchange(Exchange):
    """Adds what is no message to the LMO: the devices' plans, and what the DSO is told."""

    def __init__(self, day: Day, prosumers: Any, luck: Luck) -> None:
        self._day, self.prosumers, self._responder = day, prosumers, Responder(prosumers)
        super().__init__(LossyLink(self._responder, luck), self._fall_back_on(day.last_kw))
        # The rows of one that is never heard stay empty, but keep their place in the arrays.
        is_reactive = self._responder.registration.is_reactive
        self._has_row[self._responder.prosumer_of_row[is_reactive], 1] = True

    def reactive_demand(self) -> ReactiveDemand:
        return self.prosumers.reactive_demand()

    def adopt(self, plan: Plan) -> Proposal:
        """An earlier pass over this day has cleared it, so the LMO knows its net powers."""
        self._last_device_kw: Floats | None = plan.device_kw
        self._bids.net_kw[~self._is_reactive] = self._day.devices.sum_by_prosumer(plan.device_kw)
        return self.prosumers.adopt(plan)

    def plan(self) -> Plan:
        fleet = self._day.fleet()
        return self._responder.plan(fleet, self.cleared, self.is_silent, self._last_device_kw)

    def _fall_back_on(self, last_kw: Floats | None) -> Floats:
        day = self._day
        self._last_device_kw = None if last_kw is None else a_day_later(last_kw, day.horizon)
        if self._last_device_kw is None:
            return np.zeros((len(day.devices.prosumer_names), len(day.horizon)))
        return day.devices.sum_by_prosumer(self._last_device_kw)


class _LossyHost:
    """Every pass over a day shares its luck, so who has dropped out stays away."""

    def __init__(self, day: Day, faults: Messages, host: Host) -> None:
        self._day, self._host, self.luck = day, host, Luck(faults, day)
        self.dso, self.attempt = host.dso, host.attempt

    def prosumers(self, *own_data: Any) -> _SimulatedExchange:
        return _SimulatedExchange(self._day, self._host.prosumers(*own_data), self.luck)
