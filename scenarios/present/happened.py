"""The summary's lines on what really happened, beside the plan."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.settlement.terms import REDISPATCH
from scenarios.present.wording import count, money, number, some_days
from scenarios.results.cost import total_cost
from scenarios.results.stored import StoredRun
from scenarios.results.strain import read_strain


def what_happened(run: StoredRun, days: pd.DataFrame) -> Iterator[str]:
    cost, strain = total_cost(run), read_strain(run)
    parts = [
        (cost.unserved_cost, f"for {number(cost.unserved_kwh, 1)} kWh unserved"),
        (-cost.stored_value, f"for {cost.stored_gain_kwh:+,.1f} kWh in store"),
    ]
    added = ", ".join(f"{amount:+,.2f} {why}" for amount, why in parts if round(amount, 2))
    figures = {
        "Total cost": money(cost.total, run.currency)
        + (f": {number(cost.actual_cost, 2)} spent, {added}" if added else ""),
        "Voltages": f"{number(strain.min_vm_pu, 4)} to {number(strain.max_vm_pu, 4)} p.u.",
    }
    if np.isfinite(strain.peak_loading_percent):
        figures["Highest loading"] = f"{strain.peak_loading_percent:,.1f} % at {strain.most_loaded}"
    figures["Beyond a limit"] = f"{strain.violation_hours:,g} h" + (
        f", of which {strain.unchecked_hours:,g} h have no AC flow" * bool(strain.unchecked_hours)
    )
    if redispatched := int((days["settlement"] == REDISPATCH).sum()):
        paid = run.whole("bills", ["compensation"])["compensation"].sum()
        when = some_days(redispatched, len(days))
        figures["Redispatch"] = f"on {when}; the DSO paid prosumers {money(paid, run.currency)}"
    figures |= _interventions(days, run.currency)
    yield "What happened:"
    yield from (f"  {label:<16}{figure}" for label, figure in figures.items())


def _interventions(days: pd.DataFrame, currency: str) -> dict[str, str]:
    figures = {}
    if steps := int(days["recleared_steps"].sum()):
        figures["Cleared again"] = f"in {count(steps, 'step')}"
    if steps := int(days["curtailed_steps"].sum()):
        energy = number(days["curtailed_kwh"].sum(), 1)
        figures["Curtailed"] = f"{energy} kWh in {count(steps, 'step')}"
    if days["margin_cost"].any():
        figures["Risk margin"] = f"cost {money(days['margin_cost'].sum(), currency)}"
    return figures
