"""The summary's lines on what really happened, beside the plan."""

import numpy as np

from scenarios.present.wording import count, money, number, some_days
from scenarios.results.figures import Figures


def what_happened(figures: Figures) -> dict[str, str]:
    run, cost, totals = figures.run, figures.cost, figures.totals
    parts = [
        (cost.unserved_cost, f"for {number(cost.unserved_kwh, 1)} kWh unserved"),
        (-cost.stored_value, f"for {cost.stored_gain_kwh:+,.1f} kWh in store"),
    ]
    added = ", ".join(f"{amount:+,.2f} {why}" for amount, why in parts if round(amount, 2))
    spent = f": {number(cost.actual_cost, 2)} spent, {added}" if added else ""
    lines = {"Total cost": money(cost.total, run.currency) + spent}
    if run.has_grid:
        lines |= _grid(figures)
    if figures.redispatch_days:
        when = some_days(figures.redispatch_days, len(run.dates))
        paid = money(figures.compensation, run.currency)
        lines["Redispatch"] = f"on {when}; the DSO paid prosumers {paid}"
    if steps := totals["recleared_steps"]:
        lines["Cleared again"] = f"in {count(steps, 'step')}"
    if steps := totals["curtailed_steps"]:
        lines["Curtailed"] = f"{number(totals['curtailed_kwh'], 1)} kWh in {count(steps, 'step')}"
    if totals["margin_cost"]:
        lines["Risk margin"] = f"cost {money(totals['margin_cost'], run.currency)}"
    return lines


def _grid(figures: Figures) -> dict[str, str]:
    actual, strain = figures.actual, figures.strain
    low, high = (number(v.value, 4) for v in (actual.lowest_voltage, actual.highest_voltage))
    lines = {"Voltages": f"{low} to {high} p.u."}
    if np.isfinite((peak := actual.highest_loading).value):
        lines["Highest loading"] = f"{peak.value:,.1f} % at {peak.where}"
    lines["Beyond a limit"] = f"{strain.violation_hours:,g} h" + (
        f", of which {strain.unchecked_hours:,g} h have no AC flow" * bool(strain.unchecked_hours)
    )
    return lines
