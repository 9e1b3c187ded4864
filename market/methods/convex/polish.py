"""From a general solver's schedule to one that the devices' own exact steps confirm.

A general solver keeps bounds only to its tolerance. One short step of the kernels from its
schedule keeps them exactly, and shows which devices break their binaries.
"""

import numpy as np

from market.arrays import Bools, Floats
from market.devices.fleet import Fleet
from market.model.outcome import Plan

# How far a device would move, as a share of its size, under the whole of a step's price.
_POLISH_STEP, _ROUNDING_STEP = 0.01, 30.0
_LEAST_PRICE_PER_MWH = 10.0
_GENTLE_PASSES = 2


def polish(fleet: Fleet, plan: Plan, price_per_mwh: Floats) -> tuple[Plan, Bools]:
    """For a plan that is optimal at these (device, step) prices, the copies' own included."""
    device_kw, broken = fleet.step(*_pull(fleet, plan, price_per_mwh, _POLISH_STEP))
    return fleet.exact_plan(device_kw, plan.traded_kvar[fleet.inverters.rows]), broken


def narrow(fleet: Fleet, plan: Plan, price_per_mwh: Floats, attempt: int) -> Fleet:
    """Let each device fix its binaries. After a few attempts all are fixed, so the next is last."""
    pull = _pull(fleet, plan, price_per_mwh, _ROUNDING_STEP)
    return fleet.fix_binaries(*pull, final=attempt >= _GENTLE_PASSES).admissible(plan.device_kw)


def _pull(
    fleet: Fleet, plan: Plan, price_per_mwh: Floats, step_length: float
) -> tuple[Floats, Floats]:
    scale = np.abs(price_per_mwh).max(axis=0, initial=_LEAST_PRICE_PER_MWH)
    inverse_penalty = np.outer(fleet.size_kw, step_length / scale)
    return np.ascontiguousarray(plan.device_kw - inverse_penalty * price_per_mwh), inverse_penalty
