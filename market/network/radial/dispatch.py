"""The DSO's step on the exact AC equations, one time step at a time.

It minimises loss_price * loss + sum (y - wish)^2 / (2 softness) + cap * sum max(excess, 0) over the
node powers y, by sequential quadratic programming from the last round's answer. Limits enter by the
method of multipliers, as stiff springs at their own branches, so each Newton step stays one pass
over the tree however many of them bind.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.jit import inner_kernel, kernel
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
# A spring's stiffness against that of the powers behind it, at first and at most.
_FIRST_STIFFNESS, _LAST_STIFFNESS = 1e3, 1e8


class Dispatch(NamedTuple):
    """The last answer for every time step."""

    state: Floats  # (step, node, 3)
    price: Floats  # (step, node, 3); that of p includes the loss price
    limit_price: Floats  # (step, node, limit)
    loss_mw: Floats
    concavity: Floats  # the loss term's negative curvature, as a share of the penalty
    solved: Bools


class _Scratch(NamedTuple):
    work: Floats
    hessian: Floats
    gradient: Floats
    move: Floats
    trial: Floats
    trial_price: Floats
    spring: Floats  # per node
    force: Floats  # per limit: its price before clipping, at `move`
    trial_force: Floats


def empty_dispatch(steps: int, nodes: int) -> Dispatch:
    arrays = (np.zeros((steps, nodes, columns)) for columns in (3, 3, LIMITS_PER_NODE))
    state, price, limit_price = arrays
    return Dispatch(
        state, price, limit_price, np.zeros(steps), np.zeros(steps), np.zeros(steps, bool)
    )


@kernel
def dispatch_steps(
    first: int,
    last: int,
    steps: Ints,
    grid: Grid,
    demand: Floats,
    softness: Floats,
    margin: Floats,
    loss_price: Floats,
    cap: float,
    tolerance: Floats,
    answer: Dispatch,
) -> None:
    """Update `answer` at `steps[first:last]`.

    `demand`, with the wish in it, and `softness` are (step, node, 2): active and reactive.
    """
    nodes = len(grid.parent)
    model = empty_model(nodes)
    scratch = _Scratch(
        np.zeros((nodes, WORK_COLUMNS)),
        np.zeros((nodes, 6)),
        np.zeros((nodes, 3)),
        np.zeros((nodes, 4)),
        np.zeros((nodes, 4)),
        np.zeros((nodes, 3)),
        np.zeros(nodes),
        np.zeros((nodes, LIMITS_PER_NODE)),
        np.zeros((nodes, LIMITS_PER_NODE)),
    )
    behind, before, along = np.zeros((nodes, 2)), np.zeros((nodes, 2)), np.zeros(nodes)
    for t in steps[first:last]:
        state, price, limit_price = answer.state[t], answer.price[t], answer.limit_price[t]
        soft, root_price = softness[t], loss_price[t]
        total = 1e-12
        for i in range(nodes):
            behind[i, P], behind[i, Q] = soft[i, P], soft[i, Q]
            total += soft[i, P] + soft[i, Q]
        for i in range(nodes - 1, -1, -1):
            if grid.parent[i] >= 0:
                behind[grid.parent[i], P] += behind[i, P]
                behind[grid.parent[i], Q] += behind[i, Q]

        warm = answer.solved[t] and state[0, V] > 0
        for attempt in range(2 if warm else 1):
            if attempt == 1 or not warm:
                _flat_start(grid, root_price, state, price, limit_price)
            stiffness, moved = _FIRST_STIFFNESS, np.inf
            for _ in range(_MOST_LINEARISATIONS):
                linearise(grid, state, price, limit_price, model)
                for i in range(nodes):
                    scratch.spring[i] = stiffness / (behind[i, P] + behind[i, Q] + 0.01 * total)
                    before[i, P], before[i, Q] = price[i, P], price[i, Q]
                    for limit in range(LIMITS_PER_NODE):
                        model.excess[i, limit] += margin[t, i, limit]
                _solve_quadratic(
                    grid,
                    state,
                    model,
                    demand[t],
                    soft,
                    root_price,
                    cap,
                    limit_price,
                    scratch,
                    price,
                )
                moved = _advance(scratch, cap, soft, state, limit_price, price, before)
                if _CONTRACTION * moved <= tolerance[t] or moved == np.inf:
                    break
                stiffness = min(10 * stiffness, _LAST_STIFFNESS)
            # A flow that is found but not to the tolerance is refined in the next round.
            answer.solved[t] = moved < _FAR_OFF
            if answer.solved[t]:
                break

        loss = 0.0
        for i in range(nodes):
            loss += grid.g_node[i] * state[i, V]
            if grid.parent[i] >= 0:
                u = state[grid.parent[i], V] * grid.turns[i]
                loss += grid.r[i] * (state[i, P] ** 2 + state[i, Q] ** 2) / u
        answer.loss_mw[t] = loss
        answer.concavity[t] = _concavity(grid, state, model, soft, behind, along)


@inner_kernel
def _flat_start(
    grid: Grid, root_price: float, state: Floats, price: Floats, limit_price: Floats
) -> None:
    for i in range(len(grid.parent)):
        up = grid.parent[i]
        state[i, P] = state[i, Q] = price[i, Q] = price[i, V] = 0.0
        state[i, V] = grid.v_set[i] if up < 0 else state[up, V] * grid.turns[i]
        price[i, P] = root_price
        for limit in range(LIMITS_PER_NODE):
            limit_price[i, limit] = 0.0


@inner_kernel
def _advance(
    scratch: _Scratch,
    cap: float,
    softness: Floats,
    state: Floats,
    limit_price: Floats,
    price: Floats,
    before: Floats,
) -> float:
    """Take the step, shortened if it would take a voltage far. Returns its size as a price."""
    move, far, moved = scratch.move, 0.0, 0.0
    for i in range(len(state)):
        far = max(far, abs(move[i, 3]) / state[i, V])
    share = min(1.0, 0.3 / far)
    for i in range(len(state)):
        state[i, P] += share * move[i, 0]
        state[i, Q] += share * move[i, 1]
        state[i, V] += share * move[i, 3]
        if not np.isfinite(price[i, P] + state[i, V]):
            return np.inf
        moved = max(moved, abs(price[i, P] - before[i, P]))
        if softness[i, Q] > 0:
            moved = max(moved, abs(price[i, Q] - before[i, Q]))
        for limit in range(LIMITS_PER_NODE):
            limit_price[i, limit] = min(max(scratch.force[i, limit], 0.0), cap)
    # Where losses are free, prices stand still while the flow is still far off.
    return moved + (_FAR_OFF if far > 1e-2 else 1e3 * far * far)


@inner_kernel
def _solve_quadratic(
    grid: Grid,
    state: Floats,
    model: Model,
    demand: Floats,
    softness: Floats,
    root_price: float,
    cap: float,
    limit_price: Floats,
    scratch: _Scratch,
    price: Floats,
) -> None:
    """Newton's method with an exact line search: the springs make it piecewise quadratic."""
    work, hessian, gradient, move, trial, trial_price, spring, force, trial_force = scratch
    excess, normal, has_limit = model.excess, model.normal, grid.has_limit
    problem = (hessian, gradient, demand, softness, root_price)
    nodes = len(state)
    for i in range(nodes):
        for limit in range(LIMITS_PER_NODE):
            force[i, limit] = limit_price[i, limit]  # what bound last time most likely still does
        for k in range(4):
            move[i, k] = 0.0

    for iteration in range(_MOST_NEWTON_STEPS):
        for i in range(nodes):
            for k in range(6):
                hessian[i, k] = model.curvature[i, k]
            gradient[i, P] = gradient[i, Q] = gradient[i, V] = 0.0
            for limit in range(LIMITS_PER_NODE):
                if force[i, limit] <= 0:
                    continue
                a, b, c = normal[i, limit, P], normal[i, limit, Q], normal[i, limit, V]
                pull = cap
                if force[i, limit] < cap:
                    pull = limit_price[i, limit] + spring[i] * excess[i, limit]
                    outer = (a * a, a * b, a * c, b * b, b * c, c * c)
                    for k in range(6):
                        hessian[i, k] += spring[i] * outer[k]
                gradient[i, P] += pull * a
                gradient[i, Q] += pull * b
                gradient[i, V] += pull * c
        solve_tree(grid, state, model, *problem, work, trial, trial_price)

        settled = True
        for i in range(nodes):
            for limit in range(LIMITS_PER_NODE):
                if has_limit[i, limit]:
                    reach = excess[i, limit]
                    for k in range(3):
                        reach += normal[i, limit, k] * trial[i, k]
                    new, old = limit_price[i, limit] + spring[i] * reach, force[i, limit]
                    trial_force[i, limit] = new
                    settled &= (new > 0) == (old > 0) and (new < cap) == (old < cap)

        # Only after one full step do the linear equations hold, as the line search needs.
        share = (
            1.0 if settled or iteration == 0 else _line_search(model, softness, cap, scratch, price)
        )
        for i in range(nodes):
            for k in range(4):
                move[i, k] += share * (trial[i, k] - move[i, k])
            for k in range(LIMITS_PER_NODE):
                force[i, k] += share * (trial_force[i, k] - force[i, k])
            for k in range(3):
                price[i, k] += share * (trial_price[i, k] - price[i, k])
        if settled or not share > 1e-14:
            break


@inner_kernel
def _line_search(
    model: Model, softness: Floats, cap: float, scratch: _Scratch, price: Floats
) -> float:
    """The share of the way to the trial at which the objective is least, or just beyond."""
    force, trial_force, spring = scratch.force, scratch.trial_force, scratch.spring
    move, trial, hessian = scratch.move, scratch.trial, scratch.hessian
    bend = 0.0
    for i in range(len(softness)):
        p, q, u = trial[i, 0] - move[i, 0], trial[i, 1] - move[i, 1], trial[i, 2] - move[i, 2]
        bend += hessian[i, PP] * p * p + hessian[i, QQ] * q * q + hessian[i, UU] * u * u
        bend += 2 * (hessian[i, PQ] * p * q + hessian[i, PU] * p * u + hessian[i, QU] * q * u)
        for k in range(2):
            bend += softness[i, k] * (scratch.trial_price[i, k] - price[i, k]) ** 2

    low, high, share = 0.0, 1.0, 1.0
    for _ in range(80):
        # The quadratic model's slope, corrected for the springs that it has wrong by now.
        slope, curve = (share - 1) * bend, bend
        for i in range(len(softness)):
            for limit in range(LIMITS_PER_NODE):
                old, new = force[i, limit], trial_force[i, limit]
                if old <= 0 and new <= 0:
                    continue
                now, rate = old + share * (new - old), (new - old) / spring[i]
                assumed = now if 0 < old < cap else min(max(old, 0.0), cap)
                slope += (min(max(now, 0.0), cap) - assumed) * rate
                curve += (int(0 < now < cap) - int(0 < old < cap)) * (new - old) * rate
        if abs(slope) <= 1e-9 * bend or (share == 1 and slope < 0):
            return share
        low, high = (share, high) if slope < 0 else (low, share)
        newton = share - slope / curve
        share = newton if low < newton < high else (low + high) / 2
        if high - low <= 1e-12 * high:
            break
    return high


@inner_kernel
def _concavity(
    grid: Grid, state: Floats, model: Model, softness: Floats, behind: Floats, along: Floats
) -> float:
    """Estimate the largest eigenvalue of the curvature left out, by one power iteration."""
    largest = 0.0
    for k in range(2):
        first = second = 0.0
        for i in range(len(softness)):
            up = grid.parent[i]
            along[i] = 0.0
            if up >= 0:
                bend = 2 * max(-model.current_price[i], 0.0) / state[i, V]
                along[i] = along[up] + bend * behind[i, k]
                first += softness[i, k] * along[i]
                second += softness[i, k] * along[i] ** 2
        if first > 0:
            largest = max(largest, second / first)
    return largest
