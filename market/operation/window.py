"""Clear the coming hours again, from the actual state and one step's real values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market.agents.roles import Host, start_agents
from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.horizon import Horizon
from market.methods.admm import Admm, Start
from market.network.interface import Network
from market.operation.course import Course, Moment
from market.outcome import Clearing, Plan, Solution
from market.terms import REDISPATCH

# A window lasts until it holds this much time in which no limit had a price, so that what is put
# off has somewhere to go.
_FREE_HOURS, _MOST_HOURS = 1.5, 8.0
_LEAST_PRICE_PER_MWH = 1e-3
_MOST_ROUNDS = 3000


class Markups(NamedTuple):
    """What clearing again changes in one step's bills. Empty where it changes nothing."""

    per_mwh: Floats  # per point: the new price less the day's, on deviations
    per_mvarh: Floats
    compensation: Floats  # per prosumer, for a window whose limits are not billed


class Reclearing:
    """`day` and `course` cover the whole horizon of the day's clearing."""

    def __init__(
        self, day: Day, course: Course, clearing: Clearing, settings: Settings, host: Host
    ) -> None:
        self._day, self._course, self._terms, self._host = day, course, clearing.terms, host
        rounds = min(settings.max_rounds, _MOST_ROUNDS)
        self._settings = replace(settings, method="admm", max_rounds=rounds)
        self._passive, last = (day.passive.kw, day.passive.kvar), clearing.whole
        self._dlmp, self._reactive = last.dlmp.copy(), last.reactive.copy()
        self._dearest, self._margin_mw = last.dearest_limit_per_mwh.copy(), last.margin_mw
        self._billed: dict[int, tuple[Floats, Floats]] = {}
        self._compensation: dict[int, Floats] = {}

    def markups(self, step: int) -> Markups:
        nothing, terms = np.zeros(0), self._terms
        if step not in self._billed:
            return Markups(nothing, nothing, nothing)
        per_mwh, per_mvarh = self._billed.pop(step)
        paid = self._compensation.pop(step, nothing)
        return Markups(per_mwh - terms.per_mwh[step], per_mvarh - terms.per_mvarh[step], paid)

    def clear(self, now: Moment, wanted_kw: Floats, network: Network, notes: list[str]) -> bool:
        """Revise the course. False if it stays as it is."""
        penalty = self._settings.limit_penalty_per_mwh
        if self._dearest[now.step] >= penalty:
            return False  # the last clearing has already done all that a price can do
        span = self._span(now.step)
        steps, course = np.arange(span.start, span.stop), self._course
        before = Plan(course.device_kw[:, span].copy(), course.traded_kvar[:, span].copy())
        before.device_kw[:, 0] = wanted_kw
        window = self._window(now, steps, before.device_kw)
        kw, kvar = (power[span].copy() for power in self._passive)
        kw[0], kvar[0] = now.other_kw, now.other_kvar
        start = Start(before, self._dlmp[span], self._reactive[span])
        solution = self._host.attempt(lambda: self._solve(window, steps, kw, kvar, start), notes)
        if not solution.converged:
            notes.append("Clearing a window again did not converge, so its schedule was kept.")
            return False

        fleet, plan, limit_price = window.fleet(), solution.plan, solution.limit_price_per_mwh
        assert limit_price is not None
        np.add.at(kw.T, window.devices.bus, plan.device_kw)
        np.add.at(kvar.T, window.devices.bus, fleet.fixed_kvar() + plan.traded_kvar)
        flow, energy = network.flow(kw, kvar, steps), solution.energy_price_per_mwh
        loss_cost = self._settings.loss_cost_per_mwh
        active, reactive = network.marginals(flow, energy, loss_cost, limit_price)
        self._dlmp[span], self._reactive[span] = energy[:, None] + active, reactive
        self._dearest[span] = limit_price.max(axis=1, initial=0)
        notes.append("The guard cleared some hours again; see `recleared` in the table `system`.")

        is_penalised = solution.soft_limits or self._dearest[span].max() >= penalty
        if is_penalised:
            notes.append(
                "No price kept the limits over a window that was cleared again. It is settled by "
                "redispatch, so no penalty is billed."
            )
        if is_penalised or self._terms.rule == REDISPATCH:
            active = network.marginals(flow, energy, loss_cost, 0 * limit_price).active
            reactive, price = 0 * reactive, energy[:, None] + active
            dearer = _own_cost(fleet, plan, price) - _own_cost(fleet, before, price)
            self._compensation[now.step] = np.maximum(dearer, 0)
        for at, step in enumerate(steps.tolist()):
            self._billed[step] = (energy[at] + active[at], reactive[at])
        course.revise(span, fleet, plan, now.state)
        return True

    def _span(self, first: int) -> slice:
        hours = self._day.horizon.step_hours
        later = self._dearest[first + 1 : first + round(_MOST_HOURS / hours)]
        free_hours = np.cumsum(later < _LEAST_PRICE_PER_MWH) * hours
        count = min(int(np.searchsorted(free_hours, _FREE_HOURS)) + 1, len(later))
        return slice(first, first + 1 + count)

    def _window(self, now: Moment, steps: Ints, planned_kw: Floats) -> Day:
        """Real values in its first step, forecasts in the rest, and the planned states after."""
        day, course, first = self._day, self._course, now.step
        committed = min(day.horizon.committed - first, len(steps))
        horizon = Horizon(day.horizon.step_hours, committed, day.horizon.clock_minute[steps])
        # Each device has an error of its own, so each follows a profile of its own.
        profiles = course.fleet.gather(lambda group: group.series[:, steps], len(steps)).T
        profiles[0], count = now.shares, len(day.devices)
        own = {"profile": np.arange(count, dtype=float), "profile_scale": np.ones(count)}
        window = day.at(steps, horizon)
        return replace(
            window,
            devices=day.devices.with_values(**own),
            profiles=profiles,
            events=day.events.during(first, np.inf),
            state=now.state,
            end_state=course.states[steps[-1] + 1].copy(),
            planned_kw=planned_kw,
            tariff=window.tariff._replace(peak_per_kw_day=0.0),
            envelope_kw=self._paid_peaks_kw(planned_kw) if day.tariff.peak_per_kw_day else None,
        )

    def _paid_peaks_kw(self, planned_kw: Floats) -> Floats:
        """A window cannot weigh the charge on a whole day's peak, so it raises no peak."""
        day = self._day
        today_kw = np.hstack([self._course.device_kw[:, : day.horizon.committed], planned_kw])
        peak_kw = day.devices.sum_by_prosumer(today_kw).max(axis=1, initial=0)
        return np.stack([np.full(len(peak_kw), np.inf), peak_kw])[:, :, None]

    def _solve(self, window: Day, steps: Ints, kw: Floats, kvar: Floats, start: Start) -> Solution:
        hours, settings, margin_mw = window.horizon.step_hours, self._settings, None
        if self._margin_mw.size:
            margin_mw = self._margin_mw[steps]
            margin_mw[0] = 0  # nothing about this step is uncertain any more
        dso = self._host.dso(window.feeder, hours, kw, kvar, settings, margin_mw)
        return Admm(start_agents(window, settings, self._host, dso), settings, hours).solve(start)


def _own_cost(fleet: Fleet, plan: Plan, price_per_mwh: Floats) -> Floats:
    """Per prosumer: its energy at (step, point) prices, its devices' costs and its tariffs."""
    devices, hours, power_kw = fleet.devices, fleet.step_hours, plan.device_kw
    cost = fleet.cost(power_kw, plan.traded_kvar[fleet.inverters.rows])
    cost += power_kw * price_per_mwh.T[devices.bus] * hours / KW_PER_MW
    total = devices.sum_by_prosumer(cost.sum(axis=1))
    total[fleet.connections.prosumers] += sum(
        fleet.connections.charges(fleet.net_kw(power_kw), hours)
    )
    return total
