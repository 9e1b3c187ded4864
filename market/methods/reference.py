"""The methods that the market is measured against. Each imports CVXPY only when it solves."""

from dataclasses import replace

import numpy as np

from market.day import Day, Settings
from market.devices.forecasts import NO_TARIFF
from market.methods.base import ClearingMethod
from market.model.outcome import Solution

_TIE_BREAK_PER_MWH = 0.01


class Central(ClearingMethod):
    name, summary = "central", "The market's optimum from one solver that sees everything"
    pools_data = True

    def solve(self, day: Day, settings: Settings) -> Solution:
        from market.methods.convex import central

        return central.solve(day, settings)


class Operator(Central):
    name, summary = "operator", "One agent runs all devices and ignores their costs"
    paper_case = "Case II"

    def solve(self, day: Day, settings: Settings) -> Solution:
        """Among schedules that cost the operator the same, it takes the one that disturbs least."""
        fleet, token = day.fleet(), np.full(len(day.devices), _TIE_BREAK_PER_MWH)
        runs_anyway = (fleet.unchanged_kw() != fleet.rest_kw()).any(axis=1)
        costs = {"cost_per_mwh": np.where(runs_anyway, -token, token), "cost_per_mvarh": token}
        free = replace(day, devices=day.devices.with_values(**costs), tariff=NO_TARIFF)
        return super().solve(free, settings)


class Bilevel(ClearingMethod):
    name, summary = "bilevel", "The market as one problem of primals and duals"
    paper_case, pools_data = "Case III", True

    def solve(self, day: Day, settings: Settings) -> Solution:
        from market.methods.convex import bilevel

        return bilevel.solve(day, settings)


class Paper(ClearingMethod):
    name, summary = "paper", "The paper's Algorithm 1 with its own steps and stopping rule"

    def solve(self, day: Day, settings: Settings) -> Solution:
        from market.methods.convex import paper

        return paper.solve(day, settings)
