"""Method `bilevel` (Case III): both levels' optimality conditions as one single-level problem.

The prosumers minimise their cost at the prices, and the network maximises its surplus at them.
Each is replaced by its primal constraints, its dual constraints and strong duality. The prices are
variables of both sets of dual constraints.

Either side's duality gap holds a product of prices and powers. Where the market clears, these
products cancel in the sum of the two gaps, which is therefore linear. No gap can be negative, so
a sum of zero is strong duality for every agent. The sum is minimised rather than set to zero,
which would leave an interior-point solver no interior.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from market.day import Day, Settings
from market.errors import RunError
from market.methods.convex.day_program import Market, Point, Side
from market.methods.convex.plan import find_plan
from market.model.outcome import Solution
from market.solvers.conic import ZERO
from market.solvers.cvx import Solvers, affine, constrain, in_cone, value, vector

_TYPICAL_COST = 20.0  # of a horizon, scaled; the solvers' tolerance is then relative to it
_LARGEST_GAP = 1e-4  # relative to the cost; the solvers reach far less


def solve(day: Day, settings: Settings) -> Solution:
    """Strong duality needs a convex model, so binaries are fixed between solves."""
    return find_plan(day, settings, clear_by_duality)


class _Optimality:
    """One side's primal and dual constraints, when it pays `price` for its power."""

    def __init__(self, side: Side, price: cp.Expression) -> None:
        self.x = vector(len(side.cost))
        self.duals = [vector(len(block.offset)) for block in side.blocks]
        self.constraints = list(constrain(self.x, side.blocks).values())
        # The duality gap, less the payment for power.
        self.gap = affine(side.cost, self.x)
        gradient: Any = side.cost + side.power.T @ price if self.x.size else None
        for block, dual in zip(side.blocks, self.duals, strict=True):
            if dual.size:
                gradient = gradient - block.matrix.T @ dual
                self.gap = self.gap + block.offset @ dual
                if block.cone != ZERO:
                    self.constraints.append(in_cone(dual, block.cone))
        if self.x.size:
            self.constraints.append(gradient == 0)


def clear_by_duality(market: Market, solvers: Solvers) -> Point | None:
    """Find powers and prices at which no agent can do better. None if there are none."""
    price = cp.Variable(len(market.fixed))
    prosumers, network = _Optimality(market.prosumers, price), _Optimality(market.network, -price)
    demand = affine(market.prosumers.power, prosumers.x) + market.fixed
    gap = prosumers.gap + network.gap - market.fixed @ price
    problem = cp.Problem(
        cp.Minimize(gap / _TYPICAL_COST),
        [market.network.power @ network.x == demand, *prosumers.constraints, *network.constraints],
    )
    # The free prices leave pivots near zero, on which QOCO's default regularisation stalls.
    if not solvers.solve(problem, "The single-level problem", kkt_dynamic_reg=1e-7):
        return None
    if abs(gap.value) > _LARGEST_GAP * max(
        np.abs(market.fixed * value(price)).sum(), _TYPICAL_COST
    ):
        raise RunError("The single-level problem ended with a duality gap. Use method 'central'.")
    ratings, voltages = (value(dual) for dual in network.duals[-2:])
    duals = (value(price), ratings[::3], voltages, value(prosumers.duals[0]))
    return Point(value(prosumers.x), value(network.x), *duals)
