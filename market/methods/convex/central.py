"""Method `central`: the whole horizon as one convex problem, whose duals are the prices."""

import cvxpy as cp
import numpy as np

from market.arrays import KW_PER_MW
from market.day import Day, Settings
from market.devices.program import fleet_form
from market.errors import RunError
from market.methods.convex.day_program import DayProgram, Market, Point
from market.methods.convex.plan import find_plan
from market.model.outcome import Solution
from market.solvers.cvx import Solvers, affine, constrain, value, vector


def solve(day: Day, settings: Settings) -> Solution:
    """A schedule that is exact in AC and keeps the devices' binaries."""
    return find_plan(day, settings, clear_centrally)


def solve_relaxation(day: Day, settings: Settings, solver_name: str = cp.QOCO) -> Solution:
    """One convex solve with hard limits. It may invent losses and break the binaries."""
    program = DayProgram(day, settings, day.fleet().admissible())
    point = clear_centrally(program.market, Solvers(solver_name))
    if point is None:
        raise RunError("No schedule keeps the feeder's limits, so the relaxation has no solution.")
    return program.solution(point)


def exact_cost(day: Day, settings: Settings, solver: str = "SCIP") -> float:
    """The least cost over the horizon with every binary kept, for small days only.

    The network is the SOCP with hard limits, so this is a lower bound where that is inexact.
    """
    program = DayProgram(day, settings, day.fleet().admissible())
    form, network = fleet_form(program.fleet, exact=True), program.market.network
    z = vector(len(network.cost))
    change = cp.vec(form.power - program.devices.rest, order="C")
    constraints = [network.power @ z == program.to_market @ change + program.market.fixed]
    constraints += [*form.constraints, *(tie == 0 for tie in form.ties)]
    constraints += constrain(z, network.blocks).values()
    cost = form.cost / KW_PER_MW / program.money + network.cost @ z
    problem = cp.Problem(cp.Minimize(cost), constraints)
    if not Solvers(solver).solve(problem, "The mixed-integer problem"):
        raise RunError("No schedule keeps the feeder's limits and the devices' binaries.")
    return float(problem.value) * program.money * day.horizon.step_hours


def clear_centrally(market: Market, solvers: Solvers) -> Point | None:
    """Minimise both sides' costs together. None if no point keeps the constraints."""
    prosumers, network, fixed = market
    x, z = vector(len(prosumers.cost)), vector(len(network.cost))
    # Written this way round, the dual is the cost of one more unit of demand.
    balance = affine(prosumers.power, x) + fixed - network.power @ z == 0
    devices, feeder = constrain(x, prosumers.blocks), constrain(z, network.blocks)
    problem = cp.Problem(
        cp.Minimize(solvers.cost_scale * (affine(prosumers.cost, x) + network.cost @ z)),
        [balance, *devices.values(), *feeder.values()],
    )
    if not solvers.solve(problem, "The central problem"):
        return None
    ratings, voltages = (feeder.get(len(network.blocks) - back) for back in (2, 1))
    duals = (
        balance.dual_value,
        [] if ratings is None else ratings.dual_value[0],
        [] if voltages is None else voltages.dual_value,
        -devices[0].dual_value if 0 in devices else [],
    )
    return Point(value(x), value(z), *(np.ravel(dual) / solvers.cost_scale for dual in duals))
