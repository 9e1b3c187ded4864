"""A comparison of methods in words, for the terminal, and as a page."""

from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.experiments.measures import FAILED, FINISHED, MEASURES
from scenarios.experiments.methods import METHODS
from scenarios.experiments.output import aligned, charts_of, shown
from scenarios.report import wording
from scenarios.report.packing import pack
from scenarios.report.page import write_page
from scenarios.report.run_page import REPORT
from scenarios.report.stored import StoredRun
from scenarios.report.thinning import Thinner
from scenarios.report.timeline import pack_timeline
from scenarios.runs.text import printable
from scenarios.study.model import Study

_CHARTED = ("cost", "dso_cost", "lmo_cost", "mean_prosumer_cost", "peak_import_kw", "violations")
_ROWS = (
    *("dso_cost", "lmo_cost", "mean_prosumer_cost", "privacy", "seconds", "cost", "loss_kwh"),
    *("peak_import_kw", "min_vm_pu", "violations", "actual_violations", "final_stored_kwh"),
)
_CURVE_STEPS = 36_000


def describe(table: pd.DataFrame) -> str:
    """What `twoloop compare` prints."""
    heading = ["", *table["method"]]
    cases = ["In the paper", *(METHODS[method].case for method in table["method"])]
    lines = [aligned([heading, cases, ["Status", *table["status"]], *table_rows(table)]), ""]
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
    """Is the market worth having here? Sentences on `admm` against `independent`."""
    finished = table[table["status"].isin(FINISHED)].set_index("method")
    if not {"admm", "independent"} <= set(finished.index):
        return []
    market, alone = finished.loc["admm"], finished.loc["independent"]
    saving = alone["cost"] - market["cost"]
    amount = wording.money(abs(saving), table.attrs["currency"])
    cost = f"{amount} {'less' if saving > 0 else 'more'} than"
    if not round(saving, 2):
        cost = "the same as"
    losses, peak = (_change(market[name], alone[name]) for name in ("loss_kwh", "peak_import_kw"))
    sentences = [
        f"With the market, supply costs {cost} with prosumers acting alone.",
        f"Losses are {losses}, and the peak import is {peak}.",
    ]
    if abs(left_kwh := market["final_stored_kwh"] - alone["final_stored_kwh"]) >= 1:
        more = "more" if left_kwh > 0 else "less"
        sentences[0] += f" It also leaves {abs(left_kwh):,.0f} kWh {more} in the stores at the end."
    if market["violations"] or alone["violations"]:
        sentences.append(
            f"The schedule has {wording.count(market['violations'], 'violation')} with the market, "
            f"and {alone['violations']:,} without."
        )
    else:
        sentences.append("Neither schedule breaks a limit.")
    return sentences


def write_comparison(path: Path, table: pd.DataFrame, study: Study) -> Path:
    ran = table[table["status"] != FAILED]
    charts = charts_of(ran, _CHARTED, study.currency)
    data = {
        "methods": ran["method"].tolist(),
        "charts": charts,
        **_profiles([path.parent / method for method in ran["method"]]),
    }
    return write_page(
        path,
        "comparison.html",
        ("comparison.js",),
        data,
        study=study,
        period=wording.period(study.dates[0], study.dates[-1]),
        runs=list(table.itertuples()),
        methods=METHODS,
        rows=table_rows(table),
        verdict=verdict(table),
        charts=charts,
        reports=[name for name in table["method"] if (path.parent / name / REPORT).exists()],
    )


def _change(new: float, old: float) -> str:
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
    for folder in folders:
        run = StoredRun(folder)
        system = run.whole("system", ["time", "import_kw", "ac_loss_kw"])
        curves[f"import {folder.name}"] = system["import_kw"].to_numpy()
        curves[f"loss {folder.name}"] = system["ac_loss_kw"].to_numpy()
    thinner = Thinner(len(system), _CURVE_STEPS, list(curves), list(curves))
    thinner.add(curves)
    return {
        "timeline": pack_timeline(pd.DatetimeIndex(system["time"]), run.step_minutes),
        "curves": {name: pack(values, 2) for name, values in thinner.result().items()},
    }
