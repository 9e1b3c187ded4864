"""The branch-flow model of a balanced tree, behind the networks' interface."""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Settings
from market.model.feeder import RadialFeeder
from market.network.interface import Audit, Flow, Rows, Slopes
from market.network.radial import flow as tree_flow
from market.network.radial.dispatcher import RadialDispatcher
from market.network.radial.grid import DOWN, LIMITS_PER_NODE, UP, build_grid, passive_at_nodes
from market.network.radial.limits import list_limits


class _State(NamedTuple):
    flow: tree_flow.Flow
    p_mw: Floats  # (step, node) demand
    q_mvar: Floats


class RadialNetwork:
    def __init__(self, feeder: RadialFeeder) -> None:
        self.feeder, self.grid = feeder, build_grid(feeder)
        self.limits = list_limits(feeder, self.grid)

    def flow(self, kw: Floats, kvar: Floats, steps: Ints | None = None) -> Flow:
        demand = passive_at_nodes(self.feeder, kw, kvar)
        found = tree_flow.power_flow(self.grid, *demand)
        return Flow(
            excess_mw=found.excess.reshape(len(kw), self.grid.has_limit.size),
            loss_kw=found.loss_mw * KW_PER_MW,
            import_kw=found.import_mw * KW_PER_MW,
            converged=found.converged,
            state=_State(found, *demand),
        )

    def readings(self, flow: Flow) -> Floats:
        grid, found = self.grid, flow.state.flow
        vm_pu = np.sqrt(found.v)
        readings = np.repeat(vm_pu[..., None], LIMITS_PER_NODE, axis=2)
        ends = ((UP, grid.rating_up, vm_pu[:, grid.parent]), (DOWN, grid.rating_down, vm_pu))
        for end, rating, at_pu in ends:
            rating_mva = np.where(grid.has_limit[:, end], rating, np.nan)
            allowed_mva = rating_mva * np.where(grid.is_current, at_pu, 1)
            readings[..., end] = (allowed_mva + found.excess[..., end]) * KW_PER_MW
        return readings.reshape(flow.excess_mw.shape)

    def voltages_pu(self, flow: Flow) -> Floats:
        return np.sqrt(flow.state.flow.v[:, self.feeder.bus_node])

    def marginals(
        self, flow: Flow, energy_price: Floats, loss_cost: float, limit_price: Floats
    ) -> Slopes:
        return self._slopes(flow.state.flow, energy_price + loss_cost, limit_price)

    def excess_slopes(self, flow: Flow, steps: Ints, limits: Ints) -> Slopes:
        unit_price = np.zeros((len(steps), self.grid.has_limit.size))
        unit_price[np.arange(len(steps)), limits] = 1
        chosen = tree_flow.Flow(*(column[steps] for column in flow.state.flow))
        return self._slopes(chosen, np.zeros(len(steps)), unit_price)

    def dispatcher(self, rows: Rows, settings: Settings) -> RadialDispatcher:
        return RadialDispatcher(self.feeder, self.grid, rows, settings)

    def audit(
        self,
        flow: Flow,
        loss_price: Floats,
        limit_price: Floats,
        committed: int,
        settings: Settings,
    ) -> Audit:
        from market.network.radial.socp import audit

        grid, (found, p_mw, q_mvar) = self.grid, flow.state
        limit_price = limit_price.reshape(found.excess.shape)
        current_price = tree_flow.marginals(grid, found, loss_price, limit_price).current
        # Where current has a negative price, the SOCP would raise it beyond what flows cause.
        impedance = np.hypot(grid.r, grid.x)
        exact = np.all(current_price >= -1e-6 * impedance, axis=1)
        day = slice(committed)
        chosen = ~exact[day] | (settings.audit == "full")
        # The sample of the steps that this test has passed is the one that came nearest to failing.
        margin = current_price[day, impedance > 0] / impedance[impedance > 0]
        chosen[np.where(chosen, np.inf, margin.min(axis=1, initial=np.inf)).argmin()] = True
        data = (p_mw[day], q_mvar[day], loss_price[day], limit_price[day])
        gap_mw = audit(grid, *data, settings.solver, chosen).gap_mw
        return Audit(exact, chosen, np.where(chosen, gap_mw * KW_PER_MW, 0.0))

    def _slopes(self, flow: tree_flow.Flow, loss_price: Floats, limit_price: Floats) -> Slopes:
        found = tree_flow.marginals(self.grid, flow, loss_price, limit_price)
        nodes = self.feeder.bus_node
        return Slopes(found.active[:, nodes], found.reactive[:, nodes])
