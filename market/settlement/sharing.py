"""What an energy community's members share in each step, and what that saves them.

Members buy from and sell to the retailer as they would alone. What they shared is then credited.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.devices.forecasts import Forecasts
from market.methods.base import ClearingMethod
from market.model.community import MID_MARKET, SUPPLY_DEMAND, Community

_ROUNDING = 1e-3  # of all devices' power: a pool that is in balance buys nothing


class Shared(NamedTuple):
    """(member, step), but for the price, which is per step."""

    received_kwh: Floats
    given_kwh: Floats
    price_per_mwh: Floats
    gain: Floats  # against the same powers without a community
    discount: Floats  # the part of that which is spared network charge


def share(community: Community, forecasts: Forecasts, net_kw: Floats) -> Shared:
    """From (member, step) powers."""
    net_kwh = net_kw * forecasts.horizon.step_hours
    drawn_kwh, spare_kwh = np.maximum(net_kwh, 0), np.maximum(-net_kwh, 0)
    demand_kwh, supply_kwh = drawn_kwh.sum(axis=0), spare_kwh.sum(axis=0)
    covered = _part(supply_kwh, demand_kwh)
    if community.keys is None:
        received_kwh = drawn_kwh * covered
    else:
        received_kwh = np.minimum(drawn_kwh, np.outer(community.keys, supply_kwh))
    given_kwh = spare_kwh * _part(received_kwh.sum(axis=0), supply_kwh)

    price = _price_per_mwh(community, covered)
    spared_per_mwh = community.network_discount * forecasts.tariff.network_per_mwh
    discount = received_kwh * spared_per_mwh / KW_PER_MW
    gain = received_kwh * (community.retail_per_mwh - price)
    gain += given_kwh * (price - community.feed_in_per_mwh)
    return Shared(received_kwh, given_kwh, price, gain / KW_PER_MW + discount, discount)


def _part(some: Floats, whole: Floats) -> Floats:
    """At most all of it."""
    return np.divide(some, whole, out=np.ones(len(whole)), where=some < whole)


def _price_per_mwh(community: Community, covered: Floats) -> Floats:
    buy, sell = community.retail_per_mwh, community.feed_in_per_mwh
    if community.price == SUPPLY_DEMAND:
        weight = (buy - sell) * covered + sell
        return np.divide(buy * sell, weight, out=np.full(len(covered), buy), where=weight > 0)
    return np.full(
        len(covered), (buy + sell) / 2 if community.price == MID_MARKET else community.price
    )


def marginal_prices(community: Community, fleet: Fleet, device_kw: Floats) -> Floats:
    """(device, step): what one more MWh for it would cost the members as a whole."""
    devices, least_kw = fleet.devices, _ROUNDING * np.abs(device_kw).sum(axis=0)
    buys = device_kw.sum(axis=0) > least_kw
    is_metered = (devices.sum_by_prosumer(device_kw) > least_kw)[devices.prosumer]
    charge = fleet.forecasts.tariff.network_per_mwh
    unsold = community.feed_in_per_mwh + is_metered * charge * (1 - community.network_discount)
    return np.where(buys, community.retail_per_mwh + charge, unsold)


def as_pool(day: Day, settings: Settings, method: ClearingMethod) -> tuple[Day, Settings]:
    """The day as a community's market sees it: it buys and sells as one, at the retail prices.

    The network charge that sharing would spare is paid only on what the pool as a whole imports.
    """
    if (community := day.community) is None or not method.sets_local_prices:
        return day, settings
    spared_per_mwh = community.network_discount * day.tariff.network_per_mwh
    tariff = day.tariff._replace(network_per_mwh=day.tariff.network_per_mwh - spared_per_mwh)
    price = np.full(len(day.price_per_mwh), community.feed_in_per_mwh)
    fee = community.retail_per_mwh - community.feed_in_per_mwh + float(np.mean(spared_per_mwh))
    pool = replace(day, price_per_mwh=price, tariff=tariff)
    return pool, replace(settings, import_fee_per_mwh=fee)
