"""Clear the coming hours again, from the actual state and one step's real values."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market.admm.roles import Host, start_agents
from market.admm.stages import Admm, Start
from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.control.schedule import LiveSchedule, Moment
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.model.controls import Action
from market.model.outcome import NETWORK_KINDS, NOT_CONVERGED, Clearing, Plan, Solution
from market.network.choice import network_of
from market.network.interface import Flow, Network
from market.network.limits import excess_tolerance_mw
from market.settlement.terms import REDISPATCH

# A window lasts until it holds this much time in which no limit had a price, so that what is put
# off has somewhere to go.
_FREE_HOURS, _MOST_HOURS = 1.5, 3.0
_LONG_HOURS = 8.0  # for a second try, if the states at the end leave no room for this step
# One that ends before that may leave its excess to the next: this part of it has eased limits.
_EASED_PART = 0.25
# Extra room there, since moving power changes the losses: of the present excess, and in tolerances.
_SPARE, _SPARE_TOLERANCES = 0.5, 20
_LEAST_PRICE_PER_MWH = 1e-3
_TOLERANCE_SCALE = 10.0  # of the day's price tolerances; the limits are kept as closely as ever
_MOST_ROUNDS = 3000


class Markups(NamedTuple):
    """What clearing again changes in one step's bills. Empty where it changes nothing."""

    per_mwh: Floats  # per point: the new price less the day's, on deviations
    per_mvarh: Floats
    compensation: Floats  # per prosumer, for a window whose limits are not billed


class _Try(NamedTuple):
    span: slice
    is_cut_short: bool
    has_margins: bool


class _Found(NamedTuple):
    solution: Solution
    fleet: Fleet
    before: Plan
    flow: Flow
    is_over: Bools  # per step: a limit gave way


class Reclearing:
    """`day` and `schedule` cover the whole horizon of the day's clearing."""

    def __init__(
        self, day: Day, schedule: LiveSchedule, clearing: Clearing, settings: Settings, host: Host
    ) -> None:
        self._day, self._schedule, self._terms, self._host = day, schedule, clearing.terms, host
        rounds = min(settings.max_rounds, _MOST_ROUNDS)
        self._settings = replace(settings, max_rounds=rounds)
        self._passive, last = (day.passive.kw, day.passive.kvar), clearing.whole
        self._dlmp, self._reactive = last.dlmp.copy(), last.reactive.copy()
        self._dearest, self._margin_mw = last.dearest_limit_per_mwh.copy(), last.margin_mw
        # Steps whose last clearing failed, or has done all that a price can do and not enough.
        self._is_hopeless = np.full(len(self._dearest), clearing.status == NOT_CONVERGED)
        self._is_hopeless[[v.step for v in clearing.violations if v.kind in NETWORK_KINDS]] = True
        self._billed: dict[int, tuple[Floats, Floats]] = {}
        self._compensation: dict[int, Floats] = {}

    def markups(self, step: int) -> Markups:
        nothing, terms = np.zeros(0), self._terms
        if step not in self._billed:
            return Markups(nothing, nothing, nothing)
        per_mwh, per_mvarh = self._billed.pop(step)
        paid = self._compensation.pop(step, nothing)
        return Markups(per_mwh - terms.per_mwh[step], per_mvarh - terms.per_mvarh[step], paid)

    def expect(self, step: int, plain: Day, real: Action) -> Network:
        """Plan from now on with the controls' real action in this step. `plain` has none."""
        assert self._day.action is not None
        action = copy.deepcopy(self._day.action)
        action.taps[step], action.kvar[:, step] = real.taps[0], real.kvar[:, 0]
        action.most_output_kw[:, step] = real.most_output_kw[:, 0]
        self._day = plain.with_action(action)
        return network_of(self._day.feeder)

    def clear(self, now: Moment, wanted_kw: Floats, network: Network, notes: list[str]) -> bool:
        """Revise the schedule. False if it stays as it is."""
        if self._is_hopeless[now.step]:
            return False
        span, is_cut_short = self._span(now.step, _FREE_HOURS, _MOST_HOURS)
        has_margins = self._margin_mw.size > 0
        found = self._try(now, wanted_kw, network, notes, _Try(span, is_cut_short, has_margins))
        if has_margins and found.solution.soft_limits:
            found = self._try(now, wanted_kw, network, notes, _Try(span, is_cut_short, False))
        longer = _Try(*self._span(now.step, _LONG_HOURS, _LONG_HOURS), False)
        if found.is_over[0] and longer.span.stop > span.stop:
            found, span = self._try(now, wanted_kw, network, notes, longer), longer.span
        solution, fleet, before, flow, is_over = found
        self._is_hopeless[span] |= is_over | (not solution.converged)
        if not solution.converged:
            notes.append("Clearing a window again did not converge, so it was only curtailed.")
            return False

        notes.append("The guard cleared some hours again; see `recleared` in the table `system`.")
        if not self._price(span, network, flow, solution, notes):
            price = np.array([self._billed[step][0] for step in range(span.start, span.stop)])
            rise = _own_cost(fleet, solution.plan, price) - _own_cost(fleet, before, price)
            self._compensation[now.step] = np.maximum(rise, 0)
        self._schedule.revise(span, fleet, solution.plan, now.state)
        return True

    def _try(
        self, now: Moment, wanted_kw: Floats, network: Network, notes: list[str], how: _Try
    ) -> _Found:
        span, schedule = how.span, self._schedule
        steps = np.arange(span.start, span.stop)
        before = Plan(schedule.device_kw[:, span].copy(), schedule.traded_kvar[:, span].copy())
        before.device_kw[:, 0] = wanted_kw
        window = self._window(now, steps, before.device_kw)
        kw, kvar = (power[span].copy() for power in self._passive)
        kw[0], kvar[0] = now.other_kw, now.other_kvar
        fleet, margin_mw = window.fleet(), np.zeros((len(steps), len(network.limits.kind)))
        if how.has_margins:  # but for this step, in which nothing is uncertain any more
            margin_mw[1:] = self._margin_mw[steps[1:]]
        if how.is_cut_short:
            flow = network.flow(*fleet.demand(before, kw, kvar), steps)
            margin_mw -= _easing_mw(flow.excess_mw + margin_mw, excess_tolerance_mw(network.limits))

        def solve() -> Solution:
            hours, settings = window.horizon.step_hours, self._settings
            dso = self._host.dso(window.feeder, hours, kw, kvar, settings, margin_mw)
            agents = start_agents(window, settings, self._host, dso)
            agents.lmo.tolerance_scale = _TOLERANCE_SCALE
            start = Start(before, self._dlmp[span], self._reactive[span])
            return Admm(agents, settings, hours).solve(start)

        solution = self._host.attempt(solve, notes)
        flow = network.flow(*fleet.demand(solution.plan, kw, kvar), steps)
        over = flow.excess_mw + margin_mw > excess_tolerance_mw(network.limits)
        return _Found(solution, fleet, before, flow, (over.sum(axis=1) > 0) & solution.soft_limits)

    def _price(
        self, span: slice, network: Network, flow: Flow, solution: Solution, notes: list[str]
    ) -> bool:
        """Keep a window's prices, to start from and to bill at. False if limits are not billed."""
        energy, limit_price = solution.energy_price_per_mwh, solution.limit_price_per_mwh
        assert limit_price is not None
        loss_cost, penalty = self._settings.loss_cost_per_mwh, self._settings.limit_penalty_per_mwh
        active, reactive = network.marginals(flow, energy, loss_cost, limit_price)
        self._dlmp[span], self._reactive[span] = energy[:, None] + active, reactive
        self._dearest[span] = limit_price.max(axis=1, initial=0)

        is_penalised = solution.soft_limits or self._dearest[span].max() >= penalty
        if is_penalised:
            notes.append(
                "No price kept the limits over a window that was cleared again. It is settled by "
                "redispatch, so no penalty is billed."
            )
        is_nodal = not is_penalised and self._terms.rule != REDISPATCH
        if not is_nodal:
            active = network.marginals(flow, energy, loss_cost, 0 * limit_price).active
            reactive = 0 * reactive
        for at, step in enumerate(range(span.start, span.stop)):
            self._billed[step] = (energy[at] + active[at], reactive[at])
        return is_nodal

    def _span(self, first: int, wanted_hours: float, most_hours: float) -> tuple[slice, bool]:
        """The window, and whether it ends for its length alone, with too little free time."""
        hours = self._day.horizon.step_hours
        later = self._dearest[first + 1 : first + round(most_hours / hours)]
        free_hours = np.cumsum(later < _LEAST_PRICE_PER_MWH) * hours
        needed = int(np.searchsorted(free_hours, wanted_hours)) + 1
        stop = first + 1 + min(needed, len(later))
        return slice(first, stop), needed > len(later) and stop < len(self._dearest)

    def _window(self, now: Moment, steps: Ints, planned_kw: Floats) -> Day:
        """Real values in its first step, forecasts in the rest, and the planned states after."""
        day, schedule, first = self._day, self._schedule, now.step
        committed = min(day.horizon.committed - first, len(steps))
        clock_minute = day.horizon.clock_minute[steps]
        horizon = replace(day.horizon, committed=committed, clock_minute=clock_minute)
        # Each device has an error of its own, so each follows a profile of its own.
        profiles = schedule.fleet.gather(lambda group: group.series[:, steps], len(steps)).T
        profiles[0], count = now.shares, len(day.devices)
        own = {"profile": np.arange(count, dtype=float), "profile_scale": np.ones(count)}
        window = day.at(steps, horizon)
        return replace(
            window,
            devices=day.devices.with_values(**own),
            profiles=profiles,
            events=day.events.during(first, np.inf),
            state=now.state,
            end_state=schedule.state_before(steps[-1] + 1).copy(),
            planned_kw=planned_kw,
            tariff=window.tariff.without_peaks(),
            envelope_kw=self._paid_peaks_kw(planned_kw) if day.tariff.has_peaks else None,
        )

    def _paid_peaks_kw(self, planned_kw: Floats) -> Floats:
        """A window cannot weigh the charge on a whole day's peak, so it raises no peak."""
        day = self._day
        today_kw = np.hstack([self._schedule.device_kw[:, : day.horizon.committed], planned_kw])
        peak_kw = day.devices.sum_by_prosumer(today_kw).max(axis=1, initial=0)
        return np.stack([np.full(len(peak_kw), np.inf), peak_kw])[:, :, None]


def _easing_mw(excess_mw: Floats, tolerance_mw: Floats) -> Floats:
    """(step, limit): room in a window's last steps for all the excess of its present schedule."""
    over_mw, eased = np.fmax(excess_mw, 0), round(_EASED_PART * len(excess_mw))
    easing_mw = np.zeros(excess_mw.shape)
    easing_mw[-eased:] = (over_mw.sum(axis=0) + _SPARE * over_mw[0]) / eased
    easing_mw[-eased:] += np.where(over_mw.any(axis=0), _SPARE_TOLERANCES * tolerance_mw, 0)
    return easing_mw


def _own_cost(fleet: Fleet, plan: Plan, price_per_mwh: Floats) -> Floats:
    """Per prosumer: its energy at (step, point) prices, its devices' costs and its tariffs."""
    devices, hours, power_kw = fleet.devices, fleet.step_hours, plan.device_kw
    cost = fleet.cost(power_kw, plan.traded_kvar[fleet.inverters.rows])
    cost += power_kw * price_per_mwh.T[devices.bus] * hours / KW_PER_MW
    charges = fleet.charges(fleet.net_kw(power_kw))
    return devices.sum_by_prosumer(cost.sum(axis=1)) + charges.sum(axis=0)
