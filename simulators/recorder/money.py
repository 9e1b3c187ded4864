"""A day's bills and accounts, and what its total cost needs."""

from typing import Any

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.devices.kinds import initial_state
from market.settlement.bills import OUTSIDE, Entry, Metered, bill_prosumers, draw_up_accounts
from market.settlement.charges import MonthPeaks, charge
from market.settlement.sharing import marginal_prices, share
from simulators.recorder.community import community_tables
from simulators.recorder.phases import drawn_kw, per_bus
from simulators.recorder.record import Actuals, Plan

Columns = dict[str, Any]

_ROUNDING_KWH = 1e-6
_IDLE_SHARE = 0.01  # of one step at full power


def settle(
    plan: Plan, actuals: Actuals, peaks: MonthPeaks
) -> tuple[dict[str, Columns], MonthPeaks]:
    """Columns by table, without those that name the rows, and the peaks for the next day."""
    setup, clearing, flow = plan.setup, plan.clearing, actuals.actual_flow
    loss_kw = np.where(flow.converged, flow.loss_kw, np.nan_to_num(clearing.loss_kw))
    drawn = (actuals.actual_kw, actuals.passive_kw, actuals.other_kw)
    metered = Metered(
        device_kw=actuals.actual_kw.T,
        device_kvar=actuals.actual_kvar.T,
        unchanged_kw=actuals.unchanged_kw.T,
        passive_kw=actuals.passive_kw,
        other_kw=actuals.other_kw,
        import_kw=sum(power_kw.sum(axis=1) for power_kw in drawn) + loss_kw,
        loss_kw=loss_kw,
    )
    community = plan.day.problem.community
    bills = bill_prosumers(plan.fleet, clearing, metered, peaks, community)
    by_prosumer, forecasts = setup.devices.sum_by_prosumer, plan.fleet.forecasts
    passive_kw = per_bus(setup.feeder, actuals.passive_kw).T
    passive = charge(forecasts.tariff, forecasts.horizon, passive_kw, peaks.passive)
    prosumer_kw = by_prosumer(metered.device_kw)
    shared = community and share(community, forecasts, prosumer_kw)
    discount = float(shared.discount.sum()) if shared else 0.0
    entries = draw_up_accounts(
        bills,
        metered,
        setup.settings,
        clearing.terms,
        step_hours=plan.day.step_hours,
        price_per_mwh=plan.forecast.price_per_mwh,
        passive_forecast_kw=drawn_kw(
            setup.passive(plan.day, plan.forecast).kw, actuals.scheduled_flow
        ),
        passive_charges=passive,
        prosumer_kw=prosumer_kw,
        discount=discount,
    )
    paid_outside = sum(entry.amount for entry in entries if entry.account in OUTSIDE)
    if community:  # to which the retailer and the DSO are strangers
        paid_outside += sum(entry.amount for entry in entries if entry.account == "retailer")
        paid_outside += bills.network_charge.sum() + bills.peak_charge.sum() - discount
    unserved_kwh = _beyond_rounding(actuals.shortfall_kwh)
    spilled_kwh, gain_kwh = _spilled_kwh(plan, actuals), _stored_gain_kwh(plan, actuals.state[-1])
    stored_value = gain_kwh * _refill_per_mwh(plan, actuals) / KW_PER_MW
    tables: dict[str, Columns] = {
        "days": {
            "actual_cost": [paid_outside + bills.device_cost.sum()],
            "unserved_kwh": [unserved_kwh.sum()],
            "spilled_kwh": [spilled_kwh.sum()],
            "stored_gain_kwh": [gain_kwh.sum()],
            "stored_value": [stored_value.sum()],
        },
        "devices": {"unserved_kwh": unserved_kwh, "spilled_kwh": spilled_kwh},
        "bills": bills._asdict()
        | {
            "date": [plan.day.date] * len(bills.bill),
            "optimality_gap": clearing.gap.prosumers,
            "unserved_kwh": by_prosumer(unserved_kwh.sum(axis=0)),
            "stored_gain_kwh": by_prosumer(gain_kwh),
            "stored_value": by_prosumer(stored_value),
        },
        "accounts": {name: [getattr(entry, name) for entry in entries] for name in Entry._fields}
        | {"date": [plan.day.date] * len(entries)},
    }
    if forecasts.tariff.is_charged:
        tables["passive_charges"] = passive._asdict() | {"date": [plan.day.date] * len(passive_kw)}
    after = MonthPeaks(bills.month_peak_kw, bills.unmanaged_month_peak_kw, passive.month_peak_kw)
    if shared:
        tables |= community_tables(plan, metered, shared, peaks, stored_value)
        after = after._replace(alone=tables["members"]["alone_month_peak_kw"])
    return tables, after


def _spilled_kwh(plan: Plan, actuals: Actuals) -> Floats:
    """(step, device). Output that is worth less than its cost is no loss, so it does not count."""
    unused_kw = np.minimum(actuals.actual_kw, 0) - actuals.unchanged_kw
    pays = plan.forecast.price_per_mwh[:, None] > plan.setup.devices.cost_per_mwh
    return _beyond_rounding(unused_kw * pays * plan.day.step_hours)


def _stored_gain_kwh(plan: Plan, state: Floats) -> Floats:
    """Both states are converted at this day's efficiencies, so that the weather adds nothing."""
    first = initial_state(plan.setup.devices)
    state = np.where(np.isnan(state), first, state)  # a scenario need not report every state
    return plan.fleet.gather(lambda g: g.stored_kwh(state[g.rows]) - g.stored_kwh(first[g.rows]))


def _refill_per_mwh(plan: Plan, actuals: Actuals) -> Floats:
    """Per device: the mean price of the hours in which it drew, or of all if it hardly did.

    Its owner would refill it in such hours, since they reflect its stays, limits and tariffs.
    """
    price = (plan.forecast.price_per_mwh + plan.setup.settings.import_fee_per_mwh)[:, None]
    if community := plan.day.problem.community:
        price = marginal_prices(community, plan.fleet, actuals.actual_kw.T).T
    drawn_kw = np.maximum(actuals.actual_kw, 0)
    weights = np.where(drawn_kw.sum(axis=0) > _IDLE_SHARE * plan.fleet.size_kw, drawn_kw, 1.0)
    return np.maximum((price * weights).sum(axis=0) / weights.sum(axis=0), 0)


def _beyond_rounding(energy_kwh: Floats) -> Floats:
    return np.where(energy_kwh > _ROUNDING_KWH, energy_kwh, 0.0)
