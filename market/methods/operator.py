"""Method `operator` (Case II): one agent minimises purchase and loss cost, and no other."""

from dataclasses import replace

import numpy as np

from market.day import Day, Settings
from market.devices import PV
from market.methods import central
from market.outcome import Solution

_TIE_BREAK_PER_MWH = 0.01


def solve(day: Day, settings: Settings) -> Solution:
    """Among schedules that cost the operator the same, it takes the one that disturbs least."""
    token_cost = np.where(day.devices.kind == PV, -_TIE_BREAK_PER_MWH, _TIE_BREAK_PER_MWH)
    devices = replace(day.devices, cost_per_mwh=token_cost)
    return central.solve(replace(day, devices=devices), settings)
