"""A horizon as two conic programmes, the prosumers' and the network's, joined at each node."""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.conic import NONNEGATIVE, ZERO, Block, Matrix, scaled
from market.day import Day, Settings
from market.fleet import Fleet
from market.methods.device_program import DeviceProgram, each
from market.network.radial.branch_flow import BranchFlow, flow_sizes
from market.network.radial.grid import at_nodes, build_grid, passive_at_nodes
from market.outcome import Solution

# Times a branch's size, which is at least a quarter of the most that it can be asked to carry. No
# real flow comes near this, but without it the SOCP may burn at currents that defeat the solvers.
_LARGEST_CURRENT = 12.0


class Side(NamedTuple):
    """Minimise `cost @ x` within the blocks. `power @ x` is what it trades at each (step, node)."""

    cost: Floats
    blocks: list[Block]
    power: Matrix


class Market(NamedTuple):
    """It clears when the network delivers the prosumers' power plus `fixed`."""

    prosumers: Side
    network: Side  # its last two blocks are the ratings and the voltage band
    fixed: Floats


class Point(NamedTuple):
    """A cleared `Market`, in its scaled units."""

    prosumers: Floats
    network: Floats
    price: Floats
    rating_price: Floats
    voltage_price: Floats


def device_nodes(day: Day) -> Ints:
    return day.feeder.bus_node[day.devices.prosumer_bus[day.devices.prosumer]]


def node_demand(day: Day, fleet: Fleet, device_kw: Floats) -> tuple[Floats, Floats]:
    """(step, node): MW and Mvar of the passive loads and the prosumers together."""
    feeder, buses = day.feeder, day.devices.prosumer_bus
    p_mw, q_mvar = passive_at_nodes(feeder, day.passive.kw, day.passive.kvar)
    return (
        p_mw + at_nodes(feeder, buses[day.devices.prosumer], device_kw),
        q_mvar + at_nodes(feeder, buses, fleet.reactive_kvar()),
    )


class DayProgram:
    """Purchase, fee, loss and device costs over the horizon. `soft` limits cost their penalty."""

    def __init__(self, day: Day, settings: Settings, fleet: Fleet, *, soft: bool = False) -> None:
        self.day, self.fleet, self.soft = day, fleet, soft
        self.steps = len(day.horizon)
        self.devices = DeviceProgram(fleet)
        grid = build_grid(day.feeder)
        p_mw, q_mvar = node_demand(day, fleet, fleet.unchanged_kw())
        change_mw = self._to_nodes() @ self.devices.change_kw / KW_PER_MW
        # Few devices run flat out in one direction at once.
        swing_mw = abs(change_mw).sum(axis=1).reshape(p_mw.shape) / 4
        size_mw = flow_sizes(grid, np.hypot(p_mw, q_mvar) + swing_mw)
        has_fee = settings.import_fee_per_mwh > 0
        self.model = BranchFlow(grid, size_mw, grid.has_limit, give=float(soft), spare=int(has_fee))

        typical = np.abs(day.price_per_mwh).mean() + settings.import_fee_per_mwh
        self.price_scale = max(float(typical), 1.0)
        self.money = self.model.total_mw * self.price_scale  # per hour, in one unit of cost
        per_size = np.tile(1 / size_mw, self.steps)
        device_cost = self.devices.cost / KW_PER_MW / self.money
        self.market = Market(
            Side(device_cost, self.devices.blocks, scaled(per_size, change_mw)),
            self._network(settings, q_mvar),
            per_size * p_mw.ravel(),
        )

    def cost(self, point: Point) -> float:
        """Money over the horizon, the penalty on soft limits included."""
        prosumers, network, _ = self.market
        units = prosumers.cost @ point.prosumers + network.cost @ point.network
        return float(units) * self.money * self.day.horizon.step_hours

    def solution(self, point: Point) -> Solution:
        duals = (point.price, point.rating_price, point.voltage_price)
        dlmp, limit_price = self.model.prices(*duals, money=self.money)
        device_kw = self.devices.device_kw(point.prosumers)
        # Parents come first, so node 0 is a substation.
        return Solution(device_kw, dlmp[:, 0].copy(), limit_price, dlmp, soft_limits=self.soft)

    def _network(self, settings: Settings, q_mvar: Floats) -> Side:
        model = self.model
        cost = np.outer(self.day.price_per_mwh, model.import_mw)
        cost += settings.loss_cost_per_mwh * model.loss_mw
        cost += settings.limit_penalty_per_mwh * model.excess.sum(axis=0)
        extra = [model.current_ceiling(_LARGEST_CURRENT)]
        if self.soft:
            extra.append(model.no_negative_excess())
        if settings.import_fee_per_mwh > 0:
            # The spare column is the power that pays the fee: at least 0 and at least the import.
            cost[:, -1] = settings.import_fee_per_mwh * model.total_mw
            rows = np.outer([0, -1 / model.total_mw], model.import_mw)
            rows[:, -1] = 1
            extra.append(Block(Matrix(rows), np.zeros(2), NONNEGATIVE))
        blocks = [Block(each(self.steps, model.supply_q), -(q_mvar / model.size_mw).ravel(), ZERO)]
        blocks += [
            Block(each(self.steps, block.matrix), np.tile(block.offset, self.steps), block.cone)
            for block in (*model.physics, *extra, *model.limits)
        ]
        return Side(cost.ravel() / self.money, blocks, each(self.steps, model.supply_p))

    def _to_nodes(self) -> Matrix:
        """Sums (device, step) entries into (step, node) entries."""
        nodes = self.day.feeder.node_count
        cells = (device_nodes(self.day)[:, None] + nodes * np.arange(self.steps)).ravel()
        entries = (np.ones(len(cells)), (cells, np.arange(len(cells))))
        return Matrix(entries, (self.steps * nodes, len(cells)))
