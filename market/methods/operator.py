"""Method `operator` (Case II): one agent minimises purchase and loss cost, and no other."""

from dataclasses import replace

import numpy as np

from market.day import Day, Settings
from market.devices.outlook import NO_TARIFF
from market.methods import central
from market.outcome import Solution

_TIE_BREAK_PER_MWH = 0.01


def solve(day: Day, settings: Settings) -> Solution:
    """Among schedules that cost the operator the same, it takes the one that disturbs least."""
    fleet, token = day.fleet(), np.full(len(day.devices), _TIE_BREAK_PER_MWH)
    runs_anyway = (fleet.unchanged_kw() != fleet.rest_kw()).any(axis=1)
    costs = {"cost_per_mwh": np.where(runs_anyway, -token, token), "cost_per_mvarh": token}
    free = replace(day, devices=day.devices.with_values(**costs), tariff=NO_TARIFF)
    return central.solve(free, settings)
