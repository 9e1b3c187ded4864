"""An assessment for the terminal, and as a page."""

from pathlib import Path
from typing import Any

import pandas as pd

from market.devices.kinds import PLURALS
from scenarios.present import wording
from scenarios.present.report.overview import write_reports
from scenarios.present.report.packing import pack
from scenarios.present.report.page import write_page
from scenarios.present.text import one_line
from scenarios.present.wording import money_unit
from scenarios.results.figures import figures_in
from scenarios.studies.assess.findings import Findings
from scenarios.studies.assess.verdict import Verdict, hosted
from scenarios.studies.measures import MEASURES
from scenarios.studies.output import charts_of, curves_of, shown, side_by_side

_SUMMARY = ("violation_hours", "peak_loading_percent", "curtailed_kwh", "unserved_kwh")
_DETAIL = ("spilled_kwh", "actual_cost", "unserved_cost", "stored_value", "dso_income")
_MOST_CURVES = 6
_WITHOUT_A_GRID = ("unserved_kwh", "actual_cost", "unserved_cost", "stored_value")


def describe(findings: Findings) -> str:
    """What `twoloop assess` prints."""
    verdict, table = Verdict(findings), findings.table
    lines = [f"{verdict.headline()}.", *verdict.unranked(), *verdict.sentences()]
    parts = ["\n".join(map(one_line, lines))]
    parts.append(side_by_side([["", *table.index], *_figure_rows(findings, _SUMMARY)]))
    policies, rows = _winner_rows(findings)
    if rows:
        title = f"Gain against {findings.baseline}, {findings.study.currency}".strip(", ")
        cells = [[group, *(wording.number(c["gain"], 2) for c in row)] for group, row in rows]
        parts.append(side_by_side([[title, *policies], *cells]))
    closing = [f"Note: {note}" for note in findings.notes]
    if findings.reused:
        closing.append(f"{findings.reused} of {len(table)} policies had been stored before.")
    return "\n\n".join([*parts, "\n".join(map(one_line, closing))]).rstrip()


def write_assessment(path: Path, findings: Findings) -> Path:
    study, ranked = findings.study, findings.table[findings.table["is_ranked"]]
    folders = findings.table["folder"]
    charts = _charts(findings, ranked) if len(ranked) else []
    data = {
        "policies": ranked.index.tolist(),
        "shown": _first_shown(findings),
        "charts": charts,
        **_imports([path.parent / folder for folder in ranked["folder"]]),
    }
    gaining, winners = _winner_rows(findings)
    return write_page(
        path,
        "assessment.html",
        ("bars.js", "assessment.js"),
        data,
        findings=findings,
        study=study,
        verdict=Verdict(findings),
        period=wording.period(study.dates[0], study.dates[-1]),
        rows=_figure_rows(findings, (*_SUMMARY, *_DETAIL, "compensation", "redispatch_days")),
        charts=charts,
        gaining=gaining,
        winners=winners,
        reports=write_reports(path, {n: path.parent / f for n, f in folders.items() if f}),
        hosted=hosted,
        hosted_kind=PLURALS.get(findings.capacity or ""),
    )


def _first_shown(findings: Findings) -> list[str]:
    """Of too many curves to tell apart, those of the baseline and of the two cheapest policies."""
    ranked = findings.ranked.index.tolist()
    return ranked if len(ranked) <= _MOST_CURVES else [findings.baseline, *ranked[:2]]


def _figure_rows(findings: Findings, names: tuple[str, ...]) -> list[list[str]]:
    """A policy that is not ranked has no figures here, so that nobody ranks it by eye."""
    table, currency = findings.table, findings.study.currency
    table = table[table["is_ranked"]].reindex(table.index)
    if not findings.study.source.feeder.has_lines:
        names = tuple(name for name in names if name in _WITHOUT_A_GRID)
    rows = [
        [MEASURES[name].heading(currency), *(shown(name, value) for value in table[name])]
        for name in ("total_cost", *names)
    ]
    shares = (wording.number(100 * share) for share in table["share_of_saving"])
    rows.insert(1, ["Share of the largest saving, %", *shares])
    if findings.capacity:
        heading = f"Hosts today's {PLURALS[findings.capacity]}, times"
        rows.append([heading, *(hosted(row) for _, row in table.iterrows())])
    return rows


def _winner_rows(findings: Findings) -> tuple[list[str], list[tuple[str, list[dict[str, Any]]]]]:
    """The policies, and for each group a cell per policy."""
    winners = findings.winners.sort_values("by", kind="stable")
    policies = list(findings.winners["policy"].unique())
    return policies, [
        (group, rows.set_index("policy").reindex(policies).to_dict("records"))
        for group, rows in winners.groupby("group", sort=False)
    ]


def _charts(findings: Findings, ranked: pd.DataFrame) -> list[dict[str, Any]]:
    currency, costs = findings.study.currency, ranked["total_cost"]
    own = {
        f"Saving against {findings.baseline}": (
            money_unit(currency),
            costs[findings.baseline] - costs,
        )
    }
    if findings.capacity and ranked["hosting_capacity"].notna().any():
        own["Hosting capacity"] = (
            f"Times today's {PLURALS[findings.capacity]}",
            ranked["hosting_capacity"],
        )
    charts = [
        {"id": f"own-{place}-chart", "title": title, "axis": axis, "decimals": 2}
        | {"values": pack(values.astype(float), 4)}
        for place, (title, (axis, values)) in enumerate(own.items())
    ]
    varied = [name for name in (*_SUMMARY, "spilled_kwh") if ranked[name].round(1).nunique() > 1]
    return charts + charts_of(ranked, varied, currency)


def _imports(folders: list[Path]) -> dict[str, Any]:
    """Each policy's real import over time, where their steps agree with the first's."""
    if not folders:
        return {}
    runs = [figures_in(folder).run for folder in folders]
    systems = [run.whole("system", ["time", "actual_import_kw"]).set_index("time") for run in runs]
    times = systems[0].index
    curves = {
        str(place): system["actual_import_kw"].reindex(times, method="ffill").to_numpy()
        for place, system in enumerate(systems)
    }
    return curves_of(curves, pd.DatetimeIndex(times), runs[0].step_minutes)
