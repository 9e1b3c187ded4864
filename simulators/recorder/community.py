"""A community's day, set against going alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from market.arrays import Bools, Floats
from market.devices import physics
from market.devices.controllers import with_batteries_kw
from market.devices.kinds import initial_state
from market.settlement.bills import Metered, bill_prosumers
from market.settlement.charges import MonthPeaks
from market.settlement.sharing import Shared
from simulators.recorder.record import Plan


def community_tables(
    plan: Plan, metered: Metered, shared: Shared, peaks: MonthPeaks, stored_value: Floats
) -> dict[str, dict[str, Any]]:
    """Columns by table, without those that name the rows. `stored_value` is per device."""
    devices, clearing, hours = plan.setup.devices, plan.clearing, plan.day.step_hours
    nothing = np.zeros(len(devices.prosumer_names))
    alone = bill_prosumers(
        plan.fleet,
        replace(clearing, terms=clearing.terms._replace(compensation=nothing)),
        metered._replace(device_kw=_alone_kw(plan, metered)),
        MonthPeaks(peaks.alone),
    )
    net_kwh = devices.sum_by_prosumer(metered.device_kw) * hours
    stores_nothing = np.isnan(initial_state(devices))
    made_kwh = np.maximum(-metered.device_kw, 0).sum(axis=1) * stores_nothing * hours
    return {
        "sharing": {
            "received_kwh": shared.received_kwh.T,
            "given_kwh": shared.given_kwh.T,
            "price_per_mwh": np.repeat(shared.price_per_mwh, len(nothing)),
            "gain": shared.gain.T,
        },
        "members": {
            "date": [plan.day.date] * len(nothing),
            "generated_kwh": devices.sum_by_prosumer(made_kwh),
            "imported_kwh": np.maximum(net_kwh, 0).sum(axis=1),
            "exported_kwh": np.maximum(-net_kwh, 0).sum(axis=1),
            "received_kwh": shared.received_kwh.sum(axis=1),
            "given_kwh": shared.given_kwh.sum(axis=1),
            "alone_bill": alone.bill,
            "alone_total_cost": alone.total_cost,
            "alone_month_peak_kw": alone.month_peak_kw,
            "stored_value": devices.sum_by_prosumer(stored_value * _is_steered(plan)),
        },
    }


def _is_steered(plan: Plan) -> Bools:
    """Per device: it would do something else alone."""
    method, is_shared = plan.setup.method, plan.setup.devices.is_shared > 0
    return (is_shared & (not method.steers_devices)) | method.sets_local_prices


def _alone_kw(plan: Plan, metered: Metered) -> Floats:
    """(device, step): the day without what the community made devices do."""
    fleet, is_shared = plan.fleet, plan.setup.devices.is_shared > 0
    if not plan.setup.method.sets_local_prices:
        return np.where(_is_steered(plan)[:, None], 0.0, metered.device_kw)
    others_kw = fleet.per_step(
        lambda g: g.unmanaged_kw(metered.unchanged_kw[g.rows], plan.clearing.device_kw[g.rows])
    )
    power_kw, state = others_kw.copy(), initial_state(fleet.devices)
    # Twice through the day, so that a home's battery starts it about as it ends it.
    for step in [*range(len(plan.day))] * 2:
        shares = physics.forecast_shares(fleet, step)
        now_kw = with_batteries_kw(fleet, step, others_kw[:, step], state, shares)
        power_kw[:, step] = np.where(is_shared, 0.0, now_kw)
        state = physics.advance(fleet, step, power_kw[:, step], state).state
    return power_kw
