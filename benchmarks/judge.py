"""Clear a day by the ADMM and centrally, and compare the two over the whole horizon."""

import time
from dataclasses import dataclass

import numpy as np

from market.admm.roles import ThisProcess, start_agents
from market.admm.stages import Admm
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.methods.convex import central
from market.methods.convex.day_program import node_demand, tree_of
from market.model.outcome import Solution
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import build_grid
from market.warm_up import warm_up

PRICE_TOLERANCE_PER_MWH = 0.1
# Of the passive load's wholesale bill. Both methods fix binaries by a heuristic.
COST_TOLERANCE, COST_TOLERANCE_WITH_BINARIES = 1e-4, 2e-3


@dataclass(frozen=True)
class Judgement:
    converged: bool
    soft_limits: bool
    exact: bool  # the SOCP is exact in every step
    binaries: bool  # the relaxation broke some
    rounds: int
    seconds: float
    is_compared: bool = False
    same_limits: bool = True  # both methods agree on whether limits can be kept
    cost_error: float = 0.0  # as a share of its tolerance
    price_error_per_mwh: float = 0.0

    @property
    def passed(self) -> bool:
        close = self.cost_error <= 1 and self.price_error_per_mwh <= PRICE_TOLERANCE_PER_MWH
        return self.converged and self.same_limits and close


def judge(day: Day, settings: Settings, compares: bool = True) -> tuple[Judgement, Solution]:
    hours = day.horizon.step_hours
    warm_up(day)
    started = time.perf_counter()
    ours = Admm(start_agents(day, settings, ThisProcess()), settings, hours).solve()
    seconds = time.perf_counter() - started
    cost, dlmp, exact = _evaluate(day, settings, ours)
    binaries = any(one.stage == "binaries" for one in ours.rounds)
    facts = (ours.converged, ours.soft_limits, exact, binaries, len(ours.rounds), seconds)
    if not (compares and ours.converged and exact):
        return Judgement(*facts), ours

    theirs = central.solve(day, settings)
    passive_mw = day.passive.kw.sum(axis=1) / KW_PER_MW
    bill = float(np.abs(day.price_per_mwh * passive_mw).sum()) * hours
    error = (cost - _evaluate(day, settings, theirs)[0]) / bill
    same_limits = ours.soft_limits == theirs.soft_limits
    if binaries:
        # Each method's prices belong to its own choice of binaries.
        return Judgement(
            *facts, True, same_limits, max(error, 0) / COST_TOLERANCE_WITH_BINARIES
        ), ours
    assert theirs.dlmp_per_mwh is not None
    price_error = float(np.abs(dlmp - theirs.dlmp_per_mwh).max())
    return Judgement(*facts, True, same_limits, abs(error) / COST_TOLERANCE, price_error), ours


def _evaluate(day: Day, settings: Settings, solution: Solution) -> tuple[float, Floats, bool]:
    """A schedule's cost and (step, node) prices in AC, and whether the SOCP is exact."""
    hours, grid = day.horizon.step_hours, build_grid(tree_of(day, settings))
    fleet, plan = day.fleet(), solution.plan
    flow = power_flow(grid, *node_demand(day, plan))
    per_hour = (
        day.price_per_mwh @ flow.import_mw
        + settings.import_fee_per_mwh * np.maximum(flow.import_mw, 0).sum()
        + settings.loss_cost_per_mwh * flow.loss_mw.sum()
    )
    device_cost = fleet.cost(plan.device_kw, plan.traded_kvar[fleet.inverters.rows]).sum()
    device_cost += np.sum(fleet.connections.charges(fleet.net_kw(plan.device_kw), hours))
    energy_price = solution.energy_price_per_mwh
    loss_price = energy_price + settings.loss_cost_per_mwh
    limit_price = np.asarray(solution.limit_price_per_mwh).reshape(flow.excess.shape)
    prices = marginals(grid, flow, loss_price, limit_price)
    # Where losses cost nothing, the SOCP is free to invent them too.
    exact = bool(np.all(prices.current[:, grid.parent >= 0] > 1e-3 * grid.r[grid.parent >= 0]))
    return float(per_hour * hours + device_cost), energy_price[:, None] + prices.active, exact
