"""At which prices a day is settled.

A limit's penalty only steers the schedule. It is not money, so a day whose prices hold it is billed
without the limits' parts, and the DSO makes up what the schedule cost each prosumer. The
prices of a day that did not converge mean nothing, so it is billed likewise, at wholesale.
"""

from dataclasses import replace

import numpy as np

from market.admm.alone import regrets
from market.admm.roles import Host
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.devices.physics import state_after
from market.model.outcome import Clearing, Plan, Prices, Solution, Terms
from market.network.assessment import Assessment

NODAL, REDISPATCH = "nodal", "redispatch"


def terms_of(
    day: Day,
    settings: Settings,
    host: Host,
    solution: Solution,
    network: Assessment,
    prices: Prices,
) -> tuple[Terms, list[str]]:
    """The terms, and a note unless the study chose them. `prices` are the committed steps'."""
    steps, nobody = day.horizon.committed, np.zeros(len(day.devices.prosumer_names))
    terms = Terms(NODAL, prices.dlmp, prices.reactive, np.zeros(steps), np.zeros(steps), nobody)
    if solution.offer_markup_per_mwh is not None:
        return terms._replace(offer_markup_per_mwh=solution.offer_markup_per_mwh[:steps]), []
    if solution.ignores_network:
        buy, sell = (p - day.price_per_mwh for p in day.tariff.retail_prices(day.price_per_mwh))
        return terms._replace(import_markup=buy[:steps], export_markup=sell[:steps]), []
    reason = _why_not_nodal(settings, solution, network) if settings.settlement == "auto" else ""
    if day.community is not None and network.dearest_limit_per_mwh[:steps].any():
        reason = "a limit binds and a community pays no local price"
    per_mwh, per_mvarh = prices.energy + prices.loss, np.zeros(prices.reactive.shape)
    billed = "the energy and loss parts of the prices"
    if not (solution.converged and network.solved[:steps].all()):
        reason, billed = "the day did not converge", "the wholesale price"
        # A pool has no wholesale price, but its energy part cannot leave the retail prices.
        if day.community is None:
            per_mwh = np.outer(day.price_per_mwh[:steps], np.ones(per_mwh.shape[1]))
        else:
            per_mwh = prices.energy
        # Too few rounds would overstate what the schedule cost them.
        settings = replace(settings, max_rounds=max(settings.max_rounds, Settings.max_rounds))
    billed = billed if day.community is None else "the retail prices and what was shared"
    if settings.settlement != REDISPATCH and not reason:
        return terms, []
    plan = Plan(solution.device_kw[:, :steps], solution.plan.traded_kvar[:, :steps])
    paid = regrets(committed_part(day, plan.device_kw), settings, host, plan, per_mwh, per_mvarh)
    notes = [
        f"Settled by redispatch, since {reason}: bills hold only {billed}, "
        f"and the DSO pays prosumers {paid.sum():,.2f} for following the schedule."
    ]
    changes = {"per_mwh": per_mwh, "per_mvarh": per_mvarh, "compensation": paid}
    return terms._replace(rule=REDISPATCH, **changes), notes if reason else []


def at_wholesale(clearing: Clearing, price_per_mwh: Floats) -> Clearing:
    """For a day whose prices turn out to be wrong only after it was cleared."""
    terms = clearing.terms._replace(
        rule=REDISPATCH,
        per_mwh=np.outer(price_per_mwh, np.ones(clearing.terms.per_mwh.shape[1])),
        per_mvarh=np.zeros(clearing.terms.per_mvarh.shape),
        deviation_markup_per_mwh=0.0,
        deviation_markup_per_mvarh=0.0,
    )
    note = "The day's prices cannot be trusted, so bills hold only the wholesale price."
    return replace(clearing, terms=terms, notes=[*clearing.notes, note])


def at_retail_prices(clearing: Clearing, day: Day, settings: Settings) -> Clearing:
    """For a community's pool, whose prices only steer. `day` has the wholesale price."""
    price, per_kw = day.price_per_mwh, day.horizon.step_hours / KW_PER_MW
    buy, sell = day.tariff.retail_prices(price)
    terms = at_wholesale(clearing, price).terms._replace(
        rule=clearing.terms.rule, import_markup=buy - price, export_markup=sell - price
    )
    return replace(
        clearing,
        terms=terms,
        purchase_cost=float(price @ clearing.import_kw) * per_kw,
        fee_cost=settings.import_fee_per_mwh * float(clearing.import_kw.clip(0).sum()) * per_kw,
    )


def _why_not_nodal(settings: Settings, solution: Solution, network: Assessment) -> str:
    if solution.soft_limits:
        return "limits were relaxed"
    if network.dearest_limit_per_mwh.max() > settings.limit_penalty_per_mwh:
        return "a limit is priced above the penalty"
    return ""


def committed_part(day: Day, device_kw: Floats) -> Day:
    """The day without its look-ahead. Any other schedule must leave as much in store."""
    steps = day.horizon.committed
    if steps == len(day.horizon):
        return day
    horizon = replace(day.horizon, clock_minute=day.horizon.clock_minute[:steps])
    day = day.at(np.arange(steps), horizon)
    return replace(day, end_state=state_after(day.fleet(), device_kw, day.state))
