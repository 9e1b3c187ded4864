"""The DSO's step on the exact AC equations, for a batch of time steps at a time.

It minimises loss_price * loss + sum (y - target)^2 / (2 bid_slope) + cap * sum max(excess, 0) over
node powers y, which is equation (8) of docs/model.md, by sequential quadratic programming from the
last round's answer. Limits enter by the method of multipliers (9). Each term of that augmented
Lagrangian sits at its own branch, so a Newton step is one pass over the tree however many bind.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, lean_kernel
from market._compiled.lanes import (
    LANES,
    Batch,
    LaneArray,
    Lanes,
    Mask,
    any_of,
    as_lanes,
    batch_of,
    gather,
    padded,
    scatter,
    where,
    zeros,
)
from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.network.radial.grid import LIMITS_PER_NODE, Grid
from market.network.radial.tree import (
    PP,
    PQ,
    PU,
    QQ,
    QU,
    UU,
    WORK_COLUMNS,
    Model,
    P,
    Q,
    V,
    empty_model,
    linearise,
    solve_tree,
)

_MOST_LINEARISATIONS = 30
_MOST_NEWTON_STEPS = 200
_CONTRACTION = 0.03  # a Newton step leaves less than this share of its own size to do
_FAR_OFF = 1e30
# The limits' penalty in (9), times the whole feeder's bid slope. With a lower one, limits that are
# nearly parallel pass their price to one another too slowly. A higher one magnifies rounding.
_LIMIT_PENALTY = 1e7
_BEHIND, _ALONG = range(2)  # a subtree's bid slope, and a sum along the path to it


class Problem(NamedTuple):
    fixed: Floats  # (batch, node, 2, lane): active and reactive demand, in MW
    margin: Floats  # (batch, node, limit, lane)
    is_asked: Bools  # per step. The others keep their answers
    nodes: Ints  # per row
    columns: Ints  # per row: P or Q
    target_kw: Floats  # (row, step)
    bid_slope: Floats  # (row, step), in kW
    loss_price: Floats
    tolerance: Floats
    cap: float


class Dispatch(NamedTuple):
    """The last answer for every time step."""

    state: Floats  # (batch, node, 3, lane)
    price: Floats  # likewise; that of p includes the loss price
    limit_price: Floats  # (batch, node, limit, lane)
    row_price: Floats  # (row, step), without the loss price
    is_limited: Bools  # whether any limit has a price
    loss_mw: Floats
    concavity: Floats  # the loss term's negative curvature, as a share of the penalty
    solved: Bools


class _Steps(NamedTuple):
    """The batch in hand, by node."""

    state: LaneArray
    price: LaneArray
    limit_price: LaneArray
    demand: LaneArray  # with the target in it
    bid_slope: LaneArray


class _Scratch(NamedTuple):
    work: LaneArray
    hessian: LaneArray
    gradient: LaneArray
    move: LaneArray
    trial: LaneArray
    trial_price: LaneArray
    before: LaneArray  # the prices of p and q at the linearisation
    multiplier: LaneArray  # per limit: its price before clipping, at `move`
    trial_multiplier: LaneArray


def empty_dispatch(steps: int, nodes: int, rows: int) -> Dispatch:
    arrays = (np.zeros((padded(steps) // LANES, nodes, k, LANES)) for k in (3, 3, LIMITS_PER_NODE))
    state, price, limit_price = arrays
    (loss_mw, concavity), (is_limited, solved) = np.zeros((2, steps)), np.zeros((2, steps), bool)
    row_price = np.zeros((rows, steps))
    return Dispatch(state, price, limit_price, row_price, is_limited, loss_mw, concavity, solved)


@lean_kernel
def dispatch_steps(
    first: int, last: int, batches: Ints, grid: Grid, problem: Problem, answer: Dispatch
) -> None:
    """Update `answer` in the batches from `first` up to `last`. `batches` has their steps."""
    n, limits, cap = len(grid.parent), LIMITS_PER_NODE, problem.cap
    model = empty_model(n)
    demand, bid_slope = zeros(n, 2), zeros(n, 2)
    scratch = _Scratch(
        zeros(n, WORK_COLUMNS), zeros(n, 6), zeros(n, 3), zeros(n, 4), zeros(n, 4),
        zeros(n, 3), zeros(n, 2), zeros(n, limits), zeros(n, limits),
    )  # fmt: skip
    for batch in range(first, last):
        t = batch_of(batches, batch)
        asked, solved = gather(problem.is_asked, (t,)) > 0, gather(answer.solved, (t,)) > 0
        if not any_of(asked):
            continue
        state, price = as_lanes(answer.state)[batch], as_lanes(answer.price)[batch]
        limit_price, margin = as_lanes(answer.limit_price)[batch], as_lanes(problem.margin)[batch]
        steps = _Steps(state, price, limit_price, demand, bid_slope)
        root_price, tolerance = gather(problem.loss_price, (t,)), gather(problem.tolerance, (t,))
        penalty = _LIMIT_PENALTY / _load_bids(grid, problem, batch, t, steps)
        going, fresh = asked, asked & ~(solved & (state[0, V] > 0))
        if any_of(fresh):
            _flat_start(grid, root_price, fresh, steps)
        for _ in range(_MOST_LINEARISATIONS):
            linearise(grid, state, price, limit_price, model)
            for i in range(n):
                scratch.before[i, P], scratch.before[i, Q] = price[i, P], price[i, Q]
                for limit in range(limits):
                    model.excess[i, limit] += margin[i, limit]
            _solve_quadratic(grid, model, root_price, penalty, cap, going, steps, scratch)
            moved = _advance(cap, steps, scratch)
            # A flow that is found but not to the tolerance is refined in the next round.
            solved = (solved & ~going) | (going & (moved < _FAR_OFF))
            going &= (_CONTRACTION * moved > tolerance) & (moved < np.inf)
            if not any_of(going):
                break
        scatter(answer.solved, (t,), solved)
        concavity = _concavity(grid, model, steps, scratch.work)
        scatter(answer.concavity, (t,), where(asked, concavity, gather(answer.concavity, (t,))))
        _store_answer(grid, problem, steps, t, asked, answer)


@inner_kernel
def _load_bids(grid: Grid, problem: Problem, batch: int, t: Batch, steps: _Steps) -> Lanes:
    """Fill in the demand and the bid slope, and return the whole feeder's bid slope."""
    demand, bid_slope = steps.demand, steps.bid_slope
    fixed = as_lanes(problem.fixed)[batch]
    for i in range(len(fixed)):
        for k in range(2):
            demand[i, k], bid_slope[i, k] = fixed[i, k], 0.0
    total = 1e-12
    for row in range(len(problem.nodes)):
        i, k = problem.nodes[row], problem.columns[row]
        own_slope = gather(problem.bid_slope, (row, t)) / KW_PER_MW
        demand[i, k] += gather(problem.target_kw, (row, t)) / KW_PER_MW
        bid_slope[i, k] += own_slope
        total += own_slope
    return total


@inner_kernel
def _store_answer(
    grid: Grid, problem: Problem, steps: _Steps, t: Batch, asked: Mask, answer: Dispatch
) -> None:
    state, loss, dearest = steps.state, 0.0, 0.0
    for i in range(len(state)):
        for k in range(LIMITS_PER_NODE):
            dearest = max(dearest, steps.limit_price[i, k])
        loss += grid.g_node[i] * state[i, V]
        if grid.parent[i] >= 0:
            p, q, u = state[i, P], state[i, Q], state[grid.parent[i], V] * grid.turns[i]
            loss += grid.r[i] * (p * p + q * q) / u
    scatter(answer.loss_mw, (t,), where(asked, loss, gather(answer.loss_mw, (t,))))
    scatter(answer.is_limited, (t,), dearest > 0)
    root_price = gather(problem.loss_price, (t,))
    for row in range(len(problem.nodes)):
        price = steps.price[problem.nodes[row], problem.columns[row]]
        price -= root_price if problem.columns[row] == P else 0.0
        scatter(answer.row_price, (row, t), where(asked, price, gather(answer.row_price, (row, t))))


@inner_kernel
def _flat_start(grid: Grid, root_price: Lanes, fresh: Mask, steps: _Steps) -> None:
    state, price, limit_price = steps.state, steps.price, steps.limit_price
    for i in range(len(grid.parent)):
        up = grid.parent[i]
        v = grid.v_set[i] if up < 0 else state[up, V] * grid.turns[i]
        for k in range(3):
            state[i, k] = where(fresh, v if k == V else 0.0, state[i, k])
            price[i, k] = where(fresh, root_price if k == P else 0.0, price[i, k])
        for k in range(LIMITS_PER_NODE):
            limit_price[i, k] = where(fresh, 0.0, limit_price[i, k])


@inner_kernel
def _advance(cap: float, steps: _Steps, scratch: _Scratch) -> Lanes:
    """Take the step, shortened if it would take a voltage far. Returns its size as a price."""
    state, price, before, move = steps.state, steps.price, scratch.before, scratch.move
    far = moved = checksum = 0.0
    for i in range(len(state)):
        far = max(far, abs(move[i, 3]) / state[i, V])
    share = 0.3 / max(far, 0.3)
    for i in range(len(state)):
        state[i, P] += share * move[i, 0]
        state[i, Q] += share * move[i, 1]
        state[i, V] += share * move[i, 3]
        checksum += price[i, P] + state[i, V]
        of_q = where(steps.bid_slope[i, Q] > 0, abs(price[i, Q] - before[i, Q]), 0.0)
        moved = max(moved, max(abs(price[i, P] - before[i, P]), of_q))
        for k in range(LIMITS_PER_NODE):
            steps.limit_price[i, k] = min(max(scratch.multiplier[i, k], 0.0), cap)
    # Where losses are free, prices stand still while the flow is still far off.
    moved += where(far > 1e-2, _FAR_OFF, 0.0)
    return where(abs(checksum) < np.inf, moved, np.inf)


@inner_kernel
def _solve_quadratic(
    grid: Grid,
    model: Model,
    root_price: Lanes,
    penalty: Lanes,
    cap: float,
    going: Mask,
    steps: _Steps,
    scratch: _Scratch,
) -> None:
    """Newton's method with an exact line search: the limits make it piecewise quadratic.

    A lane that is not `going` keeps its prices, and gets no move.
    """
    work, hessian, gradient, move, trial, trial_price, _, multiplier, trial_multiplier = scratch
    state, price, limit_price, demand, bid_slope = steps
    excess, normal, has_limit = model.excess, model.normal, grid.has_limit
    problem = (hessian, gradient, demand, bid_slope, root_price)
    nodes = len(state)
    for i in range(nodes):
        for limit in range(LIMITS_PER_NODE):
            multiplier[i, limit] = limit_price[
                i, limit
            ]  # what bound last time most likely still does
        for k in range(4):
            move[i, k] = 0.0

    for iteration in range(_MOST_NEWTON_STEPS):
        for i in range(nodes):
            for k in range(6):
                hessian[i, k] = model.curvature[i, k]
            gradient[i, P] = gradient[i, Q] = gradient[i, V] = 0.0
            for limit in range(LIMITS_PER_NODE):
                now = multiplier[i, limit]
                if not any_of(now > 0):
                    continue
                a, b, c = normal[i, limit, P], normal[i, limit, Q], normal[i, limit, V]
                is_active = (now > 0) & (now < cap)
                pull = limit_price[i, limit] + penalty * excess[i, limit]
                pull = where(is_active, pull, where(now > 0, cap, 0.0))
                outer = (a * a, a * b, a * c, b * b, b * c, c * c)
                for k in range(6):
                    hessian[i, k] += where(is_active, penalty, 0.0) * outer[k]
                gradient[i, P] += pull * a
                gradient[i, Q] += pull * b
                gradient[i, V] += pull * c
        solve_tree(grid, state, model, *problem, work, trial, trial_price)

        changed = going & ~going
        for i in range(nodes):
            for limit in range(LIMITS_PER_NODE):
                if has_limit[i, limit]:
                    trial_excess = excess[i, limit]
                    for k in range(3):
                        trial_excess += normal[i, limit, k] * trial[i, k]
                    new, old = limit_price[i, limit] + penalty * trial_excess, multiplier[i, limit]
                    trial_multiplier[i, limit] = new
                    changed |= ((new > 0) ^ (old > 0)) | ((new < cap) ^ (old < cap))
        changed &= going

        share = 1.0
        # Only after one full step do the linear equations hold, as the line search needs.
        if iteration > 0 and any_of(changed):
            share = _line_search(penalty, cap, changed, steps, scratch)
        for i in range(nodes):
            for k in range(4):
                move[i, k] += where(going, share * (trial[i, k] - move[i, k]), 0.0)
            for k in range(LIMITS_PER_NODE):
                multiplier[i, k] += where(
                    going, share * (trial_multiplier[i, k] - multiplier[i, k]), 0.0
                )
            for k in range(3):
                price[i, k] += where(going, share * (trial_price[i, k] - price[i, k]), 0.0)
        going = changed
        if not any_of(going):
            break


@inner_kernel
def _line_search(
    penalty: Lanes, cap: float, going: Mask, steps: _Steps, scratch: _Scratch
) -> Lanes:
    """The share of the way to the trial at which the objective is least, or just beyond."""
    multiplier, trial_multiplier = scratch.multiplier, scratch.trial_multiplier
    move, trial, hessian = scratch.move, scratch.trial, scratch.hessian
    curvature = 0.0
    for i in range(len(move)):
        p, q, u = trial[i, 0] - move[i, 0], trial[i, 1] - move[i, 1], trial[i, 2] - move[i, 2]
        curvature += hessian[i, PP] * p * p + hessian[i, QQ] * q * q + hessian[i, UU] * u * u
        curvature += 2 * (hessian[i, PQ] * p * q + hessian[i, PU] * p * u + hessian[i, QU] * q * u)
        for k in range(2):
            rise = scratch.trial_price[i, k] - steps.price[i, k]
            curvature += steps.bid_slope[i, k] * rise * rise

    low, high, share = 0.0, 1.0, 1.0
    for _ in range(80):
        # The quadratic model's slope, corrected for the limits that it has wrong by now.
        slope, second = (share - 1) * curvature, curvature
        for i in range(len(move)):
            for limit in range(LIMITS_PER_NODE):
                old, new = multiplier[i, limit], trial_multiplier[i, limit]
                if not any_of((old > 0) | (new > 0)):
                    continue
                now, rate = old + share * (new - old), (new - old) / penalty
                was_active, is_active = (old > 0) & (old < cap), (now > 0) & (now < cap)
                assumed = where(was_active, now, min(max(old, 0.0), cap))
                slope += (min(max(now, 0.0), cap) - assumed) * rate
                second += (where(is_active, 1, 0) - where(was_active, 1, 0)) * (new - old) * rate
        going &= ~((abs(slope) <= 1e-9 * curvature) | ((share == 1) & (slope < 0)))
        low, high = where(slope < 0, share, low), where(slope < 0, high, share)
        newton, is_wide = share - slope / second, high - low > 1e-12 * high
        following = where((low < newton) & (newton < high), newton, (low + high) / 2)
        share = where(going, where(is_wide, following, high), share)
        going &= is_wide
        if not any_of(going):
            break
    return where(going, high, share)


@inner_kernel
def _concavity(grid: Grid, model: Model, steps: _Steps, work: LaneArray) -> Lanes:
    """Estimate the largest eigenvalue of the curvature left out, by one power iteration."""
    largest = least = 0.0
    for i in range(len(work)):
        least = min(least, model.current_price[i])
    for k in range(2 if any_of(least < 0) else 0):
        for i in range(len(work)):
            work[i, _BEHIND], work[i, _ALONG] = steps.bid_slope[i, k], 0.0
        for i in range(len(work) - 1, -1, -1):
            if grid.parent[i] >= 0:
                work[grid.parent[i], _BEHIND] += work[i, _BEHIND]
        first = second = 0.0
        for i in range(len(work)):
            up, own_slope = grid.parent[i], steps.bid_slope[i, k]
            if up >= 0:
                curvature = 2 * max(-model.current_price[i], 0.0) / steps.state[i, V]
                along = work[i, _ALONG] = work[up, _ALONG] + curvature * work[i, _BEHIND]
                first += own_slope * along
                second += own_slope * along * along
        largest = max(largest, where(first > 0, second / first, 0.0))
    return largest
