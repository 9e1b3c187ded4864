"""The DSO's branch-flow SOCP, one step at a time: as its ADMM step, and as a schedule's audit."""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats
from market.network.branch_flow import BranchFlow, burning_sizes, flow_sizes
from market.network.conic import NONNEGATIVE, ZERO, Block, ConicProblem, Matrix
from market.network.flow import power_flow
from market.network.grid import LIMITS_PER_NODE, Grid

_EXACT_SHARE = 1e-6  # of the feeder's size: invented power below this is the solver's rounding
_TIE_BREAK = 1e-3  # the audit's least loss price, as a share of the largest limit price
_ELBOW_ROOM = 1e-6  # of the feeder's size, around a limit that the schedule touches or breaks


class Audit(NamedTuple):
    """NaN in a step that the solver fails on."""

    gap_mw: Floats  # per step: the loss shown beyond what the SOCP's own flows cause
    loss_mw: Floats
    v: Floats  # (step, node): squared voltage


class StepResult(NamedTuple):
    carried_mw: Floats  # (step, node)
    network_price_per_mwh: Floats  # (step, node)
    limit_price_per_mwh: Floats  # (step, node, limit)
    loss_mw: Floats
    exact: Bools  # per step; where False, the other values must not be used


def audit(
    grid: Grid,
    p_mw: Floats,
    q_mvar: Floats,
    loss_price_per_mwh: Floats,
    limit_price_per_mwh: Floats,
    solver: str = "free",
) -> Audit:
    """Solve the SOCP for a fixed schedule at its own prices, to see whether burning power pays."""
    steps = len(p_mw)
    result = Audit(np.full(steps, np.nan), np.full(steps, np.nan), np.full(p_mw.shape, np.nan))
    size_mw = flow_sizes(grid, np.nan_to_num(np.hypot(p_mw, q_mvar)))
    loss_price, limit_price = _relative_prices(loss_price_per_mwh, limit_price_per_mwh)

    def solve(model: BranchFlow, chosen: Bools, allowed_mw: Floats | None) -> None:
        data = (p_mw[chosen], q_mvar[chosen], loss_price[chosen], limit_price[chosen])
        x = _solve_fixed(model, *data, allowed_mw, solver)
        result.gap_mw[chosen] = model.invented_current(x) @ grid.r + 0 * x[:, 0]
        result.loss_mw[chosen] = x @ model.loss_mw
        result.v[chosen] = x @ model.v.T

    # While the relaxation is exact, a limit with no price changes nothing and can stay out.
    priced = grid.has_limit & (limit_price > 0).any(axis=0)
    model = BranchFlow(grid, size_mw, priced, soft=True)
    solve(model, loss_price > 0, None)

    # Where it burns, the limits decide how much. They are widened to admit the schedule.
    burns = ~(result.gap_mw <= _EXACT_SHARE * model.total_mw)
    if burns.any():
        excess_mw = power_flow(grid, p_mw[burns], q_mvar[burns]).excess
        allowed_mw = np.maximum(excess_mw, 0) + _ELBOW_ROOM * model.total_mw
        wide = BranchFlow(grid, burning_sizes(grid, size_mw), grid.has_limit, soft=True)
        solve(wide, burns, allowed_mw)
    return result


def _relative_prices(loss_price: Floats, limit_price: Floats) -> tuple[Floats, Floats]:
    """Prices in units of the loss price. If losses are free, the least loss breaks the tie."""
    limit_price = np.maximum(limit_price, 0)
    largest = limit_price.max(axis=(1, 2), initial=0)
    unit = np.maximum(np.abs(loss_price), np.maximum(_TIE_BREAK * largest, 1e-9))
    return np.where(loss_price < 0, loss_price / unit, 1.0), limit_price / unit[:, None, None]


def _solve_fixed(
    model: BranchFlow,
    p_mw: Floats,
    q_mvar: Floats,
    loss_price: Floats,
    limit_price: Floats,
    allowed_mw: Floats | None,
    solver: str,
) -> Floats:
    """(step, column): the model's optimum at fixed demands, with each excess at its price."""
    limits = (model.limit_node, model.limit_kind)
    ceiling = Block(-model.excess / model.total_mw, np.zeros(len(limits[0])), NONNEGATIVE)
    fixed = [*model.physics, *model.limits]
    blocks = [*_balances(model, model.supply_p), *fixed, ceiling]
    problem = ConicProblem(blocks, np.zeros(model.width), solver)
    x = np.full((len(p_mw), model.width), np.nan)
    for step in range(len(p_mw)):
        cost = loss_price[step] * model.loss_mw + limit_price[step][limits] @ model.excess
        offsets = [-p_mw[step] / model.size_mw, -q_mvar[step] / model.size_mw]
        offsets += [block.offset for block in fixed]
        # Even a far ceiling helps: an excess with no price would otherwise drift without end.
        far = np.full(len(ceiling.offset), 100.0)
        offsets.append(far if allowed_mw is None else allowed_mw[step][limits] / model.total_mw)
        if answer := problem.solve(cost / model.total_mw, offsets):
            x[step] = answer.x
    return x


def _balances(model: BranchFlow, supply_p: Matrix) -> list[Block]:
    demand = np.zeros(len(model.size_mw))
    return [Block(supply_p, demand, ZERO), Block(model.supply_q, demand, ZERO)]


class SocpStep:
    """The DSO's step of the ADMM. For each time step, over the demand y that it carries, minimise

    loss_price * loss + sum((y - wish)^2 / (2 * softness)) + limit_cap * sum(max(excess, 0))
    """

    def __init__(self, grid: Grid, solver: str = "free") -> None:
        self._grid, self._solver = grid, solver
        self._built: tuple[BranchFlow, ConicProblem, Bools] | None = None

    def solve(
        self,
        fixed_p_mw: Floats,
        q_mvar: Floats,
        wish_mw: Floats,
        softness: Floats,
        loss_price_per_mwh: Floats,
        limit_cap_per_mwh: Floats | float,
    ) -> StepResult:
        """Arrays are (step, node) for any choice of steps; y = wish - softness * network price."""
        steps, nodes = wish_mw.shape
        network_price = np.zeros((steps, nodes))
        limit_price = np.zeros((steps, nodes, LIMITS_PER_NODE))
        loss_mw, exact = np.zeros(steps), np.zeros(steps, dtype=bool)
        p_mw = fixed_p_mw + wish_mw
        model, problem, flexible = self._build(np.hypot(p_mw, q_mvar), softness.any(axis=0))
        limit_cap = np.broadcast_to(limit_cap_per_mwh, steps)

        # At a negative loss price the relaxation always burns.
        for step in np.flatnonzero(loss_price_per_mwh >= 0):
            money = model.total_mw * max(loss_price_per_mwh[step], 1.0)
            # The last columns hold (y - wish) / stride, so their cost is their square over 2.
            stride_mw = np.sqrt(softness[step] * money)
            entries = problem.matrix.data
            entries[len(entries) - flexible.sum() :] = -(stride_mw / model.size_mw)[flexible]
            caps = np.full(len(model.limit_node), limit_cap[step])
            cost = loss_price_per_mwh[step] * model.loss_mw + caps @ model.excess
            offsets = [-p_mw[step] / model.size_mw, -q_mvar[step] / model.size_mw]
            offsets += [block.offset for block in problem.blocks[2:]]
            if answer := problem.solve(cost / money, offsets):
                network_price[step] = answer.duals[0] * money / model.size_mw
                ratings, voltages = answer.duals[-2:]
                limit_price[step] = model.limit_prices(ratings[::3], voltages) * money
                loss_mw[step] = model.loss_mw @ answer.x
                invented_mva = model.invented_current(answer.x) @ model.impedance
                exact[step] = invented_mva <= _EXACT_SHARE * model.total_mw
        carried_mw = wish_mw - softness * network_price
        return StepResult(carried_mw, network_price, limit_price, loss_mw, exact)

    def _build(self, demand_mva: Floats, flexible: Bools) -> tuple[BranchFlow, ConicProblem, Bools]:
        """The last call's matrices if they still fit, as building takes longer than a solve."""
        size_mw = flow_sizes(self._grid, np.nan_to_num(demand_mva))
        if self._built is not None:
            model, _, known = self._built
            if (known >= flexible).all() and np.abs(np.log2(size_mw / model.size_mw)).max() < 2:
                return self._built

        nodes = np.flatnonzero(flexible)
        model = BranchFlow(self._grid, size_mw, self._grid.has_limit, soft=True, spare=len(nodes))
        columns = np.arange(model.width - len(nodes), model.width)
        moves = Matrix((np.ones(len(nodes)), (nodes, columns)), model.supply_p.shape)
        blocks = [*_balances(model, model.supply_p - moves), *model.physics]
        blocks += [model.no_negative_excess(), *model.limits]
        squared = np.zeros(model.width)
        squared[columns] = 1
        self._built = (model, ConicProblem(blocks, squared, self._solver), flexible)
        return self._built
