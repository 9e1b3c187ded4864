"""The few numbers by which runs are compared."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED
from market.settlement.terms import REDISPATCH
from scenarios.present.report.tallies import read_accounts, read_bills
from scenarios.present.wording import count, some_days
from scenarios.results.cost import total_cost
from scenarios.results.stored import StoredRun, floats
from scenarios.results.strain import read_strain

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


MEASURES = {
    "cost": Measure("Scheduled cost", "money", 2),
    "dso_cost": Measure("DSO's cost", "money", 2),
    "lmo_cost": Measure("LMO's cost", "money", 2),
    "mean_prosumer_cost": Measure("Mean prosumer's cost", "money", 2),
    "seconds": Measure("Clearing time", "s", 2),
    "loss_kwh": Measure("Losses", "kWh", 1),
    "peak_import_kw": Measure("Peak import", "kW", 1),
    "violations": Measure("Violations", "", 0),
    "actual_violations": Measure("Violations from forecast errors", "", 0),
    "fee_cost": Measure("Import fee", "money", 2),
    "device_cost": Measure("Device costs", "money", 2),
    "prosumer_cost_per_mwh": Measure("Prosumers' cost", "money per MWh of load", 2),
    "final_stored_kwh": Measure("Left in stores", "kWh", 1),
    "min_vm_pu": Measure("Lowest voltage", "p.u.", 4),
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
}


def measure(folder: Path) -> dict[str, Any]:
    """A finished run's `status`, its `MEASURES` over all days, and a `message`."""
    run = StoredRun(folder)
    days, system, bills = run.whole("days"), run.whole("system"), read_bills(run)
    total = days.sum(numeric_only=True, skipna=False)
    prosumer_cost = bills["total_cost"].sum(skipna=False)
    load_mwh = (system["load_kw"] - system["load_change_kw"]).sum() * run.step_hours / 1000
    bases = Counter(
        basis
        for date in run.dates
        for basis in run.day("violations", date, ["basis"])["basis"].to_pylist()
    )
    statuses, cost, strain = set(days["status"]), total_cost(run), read_strain(run)
    balances = read_accounts(run).sum(axis=1, skipna=False)
    return {
        "status": next(s for s in (NOT_CONVERGED, LIMITS_RELAXED, CLEARED) if s in statuses),
        "cost": total["cost"],
        "dso_cost": total["loss_cost"],
        "lmo_cost": total["purchase_cost"],
        "mean_prosumer_cost": prosumer_cost / len(bills) if len(bills) else np.nan,
        "seconds": total["clearing_seconds"],
        "loss_kwh": system["ac_loss_kw"].sum(skipna=False) * run.step_hours,
        "peak_import_kw": system["import_kw"].max(),
        "violations": bases["schedule"],
        "actual_violations": bases["actual"],
        "fee_cost": total["fee_cost"],
        "device_cost": total["device_cost"],
        "prosumer_cost_per_mwh": prosumer_cost / load_mwh if load_mwh > 0 else np.nan,
        "final_stored_kwh": _final_charge_kwh(run),
        **_bus_extremes(run),
        "outer_rounds": int(total["outer_rounds"]),
        "inner_rounds": int(total["inner_rounds"]),
        "days": len(days),
        "total_cost": cost.total,
        "actual_cost": cost.actual_cost,
        "unserved_cost": cost.unserved_cost,
        "stored_value": cost.stored_value,
        "violation_hours": strain.violation_hours,
        "peak_loading_percent": strain.peak_loading_percent,
        "curtailed_kwh": total["curtailed_kwh"],
        "unserved_kwh": cost.unserved_kwh,
        "spilled_kwh": total["spilled_kwh"],
        "passive_cost": 0.0 - balances.get("passive", 0.0),
        "dso_income": balances.get("dso", 0.0),
        "compensation": bills["compensation"].sum(),
        "redispatch_days": int((days["settlement"] == REDISPATCH).sum()),
        "message": _message(days),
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
    return "broke limits in its schedule" if row["violations"] else ""


def _final_charge_kwh(run: StoredRun) -> float:
    """With a look-ahead, runs end with different charges, which their costs have paid for."""
    devices = run.day("devices", run.dates[-1], ["time", "stored_kwh"])
    times = devices["time"].to_numpy()
    return (
        float(np.nansum(floats(devices, "stored_kwh")[times == times.max()])) if len(times) else 0.0
    )


def _bus_extremes(run: StoredRun) -> dict[str, float]:
    vm_pu = low = high = np.nan
    for date in run.dates:
        buses = run.day("buses", date, ["vm_pu", "dlmp"])
        vm_pu = np.fmin.reduce(floats(buses, "vm_pu"), initial=vm_pu)
        low = np.fmin.reduce(floats(buses, "dlmp"), initial=low)
        high = np.fmax.reduce(floats(buses, "dlmp"), initial=high)
    return {"min_vm_pu": vm_pu, "min_dlmp": low, "max_dlmp": high}


def _message(days: pd.DataFrame) -> str:
    events = {
        "Did not converge": days["status"] == NOT_CONVERGED,
        "The schedule broke limits": days["status"] == LIMITS_RELAXED,
        "Settled by redispatch": days["settlement"] == REDISPATCH,
        "An AC power flow diverged": days["diverged_flows"] > 0,
    }
    sentences = [
        f"{event} on {some_days(hit.sum(), len(days))}."
        for event, hit in events.items()
        if hit.any()
    ]
    notes = list(dict.fromkeys(filter(None, "\n".join(days["notes"].fillna("")).splitlines())))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"The days table has {count(len(notes) - _MOST_NOTES, 'more note')}."
        ]
    return " ".join(sentences + notes)
