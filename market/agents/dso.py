"""The grid operator. It knows the feeder and its passive loads, and sees only sums per bus."""

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Settings
from market.feeder import Feeder
from market.kernels.dispatch import dispatch_steps, empty_dispatch
from market.kernels.jit import kernel, over_rows
from market.kernels.tree import P
from market.messages import Connections, Reply, Request, Schedule, Verdict
from market.network.assessment import Assessment, assess
from market.network.flow import marginals, power_flow
from market.network.grid import at_nodes, build_grid, passive_at_nodes
from market.network.limits import excess_tolerance_mw

# The ADMM needs a penalty this many times the negative curvature of the loss term.
_CONCAVITY_MARGIN = 4.0


class Dso:
    def __init__(
        self, feeder: Feeder, step_hours: float, load: Floats, generation: Floats, settings: Settings
    ) -> None:
        self._feeder, self._step_hours, self._settings = feeder, step_hours, settings
        self._grid = build_grid(feeder)
        self._passive_mw, self._passive_mvar = passive_at_nodes(feeder, load, generation)
        self._passive_kw = self._passive_mw.sum(axis=1) * KW_PER_MW
        self._answer = empty_dispatch(*self._passive_mw.shape)
        self._limit_cap = np.inf
        self._socp = None
        if settings.dso == "socp" or settings.solver == "gurobi":
            from market.network.socp import SocpStep

            self._socp = SocpStep(self._grid, settings.solver)

    def connect(self, connections: Connections) -> None:
        self._buses, self._size_kw = connections.buses, connections.size_kw
        self._nodes = np.array(self._feeder.bus_node[self._buses], dtype=np.int64)
        self._node_size_mw = at_nodes(self._feeder, self._buses, self._size_kw[:, None])[0]
        self._mvar = self._passive_mvar + at_nodes(
            self._feeder, self._buses, connections.reactive_kvar
        )
        self._demand = np.stack([self._passive_mw, self._mvar], axis=-1)
        self._network_price = np.zeros(self._passive_mw.shape)
        self._loss_mw = np.zeros(len(self._passive_mw))
        self._solved = np.zeros(len(self._passive_mw), bool)

    def dispatch(self, request: Request) -> Reply:
        """Subproblem II: the bus powers nearest the wish that the feeder carries at least cost."""
        ease, answer, steps = 1 / request.penalty_per_mwh, self._answer, request.steps
        loss_price = request.multiplier_per_mwh + self._settings.loss_cost_per_mwh
        softness = ease[:, None] * self._node_size_mw
        self._limit_cap = cap = float(request.limit_cap_per_mwh)
        _place(self._passive_mw, self._nodes, request.wish_kw, self._demand)
        if self._socp is not None:
            steps = self._dispatch_by_socp(steps, softness, loss_price)
        problem = (self._grid, self._demand, softness, loss_price, cap, request.tolerance_per_mwh)
        over_rows(dispatch_steps, len(steps), 8 * softness.size, steps, *problem, answer)
        self._network_price[steps] = answer.price[steps, :, P] - loss_price[steps, None]
        self._loss_mw[steps], self._solved[steps] = answer.loss_mw[steps], answer.solved[steps]

        price = self._network_price.T[self._nodes]
        return Reply(
            carried_kw=request.wish_kw - self._size_kw[:, None] * ease * price,
            network_price_per_mwh=price,
            loss_kw=self._loss_mw * KW_PER_MW,
            passive_kw=self._passive_kw,
            least_penalty_per_mwh=_CONCAVITY_MARGIN * answer.concavity / ease,
            solved=self._solved.copy(),
        )

    def verify(self, schedule: Schedule) -> Verdict:
        """Run the prosumers' own schedule through the AC equations, and price it."""
        grid, limit_price = self._grid, self._answer.limit_price
        flow = power_flow(grid, self._demand_mw(schedule), self._mvar)
        loss_price = schedule.multiplier_per_mwh + self._settings.loss_cost_per_mwh
        excess_mw, allowed_mw = np.where(grid.has_limit, flow.excess, 0), excess_tolerance_mw(grid)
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
            limits_hold=not (excess_mw > allowed_mw).any(),
            excess_value=float(np.sum(limit_price * excess_mw)) * self._step_hours,
        )

    def limit_prices(self) -> Floats:
        """(step, node, limit), for the results. No agent receives them."""
        return self._answer.limit_price.copy()

    def assess(self, schedule: Schedule, limit_price: Floats, soft: bool, steps: int) -> Assessment:
        """The prices and evidence to publish for a final schedule, of which `steps` are committed."""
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

    def _dispatch_by_socp(self, steps: Ints, softness: Floats, loss_price: Floats) -> Ints:
        """Solve these steps by the SOCP. Returns those that need the exact equations."""
        assert self._socp is not None
        convex = steps[loss_price[steps] > 0]
        if len(convex):
            fixed_mw = self._passive_mw[convex]
            wish_mw = self._demand[convex, :, P] - fixed_mw
            problem = (wish_mw, softness[convex], loss_price[convex], self._limit_cap)
            _, price, limit_price, loss_mw, exact = self._socp.solve(
                fixed_mw, self._mvar[convex], *problem
            )
            convex = convex[exact]
            self._network_price[convex], self._loss_mw[convex] = price[exact], loss_mw[exact]
            self._answer.limit_price[convex] = limit_price[exact]
            self._answer.concavity[convex], self._answer.solved[convex] = 0, False
            self._solved[convex] = True
        return np.setdiff1d(steps, convex)


@kernel
def _place(passive_mw: Floats, nodes: Ints, wish_kw: Floats, demand: Floats) -> None:
    for t in range(len(passive_mw)):
        for i in range(passive_mw.shape[1]):
            demand[t, i, P] = passive_mw[t, i]
        for bus in range(len(nodes)):
            demand[t, nodes[bus], P] += wish_kw[bus, t] / KW_PER_MW
