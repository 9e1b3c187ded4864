"""Devices' answers to a price, from the prosumers' own exact kernels.

A general solver keeps bounds only to its tolerance. One short step of the kernels from its
schedule keeps them exactly, and shows which devices break their binaries.
"""

import numpy as np

from market.arrays import Bools, Floats
from market.binaries import fix_binaries, fix_every_direction
from market.fleet import Fleet
from market.kernels.devices import solve_devices

# How far a device would move, as a share of its size, under the whole of a step's price.
_POLISH_REACH, _ROUNDING_REACH = 0.01, 30.0
_LEAST_PRICE_PER_MWH = 10.0
_GENTLE_PASSES = 2


def answer(
    fleet: Fleet, near_kw: Floats, price_per_mwh: Floats, ease: Floats
) -> tuple[Floats, Bools]:
    """Each device's best power near a schedule, and whether it breaks its binaries.

    A device leaves `near_kw` by `ease` (per step) times its size for each unit of price.
    """
    power_kw, broken = np.zeros(near_kw.shape), np.zeros(len(near_kw), dtype=bool)
    solve_devices(fleet, *_pull(fleet, near_kw, price_per_mwh, ease), power_kw, broken)
    return power_kw, broken


def polish(fleet: Fleet, device_kw: Floats, price_per_mwh: Floats) -> tuple[Floats, Bools]:
    """`answer`, for a schedule that is already optimal at these (device, step) prices."""
    return answer(fleet, device_kw, price_per_mwh, _POLISH_REACH / _price_scale(price_per_mwh))


def narrow(fleet: Fleet, device_kw: Floats, price_per_mwh: Floats, attempt: int) -> Fleet:
    """Let each device fix its binaries. After a few attempts all are fixed, so the next is last."""
    ease = _ROUNDING_REACH / _price_scale(price_per_mwh)
    fleet = fix_binaries(fleet, *_pull(fleet, device_kw, price_per_mwh, ease))
    if attempt < _GENTLE_PASSES:
        return fleet
    return fix_every_direction(fleet, answer(fleet, device_kw, price_per_mwh, ease)[0])


def _price_scale(price_per_mwh: Floats) -> Floats:
    return np.abs(price_per_mwh).max(axis=0, initial=_LEAST_PRICE_PER_MWH)


def _pull(
    fleet: Fleet, near_kw: Floats, price_per_mwh: Floats, ease: Floats
) -> tuple[Floats, Floats]:
    size_kw = np.zeros(len(near_kw))
    size_kw[fleet.loads.rows] = fleet.loads.limit_kw.max(axis=1)
    size_kw[fleet.panels.rows] = fleet.panels.available_kw.max(axis=1)
    stores = fleet.stores
    size_kw[stores.rows] = np.maximum(stores.charge_kw, stores.discharge_kw).max(axis=1)
    size_kw[size_kw == 0] = 1.0
    softness = np.outer(size_kw, ease)
    return np.ascontiguousarray(near_kw - softness * price_per_mwh), softness
