"""The few numbers by which runs are compared."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED
from market.settlement.terms import REDISPATCH
from scenarios.present.wording import count, money_unit, some_days
from scenarios.results.figures import Figures, figures_in

FAILED = "failed"
FINISHED = (CLEARED, LIMITS_RELAXED)
_MOST_NOTES = 1


class Measure(NamedTuple):
    label: str
    unit: str  # "money" stands for the study's currency
    decimals: int

    def heading(self, currency: str) -> str:
        unit = self.unit.replace("money", currency).strip()
        return f"{self.label}, {unit}" if unit else self.label

    def axis(self, currency: str) -> str:
        """For a chart that has the label as its title."""
        money = money_unit(currency) if self.unit == "money" else currency
        return self.unit.replace("money", money).strip() or self.label


MEASURES = {
    "cost": Measure("Scheduled cost", "money", 2),
    "dso_cost": Measure("DSO's cost as scheduled", "money", 2),
    "lmo_cost": Measure("LMO's cost as scheduled", "money", 2),
    "mean_prosumer_cost": Measure("Mean prosumer's cost", "money", 2),
    "seconds": Measure("Clearing time", "s", 2),
    "loss_kwh": Measure("Losses as scheduled", "kWh", 1),
    "peak_import_kw": Measure("Peak import as scheduled", "kW", 1),
    "violations": Measure("Violations in the schedule", "", 0),
    "actual_violations": Measure("Violations from forecast errors", "", 0),
    "fee_cost": Measure("Import fee as scheduled", "money", 2),
    "device_cost": Measure("Device costs as scheduled", "money", 2),
    "prosumer_cost_per_mwh": Measure("Prosumers' cost", "money per MWh of load", 2),
    "final_stored_kwh": Measure("Left in stores", "kWh", 1),
    "min_vm_pu": Measure("Lowest voltage as scheduled", "p.u.", 4),
    "min_dlmp": Measure("Lowest DLMP", "money per MWh", 2),
    "max_dlmp": Measure("Highest DLMP", "money per MWh", 2),
    "outer_rounds": Measure("Outer rounds", "", 0),
    "inner_rounds": Measure("Inner rounds", "", 0),
    "days": Measure("Days", "", 0),
    "total_cost": Measure("Total cost", "money", 2),
    "actual_cost": Measure("Energy, losses and devices", "money", 2),
    "unserved_cost": Measure("Unserved energy, priced", "money", 2),
    "stored_value": Measure("Gained in stores, valued", "money", 2),
    "violation_hours": Measure("Beyond a limit", "h", 2),
    "peak_loading_percent": Measure("Peak loading", "%", 1),
    "curtailed_kwh": Measure("Curtailed by the DSO", "kWh", 1),
    "unserved_kwh": Measure("Unserved", "kWh", 1),
    "spilled_kwh": Measure("Generation spilled", "kWh", 1),
    "passive_cost": Measure("Passive customers' bills", "money", 2),
    "dso_income": Measure("DSO's net income", "money", 2),
    "compensation": Measure("Compensation from the DSO", "money", 2),
    "redispatch_days": Measure("Settled by redispatch", "days", 0),
    "actual_loss_kwh": Measure("Real losses", "kWh", 1),
    "actual_peak_import_kw": Measure("Real peak import", "kW", 1),
    "actual_min_vm_pu": Measure("Real lowest voltage", "p.u.", 4),
    "actual_max_vm_pu": Measure("Real highest voltage", "p.u.", 4),
}


def measure(folder: Path) -> dict[str, Any]:
    """A finished run's `status`, its `MEASURES` over all days, and a `message`."""
    figures = figures_in(folder)
    total, cost, bills, system = figures.totals, figures.cost, figures.bills, figures.system
    planned, actual, spells = figures.planned, figures.actual, figures.broken_spells
    prosumer_cost = bills["total_cost"].sum(skipna=False)
    load_mwh = figures.kwh(system["load_kw"] - system["load_change_kw"]) / KW_PER_MW
    return {
        "status": figures.status,
        "cost": total["cost"],
        "dso_cost": total["loss_cost"],
        "lmo_cost": total["purchase_cost"],
        "mean_prosumer_cost": prosumer_cost / len(bills) if len(bills) else np.nan,
        "seconds": total["clearing_seconds"],
        "loss_kwh": planned.loss_kwh,
        "peak_import_kw": planned.peak_import_kw,
        "violations": int(spells["steps"][spells["basis"] == "schedule"].sum()),
        "actual_violations": int(spells["steps"][spells["basis"] == "actual"].sum()),
        "fee_cost": total["fee_cost"],
        "device_cost": total["device_cost"],
        "prosumer_cost_per_mwh": prosumer_cost / load_mwh if load_mwh > 0 else np.nan,
        "final_stored_kwh": figures.final_stored_kwh,
        "min_vm_pu": planned.lowest_voltage.value,
        "min_dlmp": figures.prices[0].value,
        "max_dlmp": figures.prices[1].value,
        "outer_rounds": int(total["outer_rounds"]),
        "inner_rounds": int(total["inner_rounds"]),
        "days": len(figures.days),
        "total_cost": cost.total,
        "actual_cost": cost.actual_cost,
        "unserved_cost": cost.unserved_cost,
        "stored_value": cost.stored_value,
        "violation_hours": figures.strain.violation_hours,
        "peak_loading_percent": actual.highest_loading.value,
        "curtailed_kwh": total["curtailed_kwh"],
        "unserved_kwh": cost.unserved_kwh,
        "spilled_kwh": total["spilled_kwh"],
        "passive_cost": 0.0 - figures.balance("passive"),
        "dso_income": figures.balance("dso"),
        "compensation": figures.compensation,
        "redispatch_days": figures.redispatch_days,
        "actual_loss_kwh": actual.loss_kwh,
        "actual_peak_import_kw": actual.peak_import_kw,
        "actual_min_vm_pu": actual.lowest_voltage.value,
        "actual_max_vm_pu": actual.highest_voltage.value,
        "message": _message(figures),
    }


def failure(cause: BaseException | str) -> dict[str, Any]:
    """In place of `measure` for a run that stopped: part of a run compares with nothing."""
    return {"status": FAILED, **dict.fromkeys(MEASURES, np.nan), "message": str(cause)}


def gather(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Counts stay whole numbers beside the blanks of a failed run."""
    counts = [name for name, each in MEASURES.items() if each.decimals == 0]
    return pd.DataFrame(rows).astype(dict.fromkeys(counts, "Int64"))


def broken_limits(row: pd.Series) -> str:
    """What must be said in any sentence that calls this run cheap; empty if nothing."""
    if row["violation_hours"]:
        return f"broke limits for {count(row['violation_hours'], 'hour')}"
    return "went beyond a limit in its schedule" if row["violations"] else ""


def _message(figures: Figures) -> str:
    days, hours = figures.days, figures.strain.violation_hours
    really = f"the grid's limits broke for {count(hours, 'hour')}" if hours else "the grid held"
    events = {
        "Did not converge on {}.": days["status"] == NOT_CONVERGED,
        f"The schedule went beyond a limit on {{}}; in operation, {really}.": (
            days["status"] == LIMITS_RELAXED
        ),
        "Settled by redispatch on {}.": days["settlement"] == REDISPATCH,
        "An AC power flow diverged on {}.": days["diverged_flows"] > 0,
    }
    sentences = [
        event.format(some_days(hit.sum(), len(days))) for event, hit in events.items() if hit.any()
    ]
    notes = list(figures.notes)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"The days table has {count(len(notes) - _MOST_NOTES, 'more note')}."
        ]
    return " ".join(sentences + notes)
