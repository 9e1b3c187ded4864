"""A comparison of methods in words, for the terminal, and as a page."""

from pathlib import Path
from typing import Any

import pandas as pd

from market.methods.admm import TwoLoopAdmm
from market.methods.base import ClearingMethod
from market.methods.independent import Independent
from market.methods.registry import METHODS
from scenarios.inputs.study.model import Study
from scenarios.present import wording
from scenarios.present.report.overview import write_reports
from scenarios.present.report.page import write_page
from scenarios.present.text import printable
from scenarios.present.wording import money
from scenarios.results.figures import figures_in
from scenarios.studies.measures import FAILED, FINISHED, MEASURES, broken_limits
from scenarios.studies.output import (
    SAME_COST,
    charts_of,
    curves_of,
    folders_of,
    shown,
    side_by_side,
)
from simulators.own_method import OwnMethod

_CHARTED = (
    *("total_cost", "violation_hours", "actual_peak_import_kw", "mean_prosumer_cost"),
    *("dso_cost", "lmo_cost"),
)
_ROWS = (  # what happened, then the schedule
    *("total_cost", "violation_hours", "peak_loading_percent", "actual_peak_import_kw"),
    *("actual_loss_kwh", "actual_min_vm_pu", "actual_violations", "unserved_kwh", "stored_value"),
    *("final_stored_kwh", "mean_prosumer_cost", "passive_cost", "dso_income", "compensation"),
    *("redispatch_days", "cost", "dso_cost", "lmo_cost", "loss_kwh", "peak_import_kw"),
    *("min_vm_pu", "violations", "privacy", "seconds"),
)


def describe(table: pd.DataFrame) -> str:
    """What `twoloop compare` prints."""
    heading = ["", *table["method"]]
    cases = ["In the paper", *(_traits(method).paper_case for method in table["method"])]
    lines = [side_by_side([heading, cases, ["Status", *table["status"]], *table_rows(table)]), ""]
    lines += verdict(table)
    lines += [f"{row.method}: {row.message}" for row in table.itertuples() if row.message]
    lines += [f"Note: {note}" for note in table.attrs["notes"]]
    return printable("\n".join(lines))


def table_rows(table: pd.DataFrame) -> list[list[str]]:
    """The paper's Table I and more: a heading, then a cell per method."""
    headings = {name: each.heading(table.attrs["currency"]) for name, each in MEASURES.items()}
    headings["privacy"] = "Data stays private"
    return [[headings[name], *(shown(name, value) for value in table[name])] for name in _ROWS]


def verdict(table: pd.DataFrame) -> list[str]:
    """Is the market worth having here, and which method is cheapest? All by `total_cost`."""
    finished = table[table["status"].isin(FINISHED)].dropna(subset="total_cost").set_index("method")
    currency, sentences = table.attrs["currency"], []
    market, alone = TwoLoopAdmm.name, Independent.name
    if (pair := {market, alone}) <= set(finished.index):
        sentences += _with_and_without(finished.loc[market], finished.loc[alone], currency)
    if len(finished) > 1 and set(finished.index) != pair:
        sentences.append(_cheapest(finished, currency))
    incomes = finished["dso_income"][
        [not _traits(name).sets_local_prices for name in finished.index]
    ]
    if short := [f"{money(-x, currency)} short under {n}" for n, x in incomes.items() if x < 0]:
        sentences.append(
            "Without a market, the energy price pays for neither the losses nor the import fee. "
            f"The DSO bears them, and is left {wording.listed(short)}."
        )
    return sentences


def _traits(name: str) -> ClearingMethod | type[OwnMethod]:
    return METHODS.get(name, OwnMethod)


def _with_and_without(market: pd.Series, alone: pd.Series, currency: str) -> list[str]:
    saving = round(alone["total_cost"] - market["total_cost"], 2)
    difference = f"{money(abs(saving), currency)} {'less' if saving > 0 else 'more'} than"
    sides = {"the market": market, "acting alone": alone}
    broken = [f"{name} {what}" for name, row in sides.items() if (what := broken_limits(row))]
    changes = [
        f"{basis}, losses are {_change(market, alone, f'{prefix}loss_kwh')}, and the peak import "
        f"is {_change(market, alone, f'{prefix}peak_import_kw')}."
        for basis, prefix in (("In operation", "actual_"), ("As scheduled", ""))
    ]
    return [
        f"With the market, the total cost is {difference if saving else 'the same as'} with "
        f"prosumers acting alone; {wording.listed(broken) or 'neither broke a limit'}.",
        " ".join(changes),
    ]


def _cheapest(finished: pd.DataFrame, currency: str) -> str:
    costs = finished["total_cost"]
    best = finished[costs <= costs.min() + SAME_COST]
    broken = [f"{name} {what}" for name, row in best.iterrows() if (what := broken_limits(row))]
    text = f"The lowest total cost is {money(costs.min(), currency)}, with "
    text += wording.listed(list(best.index), len(best))
    return f"{text}, but {wording.listed(broken, len(broken))}." if broken else f"{text}."


def write_comparison(path: Path, table: pd.DataFrame, study: Study) -> Path:
    ran = table[table["status"] != FAILED]
    charts = charts_of(ran, _CHARTED, study.currency)
    folders = folders_of(table["method"].tolist())
    data = {
        "methods": ran["method"].tolist(),
        "charts": charts,
        **_profiles([path.parent / folders[method] for method in ran["method"]]),
    }
    return write_page(
        path,
        "comparison.html",
        ("bars.js", "comparison.js"),
        data,
        study=study,
        period=wording.period(study.dates[0], study.dates[-1]),
        runs=list(table.itertuples()),
        methods={name: _traits(name) for name in table["method"]},
        rows=table_rows(table),
        verdict=verdict(table),
        charts=charts,
        reports=write_reports(path, {name: path.parent / folders[name] for name in ran["method"]}),
    )


def _change(market: pd.Series, alone: pd.Series, column: str) -> str:
    new, old = market[column], alone[column]
    if pd.isna(new - old) or old == 0:
        return "not comparable"
    percent = 100 * (new - old) / abs(old)
    return (
        "the same"
        if abs(percent) < 0.005
        else f"{abs(percent):.2f} % {'lower' if percent < 0 else 'higher'}"
    )


def _profiles(folders: list[Path]) -> dict[str, Any]:
    """Each method's import and loss over time."""
    if not folders:
        return {}
    curves = {}
    for place, folder in enumerate(folders):
        run = figures_in(folder).run
        system = run.whole("system", ["time", "import_kw", "ac_loss_kw"])
        curves[f"import {place}"] = system["import_kw"].to_numpy()
        curves[f"loss {place}"] = system["ac_loss_kw"].to_numpy()
    return curves_of(curves, pd.DatetimeIndex(system["time"]), run.step_minutes)
