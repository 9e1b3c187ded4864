"""Method `independent` (Case I): each prosumer answers the wholesale price alone."""

import numpy as np

from market.arrays import Bools, Floats
from market.binaries import restrict
from market.day import Day, Settings
from market.fleet import Fleet, fleet_of
from market.methods.answers import answer
from market.network.radial.grid import LIMITS_PER_NODE
from market.outcome import Solution

# A proximal step solves a linear problem exactly once it is long enough. At this length, a gain of
# 0.001 per MWh moves a device by its whole size. Ties go to the schedule that changes least.
_EASE = 1000.0
_PROXIMAL_STEPS = 3


def solve(day: Day, settings: Settings) -> Solution:
    """The grid takes what comes, whatever limit that breaks."""
    fleet = fleet_of(day)
    price_per_mwh = np.tile(day.price_per_mwh, (len(day.devices), 1))
    device_kw, broken = _best_answer(fleet, price_per_mwh)
    if broken.any():
        from market.methods.mixed_integer import best_binaries

        choices = best_binaries(fleet, price_per_mwh, broken, settings.solver)
        device_kw[broken] = _best_answer(restrict(fleet, *choices), price_per_mwh)[0][broken]
    no_limit_prices = np.zeros((len(day.horizon), day.feeder.node_count, LIMITS_PER_NODE))
    return Solution(device_kw, day.price_per_mwh.copy(), no_limit_prices, ignores_network=True)


def _best_answer(fleet: Fleet, price_per_mwh: Floats) -> tuple[Floats, Bools]:
    device_kw, ease = fleet.unchanged_kw(), np.full(price_per_mwh.shape[1], _EASE)
    for _ in range(_PROXIMAL_STEPS):
        device_kw, broken = answer(fleet, device_kw, price_per_mwh, ease)
    return device_kw, broken
