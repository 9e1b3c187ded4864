"""The report's tiles: what happened, with the plan beside it where that differs."""

from typing import NamedTuple

import numpy as np

from scenarios.present import wording
from scenarios.present.report.steps import Steps
from scenarios.present.report.tallies import Tallies
from scenarios.present.wording import amount, number
from scenarios.results.stored import StoredRun


class Figure(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    is_bad: bool = False


def figures(run: StoredRun, steps: Steps, tallies: Tallies) -> list[Figure]:
    curves, kwh, strain = steps.curves, steps.totals_kwh, tallies.strain
    cost, days = tallies.cost.total, len(tallies.days)
    a_day = f"{amount(cost / days)} a day" if days > 1 else "for the day"
    low, high = np.fmin.reduce(curves["dlmp_min"]), np.fmax.reduce(curves["dlmp_max"])
    wholesale = f"wholesale {number(curves['price'].min())} to {number(curves['price'].max())}"
    per_mwh = wording.price_unit(run.currency)
    lowest = number(strain.min_vm_pu, 3), number(np.fmin.reduce(curves["vm_min"]), 3)
    highest = f"highest {number(strain.max_vm_pu, 3)}"
    tiles = [
        Figure("Total cost", amount(cost), run.currency, a_day),
        _beside("Losses", amount(kwh["actual_loss"]), amount(kwh["loss"]), "kWh", steps.loss_share),
        Figure("Local prices", f"{number(low)} to {number(high)}", per_mwh, wholesale),
        _beside("Lowest voltage", *lowest, "p.u.", highest, strain.voltage_hours > 0),
    ]
    if np.isnan(strain.peak_loading_percent):
        actual, planned = (np.fmax.reduce(curves[key]) for key in ("actual_import_kw", "import_kw"))
        tiles.append(_beside("Peak import", amount(actual), amount(planned), "kW", ""))
    else:
        peak = number(strain.peak_loading_percent, 1), number(np.nanmax(curves["loading_max"]), 1)
        is_bad = strain.overload_hours > 0
        tiles.append(_beside("Highest loading", *peak, "%", strain.most_loaded, is_bad))
    if strain.violation_hours:
        hours = f"of {wording.count(len(steps.times) * run.step_hours, 'hour')}"
        tiles.append(Figure("Beyond a limit", f"{strain.violation_hours:,g}", "h", hours, True))
    return tiles


def _beside(
    label: str, actual: str, scheduled: str, unit: str, detail: str, is_bad: bool = False
) -> Figure:
    plan = "" if scheduled == actual else f"{scheduled} as scheduled"
    return Figure(label, actual, unit, "; ".join(filter(None, [plan, detail])), is_bad)
