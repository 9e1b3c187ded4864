"""Who pays whom for a day, once it has happened.

Everybody pays the price of their bus, for the schedule and for any deviation from it. Where a step
was cleared again, deviations pay the new price. The LMO buys what the feeder really imports,
passes on what retail prices add to the retailer, and hands what is left, the network surplus, to
the DSO. Network and peak charges go to the DSO too.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.day import Settings
from market.devices.fleet import Fleet
from market.model.community import Community
from market.model.outcome import Clearing, Terms
from market.settlement.charges import Charges, MonthPeaks, charge
from market.settlement.sharing import share

OUTSIDE = ("wholesale", "losses")  # the accounts whose income is a cost to the feeder as a whole


class Metered(NamedTuple):
    """What happened."""

    device_kw: Floats  # (device, step)
    device_kvar: Floats
    unchanged_kw: Floats  # (device, step): loads as they wanted, PV uncurtailed, stores idle
    passive_kw: Floats  # (step, point)
    other_kw: Floats  # likewise: what is neither a device nor one of the feeder's own loads
    import_kw: Floats
    loss_kw: Floats


class Bills(NamedTuple):
    """Per prosumer, as in the table `bills`."""

    scheduled_kwh: Floats
    actual_kwh: Floats
    energy_cost: Floats
    deviation_cost: Floats
    reactive_cost: Floats
    network_charge: Floats
    peak_charge: Floats
    compensation: Floats
    bill: Floats
    device_cost: Floats
    total_cost: Floats
    unmanaged_cost: Floats
    saving: Floats
    month_peak_kw: Floats
    unmanaged_month_peak_kw: Floats
    sharing_gain: Floats


class Entry(NamedTuple):
    account: str
    item: str
    amount: float  # received if positive


def bill_prosumers(
    fleet: Fleet,
    clearing: Clearing,
    metered: Metered,
    peaks: MonthPeaks,
    community: Community | None = None,
) -> Bills:
    """`fleet` covers the committed steps."""
    devices, terms, inverters = fleet.devices, clearing.terms, fleet.inverters
    total, per_kw = devices.sum_by_prosumer, fleet.step_hours / KW_PER_MW

    def energy(device_kw: Floats) -> Floats:
        net_kw = total(device_kw)
        markup = terms.retail_markup_per_mwh(net_kw) + np.transpose(terms.offer_markup_per_mwh)
        return (net_kw * (terms.per_mwh.T[devices.prosumer_bus] + markup)).sum(axis=1) * per_kw

    def charges(device_kw: Floats, before_kw: Floats | float) -> Charges:
        return charge(fleet.forecasts.tariff, fleet.forecasts.horizon, total(device_kw), before_kw)

    def gain(device_kw: Floats) -> Floats:
        if community is None:
            return np.zeros(len(devices.prosumer_names))
        return share(community, fleet.forecasts, total(device_kw)).gain.sum(axis=1)

    def repriced(deviation: Floats, markup: Floats | float) -> Floats:
        """Per device: what clearing again added to the cost of leaving the schedule."""
        if not np.any(markup):
            return np.zeros(len(devices))
        return (deviation * np.transpose(markup)[devices.bus]).sum(axis=1) * per_kw

    def running(device_kw: Floats) -> Floats:
        arrays = (device_kw, metered.unchanged_kw, clearing.device_costs)
        return total(fleet.gather(lambda g: g.running_cost(*(v[g.rows] for v in arrays))))

    def by_owner(per_inverter: Floats) -> Floats:
        owners = devices.prosumer[inverters.rows]
        return np.bincount(owners, per_inverter.sum(axis=1), len(devices.prosumer_names)).astype(
            float
        )

    kvar = metered.device_kvar[inverters.rows]
    reactive_cost = by_owner(kvar * terms.per_mvarh.T[devices.bus[inverters.rows]]) * per_kw
    energy_cost, paid = energy(clearing.device_kw), energy(metered.device_kw)
    paid += total(repriced(metered.device_kw - clearing.device_kw, terms.deviation_markup_per_mwh))
    traded_kvar = fleet.per_device(kvar - clearing.traded_kvar[inverters.rows])
    reactive_cost += total(repriced(traded_kvar, terms.deviation_markup_per_mvarh))
    network_charge, peak_charge, month_peak_kw = charges(metered.device_kw, peaks.prosumers)
    sharing_gain = gain(metered.device_kw)
    bill = paid + reactive_cost + network_charge + peak_charge - terms.compensation - sharing_gain
    device_cost = running(metered.device_kw) + by_owner(inverters.cost(kvar, fleet.step_hours))
    alone_kw = fleet.per_step(
        lambda g: g.unmanaged_kw(metered.unchanged_kw[g.rows], clearing.device_kw[g.rows])
    )
    alone = charges(alone_kw, peaks.unmanaged)
    unmanaged_cost = energy(alone_kw) + alone.network_charge + alone.peak_charge + running(alone_kw)
    unmanaged_cost -= gain(alone_kw)
    return Bills(
        scheduled_kwh=total(clearing.device_kw).sum(axis=1) * fleet.step_hours,
        actual_kwh=total(metered.device_kw).sum(axis=1) * fleet.step_hours,
        energy_cost=energy_cost,
        deviation_cost=paid - energy_cost,
        reactive_cost=reactive_cost,
        network_charge=network_charge,
        peak_charge=peak_charge,
        compensation=terms.compensation,
        bill=bill,
        device_cost=device_cost,
        total_cost=bill + device_cost,
        unmanaged_cost=unmanaged_cost,
        saving=unmanaged_cost - (bill + device_cost),
        month_peak_kw=month_peak_kw,
        unmanaged_month_peak_kw=alone.month_peak_kw,
        sharing_gain=sharing_gain,
    )


def draw_up_accounts(
    bills: Bills,
    metered: Metered,
    settings: Settings,
    terms: Terms,
    *,
    step_hours: float,
    price_per_mwh: Floats,
    passive_forecast_kw: Floats,
    passive_charges: Charges,
    prosumer_kw: Floats,
    discount: float,
) -> list[Entry]:
    """Every payment of the day, entered once for the payer and once for the payee.

    `prosumer_kw` is their real (prosumer, step) net power, and `discount` the network charge that
    sharing spared them.
    """

    def cost(power_kw: Floats, per_mwh: Floats | float) -> float:
        return float(np.sum(power_kw * per_mwh)) * step_hours / KW_PER_MW

    new_per_mwh = terms.deviation_per_mwh
    income = {
        ("prosumers", "energy"): float(bills.energy_cost.sum()),
        ("prosumers", "deviation"): float(bills.deviation_cost.sum()),
        ("passive", "energy"): cost(passive_forecast_kw, terms.per_mwh),
        ("passive", "deviation"): cost(metered.passive_kw - passive_forecast_kw, new_per_mwh),
    }
    if metered.other_kw.any():  # it has no forecast, so all of it is a deviation
        income["other", "deviation"] = cost(metered.other_kw, new_per_mwh)
    purchase = cost(metered.import_kw, price_per_mwh)
    fee = cost(np.maximum(metered.import_kw, 0), settings.import_fee_per_mwh)
    margin = cost(prosumer_kw, terms.retail_markup_per_mwh(prosumer_kw))
    payments = [(payer, "lmo", item, amount) for (payer, item), amount in income.items()] + [
        ("lmo", "wholesale", "purchase", purchase),
        ("lmo", "wholesale", "fee", fee),
        ("lmo", "dso", "network_surplus", sum(income.values()) - purchase - fee - margin),
        ("dso", "losses", "loss_cost", cost(metered.loss_kw, settings.loss_cost_per_mwh)),
    ]
    where_due = {
        ("lmo", "retailer", "margin"): np.array(margin),
        ("prosumers", "dso", "reactive"): bills.reactive_cost,
        ("prosumers", "dso", "network_charge"): bills.network_charge,
        ("prosumers", "dso", "peak_charge"): bills.peak_charge,
        ("prosumers", "dso", "compensation"): -bills.compensation,
        ("retailer", "prosumers", "sharing"): np.array(bills.sharing_gain.sum() - discount),
        ("dso", "prosumers", "sharing"): np.array(discount),
        ("passive", "dso", "network_charge"): passive_charges.network_charge,
        ("passive", "dso", "peak_charge"): passive_charges.peak_charge,
    }
    payments += [(*what, float(due.sum())) for what, due in where_due.items() if due.any()]
    amounts: dict[tuple[str, str], float] = {}
    for payer, payee, item, amount in payments:
        amounts[payer, item] = amounts.get((payer, item), 0.0) - amount
        amounts[payee, item] = amounts.get((payee, item), 0.0) + amount
    return [Entry(account, item, amount) for (account, item), amount in amounts.items()]
