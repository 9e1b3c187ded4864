"""report.html: one run's answer, charts and tables."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from market.devices.kinds import KINDS
from scenarios.present import wording
from scenarios.present.messages import message_trouble
from scenarios.present.report.answer import Answer
from scenarios.present.report.drawing import Drawing, draw_feeder
from scenarios.present.report.households import Households
from scenarios.present.report.limits import decimals_of, words_for
from scenarios.present.report.packing import pack
from scenarios.present.report.page import write_page
from scenarios.present.report.phases import Phases
from scenarios.present.report.steps import Steps, read_steps
from scenarios.present.report.thinning import Arrays
from scenarios.present.report.tiles import tiles_of
from scenarios.present.report.timeline import pack_timeline
from scenarios.results.figures import Figures, figures_of
from scenarios.results.stored import StoredRun, floats
from simulators.stores.reading import check_days

REPORT = "report.html"
OVERVIEWS = ("assessment.html", "comparison.html", "sweep.html", "plan.html")
TABLE_ROWS = 400
_MOST_BARS = 80
_ROUND_POINTS = 40_000


def write_report(folder: Path, households: Sequence[str] = ()) -> Path:
    """Write the report of the finished days in a results folder, and return its path."""
    run = StoredRun(Path(folder))
    check_days(run.folder, run.dates)
    return report_of(Figures(run), named=households)


def report_on(run: StoredRun) -> Path:
    return report_of(figures_of(run))


def link_to(page: Path, folder: Path) -> str:
    return quote(Path(os.path.relpath(page.resolve(), folder.resolve())).as_posix())


def _overview_of(folder: Path) -> Path | None:
    """The page about several runs that links to this one's report, or could."""
    folder = folder.resolve()
    for above in folder.parents[:2]:
        link = f'href="{quote((folder / REPORT).relative_to(above).as_posix())}"'.encode()
        for page in filter(Path.is_file, (above / name for name in OVERVIEWS)):
            if above == folder.parent or link in page.read_bytes():
                return page
    return None


def report_of(
    figures: Figures, *, name: str = "", overview: Path | None = None, named: Sequence[str] = ()
) -> Path:
    """The page links back to `overview`, and holds the days of the households that are `named`."""
    run, overview = figures.run, overview or _overview_of(figures.run.folder)
    households = Households(figures, named)
    drawing, phases = draw_feeder(run.feeder), Phases.of(run)
    steps = read_steps(run, drawing, phases)
    household_data, day_bill = households.packed() if households.names else (None, {})
    data = {
        "moneyUnit": wording.money_unit(run.currency),
        "priceUnit": wording.price_unit(run.currency),
        "timeline": pack_timeline(steps.times, run.step_minutes),
        "curves": pack_arrays(steps.curves),
        "snapshots": pack_arrays(steps.snapshots),
        "feeder": _feeder(run, drawing) | {"phases": phases and phases.described()},
        "days": _days(figures),
        "deviceTotals": device_totals(steps),
        "households": household_data,
        "savings": _savings(figures.bills),
    }
    context = _context(run, drawing, steps, figures, named)
    return write_page(
        run.folder / REPORT,
        "run.html",
        ("curves.js", "feeder.js", "phases.js", "household.js", "run.js"),
        data,
        name=name or run.folder.resolve().name,
        back=overview and {"href": link_to(overview, run.folder), "name": overview.stem},
        households=households,
        day_bill=day_bill,
        **context,
    )


def _context(
    run: StoredRun, drawing: Drawing, steps: Steps, figures: Figures, named: Sequence[str]
) -> dict[str, Any]:
    answer = Answer(figures, steps)
    bills, half = figures.bills, TABLE_ROWS // 2
    if len(bills) > TABLE_ROWS:
        place = np.arange(len(bills))
        bills = bills[(place < half) | (place >= len(bills) - half) | bills["prosumer"].isin(named)]
    # Excesses in different units cannot be ranked, so each kind gets its share of the rows.
    violations = answer.violations.groupby(["basis", "kind"]).head(TABLE_ROWS // 4)
    violations = violations.sort_values(["basis", "kind"], ascending=[False, True], kind="stable")
    return {
        "run": run,
        "steps": steps,
        "figures": figures,
        "answer": answer,
        "message_trouble": message_trouble(figures.days),
        "period": wording.period(run.dates[0], run.dates[-1]),
        "has_phases": run.has_phases,
        "is_map": drawing.is_map,
        "has_ratings": any(line["rating_kva"] is not None for line in run.feeder["lines"]),
        "bills": bills,
        "violations": violations,
        "table_rows": TABLE_ROWS,
        "tiles": tiles_of(figures),
        "device_totals": device_totals(steps),
        "decimals_of": decimals_of,
        "words_for": words_for,
    }


def pack_arrays(arrays: Arrays) -> dict[str, Any]:
    """One digit more than the page shows, where it compares or subtracts values."""

    def decimals(name: str) -> int:
        return 5 if "vm_" in name else 3 if "loss_kw" in name or "gap" in name else 2

    return {
        name: pack(
            values,
            0
            if name.endswith(("step", "_bus", "conductor"))
            else 1
            if "flow" in name
            else decimals(name),
        )
        for name, values in arrays.items()
    }


def device_totals(steps: Steps) -> list[dict[str, Any]]:
    """The columns of `system` that the run's kinds of device fill."""
    totals = {}
    for kind in KINDS:
        name = wording.capital(kind.plural)
        totals[f"{kind.name}_kw"] = {"name": name, "isPart": False}
        for column in kind.totals:
            part = column.removeprefix(f"{kind.name}_").removesuffix("_kw").replace("_", " ")
            totals[column] = {"name": f"{name} ({part})", "isPart": True}
    return [
        {"key": key, "place": place, **total}
        for place, (key, total) in enumerate(totals.items())
        if np.nan_to_num(steps.curves[key]).round(2).any()
    ]


def _feeder(run: StoredRun, drawing: Drawing) -> dict[str, Any]:
    buses, lines = run.feeder["buses"], run.feeder["lines"]
    limited = [bus for bus in buses if not bus["substation"]]
    return {
        "buses": [str(bus["id"]) for bus in buses],
        "x": pack(drawing.xy[:, 0], 5),
        "y": pack(drawing.xy[:, 1], 5),
        "isMap": drawing.is_map,
        "substations": drawing.substations,
        "ends": drawing.ends,
        "lines": [line["name"] for line in lines],
        "transformers": [at for at, line in enumerate(lines) if line.get("transformer")],
        "lineEnds": drawing.line_ends,
        "ties": drawing.ties,
        "ratings": [line["rating_kva"] for line in lines],
        "switches": drawing.switches,
        "floors": sorted({bus["v_min_pu"] for bus in limited if bus["v_min_pu"]}, reverse=True),
        "ceilings": sorted({bus["v_max_pu"] for bus in limited if bus["v_max_pu"]}),
    }


def _days(figures: Figures) -> dict[str, Any]:
    run, days = figures.run, figures.days
    most, shown = max(_ROUND_POINTS // len(days), 20), []
    for date in run.dates:  # evenly spaced rounds, with the first and the last
        day = run.day("rounds", date, ["round", "primal_residual_kw", "dual_residual_per_mwh"])
        rows = np.linspace(0, len(day) - 1, min(len(day), most)).round().astype(int)
        shown.append(np.column_stack([floats(day, name) for name in day.column_names])[rows])
    rounds = np.concatenate(shown)
    with np.errstate(invalid="ignore"):
        residuals = np.log10(np.where(rounds[:, 1:] > 0, rounds[:, 1:], np.nan))
    return {
        "dates": [date.isoformat() for date in days["date"]],
        "status": days["status"].tolist(),
        "outer": days["outer_rounds"].tolist(),
        "inner": days["inner_rounds"].tolist(),
        "shownRounds": [len(day) for day in shown],
        "round": pack(rounds[:, 0], 0),
        "logPrimal": pack(residuals[:, 0], 3),
        "logDual": pack(residuals[:, 1], 3),
    }


def _savings(bills: pd.DataFrame) -> dict[str, Any]:
    """A bar per prosumer, or a histogram if they are many."""
    values = bills["saving"]
    if len(bills) <= _MOST_BARS:
        return {"names": bills["prosumer"].tolist(), "values": pack(values, 2)}
    known = values[np.isfinite(values)].round(2)
    counts, edges = np.histogram(known, bins=_MOST_BARS // 2)
    return {"counts": counts.tolist(), "edges": edges.tolist()}
