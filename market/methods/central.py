"""Method `central`: the whole horizon as one convex problem, whose duals are the prices."""

import cvxpy as cp
import numpy as np

from market.day import Day, Settings
from market.errors import RunError
from market.fleet import fleet_of
from market.methods.day_program import DayProgram, Market, Point
from market.methods.plan import find_plan
from market.methods.solvers import Solvers, affine, constrain, value, vector
from market.outcome import Solution


def solve(day: Day, settings: Settings) -> Solution:
    """A schedule that is exact in AC and keeps the devices' binaries."""
    return find_plan(day, settings, clear_centrally)


def solve_relaxation(day: Day, settings: Settings, solver_name: str = cp.QOCO) -> Solution:
    """One convex solve with hard limits. It may invent losses and break the binaries."""
    program = DayProgram(day, settings, fleet_of(day))
    point = clear_centrally(program.market, Solvers(solver_name))
    if point is None:
        raise RunError("No schedule keeps the feeder's limits, so the relaxation has no solution.")
    return program.solution(point)


def clear_centrally(market: Market, solvers: Solvers) -> Point | None:
    """Minimise both sides' costs together. None if no point keeps the constraints."""
    prosumers, network, fixed = market
    x, z = vector(len(prosumers.cost)), vector(len(network.cost))
    # Written this way round, the dual is the cost of one more unit of demand.
    balance = affine(prosumers.power, x) + fixed - network.power @ z == 0
    feeder = constrain(z, network.blocks)
    problem = cp.Problem(
        cp.Minimize(solvers.cost_scale * (affine(prosumers.cost, x) + network.cost @ z)),
        [balance, *constrain(x, prosumers.blocks).values(), *feeder.values()],
    )
    if not solvers.solve(problem, "The central problem"):
        return None
    ratings, voltages = (feeder.get(len(network.blocks) - back) for back in (2, 1))
    duals = (
        balance.dual_value,
        [] if ratings is None else ratings.dual_value[0],
        [] if voltages is None else voltages.dual_value,
    )
    return Point(value(x), value(z), *(np.ravel(dual) / solvers.cost_scale for dual in duals))
