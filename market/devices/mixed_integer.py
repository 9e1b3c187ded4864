"""Each device's binaries, chosen exactly by a mixed-integer solver."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from market.arrays import Bools, Floats
from market.devices.fleet import Fleet
from market.errors import RunError
from market.solvers.cvx import Solvers


def choose_binaries(
    fleet: Fleet, price_per_mwh: Floats, centre_kw: Floats, inverse_penalty: Floats
) -> Fleet:
    """By Gurobi, each minimises its cost + price * p + (p - centre)^2 / (2 * inverse_penalty).

    The arrays are (device, step), and inverse penalty is in kW per unit of price.
    """
    everyone, slope = np.ones(len(fleet.devices), bool), price_per_mwh - centre_kw / inverse_penalty
    return _choose(fleet, everyone, slope, 1 / inverse_penalty, cp.GUROBI)


def best_binaries(fleet: Fleet, price_per_mwh: Floats, devices: Bools, solver: str) -> Fleet:
    """The binaries of the best answer to (device, step) prices. Other devices are left free."""
    name = cp.GUROBI if solver == "gurobi" else cp.HIGHS
    return _choose(fleet, devices, price_per_mwh, np.zeros(price_per_mwh.shape), name)


def _choose(fleet: Fleet, devices: Bools, slope: Floats, stiffness: Floats, solver: str) -> Fleet:
    """Minimise cost + slope * p + stiffness * p^2 / 2 for each of the devices alone."""
    groups = []
    for group in fleet.groups:
        chosen, choice = np.zeros(group.shape[0], bool), np.ones(group.shape, bool)
        for position in np.flatnonzero(devices[group.rows]).tolist():
            row, form = group.rows[position], group.only(position).form(exact=True)
            if form.choice is None:
                continue
            size_kw, power_kw = fleet.size_kw[row], form.power_kw[0]
            cost = (form.cost + slope[row] @ power_kw) / size_kw
            if stiffness[row].any():
                cost += stiffness[row] * size_kw / 2 @ cp.square(power_kw / size_kw)
            problem = cp.Problem(cp.Minimize(cost), form.constraints)
            if not Solvers(solver).solve(problem, "A prosumer's mixed-integer problem"):
                raise RunError(f"The solver found no binaries for {fleet.devices.label(row)}.")
            chosen[position], choice[position] = True, form.choice.value[0] > 0.5
        groups.append(group.choose(chosen, choice))
    return replace(fleet, groups=groups)
