"""`market.risk`: clear a day so that errors break each limit with no more than a given chance.

A margin depends on the schedule, through the limits' slopes and through which PV is curtailed. So
the day is cleared without margins, then with those that the last schedule needs, a few times.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from market.admm.roles import Agents, Host, start_agents
from market.admm.stages import Admm, start_from
from market.arrays import KW_PER_MW, Bools, Floats
from market.control.spread import declared_spread, rise_kw, with_passive
from market.day import Day, Settings
from market.model.outcome import Solution
from market.network.choice import network_of
from market.network.interface import Flow, Slopes
from market.network.limits import excess_tolerance_mw

_USUAL_PASSES, _MOST_PASSES = 3, 8  # further ones only give up margins that cannot be kept
_CLOSE = 0.05  # of a margin: a risk of 5 % then lies between 4 and 6 %
_RETREAT = 0.9  # of the most that can be kept, which itself has no finite price
_MOST_LIMITS = 100  # in one step: those nearest their bound stand for the rest


class _Pass(NamedTuple):
    agents: Agents
    solution: Solution
    margin_mw: Floats  # (step, limit)
    kw: Floats  # (step, point)
    kvar: Floats
    flow: Flow
    limit_price: Floats


def keep_margins(
    day: Day,
    settings: Settings,
    host: Host,
    agents: Agents,
    solution: Solution,
    near: Solution | None = None,
) -> tuple[Agents, Solution]:
    """From a day cleared without margins to one with them. The agents are those that cleared it.

    The search goes on from that of `near`, a solution of nearly the same day.
    """
    if not solution.converged or not (day.errors.load or day.errors.pv):
        return agents, solution
    search = _Search(day, settings, host)
    plain = kept = last = search.passed(agents, solution, None)
    rounds, most_mw = list(solution.rounds), np.full(plain.margin_mw.shape, np.inf)
    steps, before, is_kept = day.horizon.committed, None, True
    first = 0
    if near and near.margin_mw is not None and near.margin_mw.any():
        assert near.most_margin_mw is not None
        first, most_mw = _USUAL_PASSES - 1, near.most_margin_mw.copy()
        last = search.clear(near, near.margin_mw)
        rounds += last.solution.rounds
        kept = last if (is_kept := search.keeps(last, plain)) else kept
    for done in range(first, _MOST_PASSES if last.solution.converged else 0):
        needed_mw, slack_mw = search.needed_mw(last), -last.flow.excess_mw
        # A limit that gave way at the penalty can keep no more than the room that it has.
        given_way = search.is_penalised(last)
        most_mw[given_way] = _RETREAT * np.clip(slack_mw, 0, last.margin_mw)[given_way]
        if not is_kept and not last.margin_mw[given_way].any():
            most_mw = np.where(last.limit_price > 0, last.margin_mw / 2, most_mw)
        wanted_mw = np.minimum(needed_mw, most_mw)
        if is_kept and (done >= _USUAL_PASSES or search.fits(last, wanted_mw)[:steps].all()):
            break
        margin_mw = np.minimum(_next_margin_mw(last.margin_mw, needed_mw, before), most_mw)
        if done >= _USUAL_PASSES:
            margin_mw = np.minimum(last.margin_mw, most_mw)
        before, last = (last.margin_mw, needed_mw), search.clear(last.solution, margin_mw)
        rounds += last.solution.rounds
        if not last.solution.converged:
            break
        kept = last if (is_kept := search.keeps(last, plain)) else kept

    notes = list(kept.solution.notes)
    if kept is not last:
        notes.append(
            "The day did not clear with the margins of market.risk, so it keeps "
            f"{'none' if kept is plain else 'those of an earlier pass'}."
        )
    elif (np.isfinite(most_mw) & (search.needed_mw(kept) > -kept.flow.excess_mw))[:steps].any():
        notes.append(
            "No schedule keeps the whole margin of market.risk in every step. It was cut to what "
            "can be kept, so errors break a limit more often there."
        )
    found = replace(kept.solution, margin_mw=kept.margin_mw, most_margin_mw=most_mw, notes=notes)
    found.rounds, found.margin_cost = rounds, search.cost_of_margins(plain, kept)
    return kept.agents, found


def _next_margin_mw(margin_mw: Floats, needed_mw: Floats, before: tuple | None) -> Floats:
    """A secant step, since a wider margin curtails PV, which then needs a narrower one."""
    if before is None:
        return needed_mw
    moved_mw = margin_mw - before[0]
    slope = (needed_mw - before[1]) / np.where(moved_mw == 0, np.inf, moved_mw)
    return margin_mw + (needed_mw - margin_mw) / (1 - np.clip(slope, -3, 0))


class _Search:
    def __init__(self, day: Day, settings: Settings, host: Host) -> None:
        self._day, self._settings, self._host = day, settings, host
        self._fleet, self._passive, self._network = day.fleet(), day.passive, network_of(day.feeder)
        self._tolerance_mw = excess_tolerance_mw(self._network.limits)
        is_loaded = self._passive.load_kw.any(axis=0) | self._passive.load_kvar.any(axis=0)
        self._points = np.union1d(np.flatnonzero(is_loaded), day.devices.prosumer_bus)

    def clear(self, near: Solution, margin_mw: Floats) -> _Pass:
        day, settings, passive = self._day, self._settings, self._passive
        hours = day.horizon.step_hours
        dso = self._host.dso(day.feeder, hours, passive.kw, passive.kvar, settings, margin_mw)
        agents = start_agents(day, settings, self._host, dso)
        solution = Admm(agents, settings, hours).solve(start_from(day, settings, near))
        return self.passed(agents, solution, margin_mw)

    def passed(self, agents: Agents, solution: Solution, margin_mw: Floats | None) -> _Pass:
        kw, kvar = self._day.demand(self._fleet, solution.plan)
        flow, price = self._network.flow(kw, kvar), solution.limit_price_per_mwh
        assert price is not None
        margin_mw = np.zeros(flow.excess_mw.shape) if margin_mw is None else margin_mw
        return _Pass(agents, solution, margin_mw, kw, kvar, flow, price.reshape(margin_mw.shape))

    def is_penalised(self, found: _Pass) -> Bools:
        return found.limit_price >= self._settings.limit_penalty_per_mwh

    def keeps(self, found: _Pass, plain: _Pass) -> bool:
        """Whether it keeps its margins, and its limits if those can be kept without any."""
        given_way = self.is_penalised(found)
        is_no_worse = not given_way.any() or bool(self.is_penalised(plain).any())
        return found.solution.converged and is_no_worse and not found.margin_mw[given_way].any()

    def fits(self, found: _Pass, wanted_mw: Floats) -> Bools:
        """Whether a limit has the room that it needs, and pays for no more."""
        close_mw = _CLOSE * wanted_mw + self._tolerance_mw
        is_safe = (wanted_mw == 0) | (wanted_mw + found.flow.excess_mw <= close_mw)
        return is_safe & ((found.limit_price == 0) | (found.margin_mw - wanted_mw <= close_mw))

    def needed_mw(self, found: _Pass) -> Floats:
        """(step, limit): the margins that this schedule calls for."""
        network, errors, points, risk = self._network, self._day.errors, self._points, self._risk
        spreads = []
        for step, scheduled_kw in enumerate(found.solution.device_kw.T):
            declared = declared_spread(self._fleet, step, scheduled_kw, errors, points)
            spreads.append(with_passive(declared, self._passive, step, errors, points))

        # A limit that holds when all errors go one way needs no margin, and so no slopes.
        swing = np.zeros((2, *found.kw.shape))
        swing[:, :, points] = np.stack([spread.typical() for spread in spreads], axis=1)
        swing *= 1 - special.ndtri(risk)
        flows = (network.flow(found.kw + s * swing[0], found.kvar + s * swing[1]) for s in (1, -1))
        is_near = np.any([~(flow.excess_mw < 0) for flow in flows], axis=0)
        # Load that a margin pushes aside fills the other steps up to the same limit.
        is_near |= (found.limit_price > 0).any(axis=0) | (found.margin_mw > 0)
        is_near &= network.limits.exists

        needed_mw = np.zeros(is_near.shape)
        for step in np.flatnonzero(is_near.any(axis=1) & found.flow.converged).tolist():
            near = np.flatnonzero(is_near[step])
            order = np.argsort(-found.flow.excess_mw[step, near] / self._tolerance_mw[near])
            near = near[order[:_MOST_LIMITS]]
            slopes = network.excess_slopes(found.flow, np.full(len(near), step), near)
            slopes = Slopes(*(part[:, points] for part in slopes))
            needed_mw[step, near] = rise_kw(spreads[step], slopes, risk) / KW_PER_MW
        return needed_mw

    def cost_of_margins(self, plain: _Pass, kept: _Pass) -> float:
        """The rise in the horizon's cost, of which the day bears its margins' share by value."""
        value = ((plain.limit_price + kept.limit_price) * kept.margin_mw).sum(axis=1)
        share = value[: self._day.horizon.committed].sum() / value.sum() if value.any() else 0.0
        # A schedule that keeps margins is also one without. If it is the cheaper, as another choice
        # of binaries or local optimum can be, the margins have cost nothing.
        return float(max(self._cost(kept) - self._cost(plain), 0.0) * share)

    @property
    def _risk(self) -> float:
        assert self._settings.risk is not None
        return self._settings.risk

    def _cost(self, found: _Pass) -> float:
        settings, fleet, flow, plan = self._settings, self._fleet, found.flow, found.solution.plan
        rate = self._day.price_per_mwh * flow.import_kw + settings.loss_cost_per_mwh * flow.loss_kw
        rate += settings.import_fee_per_mwh * np.maximum(flow.import_kw, 0)
        devices = fleet.cost(plan.device_kw, plan.traded_kvar[fleet.inverters.rows])
        charges = fleet.charges(fleet.net_kw(plan.device_kw))
        return float(rate.sum() * fleet.step_hours / KW_PER_MW + devices.sum() + charges.sum())
