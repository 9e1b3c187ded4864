"""The whole fleet in CVXPY, and the same as conic blocks for general solvers."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from market.arrays import Floats, Ints
from market.devices.fleet import Fleet
from market.devices.form import times
from market.errors import InputError
from market.model.outcome import Plan
from market.solvers.conic import NONNEGATIVE, ZERO, Block, Matrix


class FleetForm(NamedTuple):
    power: Any  # (power, step): the devices' kW, then the inverters' kvar
    cost: Any  # with the tariffs, in kW times price per MWh, summed over the steps
    constraints: list[Any]
    ties: list[Any]  # for inverters, then connections: each must be zero


def fleet_form(fleet: Fleet, exact: bool = False) -> FleetForm:
    """With `exact`, the binaries are variables. Otherwise they are relaxed."""
    devices, inverters, connections = fleet.devices, fleet.inverters, fleet.connections
    forms = [group.form(exact) for group in fleet.groups]
    power_kw = cp.Constant(np.zeros((len(devices), len(fleet.forecasts.horizon))))
    for group, form in zip(fleet.groups, forms, strict=True):
        power_kw += _picking(group.rows, len(devices)).T @ form.power_kw
    powers, ties = [power_kw], []
    if len(inverters.rows):
        form, kvar = inverters.form()
        behind_kw = _picking(inverters.rows, len(devices)) @ power_kw
        forms, powers = [*forms, form], [power_kw, kvar]
        ties.append(times(1 / inverters.kva, behind_kw - form.power_kw))
    if len(connections.prosumers):
        size_kw = _connection_sizes(fleet)
        form = connections.form(size_kw)
        owned = _picking(devices.prosumer, len(devices.prosumer_names)).T
        forms.append(form)
        ties.append(times(1 / size_kw, owned[connections.prosumers] @ power_kw - form.power_kw))
    constraints = [constraint for form in forms for constraint in form.constraints]
    cost = sum((form.cost for form in forms), cp.Constant(0))
    return FleetForm(cp.vstack(powers), cost, constraints, ties)


class DeviceProgram:
    """Minimise `cost @ x` within the blocks, the first of which holds the ties.

    `rest + change @ x` is each (power, step), as in `FleetForm`.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.steps = fleet, len(fleet.forecasts.horizon)
        self.cost, self.blocks = np.zeros(0), [Block(Matrix((0, 0)), np.zeros(0), ZERO)]
        self.rest, self.change = np.zeros((0, self.steps)), Matrix((0, 0))
        if len(fleet.devices):
            form = fleet_form(fleet)
            self.cost, read, blocks = _conic(form.cost, form.constraints, [form.power, *form.ties])
            cells = form.power.size
            self.rest, self.change = (
                read.offset[:cells].reshape(-1, self.steps),
                read.matrix[:cells],
            )
            self.blocks = [Block(read.matrix[cells:], read.offset[cells:], ZERO), *blocks]

    def plan(self, x: Floats) -> Plan:
        power, count = (
            self.rest + (self.change @ x).reshape(-1, self.steps),
            len(self.fleet.devices),
        )
        return Plan(power[:count], self.fleet.per_device(power[count:]))

    def consensus_prices(self, tie_duals: Floats) -> Floats:
        """(device, step): what the copies add to each price, from duals in the units of `cost`."""
        fleet, duals = self.fleet, -tie_duals.reshape(-1, self.steps)
        devices, inverters = fleet.devices, fleet.inverters
        price = np.zeros((len(devices.prosumer_names), self.steps))
        of_inverters, of_connections = np.split(duals, [len(inverters.rows)])
        price[fleet.connections.prosumers] = of_connections / _connection_sizes(fleet)[:, None]
        price = price[devices.prosumer]
        price[inverters.rows] += of_inverters / inverters.kva[:, None]
        return price


def _connection_sizes(fleet: Fleet) -> Floats:
    size_kw = fleet.size_kw + np.abs(fleet.rest_kw()).max(axis=1)
    return fleet.devices.sum_by_prosumer(size_kw)[fleet.connections.prosumers]


def _picking(rows: Ints, count: int) -> Matrix:
    return Matrix(sparse.eye_array(count, format="csr")[rows])


def _conic(
    cost: Any, constraints: list[Any], wanted: list[Any]
) -> tuple[Floats, Block, list[Block]]:
    """CVXPY's standard form of a problem, and the `wanted` expressions over the same vector."""
    spare = cp.Variable()  # so that the vector is never empty
    probe = cp.hstack([*(cp.vec(part, order="C") for part in wanted), spare]) >= 0
    problem = cp.Problem(cp.Minimize(cost + 0 * spare), [probe, cp.abs(spare) <= 1, *constraints])
    data = problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})[0]
    matrix, offset, first, blocks = Matrix(-data["A"]), data["b"], 0, []
    matrix.eliminate_zeros()
    for constraint in data[cp.settings.PARAM_PROB].constraints:
        rows = np.arange(first, first + constraint.size)
        first += constraint.size
        if constraint.id == probe.id:
            read = Block(matrix[rows[:-1]], offset[rows[:-1]], NONNEGATIVE)
            continue
        if isinstance(constraint, cp.SOC):
            cone = constraint.cone_sizes()[0]
        elif isinstance(constraint, cp.Zero | cp.NonNeg):
            cone = ZERO if isinstance(constraint, cp.Zero) else NONNEGATIVE
            rows = rows[np.diff(matrix.indptr)[rows] > 0]  # the others bound no variable
        else:
            raise InputError(
                f"A device's model needs the cone {type(constraint).__name__}, which this method "
                'lacks. Use method "admm", or only linear and quadratic terms.'
            )
        blocks.append(Block(matrix[rows], offset[rows], cone))
    return data["c"], read, blocks
