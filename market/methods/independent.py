"""Method `independent` (Case I): each prosumer answers the wholesale or retail price alone."""

from dataclasses import replace

import numpy as np

from market.admm.alone import agents_at, regrets
from market.admm.roles import ThisProcess
from market.admm.stages import Admm
from market.arrays import Bools, Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.methods.base import WithoutMarket, at_retail
from market.model.outcome import Plan, Solution

# A proximal step solves a linear problem exactly once it is long enough. At this length, a gain of
# 0.001 per MWh moves a device by its whole size. Ties go to the schedule that changes least.
_EASE = 1000.0
_PROXIMAL_STEPS = 3
_TOLERANCE_SCALE = 3.0  # of the rounds' tolerances, since no price is found by them


class Independent(WithoutMarket):
    name, summary = "independent", "No market: prosumers answer the wholesale price alone"
    paper_case = "Case I"

    def solve(self, day: Day, settings: Settings) -> Solution:
        """The grid takes what comes, whatever limit that breaks."""
        solution = answer(at_retail(day), settings)
        return replace(solution, energy_price_per_mwh=day.price_per_mwh.copy())


def answer(day: Day, settings: Settings, markup_per_mwh: Floats | None = None) -> Solution:
    """Each prosumer's best schedule at the day's price, plus any (step, prosumer) markup."""
    price = np.outer(day.price_per_mwh, np.ones(day.feeder.point_count))
    if markup_per_mwh is not None:  # prices are per point, so each prosumer gets one of its own
        devices = replace(day.devices, prosumer_bus=np.arange(markup_per_mwh.shape[1]))
        day, price = replace(day, devices=devices), day.price_per_mwh[:, None] + markup_per_mwh
    fleet = day.fleet()
    if len(fleet.connections.prosumers):
        # A connection ties its prosumer's devices together, so they need the rounds to agree.
        return _by_rounds(day, settings, price)
    price_per_mwh = np.ascontiguousarray(price.T[day.devices.bus])
    device_kw, broken = best_answer(fleet, price_per_mwh)
    if broken.any():
        from market.devices.mixed_integer import best_binaries

        narrowed = best_binaries(fleet, price_per_mwh, broken, settings.solver)
        device_kw[broken] = best_answer(narrowed, price_per_mwh)[0][broken]
    solution = Solution(Plan(device_kw, np.zeros(device_kw.shape)), day.price_per_mwh, None)
    if markup_per_mwh is not None:
        gaps = regrets(day, settings, ThisProcess(), solution.plan, price, 0 * price)
        solution.prosumer_gaps = gaps
    return solution


def _by_rounds(day: Day, settings: Settings, price: Floats) -> Solution:
    agents = agents_at(day, settings, ThisProcess(), price, 0 * price)
    agents.lmo.tolerance_scale = _TOLERANCE_SCALE
    solution = Admm(agents, settings, day.horizon.step_hours).solve()
    # They state their gaps at once, which would later take the rounds again.
    agents.prosumers.adopt(solution.plan)
    gaps = agents.prosumers.gain(agents.lmo.publish(price, 0 * price)).gain
    return replace(solution, rounds=[], prosumer_gaps=gaps)


def best_answer(fleet: Fleet, price_per_mwh: Floats) -> tuple[Floats, Bools]:
    inverse_penalty = np.outer(fleet.size_kw, np.full(price_per_mwh.shape[1], _EASE))
    device_kw = fleet.rest_kw()
    for _ in range(_PROXIMAL_STEPS):
        device_kw, broken = fleet.step(device_kw - inverse_penalty * price_per_mwh, inverse_penalty)
    return device_kw, broken
