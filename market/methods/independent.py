"""Method `independent` (Case I): each prosumer answers the wholesale or retail price alone."""

from dataclasses import replace

import numpy as np

from market.agents.roles import ThisProcess
from market.arrays import Bools, Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.methods.admm import Admm
from market.methods.alone import agents_at
from market.outcome import Plan, Solution

# A proximal step solves a linear problem exactly once it is long enough. At this length, a gain of
# 0.001 per MWh moves a device by its whole size. Ties go to the schedule that changes least.
_EASE = 1000.0
_PROXIMAL_STEPS = 3
_COARSENESS = 10.0  # of the rounds' tolerances, since no price is found by them


def solve(day: Day, settings: Settings) -> Solution:
    """The grid takes what comes, whatever limit that breaks."""
    solution = _answer(at_retail(day), settings)
    return replace(solution, energy_price_per_mwh=day.price_per_mwh.copy())


def at_retail(day: Day) -> Day:
    """The same day, whose price is what export earns. What import costs beyond it is a charge."""
    buy, sell = day.tariff.retail_prices(day.price_per_mwh)
    charge = day.tariff.network_per_mwh + (buy - sell)
    return replace(day, price_per_mwh=sell, tariff=day.tariff._replace(network_per_mwh=charge))


def _answer(day: Day, settings: Settings) -> Solution:
    fleet = day.fleet()
    if len(fleet.connections.prosumers):
        # A connection ties its prosumer's devices together, so they need the rounds to agree.
        return _by_rounds(day, settings)
    price_per_mwh = np.tile(day.price_per_mwh, (len(day.devices), 1))
    device_kw, broken = best_answer(fleet, price_per_mwh)
    if broken.any():
        from market.devices.mixed_integer import best_binaries

        narrowed = best_binaries(fleet, price_per_mwh, broken, settings.solver)
        device_kw[broken] = best_answer(narrowed, price_per_mwh)[0][broken]
    return Solution(Plan(device_kw, np.zeros(device_kw.shape)), day.price_per_mwh, None)


def _by_rounds(day: Day, settings: Settings) -> Solution:
    price = np.outer(day.price_per_mwh, np.ones(day.feeder.point_count))
    agents = agents_at(day, settings, ThisProcess(), price, 0 * price)
    agents.lmo.coarseness = _COARSENESS
    solution = Admm(agents, settings, day.horizon.step_hours).solve()
    # They state their gaps at once, which would later take the rounds again.
    agents.prosumers.adopt(solution.plan)
    gaps = agents.prosumers.gain(agents.lmo.publish(price, 0 * price)).gain
    return replace(solution, rounds=[], prosumer_gaps=gaps)


def best_answer(fleet: Fleet, price_per_mwh: Floats) -> tuple[Floats, Bools]:
    softness = np.outer(fleet.size_kw, np.full(price_per_mwh.shape[1], _EASE))
    device_kw = fleet.rest_kw()
    for _ in range(_PROXIMAL_STEPS):
        device_kw, broken = fleet.step(device_kw - softness * price_per_mwh, softness)
    return device_kw, broken
