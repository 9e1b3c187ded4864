"""Where regulators and capacitors stand in each step of a day."""

from typing import Any

import numpy as np

from market.day import Day
from market.model.feeder import NodalFeeder
from simulators.grid.opendss.network import Controls, DssNetwork


def settle_controls(net: Any, day: Day) -> Controls:
    """They act on the forecast: the feeder's own power, and prosumers who change nothing."""
    feeder = day.feeder
    if not (isinstance(feeder, NodalFeeder) and isinstance(net, DssNetwork) and net.is_scheduled):
        return Controls(feeder, [], [])
    fleet, passive = day.fleet(), day.passive
    kva = passive.kw + 1j * passive.kvar
    np.add.at(kva.T, day.devices.bus, fleet.unchanged_kw() + 1j * fleet.fixed_kvar())
    return net.settle(feeder, kva, day.horizon.clock_minute / 60)
