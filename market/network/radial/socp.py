"""The DSO's branch-flow SOCP, one step at a time: as its ADMM step, and as a schedule's audit."""

import pickle
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats
from market.network.radial.branch_flow import NOISE_SHARE, BranchFlow, burning_sizes, flow_sizes
from market.network.radial.flow import power_flow
from market.network.radial.grid import LIMITS_PER_NODE, Grid
from market.solvers.conic import NONNEGATIVE, Block, ConicProblem, Matrix

_TIE_BREAK = 1e-3  # the audit's least loss price, as a share of the largest limit price
_ELBOW_ROOM = 1e-6  # of the feeder's size, around a limit that the schedule touches or breaks
_AUDIT_TOLERANCE, _STEP_TOLERANCE = 1e-8, 1e-12  # prices converge as the root of the tolerance
_TYPICAL_PRICE_PER_MWH = 100.0
_NO_PRICE_PER_MWH = 1e-3  # a method's multipliers are no more accurate than this


class Audit(NamedTuple):
    """NaN in a step that was left out, or that the solver fails on."""

    gap_mw: Floats  # per step: the loss shown beyond what the SOCP's own flows cause
    loss_mw: Floats
    v: Floats  # (step, node): squared voltage


class StepResult(NamedTuple):
    carried_mw: Floats  # (step, node)
    network_price_per_mwh: Floats  # (step, node)
    reactive_price_per_mvarh: Floats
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
    wanted: Bools | bool = True,
) -> Audit:
    """Solve the SOCP for a fixed schedule at its own prices, to see whether burning power pays."""
    steps = len(p_mw)
    result = Audit(np.full(steps, np.nan), np.full(steps, np.nan), np.full(p_mw.shape, np.nan))
    size_mw = flow_sizes(grid, np.nan_to_num(np.hypot(p_mw, q_mvar)))
    loss_price, limit_price = _relative_prices(loss_price_per_mwh, limit_price_per_mwh)

    def solve(sizes: Floats, limits: Bools, chosen: Bools, allowed_mw: Floats | None) -> None:
        model, problem = _fixed_problem(pickle.dumps((grid, sizes, limits)), solver)
        data = (p_mw[chosen], q_mvar[chosen], loss_price[chosen], limit_price[chosen])
        x = _solve_fixed(model, problem, *data, allowed_mw)
        result.gap_mw[chosen] = np.where(
            np.isnan(x[:, 0]), np.nan, model.invented_current(x) @ grid.r
        )
        result.loss_mw[chosen] = x @ model.loss_mw
        result.v[chosen] = (model.v @ x.T).T

    # While the relaxation is exact, a limit with no price changes nothing and can stay out.
    priced = grid.has_limit & (limit_price > 0).any(axis=0)
    # Sizes only scale the problem. Rounded, they let most days of a run share one.
    solve(4 ** np.round(np.log2(size_mw) / 2), priced, wanted & (loss_price > 0), None)
    total_mw = size_mw[grid.parent < 0].sum()

    # Where it burns, the limits decide how much. They are widened to admit the schedule.
    burns = wanted & ~(result.gap_mw <= NOISE_SHARE * total_mw)
    if burns.any():
        excess_mw = power_flow(grid, p_mw, q_mvar).excess
        allowed_mw = np.maximum(excess_mw, 0) + _ELBOW_ROOM * total_mw
        for sizes in (burning_sizes(grid, size_mw), size_mw):
            if burns.any():
                solve(sizes, grid.has_limit, burns, allowed_mw[burns])
                burns &= np.isnan(result.gap_mw)
    return result


def _relative_prices(loss_price: Floats, limit_price: Floats) -> tuple[Floats, Floats]:
    """Prices in units of the loss price. If losses are free, the least loss breaks the tie."""
    limit_price = np.where(limit_price > _NO_PRICE_PER_MWH, limit_price, 0)
    largest = limit_price.max(axis=(1, 2), initial=0)
    unit = np.maximum(np.abs(loss_price), np.maximum(_TIE_BREAK * largest, _NO_PRICE_PER_MWH))
    earns = loss_price < -_NO_PRICE_PER_MWH
    return np.where(earns, loss_price / unit, 1.0), limit_price / unit[:, None, None]


@lru_cache(maxsize=16)
def _fixed_problem(shape: bytes, solver: str) -> tuple[BranchFlow, ConicProblem]:
    """Building it takes longer than solving it. `shape` is the model's arguments, as a key."""
    model = BranchFlow(*pickle.loads(shape), give=1.0)
    # Even a far ceiling helps: an excess with no price would otherwise drift without end.
    far = np.full(len(model.limit_node), 100.0)
    ceiling = Block(-model.excess / model.total_mw, far, NONNEGATIVE)
    blocks = [*model.balances(), ceiling, *model.physics, *model.limits]
    return model, ConicProblem(blocks, np.zeros(model.width), solver, _AUDIT_TOLERANCE)


def _solve_fixed(
    model: BranchFlow,
    problem: ConicProblem,
    p_mw: Floats,
    q_mvar: Floats,
    loss_price: Floats,
    limit_price: Floats,
    allowed_mw: Floats | None,
) -> Floats:
    """(step, column): the model's optimum at fixed demands, with each excess at its price."""
    limits = (model.limit_node, model.limit_kind)
    x = np.full((len(p_mw), model.width), np.nan)
    for step in range(len(p_mw)):
        cost = loss_price[step] * model.loss_mw + limit_price[step][limits] @ model.excess
        offsets = model.demands(p_mw[step], q_mvar[step])
        if allowed_mw is not None:
            offsets.append(allowed_mw[step][limits] / model.total_mw)
        if answer := problem.solve(cost / model.total_mw, offsets):
            x[step] = answer.x
    return x


class SocpStep:
    """The DSO's step of the ADMM. For each time step, over the demand y that it carries, minimise

    loss_price * loss + sum((y - target)^2 / (2 * bid_slope)) + limit_cap * sum(max(excess, 0))
    """

    def __init__(self, grid: Grid, solver: str = "free") -> None:
        self._grid, self._solver = grid, solver
        # Most limits are never reached. One joins the model when an answer first breaks it.
        self._working_set = np.zeros(grid.has_limit.shape, dtype=bool)
        self._problem: _StepProblem | None = None

    def solve(
        self,
        fixed_p_mw: Floats,
        q_mvar: Floats,
        target_mw: Floats,
        bid_slope: Floats,
        loss_price_per_mwh: Floats,
        limit_cap_per_mwh: float,
        *,
        reactive_bid_slope: Floats | float = 0.0,
        margin_mw: Floats | float = 0.0,
    ) -> StepResult:
        """Arrays are (step, node) for any choice of steps; y = target - bid_slope * network price.

        Reactive power likewise moves from `q_mvar`.
        """
        steps, nodes = target_mw.shape
        limit_price = np.zeros((steps, nodes, LIMITS_PER_NODE))
        prices = (np.zeros((steps, nodes)), np.zeros((steps, nodes)), limit_price)
        both = np.hstack([bid_slope, reactive_bid_slope + np.zeros((steps, nodes))])
        margin_mw = margin_mw + np.zeros((steps, nodes, LIMITS_PER_NODE))
        result = StepResult(target_mw.copy(), *prices, np.zeros(steps), np.zeros(steps, dtype=bool))
        p_mw = fixed_p_mw + target_mw
        size_mw = flow_sizes(self._grid, np.nan_to_num(np.hypot(p_mw, q_mvar)))
        shape = _Shape(size_mw, both.sum(axis=0) > 0, self._working_set, limit_cap_per_mwh)

        # At a negative loss price the relaxation always burns.
        pending = np.flatnonzero(loss_price_per_mwh >= 0)
        while len(pending):
            if self._problem is None or not self._problem.shape.serves(shape):
                self._problem = _StepProblem(self._grid, shape, self._solver)
            for step in pending:
                data = (p_mw[step], q_mvar[step], both[step], margin_mw[step])
                found = self._problem.solve(*data, loss_price_per_mwh[step])
                for column, entry in zip(result[1:], found, strict=True):
                    column[step] = entry
            result.carried_mw[:] = target_mw - bid_slope * result.network_price_per_mwh
            carried_mvar = q_mvar - reactive_bid_slope * result.reactive_price_per_mvarh
            demand = ((fixed_p_mw + result.carried_mw)[pending], carried_mvar[pending])
            excess_mw = power_flow(self._grid, *demand).excess + margin_mw[pending]
            result.limit_price_per_mwh[pending] = _snap(
                result.limit_price_per_mwh[pending], excess_mw / size_mw.max(), limit_cap_per_mwh
            )
            missed = ~(excess_mw <= 0) & ~self._working_set
            pending = pending[missed.any(axis=(1, 2))]
            self._working_set = self._working_set | missed.any(axis=0)
            shape = shape._replace(limits=self._working_set)
        return result


def _snap(limit_price: Floats, excess_share: Floats, cap: float) -> Floats:
    """An interior-point solver only nears 0 on a slack limit, and the cap on a broken one."""
    nearness = excess_share * _TYPICAL_PRICE_PER_MWH
    capped = np.where(cap - limit_price < nearness, cap, limit_price)
    return np.where(limit_price < -nearness, 0.0, capped)


class _Shape(NamedTuple):
    """What the matrices of the DSO's step depend on."""

    size_mw: Floats
    flexible: Bools  # each node's active power, then each node's reactive power
    limits: Bools  # (node, limit)
    limit_cap_per_mwh: float

    def serves(self, other: "_Shape") -> bool:
        return bool(
            np.abs(np.log2(other.size_mw / self.size_mw)).max() < 2
            and (self.flexible >= other.flexible).all()
            and (self.limits == other.limits).all()
            and self.limit_cap_per_mwh == other.limit_cap_per_mwh
        )


class _StepProblem:
    """The last columns of x hold (y - target) / stride, in units that make its cost x^2 / 2."""

    def __init__(self, grid: Grid, shape: _Shape, solver: str) -> None:
        self.shape = shape
        powers, nodes = np.flatnonzero(shape.flexible), len(grid.parent)
        # The solver's tolerance is relative to the largest cost, which must not be the cap.
        # An infinite cap leaves no give, and so makes the limits hard.
        give = _TYPICAL_PRICE_PER_MWH / max(shape.limit_cap_per_mwh, _TYPICAL_PRICE_PER_MWH)
        self._model = model = BranchFlow(
            grid, shape.size_mw, shape.limits, give=give, spare=len(powers)
        )
        columns = np.arange(model.width - len(powers), model.width)
        moves = Matrix((np.ones(len(powers)), (powers, columns)), (2 * nodes, model.width))
        blocks = [
            balance._replace(matrix=balance.matrix - moves[first : first + nodes])
            for balance, first in zip(model.balances(), (0, nodes), strict=True)
        ]
        blocks += [model.no_negative_excess(), *model.physics, *model.limits]
        squared = np.zeros(model.width)
        squared[columns] = 1
        self._problem = ConicProblem(blocks, squared, solver, _STEP_TOLERANCE)
        self._excess_cost = model.excess.sum(axis=0) * (shape.limit_cap_per_mwh if give else 0)

    def solve(
        self, p_mw: Floats, q_mvar: Floats, bid_slope: Floats, margin_mw: Floats, loss_price: float
    ) -> tuple[Floats | float, ...]:
        """One time step's active, reactive and limit prices, its loss, and whether it is exact."""
        model, flexible = self._model, self.shape.flexible
        money = model.total_mw * max(loss_price, 1.0)
        stride_mw = np.sqrt(bid_slope * money)
        entries = self._problem.matrix.data  # by column, so the moves' entries come last
        entries[len(entries) - flexible.sum() :] = -(stride_mw / np.tile(model.size_mw, 2))[
            flexible
        ]
        cost = (loss_price * model.loss_mw + self._excess_cost) / money
        # With a margin, an excess costs from that far inside its limit.
        margins = margin_mw[model.limit_node, model.limit_kind][np.diff(model.excess.indptr) > 0]
        offsets = [*model.demands(p_mw, q_mvar), margins / model.excess.data]
        answer = self._problem.solve(cost, offsets)
        if answer is None:
            return 0.0, 0.0, 0.0, 0.0, False
        balances, reactive, *_, ratings, voltages = answer.duals
        price, limit_price = model.prices(balances, ratings[::3], voltages, money=money)
        prices = (price[0], reactive * money / model.size_mw, limit_price[0])
        return *prices, float(model.loss_mw @ answer.x), not model.burns(answer.x)
