"""A horizon as two conic programmes, the prosumers' and the network's, joined at each node."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.devices.program import DeviceProgram
from market.errors import InputError
from market.model.feeder import RadialFeeder
from market.model.outcome import Plan, Solution
from market.network.radial.branch_flow import BranchFlow, flow_sizes
from market.network.radial.grid import build_grid, passive_at_nodes
from market.network.stepped import Result, rows_by_position, stitched
from market.solvers.conic import NONNEGATIVE, Block, Matrix, scaled

# Times a branch's size, which is at least a quarter of the most that it can be asked to carry. No
# real flow comes near this, but without it the SOCP may burn at currents that defeat the solvers.
_LARGEST_CURRENT = 12.0


class Side(NamedTuple):
    """Minimise `cost @ x` within the blocks.

    `power @ x` is what it trades at each (step, node): first active, then reactive power.
    """

    cost: Floats
    blocks: list[Block]
    power: Matrix


class Market(NamedTuple):
    """It clears when the network delivers the prosumers' power plus `fixed`."""

    prosumers: Side  # its first block ties the copies to their devices
    network: Side  # its last two blocks are the ratings and the voltage band
    fixed: Floats


class Point(NamedTuple):
    """A cleared `Market`, in its scaled units."""

    prosumers: Floats
    network: Floats
    price: Floats
    rating_price: Floats
    voltage_price: Floats
    tie_price: Floats


def tree_of(day: Day, settings: Settings) -> RadialFeeder:
    if not isinstance(day.feeder, RadialFeeder):
        raise InputError(
            f'Method "{settings.method}" solves the branch-flow SOCP, which exists only for a '
            "balanced radial feeder with constant-power loads. This feeder needs the nodal model. "
            'Use method "admm".'
        )
    return day.feeder


def device_nodes(day: Day) -> Ints:
    return day.feeder.bus_node[day.devices.bus]


def node_demand(day: Day, plan: Plan) -> tuple[Floats, Floats]:
    """(step, node): MW and Mvar of the passive loads and the prosumers together."""
    assert isinstance(day.feeder, RadialFeeder)
    return passive_at_nodes(day.feeder, *day.demand(day.fleet(), plan))


class DayProgram:
    """Purchase, fee, loss and device costs over the horizon. `soft` limits cost their penalty."""

    def __init__(self, day: Day, settings: Settings, fleet: Fleet, *, soft: bool = False) -> None:
        self.day, self.fleet, self.soft = day, fleet, soft
        self.steps = len(day.horizon)
        feeders, self.position = tree_of(day, settings).positions(self.steps)
        grid, *_ = grids = [build_grid(feeder) for feeder in feeders]
        self.devices = DeviceProgram(fleet)
        fixed = np.array(node_demand(day, self.devices.plan(0 * self.devices.cost)))
        to_nodes = self._to_nodes(len(grid.parent)) / KW_PER_MW
        change_mw = to_nodes @ self.devices.change
        # Few devices run flat out in one direction at once.
        swing_mw = np.hypot(*abs(change_mw).sum(axis=1).reshape(fixed.shape)) / 4
        size_mw = flow_sizes(grid, np.hypot(*fixed) + swing_mw)
        has_fee = settings.import_fee_per_mwh > 0
        # One for each position of the taps. They share their variables and scales.
        self._models = [
            BranchFlow(each, size_mw, grid.has_limit, give=float(soft), spare=int(has_fee))
            for each in grids
        ]
        self.model = self._models[0]

        typical = np.abs(day.price_per_mwh).mean() + settings.import_fee_per_mwh
        self.price_scale = max(float(typical), 1.0)
        self.money = self.model.total_mw * self.price_scale  # per hour, in one unit of cost
        per_size = np.tile(1 / size_mw, 2 * self.steps)
        self.to_market = scaled(per_size, to_nodes)
        device_cost = self.devices.cost / KW_PER_MW / self.money
        self.market = Market(
            Side(device_cost, self.devices.blocks, scaled(per_size, change_mw)),
            self._network(settings),
            per_size * fixed.ravel(),
        )

    def by_position(self, work: Callable[[BranchFlow, Ints], Result]) -> Result:
        """Arrays by step, from the `work` of each model on its own steps."""
        parts = [work(self._models[each], at) for each, at in rows_by_position(self.position)]
        return stitched(self.position, parts)

    def cost(self, point: Point) -> float:
        """Money over the horizon, the penalty on soft limits included."""
        prosumers, network, _ = self.market
        units = prosumers.cost @ point.prosumers + network.cost @ point.network
        return float(units) * self.money * self.day.horizon.step_hours

    def solution(self, point: Point) -> Solution:
        duals = (np.split(point.price, 2)[0], point.rating_price, point.voltage_price)
        dlmp, limit_price = self.model.prices(*duals, money=self.money)
        plan = self.devices.plan(point.prosumers)
        # Parents come first, so node 0 is a substation.
        return Solution(plan, dlmp[:, 0].copy(), limit_price, dlmp, soft_limits=self.soft)

    def consensus_prices(self, point: Point) -> Floats:
        return self.devices.consensus_prices(point.tie_price * self.money * KW_PER_MW)

    def _network(self, settings: Settings) -> Side:
        model = self.model
        cost = np.outer(self.day.price_per_mwh, model.import_mw)
        cost += (
            settings.loss_cost_per_mwh * np.array([m.loss_mw for m in self._models])[self.position]
        )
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
        blocks = [
            Block(
                self._each([b.matrix for b in own]), np.tile(own[0].offset, self.steps), own[0].cone
            )
            for own in zip(*([*m.physics, *extra, *m.limits] for m in self._models), strict=True)
        ]
        supply = map(
            self._each, zip(*((m.supply_p, m.supply_q) for m in self._models), strict=True)
        )
        return Side(cost.ravel() / self.money, blocks, Matrix(sparse.vstack(list(supply))))

    def _to_nodes(self, nodes: int) -> Matrix:
        """Sums (power, step) entries into (active or reactive, step, node) entries."""
        at = device_nodes(self.day)
        at = np.concatenate([at, at[self.fleet.inverters.rows] + self.steps * nodes])
        cells = (at[:, None] + nodes * np.arange(self.steps)).ravel()
        entries = (np.ones(len(cells)), (cells, np.arange(len(cells))))
        return Matrix(entries, (2 * self.steps * nodes, len(cells)))

    def _each(self, matrices: Sequence[Matrix]) -> Matrix:
        """Each step's matrix, by its position, applied to that step's part of a vector."""
        steps = (
            sparse.diags_array(1.0 * (self.position == p)).tocsr() for p in range(len(matrices))
        )
        first, *more = (
            sparse.kron(*pair, format="csr") for pair in zip(steps, matrices, strict=True)
        )
        return Matrix(sum(more, first))
