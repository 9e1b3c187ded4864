"""Method `envelopes`: the DSO limits each connection, and prosumers answer prices within that."""

from dataclasses import replace

import numpy as np

from market.arrays import Floats, Ints
from market.day import Day, Settings
from market.devices.connection import stated_limits_kw
from market.devices.fleet import Fleet
from market.methods.base import WithoutMarket
from market.methods.independent import Independent
from market.model.outcome import Clearing, Solution
from market.network.choice import network_of
from market.network.interface import Network

_HALVINGS = 20  # so a share is found to a millionth


class Envelopes(WithoutMarket):
    name, summary = "envelopes", "No market: the DSO limits each connection"
    keeps_limits, is_compared = True, False

    def solve(self, day: Day, settings: Settings) -> Solution:
        fleet, passive, network = day.fleet(), day.passive, network_of(day.feeder)
        size_kw, point, kvar = connection_sizes_kw(fleet), day.devices.prosumer_bus, passive.kvar
        np.add.at(kvar.T, day.devices.bus, fleet.fixed_kvar())  # per point, as in the market
        shares = np.array(
            [
                safe_share(network, passive.kw, kvar, point, sign * size)
                for sign, size in zip((-1, 1), size_kw, strict=True)
            ]
        )
        envelope_kw = size_kw[:, :, None] * shares[:, None, :]
        # An envelope of the connection's whole size restricts nothing, so it needs no copy.
        is_tight = (shares < 1)[:, None, :] & (size_kw > 0)[:, :, None]
        limited = replace(day, envelope_kw=np.where(is_tight, envelope_kw, np.inf))
        return replace(Independent().solve(limited, settings), envelope_kw=envelope_kw)


def within_envelopes(day: Day, clearing: Clearing) -> Day:
    """The committed day, with any envelopes that its clearing published."""
    return replace(day, envelope_kw=clearing.envelope_kw) if clearing.envelope_kw.size else day


def connection_sizes_kw(fleet: Fleet) -> Floats:
    """(2, prosumer): what each declares for export and import: all that its devices can do."""
    power_bounds_kw = fleet.gather(lambda group: np.column_stack(group.power_bounds_kw()[::-1]), 2)
    return np.minimum(
        fleet.devices.sum_by_prosumer(power_bounds_kw).T, stated_limits_kw(fleet.devices)
    )


def safe_share(network: Network, kw: Floats, kvar: Floats, point: Ints, size_kw: Floats) -> Floats:
    """Per step: the largest share of their sizes that all can take at once, on top of `kw`.

    A limit that is broken even when nobody takes anything must only get no worse.
    """
    full_kw = np.bincount(point, size_kw, kw.shape[1])
    allowed_mw = np.fmax(network.flow(kw, kvar).excess_mw, 0)

    def holds(steps: Ints, share: Floats) -> np.ndarray:
        flow = network.flow(kw[steps] + share[:, None] * full_kw, kvar[steps], steps)
        return flow.converged & ~(flow.excess_mw > allowed_mw[steps]).any(axis=1)

    share = holds(np.arange(len(kw)), np.ones(len(kw))).astype(float)
    if len(steps := np.flatnonzero(share < 1)):
        for halving in range(1, _HALVINGS + 1):
            share[steps] += 0.5**halving * holds(steps, share[steps] + 0.5**halving)
    return share
