"""AC power flow on the tree, and the prices that belong to it."""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats
from market.jit import kernel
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
    state = np.zeros((*p_mw.shape, 3))
    excess = np.zeros((*p_mw.shape, LIMITS_PER_NODE))
    converged = np.zeros(len(p_mw), bool)
    _sweep(grid, p_mw, q_mvar, state, excess, converged)
    state[~converged] = excess[~converged] = np.nan
    excess[:, ~grid.has_limit] = -np.inf
    p, q, v = (np.ascontiguousarray(state[..., column]) for column in (P, Q, V))
    import_mw = p[:, grid.parent < 0].sum(axis=1)
    return Flow(p, q, v, excess, import_mw - p_mw.sum(axis=1), import_mw, converged)


def marginals(grid: Grid, flow: Flow, loss_price: Floats, limit_price: Floats) -> Marginals:
    """Derivatives of loss_price * loss + limit_price * excess; linear in both prices."""
    state = np.stack([flow.p, flow.q, flow.v], axis=-1)
    price, current = np.zeros(state.shape), np.zeros(flow.p.shape)
    loss_price = np.array(loss_price, float)
    limit_price = np.array(limit_price, float, order="C").reshape(flow.excess.shape)
    _adjoint(grid, state, loss_price, limit_price, price, current)
    return Marginals(price[..., P] - loss_price[:, None], price[..., Q], current)


@kernel
def _sweep(
    grid: Grid, p_mw: Floats, q_mvar: Floats, states: Floats, excess: Floats, converged: Bools
) -> None:
    parent, r, x = grid.parent, grid.r, grid.x
    nodes = len(parent)
    model, no_price = empty_model(nodes), np.zeros((nodes, LIMITS_PER_NODE))
    current = np.zeros(nodes)
    for t in range(len(p_mw)):
        state = states[t]
        for i in range(nodes):
            state[i, V] = grid.v_set[i]
        for _ in range(_MOST_SWEEPS):
            for i in range(nodes):
                state[i, P] = p_mw[t, i] + grid.g_node[i] * state[i, V]
                state[i, Q] = q_mvar[t, i] - grid.b_node[i] * state[i, V]
            for i in range(nodes - 1, -1, -1):
                if parent[i] >= 0:
                    current[i] = (state[i, P] ** 2 + state[i, Q] ** 2) / state[i, V]
                    state[i, P] += r[i] * current[i]
                    state[i, Q] += x[i] * current[i]
                    state[parent[i], P] += state[i, P]
                    state[parent[i], Q] += state[i, Q]
            moved = 0.0
            for i in range(nodes):
                if parent[i] >= 0:
                    v = state[parent[i], V] * grid.turns[i] + (r[i] ** 2 + x[i] ** 2) * current[i]
                    v -= 2 * (r[i] * state[i, P] + x[i] * state[i, Q])
                    moved += abs(v - state[i, V]) if v > 0 else np.inf
                    state[i, V] = v
            converged[t] = moved < 1e-13 * nodes
            if converged[t] or not moved < 1e3 * nodes:
                break
        linearise(grid, state, no_price, no_price, model)
        for i in range(nodes):
            for limit in range(LIMITS_PER_NODE):
                excess[t, i, limit] = model.excess[i, limit]


@kernel
def _adjoint(
    grid: Grid,
    state: Floats,
    loss_price: Floats,
    limit_price: Floats,
    price: Floats,
    current: Floats,
) -> None:
    nodes = len(grid.parent)
    model, work, move = empty_model(nodes), np.zeros((nodes, WORK_COLUMNS)), np.zeros((nodes, 4))
    flat, rigid, gradient = np.zeros((nodes, 6)), np.zeros((nodes, 2)), np.zeros((nodes, 3))
    for t in range(len(state)):
        linearise(grid, state[t], price[t], limit_price[t], model)
        for i in range(nodes):
            for k in range(3):
                gradient[i, k] = 0.0
                for limit in range(LIMITS_PER_NODE):
                    gradient[i, k] += limit_price[t, i, limit] * model.normal[i, limit, k]
        # With no curvature and no softness, the prices do not depend on the demand.
        solve_tree(
            grid, state[t], model, flat, gradient, flat, rigid, loss_price[t], work, move, price[t]
        )
        linearise(grid, state[t], price[t], limit_price[t], model)
        for i in range(nodes):
            current[t, i] = model.current_price[i]
