"""AC power flow on the tree, and the prices that belong to it."""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import lean_kernel
from market._compiled.lanes import Mask, any_of, batch_of, batches, gather, scatter, where, zeros
from market.arrays import Bools, Floats, Ints
from market.network.radial.grid import LIMITS_PER_NODE, Grid
from market.network.radial.tree import WORK_COLUMNS, P, Q, V, empty_model, linearise, solve_tree

_MOST_SWEEPS = 1000


class Flow(NamedTuple):
    """(step, node) unless noted; NaN in a step that has no solution."""

    p: Floats  # series flow at the sending end; at a substation, its import
    q: Floats
    v: Floats  # squared
    excess: Floats  # (step, node, limit); -inf where there is no limit
    loss_mw: Floats  # per step
    import_mw: Floats  # per step
    converged: Bools  # per step


class Marginals(NamedTuple):
    """(step, node): the cost of one more MWh or Mvarh, and of squared current in the branch."""

    active: Floats
    reactive: Floats
    current: Floats


def power_flow(grid: Grid, p_mw: Floats, q_mvar: Floats) -> Flow:
    """Solve each step for (step, node) demands."""
    p_mw, q_mvar = np.array(p_mw, float, order="C"), np.array(q_mvar, float, order="C")
    state = np.zeros((3, *p_mw.shape))
    excess = np.zeros((*p_mw.shape, LIMITS_PER_NODE))
    converged = np.zeros(len(p_mw), bool)
    _sweep(batches(np.arange(len(p_mw))), grid, p_mw, q_mvar, state, excess, converged)
    state[:, ~converged] = excess[~converged] = np.nan
    excess[:, ~grid.has_limit] = -np.inf
    p, q, v = state
    import_mw = p[:, grid.parent < 0].sum(axis=1)
    return Flow(p, q, v, excess, import_mw - p_mw.sum(axis=1), import_mw, converged)


def marginals(grid: Grid, flow: Flow, loss_price: Floats, limit_price: Floats) -> Marginals:
    """Derivatives of loss_price * loss + limit_price * excess; linear in both prices."""
    state, loss_price = np.stack([flow.p, flow.q, flow.v]), np.array(loss_price, float)
    limit_price = np.require(limit_price, float, ["C", "W"]).reshape(flow.excess.shape)
    found = np.zeros(state.shape)
    steps = np.flatnonzero((loss_price != 0) | limit_price.any(axis=(1, 2)) | ~flow.converged)
    _adjoint(batches(steps), grid, state, loss_price, limit_price, found)
    return Marginals(*found)


@lean_kernel
def _sweep(
    steps: Ints,
    grid: Grid,
    p_mw: Floats,
    q_mvar: Floats,
    states: Floats,
    excess: Floats,
    converged: Bools,
) -> None:
    parent, r, x = grid.parent, grid.r, grid.x
    nodes = len(parent)
    model, no_price = empty_model(nodes), zeros(nodes, LIMITS_PER_NODE)
    state, demand, current = zeros(nodes, 3), zeros(nodes, 2), zeros(nodes, 1)
    for batch in range(len(steps)):
        t = batch_of(steps, batch)
        for i in range(nodes):
            state[i, V] = grid.v_set[i]
            demand[i, P], demand[i, Q] = gather(p_mw, (t, i)), gather(q_mvar, (t, i))
        found: Mask = False
        ended: Mask = False
        for _ in range(_MOST_SWEEPS):
            for i in range(nodes):
                state[i, P] = demand[i, P] + grid.g_node[i] * state[i, V]
                state[i, Q] = demand[i, Q] - grid.b_node[i] * state[i, V]
            for i in range(nodes - 1, -1, -1):
                if parent[i] >= 0:
                    p, q = state[i, P], state[i, Q]
                    current[i, 0] = (p * p + q * q) / state[i, V]
                    state[i, P] += r[i] * current[i, 0]
                    state[i, Q] += x[i] * current[i, 0]
                    state[parent[i], P] += state[i, P]
                    state[parent[i], Q] += state[i, Q]
            moved = 0.0
            for i in range(nodes):
                if parent[i] >= 0:
                    v = state[parent[i], V] * grid.turns[i]
                    v += (r[i] * r[i] + x[i] * x[i]) * current[i, 0]
                    v -= 2 * (r[i] * state[i, P] + x[i] * state[i, Q])
                    moved += where(v > 0, abs(v - state[i, V]), np.inf)
                    state[i, V] = v
            found |= ~ended & (moved < 1e-13 * nodes)
            ended |= found | ~(moved < 1e3 * nodes)
            if not any_of(~ended):
                break
        scatter(converged, (t,), found)
        linearise(grid, state, no_price, no_price, model)
        for i in range(nodes):
            for k in range(3):
                scatter(states, (k, t, i), state[i, k])
            for limit in range(LIMITS_PER_NODE):
                scatter(excess, (t, i, limit), model.excess[i, limit])


@lean_kernel
def _adjoint(
    steps: Ints, grid: Grid, states: Floats, loss_price: Floats, limit_prices: Floats, found: Floats
) -> None:
    nodes = len(grid.parent)
    model, work, move = empty_model(nodes), zeros(nodes, WORK_COLUMNS), zeros(nodes, 4)
    flat, gradient, limit_price = zeros(nodes, 6), zeros(nodes, 3), zeros(nodes, LIMITS_PER_NODE)
    state, price = zeros(nodes, 3), zeros(nodes, 3)
    for batch in range(len(steps)):
        t = batch_of(steps, batch)
        root_price = gather(loss_price, (t,))
        for i in range(nodes):
            for k in range(3):
                state[i, k] = gather(states, (k, t, i))
            for limit in range(LIMITS_PER_NODE):
                limit_price[i, limit] = gather(limit_prices, (t, i, limit))
        linearise(grid, state, price, limit_price, model)
        for i in range(nodes):
            for k in range(3):
                gradient[i, k] = 0.0
                for limit in range(LIMITS_PER_NODE):
                    gradient[i, k] += limit_price[i, limit] * model.normal[i, limit, k]
        # With no curvature and no bid slope, the prices do not depend on the demand.
        solve_tree(grid, state, model, flat, gradient, flat, flat, root_price, work, move, price)
        linearise(grid, state, price, limit_price, model)
        for i in range(nodes):
            scatter(found, (0, t, i), price[i, P] - root_price)
            scatter(found, (1, t, i), price[i, Q])
            scatter(found, (2, t, i), model.current_price[i])
