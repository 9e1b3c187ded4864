"""Who pays whom for a day, once it has happened.

Everybody pays the DLMP of their bus, for the schedule and for any deviation from it. The LMO buys
what the feeder really imports, and hands what is left, the network surplus, to the DSO.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.day import MINUTES_PER_DAY, Horizon, Settings
from market.devices import EV, Devices
from market.fleet import presence


class Metered(NamedTuple):
    """What happened."""

    device_kw: Floats  # (device, step)
    unchanged_kw: Floats  # (device, step): loads as they wanted, PV uncurtailed, stores idle
    passive_kw: Floats  # (step, bus)
    import_kw: Floats
    loss_kw: Floats


class Bills(NamedTuple):
    """Per prosumer. Costs are positive."""

    scheduled_kwh: Floats
    actual_kwh: Floats
    energy_cost: Floats
    deviation_cost: Floats
    bill: Floats
    device_cost: Floats
    total_cost: Floats
    unmanaged_cost: Floats
    saving: Floats


class Entry(NamedTuple):
    account: str
    item: str
    amount: float  # received if positive


def bill_prosumers(
    devices: Devices, horizon: Horizon, dlmp: Floats, scheduled_kw: Floats, metered: Metered
) -> Bills:
    """Bill a day from its (step, bus) prices and its (device, step) schedule."""
    hours = horizon.step_hours
    cost_per_kw = dlmp.T[devices.prosumer_bus] * hours / KW_PER_MW

    def totals(device_kw: Floats) -> tuple[Floats, Floats]:
        net_kw = devices.sum_by_prosumer(device_kw)
        return net_kw.sum(axis=1) * hours, (net_kw * cost_per_kw).sum(axis=1)

    def running_cost(device_kw: Floats) -> Floats:
        cost = devices.operating_cost(device_kw, metered.unchanged_kw, hours)
        return devices.sum_by_prosumer(cost)

    scheduled_kwh, energy_cost = totals(scheduled_kw)
    actual_kwh, bill = totals(metered.device_kw)
    device_cost = running_cost(metered.device_kw)
    left_alone_kw = unmanaged_kw(devices, horizon, metered.unchanged_kw)
    unmanaged_cost = totals(left_alone_kw)[1] + running_cost(left_alone_kw)
    return Bills(
        scheduled_kwh=scheduled_kwh,
        actual_kwh=actual_kwh,
        energy_cost=energy_cost,
        deviation_cost=bill - energy_cost,
        bill=bill,
        device_cost=device_cost,
        total_cost=bill + device_cost,
        unmanaged_cost=unmanaged_cost,
        saving=unmanaged_cost - (bill + device_cost),
    )


def unmanaged_kw(devices: Devices, horizon: Horizon, unchanged_kw: Floats) -> Floats:
    """(device, step): as unchanged, but each EV recharges its trip at full power from arrival.

    Charging that runs past midnight is counted in the same day's morning, where it stands for the
    evening before. So each day pays for one trip.
    """
    cars = np.flatnonzero(devices.kind == EV)
    plugged, trip_kwh = presence(devices, cars, horizon)
    used_kwh = np.minimum(trip_kwh.sum(axis=1), devices.kwh[cars] - devices.min_kwh[cars])
    needed_kw = used_kwh / devices.efficiency[cars] / horizon.step_hours

    since_arrival = (horizon.clock_minute - devices.arrive_minute[cars, None]) % MINUTES_PER_DAY
    order = np.argsort(since_arrival, axis=1, kind="stable")
    most_kw = np.take_along_axis(plugged, order, axis=1) * devices.kw[cars, None]
    drawn_before_kw = np.cumsum(most_kw, axis=1) - most_kw
    power_kw = np.array(unchanged_kw)
    power_kw[cars[:, None], order] = np.clip(needed_kw[:, None] - drawn_before_kw, 0, most_kw)
    return power_kw


def draw_up_accounts(
    bills: Bills,
    metered: Metered,
    settings: Settings,
    *,
    step_hours: float,
    price_per_mwh: Floats,
    dlmp: Floats,
    passive_forecast_kw: Floats,
) -> list[Entry]:
    """Every payment of the day, entered once for the payer and once for the payee."""

    def cost(power_kw: Floats, per_mwh: Floats | float) -> float:
        return float(np.sum(power_kw * per_mwh)) * step_hours / KW_PER_MW

    income = {
        ("prosumers", "energy"): float(bills.energy_cost.sum()),
        ("prosumers", "deviation"): float(bills.deviation_cost.sum()),
        ("passive", "energy"): cost(passive_forecast_kw, dlmp),
        ("passive", "deviation"): cost(metered.passive_kw - passive_forecast_kw, dlmp),
    }
    purchase = cost(metered.import_kw, price_per_mwh)
    fee = cost(np.maximum(metered.import_kw, 0), settings.import_fee_per_mwh)
    payments = [(payer, "lmo", item, amount) for (payer, item), amount in income.items()] + [
        ("lmo", "wholesale", "purchase", purchase),
        ("lmo", "wholesale", "fee", fee),
        ("lmo", "dso", "network_surplus", sum(income.values()) - purchase - fee),
        ("dso", "losses", "loss_cost", cost(metered.loss_kw, settings.loss_cost_per_mwh)),
    ]
    amounts: dict[tuple[str, str], float] = {}
    for payer, payee, item, amount in payments:
        amounts[payer, item] = amounts.get((payer, item), 0.0) - amount
        amounts[payee, item] = amounts.get((payee, item), 0.0) + amount
    return [Entry(account, item, amount) for (account, item), amount in amounts.items()]
