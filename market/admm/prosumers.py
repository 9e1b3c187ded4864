"""Prosumers. Each knows its own devices and forecasts, and tells the LMO only its net power."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from market.admm.calls import cut, paste
from market.admm.iteration import Iteration
from market.admm.messages import (
    Bids,
    Decide,
    Gains,
    Opening,
    Progress,
    Proposal,
    Quote,
    ReactiveDemand,
    Registration,
    Signal,
    Tuning,
)
from market.admm.options import OPTIONS
from market.admm.rows import MessageRows
from market.arrays import KW_PER_MW, Bools, Floats
from market.devices.fleet import Fleet
from market.devices.forecasts import Forecasts
from market.devices.inverter import step_inverters
from market.devices.table import Devices
from market.model.outcome import Plan


class Prosumers:
    """Any number of prosumers, held as arrays. No prosumer's answer depends on another's rows."""

    def __init__(
        self, devices: Devices, forecasts: Forecasts, state: Floats, solver: str = "free"
    ) -> None:
        self._devices, self._solver = devices, solver
        self._relaxed = self._fleet = fleet = Fleet.of(devices, forecasts, state).admissible()
        self._rows = MessageRows(fleet)
        # The devices' active powers, then the inverters' reactive ones.
        self._power = np.concatenate([fleet.unchanged_kw(), 0 * fleet.inverters.most_kvar])
        self._p, self._q = slice(len(devices)), slice(len(devices), None)
        self._iteration: Iteration | None = None
        self._relaxed_cost: Floats | None = None
        self._bids: Bids | None = None  # kept only where rows may wait
        self._has_plan = False

    def register(self) -> Registration:
        rows = self._rows
        return Registration(rows.row_size_kw, rows.last - rows.first, rows.is_reactive)

    def reactive_demand(self) -> ReactiveDemand:
        kvar = self._devices.sum_by_prosumer(self._fleet.fixed_kvar())
        return ReactiveDemand(self._devices.prosumer_bus, kvar)

    def open(self, opening: Opening) -> None:
        """Prepare the rounds.

        The first bid shows the schedule that it started from. So that is one which already answers
        the price, and never the unmanaged one, which would show the forecasts.
        """
        if not self._has_plan:
            pull = self._pull(opening.price_per_mwh[self._rows.of_power], opening.penalty_per_mwh)
            self._power[self._p] = self._fleet.step(*pull)[0]
        start = (self._power, opening.price_per_mwh, opening.penalty_per_mwh)
        self._iteration = Iteration(self._fleet, self._rows, *start)

    def bid(self, tuning: Tuning, waits: Bools | None = None) -> Bids:
        """Subproblem III: each block's best schedule at its price, near its target.

        Rows that wait take no step, and give their last bid again.
        """
        assert self._iteration is not None
        with self._leaving_alone(waits):
            bids = self._iteration.bid(self._fleet, tuning)
        self._power = self._iteration.powers(self._fleet)
        if waits is not None:
            if self._bids is not None:
                paste(bids, waits, cut(self._bids, waits))  # in place: the iteration holds them too
            self._bids, (last, before) = bids, self._offers
            steps = ~waits[self._rows.of_power]
            before[steps], last[steps] = last[steps], self._power[steps]
        return bids

    def learn(self, signal: Signal, waits: Bools | None = None) -> Progress:
        """Take in the prices at which the bids cleared. Later prices replace them."""
        assert self._iteration is not None
        with self._leaving_alone(waits):
            return self._iteration.learn(signal)

    def confirm(self) -> int | None:
        """As in `Exchange`. These prosumers answer at once, so nobody has waited."""
        return 0

    def offered(self, is_older: Bools) -> Plan:
        """The schedule of each row's last bid as it stands, or of the one before."""
        power = np.where(is_older[self._rows.of_power, None], self._offers[1], self._offers[0])
        return Plan(power[self._p], self._fleet.per_device(power[self._q]))

    def decide(self, request: Decide) -> None:
        """Fix the binaries: the directions of stores, and the steps in which loads may change."""
        if self._relaxed_cost is None:
            self._relaxed_cost = self._cost(self._power)
        fleet = self._relaxed if request.afresh else self._fleet
        price, power_kw = self._behind_copies(request.price_per_mwh), self._power[self._p]
        target_kw, inverse_penalty = self._pull(price, request.penalty_per_mwh)
        if self._solver == "gurobi":
            from market.devices.mixed_integer import choose_binaries

            fleet = choose_binaries(fleet, price[self._p], power_kw, inverse_penalty)
        else:
            fleet = fleet.fix_binaries(target_kw, inverse_penalty, request.final)
        self._fleet = fleet.admissible(power_kw)

    def saving_since_relaxation(self) -> Gains:
        """By how much each one's own costs fell when the binaries were fixed."""
        assert self._relaxed_cost is not None
        return Gains(self._relaxed_cost - self._cost(self._power))

    def gain(self, quote: Quote) -> Gains:
        """At most what each would gain by its best answer, since binaries and copies are relaxed.

        Every device and copy answers alone, at the copies' prices. By weak duality that is a bound.
        """
        fleet = self._relaxed if quote.with_costs else self._relaxed.without_costs()
        rows, price = self._rows, self._behind_copies(quote.price_per_mwh, quote.with_costs)
        best = np.empty_like(price)
        best[self._p] = fleet.step(*self._pull(price, OPTIONS.best_answer_penalty_per_mwh))[0]
        copy_kw = self._best_of_inverters(fleet, price, best)
        saved = np.einsum("dt,dt->d", price, self._power - best)
        net_kw = None
        if (copies := self._iteration) is not None:
            at = fleet.inverters.rows
            moved_kw = self._power[at] - copy_kw
            saved[at] -= (copies.consensus_prices(copies.inverters) * moved_kw).sum(axis=1)
            net_kw = copies.blocks.power[copies.connections]
            own_price, limits = self._connection_prices(copies, quote.with_costs), fleet.connections
            if not quote.with_costs:  # then a copy's best answer to any price is a limit
                net_kw = np.select(
                    [own_price > 0, own_price < 0], [limits.most_kw, limits.least_kw]
                )
            moved_kw = fleet.net_kw(self._power[self._p]) - net_kw
            at = rows.first[rows.of_connection]
            saved[at] -= (own_price * moved_kw).sum(axis=1)
        gain = np.zeros(len(rows.active))
        np.add.at(gain, rows.prosumer[rows.of_power], saved * fleet.step_hours / KW_PER_MW)
        if quote.with_costs:
            gain += self._cost(self._power) - self._cost(best, net_kw)
        return Gains(np.maximum(gain, 0))

    def plan(self) -> Plan:
        """For the devices themselves and the results. It keeps every limit of their own."""
        if not self._fleet.has_copies:
            self._iteration = None  # frees its memory
        return self._fleet.exact_plan(self._power[self._p], self._power[self._q])

    def adopt(self, plan: Plan) -> Proposal:
        """Take over a schedule, as the final one or to start from."""
        self._has_plan = True
        self._power = np.concatenate([plan.device_kw, plan.traded_kvar[self._fleet.inverters.rows]])
        return Proposal(self._rows.total(self._power))

    @cached_property
    def _offers(self) -> Floats:
        """The powers of each row's last bid, and of the one before."""
        return np.stack([self._power, self._power])

    @contextmanager
    def _leaving_alone(self, waits: Bools | None) -> Iterator[None]:
        """The kernels move every row, so the blocks of those that wait are put back."""
        if waits is None or self._iteration is None or not waits.any():
            yield
            return
        rows = self._rows
        copies = (rows.of_power[self._fleet.inverters.rows], rows.of_connection)
        blocks = np.flatnonzero(waits[np.concatenate([rows.of_power, *copies])])
        kept = [(array, array[blocks]) for array in self._iteration.blocks if array.ndim == 2]
        yield
        for array, values in kept:
            array[blocks] = values

    def _behind_copies(self, price_per_mwh: Floats, with_costs: bool = True) -> Floats:
        """The price that each power faces, from that of its row."""
        if (copies := self._iteration) is None:
            return price_per_mwh[self._rows.of_power]
        price = price_per_mwh.copy()
        price[self._rows.of_connection] += self._connection_prices(copies, with_costs)
        price = price[self._rows.of_power]
        price[self._fleet.inverters.rows] += copies.consensus_prices(copies.inverters)
        return price

    def _connection_prices(self, copies: Iteration, with_costs: bool) -> Floats:
        """Without the charges, only a limit can hold a price."""
        price, limits = copies.consensus_prices(copies.connections), self._relaxed.connections
        is_held = np.isfinite(np.where(price > 0, limits.most_kw, limits.least_kw))
        return price * (is_held | with_costs)

    def _best_of_inverters(self, fleet: Fleet, price: Floats, best: Floats) -> Floats:
        """Fill in their best reactive power, and give their best copy of the active one."""
        at = fleet.inverters.rows
        copy_kw = self._power[at]
        if len(at):
            inverse_penalty = np.outer(
                fleet.inverters.kva / OPTIONS.best_answer_penalty_per_mwh, np.ones(price.shape[1])
            )
            copies = self._iteration
            earned = copies.consensus_prices(copies.inverters) if copies else 0
            target_kvar = self._power[self._q] - inverse_penalty * price[self._q]
            targets = (
                copy_kw + inverse_penalty * earned,
                inverse_penalty,
                target_kvar,
                inverse_penalty,
            )
            step_inverters(fleet.inverters, *targets, copy_kw, best[self._q])
        return copy_kw

    def _pull(self, price_per_mwh: Floats, penalty_per_mwh: float) -> tuple[Floats, Floats]:
        """The devices' target and inverse penalty that answer a price from the present schedule."""
        inverse_penalty = np.outer(
            self._fleet.size_kw / penalty_per_mwh, np.ones(price_per_mwh.shape[1])
        )
        return self._power[self._p] - inverse_penalty * price_per_mwh[self._p], inverse_penalty

    def _cost(self, power: Floats, net_kw: Floats | None = None) -> Floats:
        """Per prosumer: its devices' costs and its tariffs."""
        fleet, power_kw = self._relaxed, power[self._p]
        cost = fleet.cost(power_kw, power[self._q]).sum(axis=1)
        cost += fleet.gather(lambda group: group.relaxation_cost(power_kw[group.rows]))
        cost = self._devices.sum_by_prosumer(cost)
        net_kw = fleet.net_kw(power_kw) if net_kw is None else net_kw
        return cost + fleet.charges(net_kw).sum(axis=0)
