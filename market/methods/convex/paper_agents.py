"""Subproblems II and III of the paper's Algorithm 1."""

from itertools import count
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.devices.program import DeviceProgram
from market.errors import RunError
from market.methods.convex.day_program import tree_of
from market.methods.convex.polish import narrow, polish
from market.model.outcome import Plan
from market.network.radial.branch_flow import BranchFlow, burning_sizes, flow_sizes
from market.network.radial.flow import power_flow
from market.network.radial.grid import DOWN, LOW, Grid, build_grid
from market.solvers.conic import ZERO, Block, ConicProblem, Matrix
from market.solvers.cvx import Solvers, constrain, value

_TOLERANCE = 1e-9
_TYPICAL_PRICE_PER_MWH = 100.0  # only scales the objectives


class PaperProsumers:
    """Subproblem III. No term joins two prosumers, so one solver run serves them all."""

    def __init__(self, fleet: Fleet, settings: Settings, solvers: Solvers) -> None:
        self._fleet, self._solvers = fleet, solvers
        self._penalty = settings.paper_prosumer_penalty
        devices = fleet.devices
        entries = (
            np.full(len(devices), 1 / KW_PER_MW),
            (devices.prosumer, np.arange(len(devices))),
        )
        self._sums = Matrix(entries, (len(devices.prosumer_names), len(devices)))

    def net_mw(self, device_kw: Floats) -> Floats:
        return self._sums @ device_kw

    def answer(self, price_per_mwh: Floats, price_per_mvarh: Floats, copy_mw: Floats) -> Plan:
        """A plan that keeps the binaries, from (prosumer, step) signals."""
        fleet = self._fleet
        for attempt in count():
            plan, of_links = self._solve(fleet, price_per_mwh, price_per_mvarh, copy_mw)
            marginal = price_per_mwh + self._penalty * (self.net_mw(plan.device_kw) - copy_mw)
            marginal = marginal[fleet.devices.prosumer] + of_links
            plan, broken = polish(fleet, plan, marginal)
            if not broken.any():
                break
            fleet = narrow(fleet, plan, marginal, attempt)
        return plan

    def _solve(
        self, fleet: Fleet, price_per_mwh: Floats, price_per_mvarh: Floats, copy_mw: Floats
    ) -> tuple[Plan, Floats]:
        """The plan, and what the copies add to each device's price."""
        program = DeviceProgram(fleet)
        at_rest = program.plan(0 * program.cost)
        if not program.change.nnz:
            return at_rest, 0 * at_rest.device_kw
        cells, traders = at_rest.device_kw.size, fleet.devices.prosumer[fleet.inverters.rows]
        change_mw = (
            Matrix(sparse.kron(self._sums, sparse.eye(program.steps))) @ program.change[:cells]
        )
        # Multiplied out: the copy may lie far from any power that a prosumer can draw.
        slope = price_per_mwh + self._penalty * (self.net_mw(at_rest.device_kw) - copy_mw)
        own = program.cost + price_per_mvarh[traders].ravel() @ program.change[cells:]
        size_mw = abs(program.change).max() / KW_PER_MW
        x = cp.Variable(len(program.cost))
        cost = (own / KW_PER_MW + slope.ravel() @ change_mw) / size_mw @ x
        cost += self._penalty * size_mw / 2 * cp.sum_squares(change_mw / size_mw @ x)
        constraints = constrain(x, program.blocks)
        problem = cp.Problem(cp.Minimize(cost / _TYPICAL_PRICE_PER_MWH), [*constraints.values()])
        if not self._solvers.solve(problem, "The prosumers' problem"):
            raise RunError("The solver found no schedule that keeps the devices' own limits.")
        duals = -constraints[0].dual_value if 0 in constraints else np.zeros(0)
        unit = _TYPICAL_PRICE_PER_MWH * size_mw * KW_PER_MW
        return program.plan(value(x)), program.consensus_prices(unit * duals)


class GridAnswer(NamedTuple):
    loss_mw: Floats
    price_per_mwh: Floats  # (step, node): only the network's part of the DLMP
    limit_price_per_mwh: Floats
    price_per_mvarh: Floats
    invented_mw: Floats  # the part of the loss that no flow causes


class _LossProblem:
    """One step of Subproblem II. The spare column of x is the loss, scaled to cost x^2 / 2."""

    def __init__(self, grid: Grid, size_mw: Floats, settings: Settings) -> None:
        self._model = model = BranchFlow(grid, size_mw, grid.has_limit, give=0.0, spare=1)
        self._money = model.total_mw * _TYPICAL_PRICE_PER_MWH
        last = np.eye(1, model.width, model.width - 1)
        loss = np.sqrt(settings.paper_loss_penalty / self._money) * model.loss_mw - last
        blocks = [*model.balances(), Block(Matrix(loss), np.zeros(1), ZERO)]
        blocks += [*model.physics, *model.limits]
        self._problem = ConicProblem(blocks, last[0], settings.solver, _TOLERANCE)

    def solve(self, p_mw: Floats, q_mvar: Floats, loss_price: float) -> GridAnswer | None:
        model, cost = self._model, loss_price / self._money * self._model.loss_mw
        answer = self._problem.solve(cost, model.demands(p_mw, q_mvar))
        if answer is None:
            return None
        balances, reactive, *_, ratings, voltages = answer.duals
        prices = model.prices(balances, ratings[::3], voltages, money=self._money)
        per_mvarh = reactive[None] * self._money / model.size_mw
        x = answer.x[None]
        invented_mw = model.invented_current(x) @ model.grid.r * model.burns(x)
        return GridAnswer(x @ model.loss_mw, *prices, per_mvarh, invented_mw)


class PaperDso:
    """Subproblem II: the SOCP with every bus power fixed and every limit hard."""

    def __init__(self, day: Day, settings: Settings) -> None:
        self._day, self._settings = day, settings
        self._feeder = tree_of(day, settings)
        feeders, self._position = self._feeder.positions(len(day.horizon))
        self._grids, self.node_count = list(map(build_grid, feeders)), self._feeder.node_count

    def answer(
        self, p_mw: Floats, q_mvar: Floats, copy_mw: Floats, multiplier: Floats, outer_round: int
    ) -> GridAnswer:
        grid, settings = self._grids[0], self._settings
        loss_price = settings.loss_cost_per_mwh - multiplier - settings.paper_loss_penalty * copy_mw
        size_mw = flow_sizes(grid, np.hypot(p_mw, q_mvar))
        # One problem in two scalings, as burning may take currents far above the real ones.
        sizes = (size_mw, burning_sizes(grid, size_mw))
        by_position = [[_LossProblem(g, size, settings) for size in sizes] for g in self._grids]
        answers = []
        for step, data in enumerate(zip(p_mw, q_mvar, loss_price, strict=True)):
            problems = by_position[self._position[step]]
            order = problems[::-1] if loss_price[step] < 0 else problems
            answer = order[0].solve(*data) or order[1].solve(*data)
            if answer is None:
                raise RunError(self._why_infeasible(p_mw[step], q_mvar[step], step, outer_round))
            answers.append(answer)
        return GridAnswer(*(np.concatenate(part) for part in zip(*answers, strict=True)))

    def _why_infeasible(self, p_mw: Floats, q_mvar: Floats, step: int, outer_round: int) -> str:
        hours, minutes = divmod(int(self._day.horizon.clock_minute[step]), 60)
        clock = f"{hours % 24:02}:{minutes:02}" + (" of the look-ahead" if hours >= 24 else "")
        grid = self._grids[self._position[step]]
        feeder, flow = self._feeder, power_flow(grid, p_mw[None], q_mvar[None])
        _, node, limit = np.unravel_index(flow.excess.argmax(), flow.excess.shape)
        if not flow.converged[0]:
            fault = "are more than the feeder can carry"
        elif flow.excess.max() <= 0:
            return f"The solver failed on the DSO's SOCP at {clock} in round {outer_round}."
        elif limit <= DOWN:
            excess_kva = flow.excess.max() * KW_PER_MW
            fault = f"overload line {feeder.branch_names[node]} by {excess_kva:,.1f} kVA"
        else:
            buses = feeder.bus_ids[feeder.bus_node == node]
            place = f"bus {buses[0]}" if len(buses) else f"line {feeder.branch_names[node]}"
            side = "below its floor" if limit == LOW else "above its ceiling"
            fault = f"take the voltage of {place} to {np.sqrt(flow.v[0, node]):.4f} p.u., {side},"
        return (
            f"The paper's algorithm cannot clear this day: in round {outer_round} the prosumers' "
            f"powers {fault} at {clock}, so the DSO's problem is infeasible. The paper gives the "
            "DSO fixed bus powers, so it can neither move them nor price congestion or voltage. "
            "Method 'admm' can."
        )
