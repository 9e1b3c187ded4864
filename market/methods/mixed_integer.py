"""The model with its binaries, solved exactly: one device at a time, or a whole small day."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from market import gurobi
from market.arrays import Bools, Floats
from market.conic import ZERO, Matrix
from market.day import Day, Settings
from market.errors import RunError
from market.fleet import Fleet, fleet_of
from market.methods.day_program import DayProgram
from market.methods.device_program import DeviceProgram

_RELATIVE_GAP = 1e-9


class Choices(NamedTuple):
    may_charge: Bools  # (store, step)
    may_discharge: Bools
    may_change: Bools  # (load, step)


def exact_cost(day: Day, settings: Settings, solver: str = "SCIP") -> float:
    """The least cost over the horizon with every binary kept, for small days only.

    The network is the SOCP with hard limits, so this is a lower bound where that is inexact.
    """
    import cvxpy as cp

    from market.methods.solvers import Solvers, affine, constrain, vector

    program = DayProgram(day, settings, fleet_of(day))
    prosumers, network, fixed = program.market
    binaries = program.devices.binaries()
    x, z = vector(len(prosumers.cost)), vector(len(network.cost))
    constraints = [network.power @ z == affine(prosumers.power, x) + fixed]
    constraints += [
        *constrain(x, prosumers.blocks).values(),
        *constrain(z, network.blocks).values(),
    ]
    if len(binaries.offset):
        chosen = cp.Variable(binaries.on_binaries.shape[1], boolean=True)
        constraints.append(binaries.on_x @ x + binaries.on_binaries @ chosen + binaries.offset >= 0)
    problem = cp.Problem(cp.Minimize(affine(prosumers.cost, x) + network.cost @ z), constraints)
    if not Solvers(solver).solve(problem, "The mixed-integer problem"):
        raise RunError("No schedule keeps the feeder's limits and the devices' binaries.")
    return float(problem.value) * program.money * day.horizon.step_hours


def choose_binaries(
    fleet: Fleet, price_per_mwh: Floats, centre_kw: Floats, softness: Floats
) -> Choices:
    """With Gurobi, each device minimises its cost + price * p + (p - centre)^2 / (2 * softness).

    The arrays are (device, step), and softness is in kW per unit of price.
    """
    stiffness = 1 / np.where(softness > 0, softness, np.inf)
    slope = price_per_mwh + stiffness * (fleet.unchanged_kw() - centre_kw)
    return _choose(fleet, np.ones(len(fleet.devices), dtype=bool), slope, stiffness, "gurobi")


def best_binaries(fleet: Fleet, price_per_mwh: Floats, devices: Bools, solver: str) -> Choices:
    """The binaries of the best answer to (device, step) prices. Other devices are left free."""
    return _choose(fleet, devices, price_per_mwh, np.zeros(price_per_mwh.shape), solver)


def _choose(fleet: Fleet, devices: Bools, slope: Floats, stiffness: Floats, solver: str) -> Choices:
    """Minimise cost + slope * change + stiffness * change^2 / 2 for each of the devices alone."""
    loads, stores = fleet.loads, fleet.stores
    shapes = (stores.charge_kw.shape, stores.charge_kw.shape, loads.limit_kw.shape)
    choices = Choices(*(np.ones(shape, dtype=bool) for shape in shapes))
    rows = np.concatenate([loads.rows, stores.rows])
    for row in rows[devices[rows]]:
        program = DeviceProgram(_alone(fleet, row))
        binaries = program.binaries()
        if not len(binaries.offset):
            continue
        chosen = _solve_device(program, slope[row], stiffness[row], solver)
        if fleet.devices.is_store[row]:
            store, free = np.searchsorted(stores.rows, row), binaries.charging.sum(axis=1) == 0
            choices.may_charge[store] = free | (binaries.charging @ chosen > 0.5)
            choices.may_discharge[store] = free | (binaries.charging @ chosen < 0.5)
        else:
            choices.may_change[np.searchsorted(loads.rows, row)] = binaries.changing @ chosen > 0.5
    return choices


def _alone(fleet: Fleet, row: int) -> Fleet:
    """A fleet of one device."""

    def only(kind: Any) -> Any:
        own = kind.rows == row
        return kind._make(column[own] for column in kind)._replace(rows=np.zeros(own.sum(), int))

    columns = (field.name for field in fields(fleet.devices))
    per_device = (name for name in columns if not name.startswith("prosumer_"))
    devices = replace(fleet.devices, **{n: getattr(fleet.devices, n)[[row]] for n in per_device})
    loads, panels, stores = only(fleet.loads), only(fleet.panels), only(fleet.stores)
    return replace(fleet, devices=devices, loads=loads, panels=panels, stores=stores)


def _solve_device(program: DeviceProgram, slope: Floats, stiffness: Floats, solver: str) -> Floats:
    """The values of the binaries. They follow the continuous variables in the solver's vector."""
    binaries, change_kw = program.binaries(), program.change_kw
    count = binaries.on_binaries.shape[1]
    continuous = sparse.vstack([block.matrix for block in program.blocks])
    matrix = Matrix(sparse.bmat([[continuous, None], [binaries.on_x, binaries.on_binaries]]))
    least = -np.concatenate([*(block.offset for block in program.blocks), binaries.offset])
    equal = np.zeros(len(least), dtype=bool)
    equal[: continuous.shape[0]] = np.concatenate(
        [np.full(len(block.offset), block.cone == ZERO) for block in program.blocks]
    )
    is_binary = np.arange(program.width + count) >= program.width
    size_kw = abs(change_kw).max()
    cost = np.append(program.cost + slope @ change_kw, np.zeros(count)) / size_kw

    if solver == "gurobi":
        squared = change_kw.T @ sparse.diags(stiffness / (2 * size_kw)) @ change_kw
        with gurobi.new_model() as model:
            model.Params.MIPGap = _RELATIVE_GAP
            x = model.addMVar(len(cost), ub=1.0, vtype=np.where(is_binary, "B", "C"))
            model.addMConstr(matrix, x, np.where(equal, "=", ">"), least)
            shares = x[: program.width]
            model.setMObjective(squared if stiffness.any() else None, cost, 0.0, shares, shares, x)
            gurobi.optimize(model, "A prosumer's mixed-integer problem")
            found = np.array(x.X) if model.SolCount else None
    else:
        found = optimize.milp(
            cost,
            integrality=is_binary,
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(matrix, least, np.where(equal, least, np.inf)),
            options={"mip_rel_gap": _RELATIVE_GAP},
        ).x
    if found is None:
        name = program.fleet.devices.name[0]
        raise RunError(f"The solver found no answer to the mixed-integer problem of device {name}.")
    return found[is_binary]
