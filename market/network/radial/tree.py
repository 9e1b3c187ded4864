"""The branch-flow equations of a batch of time steps, linearised and solved along the tree.

A branch's state is (p, q, u): its series flow and squared voltage at the sending end. With the
squared current l = (p^2 + q^2) / u, the far end receives p - r l and q - x l at the squared voltage
u - 2 (r p + x q) + (r^2 + x^2) l. Everything here takes time linear in the nodes.
"""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, pasted_kernel
from market._compiled.lanes import LaneArray, Lanes, any_of, sqrt, zeros
from market.network.radial.grid import DOWN, HIGH, LIMITS_PER_NODE, LOW, UP, Grid

P, Q, V = range(3)  # columns of a state; of a price, the worth of each
PP, PQ, PU, QQ, QU, UU = range(6)  # columns of a symmetric matrix over (p, q, u)


class Model(NamedTuple):
    """The equations near one state, per node."""

    far: LaneArray  # what arrives at the far end: p, q, v
    slope: LaneArray  # its derivatives by (p, q, u)
    excess: LaneArray  # per limit
    normal: LaneArray  # its derivatives by (p, q, u)
    curvature: LaneArray  # of the Lagrangian, without its concave part
    current_price: LaneArray  # of l. Where none is negative, the SOCP has the same answer


@pasted_kernel
def empty_model(nodes: int) -> Model:
    return Model(
        zeros(nodes, 3),
        zeros(nodes, 3, 3),
        zeros(nodes, LIMITS_PER_NODE),
        zeros(nodes, LIMITS_PER_NODE, 3),
        zeros(nodes, 6),
        zeros(nodes),
    )


@inner_kernel
def linearise(
    grid: Grid, state: LaneArray, price: LaneArray, limit_price: LaneArray, model: Model
) -> None:
    far, slope, excess, normal, curvature, current_price = model
    for i in range(len(grid.parent)):
        if grid.parent[i] < 0:
            continue
        r, x = grid.r[i], grid.x[i]
        z2 = r * r + x * x
        p, q, u = state[i, P], state[i, Q], state[grid.parent[i], V] * grid.turns[i]
        per_u = 1 / u
        current = (p * p + q * q) * per_u
        by = (2 * p * per_u, 2 * q * per_u, -current * per_u)
        v = u - 2 * (r * p + x * q) + z2 * current
        far[i, P], far[i, Q], far[i, V] = p - r * current, q - x * current, v
        for k in range(3):
            slope[i, P, k], slope[i, Q, k], slope[i, V, k] = -r * by[k], -x * by[k], z2 * by[k]
        slope[i, P, P] += 1
        slope[i, Q, Q] += 1
        slope[i, V, P] -= 2 * r
        slope[i, V, Q] -= 2 * x
        slope[i, V, V] += 1

        low, high = grid.low_scale[i], grid.high_scale[i]
        excess[i, LOW], excess[i, HIGH] = (grid.v_min[i] - v) * low, (v - grid.v_max[i]) * high
        for k in range(3):
            normal[i, LOW, k], normal[i, HIGH, k] = -low * slope[i, V, k], high * slope[i, V, k]
        v_price = price[i, V] + high * limit_price[i, HIGH] - low * limit_price[i, LOW]
        worth = r * price[i, P] + x * price[i, Q] + z2 * v_price

        pp = pq = qq = 0.0
        for end in range(2):
            if not grid.has_limit[i, end]:
                continue
            if end == UP:
                g, b, rating, at = grid.g_up[i], grid.b_up[i], grid.rating_up[i], u
                if grid.is_current[i] and grid.turns[i] != 1:
                    rating /= np.sqrt(grid.turns[i])  # the terminal is before the ratio
                real, reactive = p + g * u, q - b * u
            else:
                g, b, rating, at = -grid.g_down[i], -grid.b_down[i], grid.rating_down[i], v
                real, reactive = far[i, P] + g * v, far[i, Q] - b * v
            apparent = sqrt(real * real + reactive * reactive) + 1e-300
            per_apparent = 1 / apparent
            cos, sin = real * per_apparent, reactive * per_apparent
            by_v = cos * g - sin * b
            if grid.is_current[i]:
                rating *= sqrt(at)
                by_v -= rating / (2 * at)
            excess[i, end] = apparent - rating
            if end == UP:
                normal[i, UP, P], normal[i, UP, Q], normal[i, UP, V] = cos, sin, by_v
            else:
                for k in range(3):
                    along = cos * slope[i, P, k] + sin * slope[i, Q, k]
                    normal[i, DOWN, k] = along + by_v * slope[i, V, k]
                worth += limit_price[i, DOWN] * (by_v * z2 - cos * r - sin * x)
            if not any_of(abs(limit_price[i, end]) > 0):
                continue
            second = limit_price[i, end] / max(apparent, rating)
            pp, pq, qq = pp + second * sin * sin, pq - second * sin * cos, qq + second * cos * cos

        current_price[i] = worth
        second = max(worth, 0.0) * per_u
        curvature[i, PP], curvature[i, PQ], curvature[i, QQ] = pp + 2 * second, pq, qq + 2 * second
        curvature[i, PU], curvature[i, QU] = -second * by[P], -second * by[Q]
        curvature[i, UU] = -2 * second * by[V]


# Columns of the workspace. A subtree draws DRAW + BY_V * dv - GIVE @ price, and values its own
# voltage at WORTH + BY_V @ price + BY_V2 * dv.
_DRAW, _BY_V, _GIVE, _WORTH, _BY_V2 = 0, 2, 4, 7, 8
# Its branch's flow changes by FLOW + FLOW_BY_U * du - FLOW_GIVE @ (the parent's price).
_FLOW, _FLOW_BY_U, _FLOW_GIVE, _INVERSE, _HESSIAN, _GRADIENT = 9, 11, 13, 16, 20, 25
WORK_COLUMNS = 27


@inner_kernel
def solve_tree(
    grid: Grid,
    state: LaneArray,
    model: Model,
    hessian: LaneArray,
    gradient: LaneArray,
    demand: LaneArray,
    bid_slope: LaneArray,
    root_price: Lanes,
    work: LaneArray,
    move: LaneArray,
    price: LaneArray,
) -> None:
    """Minimise a quadratic in each branch's state, plus `root_price` times the import.

    A node draws `demand` (p, q), less `bid_slope` times their prices above the substation's. Fills
    `move`, the change in (p, q, u, v), and each node's `price` of p, q and v. Subtrees are folded
    into their parents from the leaves up, then prices and voltages are handed down.
    """
    parent, far, slope = grid.parent, model.far, model.slope
    for i in range(len(parent)):
        g, b = grid.g_node[i], grid.b_node[i]
        work[i, _DRAW] = demand[i, P] + g * state[i, V] + bid_slope[i, P] * root_price
        work[i, _DRAW + 1] = demand[i, Q] - b * state[i, V]
        work[i, _BY_V], work[i, _BY_V + 1] = g, -b
        work[i, _GIVE], work[i, _GIVE + 1], work[i, _GIVE + 2] = (
            bid_slope[i, P],
            0.0,
            bid_slope[i, Q],
        )
        work[i, _WORTH] = work[i, _BY_V2] = 0.0

    for i in range(len(parent) - 1, -1, -1):
        up = parent[i]
        if up < 0:
            continue
        vp, vq, vu = slope[i, V, P], slope[i, V, Q], slope[i, V, V]
        v_gap = far[i, V] - state[i, V]
        by_v2, e0, e1 = work[i, _BY_V2], work[i, _BY_V], work[i, _BY_V + 1]
        hpp, hpq = hessian[i, PP] + by_v2 * vp * vp, hessian[i, PQ] + by_v2 * vp * vq
        hqq, hpu = hessian[i, QQ] + by_v2 * vq * vq, hessian[i, PU] + by_v2 * vp * vu
        hqu, huu = hessian[i, QU] + by_v2 * vq * vu, hessian[i, UU] + by_v2 * vu * vu
        worth = work[i, _WORTH] + by_v2 * v_gap
        gp, gq = gradient[i, P] + worth * vp, gradient[i, Q] + worth * vq

        # The far end's balance, solved for the flow: n is the inverse of its derivative.
        a, b = slope[i, P, P] - e0 * vp, slope[i, P, Q] - e0 * vq
        c, d = slope[i, Q, P] - e1 * vp, slope[i, Q, Q] - e1 * vq
        scale = 1 / (a * d - b * c)
        n00, n01, n10, n11 = d * scale, -b * scale, -c * scale, a * scale
        a, b = slope[i, P, V] - e0 * vu, slope[i, Q, V] - e1 * vu
        m0, m1 = n00 * a + n01 * b, n10 * a + n11 * b
        a, b = far[i, P] - work[i, _DRAW] - e0 * v_gap, far[i, Q] - work[i, _DRAW + 1] - e1 * v_gap
        r0, r1 = n00 * a + n01 * b, n10 * a + n11 * b
        c00, c01, c11 = work[i, _GIVE], work[i, _GIVE + 1], work[i, _GIVE + 2]
        a, b = n00 * c00 + n01 * c01, n00 * c01 + n01 * c11
        k00, k01 = a * n00 + b * n01, a * n10 + b * n11
        k11 = (n10 * c00 + n11 * c01) * n10 + (n10 * c01 + n11 * c11) * n11

        # t is the inverse of 1 + k h.
        a, b = 1 + k00 * hpp + k01 * hpq, k00 * hpq + k01 * hqq
        c, d = k01 * hpp + k11 * hpq, 1 + k01 * hpq + k11 * hqq
        scale = 1 / (a * d - b * c)
        t00, t01, t10, t11 = d * scale, -b * scale, -c * scale, a * scale
        a, b = r0 + k00 * gp + k01 * gq, r1 + k01 * gp + k11 * gq
        f0, f1 = -(t00 * a + t01 * b), -(t10 * a + t11 * b)
        a, b = m0 + k00 * hpu + k01 * hqu, m1 + k01 * hpu + k11 * hqu
        u0, u1 = -(t00 * a + t01 * b), -(t10 * a + t11 * b)
        give = (t00 * k00 + t01 * k01, t00 * k01 + t01 * k11, t10 * k01 + t11 * k11)

        kept = (f0, f1, u0, u1, *give, n00, n01, n10, n11, hpp, hpq, hpu, hqq, hqu, gp, gq)
        for k in range(len(kept)):
            work[i, _FLOW + k] = kept[k]

        turns = grid.turns[i]
        a, b = hpu - m0 * hpp - m1 * hpq, hqu - m0 * hpq - m1 * hqq
        gu = gradient[i, V] + worth * vu
        work[up, _WORTH] += turns * (a * f0 + b * f1 + gu - m0 * gp - m1 * gq)
        work[up, _BY_V2] += turns * turns * (a * u0 + b * u1 + huu - m0 * hpu - m1 * hqu)
        work[up, _DRAW] += state[i, P] + f0
        work[up, _DRAW + 1] += state[i, Q] + f1
        work[up, _BY_V] += turns * u0
        work[up, _BY_V + 1] += turns * u1
        for k in range(3):
            work[up, _GIVE + k] += give[k]

    for i in range(len(parent)):
        up = parent[i]
        if up < 0:
            move[i, 0] = move[i, 1] = move[i, 2] = move[i, 3] = 0.0
            price[i, P], price[i, Q], price[i, V] = root_price, 0.0, 0.0
            continue
        du, a, b = grid.turns[i] * move[up, 3], price[up, P], price[up, Q]
        dp = work[i, _FLOW] + work[i, _FLOW_BY_U] * du
        dp -= work[i, _FLOW_GIVE] * a + work[i, _FLOW_GIVE + 1] * b
        dq = work[i, _FLOW + 1] + work[i, _FLOW_BY_U + 1] * du
        dq -= work[i, _FLOW_GIVE + 1] * a + work[i, _FLOW_GIVE + 2] * b
        dv = far[i, V] - state[i, V]
        dv += slope[i, V, P] * dp + slope[i, V, Q] * dq + slope[i, V, V] * du
        move[i, 0], move[i, 1], move[i, 2], move[i, 3] = dp, dq, du, dv
        a += work[i, _GRADIENT] + work[i, _HESSIAN + PP] * dp + work[i, _HESSIAN + PQ] * dq
        b += work[i, _GRADIENT + 1] + work[i, _HESSIAN + PQ] * dp + work[i, _HESSIAN + QQ] * dq
        a, b = a + work[i, _HESSIAN + PU] * du, b + work[i, _HESSIAN + QU] * du
        price[i, P] = work[i, _INVERSE] * a + work[i, _INVERSE + 2] * b
        price[i, Q] = work[i, _INVERSE + 1] * a + work[i, _INVERSE + 3] * b
        price[i, V] = work[i, _WORTH] + work[i, _BY_V2] * dv
        price[i, V] += work[i, _BY_V] * price[i, P] + work[i, _BY_V + 1] * price[i, Q]
