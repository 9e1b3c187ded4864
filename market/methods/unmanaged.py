"""Method `unmanaged`: every device runs by its own controller, and nobody heeds a price."""

import numpy as np

from market.day import Day, Settings
from market.devices import physics
from market.devices.controllers import left_alone_kw
from market.methods.base import WithoutMarket
from market.methods.independent import best_answer
from market.model.outcome import Plan, Solution


class Unmanaged(WithoutMarket):
    name, summary = "unmanaged", "No market, and no device heeds any price"
    steers_devices = is_compared = False

    def solve(self, day: Day, settings: Settings) -> Solution:
        """What the controllers would do if the forecast held. The grid takes what comes."""
        fleet, state = day.fleet(), day.state
        device_kw = fleet.rest_kw()
        if not all(group.has_kernel for group in fleet.groups):
            # A user's own model has no controller. It runs as it would at one price all day.
            device_kw = best_answer(fleet, np.full(device_kw.shape, day.price_per_mwh.mean()))[0]
        for step in range(len(day.horizon)):
            shares = physics.forecast_shares(fleet, step)
            device_kw[:, step] = left_alone_kw(fleet, step, device_kw[:, step], state, shares)
            state = physics.advance(fleet, step, device_kw[:, step], state).state
        return Solution(Plan(device_kw, np.zeros(device_kw.shape)), day.price_per_mwh.copy(), None)
