"""The report's tiles: what happened, with the plan beside it where that differs."""

from typing import NamedTuple

import numpy as np

from scenarios.present import wording
from scenarios.present.community import community_answer
from scenarios.present.wording import amount, number
from scenarios.results.figures import Figures


class Tile(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    is_bad: bool = False


def tiles_of(figures: Figures) -> list[Tile]:
    run, strain, planned, actual = figures.run, figures.strain, figures.planned, figures.actual
    cost, days, price = figures.cost.total, len(run.dates), figures.system["price"]
    a_day = f"{amount(cost / days)} a day" if days > 1 else "for the day"
    total = Tile("Total cost", amount(cost), run.currency, a_day)
    local = " to ".join(number(extreme.value) for extreme in figures.prices)
    wholesale = f"wholesale {number(price.min())} to {number(price.max())}"
    prices = Tile("Local prices", local, wording.price_unit(run.currency), wholesale)
    sides = (actual, planned)
    peak = _beside("Peak import", [amount(side.peak_import_kw) for side in sides], "kW", "")
    if not run.has_grid and (community := community_answer(figures)):
        return [total, *(Tile(*each) for each in community.tiles())]
    if not run.has_grid:
        return [total, prices, peak] if run.method.sets_local_prices else [total, peak]
    lowest = [number(side.lowest_voltage.value, 3) for side in sides]
    highest = f"highest {number(actual.highest_voltage.value, 3)}"
    if np.isfinite(actual.highest_loading.value):
        loading = [number(side.highest_loading.value, 1) for side in sides]
        where = actual.highest_loading.where
        peak = _beside("Highest loading", loading, "%", where, strain.overload_hours > 0)
    tiles = [
        total,
        _beside("Losses", [amount(side.loss_kwh) for side in sides], "kWh", loss_share(figures)),
        prices,
        _beside("Lowest voltage", lowest, "p.u.", highest, strain.voltage_hours > 0),
        peak,
    ]
    if strain.violation_hours:
        hours = f"of {wording.count(len(figures.system) * run.step_hours, 'hour')}"
        tiles.append(Tile("Beyond a limit", f"{strain.violation_hours:,g}", "h", hours, True))
    return tiles


def loss_share(figures: Figures) -> str:
    lost, demand = figures.actual.loss_kwh, figures.demand_kwh
    return f"{100 * lost / demand:.1f} % of demand" if demand > 0 and lost >= 0 else ""


def _beside(label: str, values: list[str], unit: str, detail: str, is_bad: bool = False) -> Tile:
    actual, scheduled = values
    plan = "" if scheduled == actual else f"{scheduled} as scheduled"
    return Tile(label, actual, unit, "; ".join(filter(None, [plan, detail])), is_bad)
