"""The DSO's step on a tree, between the rows of the messages and the nodes of the kernels."""

import numpy as np

from market._compiled.jit import lean_kernel, over_rows
from market._compiled.lanes import (
    any_of,
    as_lanes,
    at_steps,
    batch_of,
    batches,
    gather,
    in_batches,
    scatter,
    sqrt,
    where,
    zeros,
)
from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.day import Settings
from market.model.feeder import RadialFeeder
from market.network.interface import Carried, Checked, Rows, Target
from market.network.radial.dispatch import Problem, dispatch_steps, empty_dispatch
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import DOWN, LIMITS_PER_NODE, Grid, passive_at_nodes
from market.network.radial.tree import P, Q, V

# Of one step. Most days need fewer, and on the others the solver's noise can stall the rounds.
_MOST_SOCP_SOLVES = 60


class RadialDispatcher:
    def __init__(self, feeder: RadialFeeder, grid: Grid, rows: Rows, settings: Settings) -> None:
        self._grid, self._loss_cost = grid, settings.loss_cost_per_mwh
        self._nodes = np.array(feeder.bus_node[rows.point], dtype=np.int64)
        self._columns = np.where(rows.is_reactive, Q, P).astype(np.int64)
        self._fixed = np.stack(passive_at_nodes(feeder, rows.fixed_kw, rows.fixed_kvar), axis=-1)
        self._passive_kw = self._fixed[..., P].sum(axis=1) * KW_PER_MW
        self._answer = empty_dispatch(len(self._fixed), len(grid.parent), len(self._nodes))
        self._margin_mw = np.array(rows.margin_mw).reshape(len(self._fixed), -1, LIMITS_PER_NODE)
        self._steps = np.arange(len(self._fixed))
        self._batches = batches(self._steps)
        self._by_batch = (in_batches(self._fixed), in_batches(self._margin_mw))
        self._socp, self._solves_left = None, np.full(len(self._steps), _MOST_SOCP_SOLVES)
        if settings.dso == "socp" or settings.solver == "gurobi":
            from market.network.radial.socp import SocpStep

            self._socp = SocpStep(grid, settings.solver)

    @property
    def limit_price_per_mwh(self) -> Floats:
        return self._answer.limit_price[at_steps(self._steps)].reshape(len(self._fixed), -1)

    def solve(self, target: Target) -> Carried:
        answer, steps = self._answer, target.steps
        loss_price = target.energy_price_per_mwh + self._loss_cost
        if self._socp is not None:
            steps = self._solve_by_socp(target, loss_price)
        bids = (target.kw, target.bid_slope)
        given = (*bids, loss_price, target.tolerance_per_mwh, target.cap_per_mwh)
        is_asked = np.zeros(len(self._steps), bool)
        is_asked[steps] = True
        problem = Problem(*(*self._by_batch, is_asked, self._nodes, self._columns, *given))
        arguments = (self._batches, self._grid, problem, answer)
        cells = 2 * len(steps) * len(self._grid.parent)
        over_rows(dispatch_steps, len(self._batches), cells, *arguments)
        return Carried(
            price_per_mwh=answer.row_price.copy(),
            loss_kw=answer.loss_mw * KW_PER_MW,
            passive_kw=self._passive_kw,
            concavity=answer.concavity.copy(),
            solved=answer.solved.copy(),
        )

    def scaled_residual(
        self, mismatch_kw: Floats, cap_per_mwh: float, allowed_mw: Floats
    ) -> Floats:
        limits = (self._answer.limit_price, cap_per_mwh, allowed_mw.reshape(-1, LIMITS_PER_NODE))
        rows, found = (self._nodes, self._columns, mismatch_kw), np.zeros(len(self._fixed))
        _scaled_residual(self._batches, self._answer.is_limited, self._grid, *rows, *limits, found)
        return found

    def check(self, power_kw: Floats, energy_price: Floats) -> Checked:
        grid, rows, state = self._grid, (self._nodes, self._columns), self._answer.state
        demand = self._fixed + self._at_nodes(power_kw)
        flow = power_flow(grid, demand[..., P], demand[..., Q])
        # Newton's method can settle on the low-voltage solution. Start such steps afresh.
        is_low = (flow.v - state[:, :, V][at_steps(self._steps)]).max(axis=1) > 0.05
        state[at_steps(self._steps[is_low])] = 0
        limit_price = self.limit_price_per_mwh

        def prices(loss_price: Floats) -> Floats:
            found = marginals(grid, flow, loss_price, limit_price)
            return np.stack([found.active.T, found.reactive.T], axis=1)[rows]

        excess_mw = (flow.excess + self._margin_mw).reshape(limit_price.shape)
        both = (prices(energy_price + self._loss_cost), prices(0 * energy_price))
        return Checked(excess_mw, flow.loss_mw * KW_PER_MW, *both)

    def _at_nodes(self, row_kw: Floats) -> Floats:
        """(step, node, 2) in MW, from (row, step) in kW."""
        total_mw = np.zeros(self._fixed.shape)
        np.add.at(total_mw.transpose(1, 2, 0), (self._nodes, self._columns), row_kw / KW_PER_MW)
        return total_mw

    def _solve_by_socp(self, target: Target, loss_price: Floats) -> Ints:
        """Returns the steps that need the exact equations. Each stays with them from then on."""
        assert self._socp is not None
        steps, cap = target.steps, target.cap_per_mwh
        answer = self._answer
        convex = steps[(loss_price[steps] > 0) & (self._solves_left[steps] > 0)]
        if len(convex):
            fixed_mw, target_mw = self._fixed[convex], self._at_nodes(target.kw)[convex]
            bid_slope = self._at_nodes(target.bid_slope)[convex]
            found = self._socp.solve(
                fixed_mw[..., P],
                fixed_mw[..., Q] + target_mw[..., Q],
                target_mw[..., P],
                bid_slope[..., P],
                loss_price[convex],
                cap,
                reactive_bid_slope=bid_slope[..., Q],
                margin_mw=self._margin_mw[convex],
            )
            # Beside a penalty, an interior-point solver's prices are too rough to converge on.
            exact = found.exact & (found.limit_price_per_mwh < cap).all(axis=(1, 2))
            self._solves_left[convex] = (self._solves_left[convex] - 1) * exact
            convex = convex[exact]
            at = at_steps(convex)
            active_price = found.network_price_per_mwh[exact] + loss_price[convex, None]
            answer.price[:, :, P][at] = active_price
            answer.price[:, :, Q][at] = found.reactive_price_per_mvarh[exact]
            answer.limit_price[at] = found.limit_price_per_mwh[exact]
            answer.is_limited[convex] = (answer.limit_price[at] > 0).any(axis=(1, 2))
            at_rows = answer.price[at][:, self._nodes, self._columns].T
            answer.row_price[:, convex] = at_rows - np.outer(self._columns == P, loss_price[convex])
            answer.loss_mw[convex] = found.loss_mw[exact]
            answer.state[at], answer.concavity[convex], answer.solved[convex] = 0, 0, True
        return np.setdiff1d(steps, convex)


@lean_kernel
def _scaled_residual(
    steps: Ints,
    is_limited: Bools,
    grid: Grid,
    nodes: Ints,
    columns: Ints,
    mismatch_kw: Floats,
    limit_price: Floats,
    cap: float,
    allowed_mw: Floats,
    scaled_residual: Floats,
) -> None:
    """Losses are left out."""
    parent = grid.parent
    flow = zeros(len(parent), 3)  # and the drop in squared voltage
    for batch in range(len(steps)):
        t, worst = batch_of(steps, batch), 0.0
        if not any_of(gather(is_limited, (t,)) > 0):
            continue
        for i in range(len(parent)):
            flow[i, P] = flow[i, Q] = 0.0
        for row in range(len(nodes)):
            flow[nodes[row], columns[row]] += gather(mismatch_kw, (row, t)) / KW_PER_MW
        for i in range(len(parent) - 1, -1, -1):
            if parent[i] >= 0:
                flow[parent[i], P] += flow[i, P]
                flow[parent[i], Q] += flow[i, Q]
        for i in range(len(parent)):
            if parent[i] < 0:
                continue
            p, q = flow[i, P], flow[i, Q]
            drop = flow[i, V] = flow[parent[i], V] + 2 * (grid.r[i] * p + grid.x[i] * q)
            for limit in range(LIMITS_PER_NODE):
                price = as_lanes(limit_price)[batch, i, limit]
                binds = (price > 0) & (price < cap)
                if any_of(binds):
                    moved = sqrt(p * p + q * q) if limit <= DOWN else abs(drop) * grid.low_scale[i]
                    worst = max(worst, where(binds, moved / allowed_mw[i, limit], 0.0))
        scatter(scaled_residual, (t,), worst)
