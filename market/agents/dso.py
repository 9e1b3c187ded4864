"""The grid operator. It knows the feeder and its passive loads, and sees only sums per bus."""

import numpy as np

from market.agents.messages import Connections, ReactiveDemand, Reply, Request, Schedule, Verdict
from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Settings
from market.feeder import Feeder
from market.jit import kernel, over_rows
from market.network.radial.assessment import Assessment, assess
from market.network.radial.dispatch import dispatch_steps, empty_dispatch
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import (
    DOWN,
    LIMITS_PER_NODE,
    Grid,
    at_nodes,
    build_grid,
    passive_at_nodes,
)
from market.network.radial.limits import excess_tolerance_mw
from market.network.radial.tree import P, V


class Dso:
    def __init__(
        self,
        feeder: Feeder,
        step_hours: float,
        passive_kw: Floats,
        passive_kvar: Floats,
        settings: Settings,
    ) -> None:
        self._feeder, self._step_hours, self._settings = feeder, step_hours, settings
        self._grid = build_grid(feeder)
        self._passive_mw, self._passive_mvar = passive_at_nodes(feeder, passive_kw, passive_kvar)
        self._passive_kw = self._passive_mw.sum(axis=1) * KW_PER_MW
        self._answer = empty_dispatch(*self._passive_mw.shape)
        self._limit_cap, self._allowed_mw = np.inf, excess_tolerance_mw(self._grid)
        self._socp = None
        if settings.dso == "socp" or settings.solver == "gurobi":
            from market.network.radial.socp import SocpStep

            self._socp = SocpStep(self._grid, settings.solver)

    def connect(self, connections: Connections, fixed: ReactiveDemand) -> None:
        self._buses = connections.buses
        self._nodes = np.array(self._feeder.bus_node[self._buses], dtype=np.int64)
        self._mvar = self._passive_mvar + at_nodes(self._feeder, fixed.buses, fixed.kvar)
        self._demand = np.stack([self._passive_mw, self._mvar], axis=-1)
        self._softness = np.zeros(self._passive_mw.shape)

    def dispatch(self, request: Request) -> Reply:
        """Subproblem II: the bus powers nearest the wish that the feeder carries at least cost."""
        answer, steps, nodes = self._answer, request.steps, self._nodes
        loss_price = request.multiplier_per_mwh + self._settings.loss_cost_per_mwh
        self._limit_cap = cap = float(request.limit_cap_per_mwh)
        wish = (request.wish_kw, request.softness)
        _place(self._passive_mw, nodes, *wish, self._demand, self._softness)
        if self._socp is not None:
            steps = self._dispatch_by_socp(steps, loss_price)
        problem = (self._demand, self._softness, loss_price, cap, request.tolerance_per_mwh)
        over_rows(
            dispatch_steps, len(steps), 2 * self._softness.size, steps, self._grid, *problem, answer
        )

        price = answer.price[:, nodes, P].T - loss_price
        carried_kw = request.wish_kw - request.softness * price
        allowed_mw = np.minimum(self._allowed_mw / 4, request.tolerance_kw / KW_PER_MW)
        mismatch_kw = request.power_kw - carried_kw
        return Reply(
            carried_kw=carried_kw,
            network_price_per_mwh=price,
            loss_kw=answer.loss_mw * KW_PER_MW,
            passive_kw=self._passive_kw,
            concavity=answer.concavity.copy(),
            misfit=_misfit(self._grid, nodes, mismatch_kw, answer.limit_price, cap, allowed_mw),
            solved=answer.solved.copy(),
        )

    def verify(self, schedule: Schedule) -> Verdict:
        """Run the prosumers' own schedule through the AC equations, and price it."""
        grid, limit_price = self._grid, self._answer.limit_price
        flow = power_flow(grid, self._demand_mw(schedule), self._mvar)
        # Newton's method can settle on the low-voltage solution. Start such steps afresh.
        self._answer.state[(flow.v - self._answer.state[..., V]).max(axis=1) > 0.05] = 0
        loss_price = schedule.multiplier_per_mwh + self._settings.loss_cost_per_mwh
        excess_mw, allowed_mw = np.where(grid.has_limit, flow.excess, 0), self._allowed_mw
        over, slack = excess_mw > allowed_mw / 2, excess_mw < -allowed_mw
        wrong = (over & (limit_price < self._limit_cap)) | (slack & (limit_price > 0))
        return Verdict(
            network_price_per_mwh=marginals(grid, flow, loss_price, limit_price).active.T[
                self._nodes
            ],
            limit_price_per_mwh=marginals(grid, flow, 0 * loss_price, limit_price).active.T[
                self._nodes
            ],
            loss_kw=flow.loss_mw * KW_PER_MW,
            agrees=bool(flow.converged.all() and not wrong.any()),
            limits_hold=bool(np.all(limit_price < self._limit_cap)),
            excess_value=float(np.sum(limit_price * excess_mw)) * self._step_hours,
        )

    def limit_prices(self) -> Floats:
        """(step, node, limit), for the results. No agent receives them."""
        return self._answer.limit_price.copy()

    def assess(self, schedule: Schedule, limit_price: Floats, soft: bool, steps: int) -> Assessment:
        """The prices and evidence to publish for a final schedule with `steps` committed."""
        return assess(
            self._feeder,
            self._grid,
            p_mw=self._demand_mw(schedule),
            q_mvar=self._mvar,
            energy_price=schedule.multiplier_per_mwh,
            limit_price=limit_price,
            soft=soft,
            step_hours=self._step_hours,
            committed=steps,
            settings=self._settings,
        )

    def _demand_mw(self, schedule: Schedule) -> Floats:
        return self._passive_mw + at_nodes(self._feeder, self._buses, schedule.power_kw)

    def _dispatch_by_socp(self, steps: Ints, loss_price: Floats) -> Ints:
        """Solve these steps by the SOCP. Returns those that need the exact equations."""
        assert self._socp is not None
        answer, convex = self._answer, steps[loss_price[steps] > 0]
        if len(convex):
            fixed_mw = self._passive_mw[convex]
            wish_mw = self._demand[convex, :, P] - fixed_mw
            problem = (wish_mw, self._softness[convex], loss_price[convex], self._limit_cap)
            _, price, limit_price, loss_mw, exact = self._socp.solve(
                fixed_mw, self._mvar[convex], *problem
            )
            convex = convex[exact]
            answer.price[convex, :, P] = price[exact] + loss_price[convex, None]
            answer.limit_price[convex], answer.loss_mw[convex] = limit_price[exact], loss_mw[exact]
            answer.state[convex], answer.concavity[convex], answer.solved[convex] = 0, 0, True
        return np.setdiff1d(steps, convex)


@kernel
def _place(
    passive_mw: Floats,
    nodes: Ints,
    wish_kw: Floats,
    softness: Floats,
    demand: Floats,
    node_softness: Floats,
) -> None:
    for t in range(len(passive_mw)):
        for i in range(passive_mw.shape[1]):
            demand[t, i, P], node_softness[t, i] = passive_mw[t, i], 0.0
        for bus in range(len(nodes)):
            demand[t, nodes[bus], P] += wish_kw[bus, t] / KW_PER_MW
            node_softness[t, nodes[bus]] += softness[bus, t] / KW_PER_MW


@kernel
def _misfit(
    grid: Grid,
    nodes: Ints,
    mismatch_kw: Floats,
    limit_price: Floats,
    cap: float,
    allowed_mw: Floats,
) -> Floats:
    """Per step: the most that the mismatch moves a binding limit, with losses left out."""
    parent = grid.parent
    misfit, flow, drop = np.zeros(len(limit_price)), np.zeros(len(parent)), np.zeros(len(parent))
    for t in range(len(limit_price)):
        for i in range(len(parent)):
            flow[i] = 0.0
        for bus in range(len(nodes)):
            flow[nodes[bus]] += mismatch_kw[bus, t] / KW_PER_MW
        for i in range(len(parent) - 1, -1, -1):
            if parent[i] >= 0:
                flow[parent[i]] += flow[i]
        for i in range(len(parent)):
            if parent[i] >= 0:
                drop[i] = drop[parent[i]] + 2 * grid.r[i] * flow[i]
                for limit in range(LIMITS_PER_NODE):
                    if 0 < limit_price[t, i, limit] < cap:
                        moved = flow[i] if limit <= DOWN else drop[i] * grid.low_scale[i]
                        misfit[t] = max(misfit[t], abs(moved) / allowed_mw[i, limit])
    return misfit
