"""Subproblems II and III of the paper's Algorithm 1."""

from itertools import count
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.errors import RunError
from market.fleet import Fleet
from market.network.branch_flow import BranchFlow, burning_sizes, flow_sizes
from market.network.conic import Matrix
from market.network.flow import power_flow
from market.network.grid import DOWN, LOW, build_grid
from market.reference.answers import narrow, polish
from market.reference.day_program import network_side, read_prices
from market.reference.device_program import DeviceProgram, each
from market.reference.exactness import burning_steps
from market.reference.solvers import Solvers, constrain, limit_multipliers, value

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

    def answer(self, price_per_mwh: Floats, copy_mw: Floats) -> Floats:
        """(device, step) kW that keep the binaries, from (prosumer, step) signals."""
        fleet = self._fleet
        for attempt in count():
            device_kw = self._solve(fleet, price_per_mwh, copy_mw)
            marginal = price_per_mwh + self._penalty * (self.net_mw(device_kw) - copy_mw)
            device_kw, broken = polish(fleet, device_kw, marginal[fleet.devices.prosumer])
            if not broken.any():
                break
            fleet = narrow(fleet, device_kw, marginal[fleet.devices.prosumer], attempt)
        return device_kw

    def _solve(self, fleet: Fleet, price_per_mwh: Floats, copy_mw: Floats) -> Floats:
        program = DeviceProgram(fleet)
        if not program.change_kw.nnz:
            return fleet.unchanged_kw()
        change_mw = Matrix(sparse.kron(self._sums, sparse.eye(program.steps))) @ program.change_kw
        # Multiplied out: the copy may lie far from any power that a prosumer can draw.
        slope = price_per_mwh + self._penalty * (self.net_mw(fleet.unchanged_kw()) - copy_mw)
        size_mw = abs(change_mw).max()
        x = cp.Variable(program.width)
        cost = (program.cost / KW_PER_MW + slope.ravel() @ change_mw) / size_mw @ x
        cost += self._penalty * size_mw / 2 * cp.sum_squares(change_mw / size_mw @ x)
        constraints = list(constrain(x, program.blocks).values())
        problem = cp.Problem(cp.Minimize(cost / _TYPICAL_PRICE_PER_MWH), constraints)
        if not self._solvers.solve(problem, "The prosumers' problem"):
            raise RunError("The solver found no schedule that keeps the devices' own limits.")
        return program.device_kw(value(x))


class GridAnswer(NamedTuple):
    loss_mw: Floats
    price_per_mwh: Floats  # (step, node): only the network's part of the DLMP
    limit_price_per_mwh: Floats
    notes: list[str]


class PaperDso:
    """Subproblem II: the SOCP with every bus power fixed and every limit hard."""

    def __init__(self, day: Day, settings: Settings, solvers: Solvers) -> None:
        self._day, self._settings, self._solvers = day, settings, solvers
        self._grid = build_grid(day.feeder)

    def answer(
        self, p_mw: Floats, q_mvar: Floats, copy_mw: Floats, multiplier: Floats, outer_round: int
    ) -> GridAnswer:
        grid, steps, penalty = self._grid, len(p_mw), self._settings.paper_loss_penalty
        loss_price = self._settings.loss_cost_per_mwh - multiplier - penalty * copy_mw
        size_mw = flow_sizes(grid, np.hypot(p_mw, q_mvar))
        if (loss_price < 0).any():
            size_mw = burning_sizes(grid, size_mw)
        model = BranchFlow(grid, size_mw, grid.has_limit, soft=False)
        money = model.total_mw * _TYPICAL_PRICE_PER_MWH
        network = network_side(model, q_mvar, np.outer(loss_price / money, model.loss_mw), [])

        z = cp.Variable(len(network.cost))
        losses = each(steps, Matrix(model.loss_mw[None]))
        cost = network.cost @ z + cp.sum_squares(np.sqrt(penalty / (2 * money)) * losses @ z)
        balance = (p_mw / size_mw).ravel() - network.power @ z == 0
        feeder = constrain(z, network.blocks)
        problem = cp.Problem(cp.Minimize(cost), [balance, *feeder.values()])
        if not self._solvers.solve(problem, "The DSO's SOCP"):
            raise RunError(self._why_infeasible(p_mw, q_mvar, outer_round))

        duals = (np.ravel(balance.dual_value), *limit_multipliers(network, feeder))
        price, limit_price = read_prices(model, *duals, money=money)
        notes = self._invented_losses(model, value(z).reshape(steps, -1))
        return GridAnswer(losses @ value(z), price, limit_price, notes)

    def _invented_losses(self, model: BranchFlow, z: Floats) -> list[str]:
        burning = burning_steps(model, z)
        if not burning.any():
            return []
        invented_kw = (model.invented_current(z) @ self._grid.r).max() * KW_PER_MW
        return [
            f"The paper's SOCP invents losses in {burning.sum()} of {len(z)} planned steps, up to "
            f"{invented_kw:,.1f} kW. Its prices there rest on them, and its limits may not hold."
        ]

    def _why_infeasible(self, p_mw: Floats, q_mvar: Floats, outer_round: int) -> str:
        feeder, flow = self._day.feeder, power_flow(self._grid, p_mw, q_mvar)
        if flow.converged.all():
            step, node, limit = np.unravel_index(flow.excess.argmax(), flow.excess.shape)
            if limit <= DOWN:
                excess_kva = flow.excess[step, node, limit] * KW_PER_MW
                fault = f"overload line {feeder.branch_names[node]} by {excess_kva:,.1f} kVA"
            else:
                buses = feeder.bus_ids[feeder.bus_node == node]
                place = f"bus {buses[0]}" if len(buses) else f"line {feeder.branch_names[node]}"
                side = "below its floor" if limit == LOW else "above its ceiling"
                fault = f"take {place} to {np.sqrt(flow.v[step, node]):.4f} p.u., {side},"
        else:
            step, fault = flow.converged.argmin(), "are more than the feeder can carry"
        hours, minutes = divmod(int(self._day.horizon.clock_minute[step]), 60)
        clock = f"{hours % 24:02}:{minutes:02}" + (" of the look-ahead" if hours >= 24 else "")
        return (
            f"The paper's algorithm cannot clear this day: in round {outer_round} the prosumers' "
            f"powers {fault} at {clock}, so the DSO's problem is infeasible. The paper gives the "
            "DSO fixed bus powers, so it can neither move them nor price congestion or voltage. "
            "Method 'admm' can."
        )
